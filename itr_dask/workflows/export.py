"""Write a rule as a SQL query, under a head that says how far it can be relied on."""

from dataclasses import dataclass
from textwrap import wrap

from itr_dask.model.rule import FittedRule
from itr_dask.notices import Notice, require_codes, require_trusted
from itr_dask.options.jobs import ExportJob
from itr_dask.problems import InputError, printable
from itr_dask.registry.log import read_rule
from itr_dask.report.decision import headline
from itr_dask.sql.dialects import Dialect
from itr_dask.sql.scoring import scoring_query
from itr_dask.storage import StoragePath
from itr_dask.storage.paths import writing_to


@dataclass(frozen=True)
class Exported:
    out: str
    # The first line of the file.
    standing: str
    trusted: bool
    warnings: list[Notice]


def export(job: ExportJob) -> Exported:
    require_codes(job.accept)
    dialect, whole, out = Dialect.named(job.sql), read_rule(job.model), StoragePath.of(job.out)
    stored = whole.at(job.stage)
    rule = stored.accepting(job.accept)
    scorer, notices = (
        rule.recommender(job.cautious, job.simple),
        rule.caveats.about_recommender(job.cautious, job.simple),
    )
    require_trusted(notices if job.strict else [], job.accept)
    notices += stored.accepted_in(rule)
    copied = dict.fromkeys(filter(None, [rule.record.roles.id]), "the id") | dict.fromkeys(
        job.keep, "--keep"
    )
    if not copied:
        message = (
            "The rule has no id column, and a database keeps no order of rows, so the result "
            "cannot be matched to the patients. Name their key with --keep."
        )
        notices.append(Notice("missing-role", message))
    if (out.exists() and not out.is_file()) or StoragePath.of(job.model).contains(out):
        raise InputError(f"'{out}' is a folder, or within the model. Give --out FILE.sql.")
    out.check_free(job.overwrite)
    query = scoring_query(
        scorer.beside(copied), rule.record.recoding, dialect, job.table, list(copied)
    )
    standing = _standing(whole.accepting(job.accept), notices)
    lines = [
        standing,
        *(f"Warning [{each.code}]: {each.message}" for each in notices),
        f"The question: {rule.summary.question}" if rule.summary.question else "",
        f"From itr export, for {dialect.name}"
        + f", for the decision on '{rule.record.roles.treatment}'" * bool(whole.later)
        + ", with --simple" * job.simple
        + ", with --cautious" * job.cautious
        + ". Unlike itr score, this query cannot notice a spoilt column.",
        dialect.advice,
    ]
    head = [f"-- {part}" for line in lines for part in wrap(printable(line), 97)]
    with writing_to(out):
        out.write("\n".join([*head, query, ""]).encode())
    return Exported(str(out), standing, rule.summary.trusted, notices)


def _standing(rule: FittedRule, notices: list[Notice]) -> str:
    codes = {each.code for each in notices}
    if not rule.summary.trusted:
        return "NOT TRUSTED: do not choose treatment by this rule."
    if codes & {"rule-unproven", "rule-unvalidated"}:
        return "UNPROVEN: this rule was not shown to do better than simpler choices."
    return headline(rule.summary)
