"""Write the HTML report of a model, a registry or an evaluation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

from itr_dask.model import folder
from itr_dask.model.manifest import Record
from itr_dask.model.rule import FittedRule
from itr_dask.notices import Notice, grouped
from itr_dask.options.groups import EvaluateOptions, ReportedEvaluation
from itr_dask.options.jobs import ReportJob
from itr_dask.problems import InputError
from itr_dask.registry.listing import Listing, list_registry
from itr_dask.registry.log import Registry
from itr_dask.report.labelling import labelled
from itr_dask.results import Summary
from itr_dask.storage import StoragePath
from itr_dask.storage.paths import writing_to


@dataclass(frozen=True)
class Written:
    out: str
    warnings: Sequence[Notice] = ()


def report(job: ReportJob) -> Written:
    registry = Registry(StoragePath.of(job.model))
    # The log is read once, so the history and the model agree even if a promotion comes between.
    entries = registry.entries()
    shown = (entries[-1].current or entries[-1].latest) if entries else None
    rule = folder.read(registry.folder(shown) if shown else registry.place)
    out = _place(job.out, "--out", job.overwrite)
    _write(
        out, labelled(rule.record, job.label), list_registry(registry, entries) if entries else None
    )
    return Written(str(out))


def check_reported(options: ReportedEvaluation) -> None:
    """Before an evaluation is run."""
    if options.report:
        _place(options.report, "--report", options.overwrite)
    elif options.label:
        raise InputError("--label is for a report. Give --report FILE.html too.")


def reported(rule: FittedRule, summary: Summary, options: ReportedEvaluation) -> Summary:
    """Write the report of an evaluation, if one is asked for. The estimates must not be lost to a
    report that fails, so that only adds a warning."""
    if not options.report:
        return summary
    given = {each.name: getattr(options, each.name) for each in fields(EvaluateOptions)}
    roles = replace(
        rule.record.roles,
        treatment=options.treatment or rule.record.roles.treatment,
        outcome=summary.data.outcome.column,
    )
    record = replace(rule.record, summary=summary, options=given, roles=roles)
    try:
        trained = _with_outcome_label(rule.summary, options.label)
        _write(StoragePath.of(options.report), labelled(record, options.label), None, trained)
    except Exception as error:
        failure = Notice("not-reported", f"The estimates stand, but no report was written: {error}")
        return replace(summary, warnings=grouped([*summary.warnings, failure]))
    return summary


def _with_outcome_label(summary: Summary, texts: Mapping[str, str]) -> Summary:
    outcome = summary.data.outcome
    outcome = replace(outcome, column=texts.get(outcome.column, outcome.column))
    return replace(summary, data=replace(summary.data, outcome=outcome))


def _place(path: str, flag: str, overwrite: bool) -> StoragePath:
    out = StoragePath.of(path)
    if not out.name.lower().endswith((".html", ".htm")) or (out.exists() and not out.is_file()):
        raise InputError(f"The report is one HTML file, and '{out}' is not. Give {flag} FILE.html.")
    out.check_free(overwrite)
    return out


def _write(
    out: StoragePath, record: Record, listing: Listing | None, trained: Summary | None = None
) -> None:
    # Imported late: Matplotlib is slow to import, and only a report draws.
    from itr_dask.report.page import render_page

    page = render_page(record, listing, trained)
    with writing_to(out):
        out.write(page.encode())
