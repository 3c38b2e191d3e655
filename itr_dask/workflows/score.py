"""Recommend an arm for every row of a table, partition by partition."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import dask
import pandas as pd
from dask.optimization import cull

from itr_dask.engine import Runner, with_xgboost
from itr_dask.model import folder
from itr_dask.model.arm_scoring import among_arms
from itr_dask.model.bulk import explaining, within_budget
from itr_dask.model.feed import check_feed
from itr_dask.model.rule import FittedRule
from itr_dask.model.scoring import Scorer, ScoreTally
from itr_dask.notices import Notice, grouped, require_codes, require_trusted, standing
from itr_dask.options.jobs import ClusterJob, ScoreJob
from itr_dask.runtime.progress import announce, expect
from itr_dask.storage import Output
from itr_dask.storage.sealed import seal
from itr_dask.tables import Table
from itr_dask.tables.listing import file_stamps
from itr_dask.treatments import treatment_for
from itr_dask.workflows.checkpoints import NO_CHECKPOINT, Checkpoint
from itr_dask.workflows.outputs import draft_partitions

# Gives the features of a partition, and its columns to copy.
Reader = Callable[[], tuple[pd.DataFrame, pd.DataFrame]]
# The options that decide what the parts of the output hold.
_RUNNING = {each.name for each in fields(ClusterJob)} | {"model", "data", "overwrite", "checkpoint"}
DECIDING = [each.name for each in fields(ScoreJob) if each.name not in _RUNNING]


@dataclass(frozen=True)
class Scored:
    out: str
    rows: int
    # None for doses, by which `shares` then goes.
    reference: str | None
    shares: dict[str, float]
    warnings: list[Notice]
    trusted: bool
    noun: str = field(metadata={"key": None})


def check_score_options(rule: FittedRule, job: ScoreJob) -> None:
    treatment_for(rule.record.options).require_suitable(job)
    require_codes(job.accept)
    rule = rule.accepting(job.accept)
    rule.check_budget(job.budget, job.simple)
    rule.recommender(job.cautious, job.simple)
    if job.strict:
        require_trusted(rule.caveats.about_rule(), job.accept)


def score(
    runner: Runner,
    rule: FittedRule,
    table: Table,
    job: ScoreJob,
    out: Output,
    checkpoint: Checkpoint = NO_CHECKPOINT,
) -> Scored:
    schema, table = rule.record.schema, rule.as_trained(table, job.date_order, job.keep)
    origins, notices = _copied_columns(rule, table, job.keep)
    stored, rule = rule, rule.accepting(job.accept)
    scorer = replace(with_xgboost(rule.recommender(job.cautious, job.simple)), detailed=job.details)
    if job.explain:
        scorer = explaining(among_arms(scorer, "--explain"))
    scorer, copied = scorer.beside(origins), list(origins)
    features, originals = _read(table, schema.needed(table.kinds), copied)
    expect({"budget": 1, "scoring": 1} if job.budget else {"scoring": 1}, ("scoring",))
    inputs = _inputs(stored, job, len(features)) if checkpoint.folder else {}
    with checkpoint.of_job({name: getattr(job, name) for name in DECIDING}, **inputs):
        if job.budget is not None:
            announce("Finding who gains most", "budget")
            arms = among_arms(scorer, "--budget")
            scorer = within_budget(arms, runner, features, job.budget, job.seed)
    announce("Scoring", "scoring")
    sources = list(enumerate(_readers(features, originals)))
    make = partial(_score_partition, scorer, copied)
    out = out.resuming(checkpoint.identity) if checkpoint.folder else out
    tally, finished_before, publish = draft_partitions(runner, sources, make, out)
    checkpoint.resumed |= finished_before > 0
    if not (rows := tally.rows):
        notices.append(Notice("no-rows", "There were no rows to score, so the output is empty."))
    notices = [
        *rule.caveats.about_recommender(job.cautious, job.simple),
        *rule.caveats.lacking_profile(),
        *(rule.caveats.limits_of_details() if job.details else []),
        *table.notices,
        *notices,
        *scorer.notices(tally),
        *check_feed(scorer, rule.record, tally, table.tested),
    ]
    if job.strict and standing(notices, job.accept):
        out.abandon()
        require_trusted(notices, job.accept)
    publish()
    warnings = grouped([*notices, *stored.accepted_in(rule)])
    about = scorer.shares(tally), warnings, not standing(notices, job.accept)
    return Scored(str(out.place), rows, rule.summary.data.reference, *about, rule.policy.noun)


def _inputs(rule: FittedRule, job: ScoreJob, partitions: int) -> dict[str, Any]:
    model = [seal(name, content) for name, content in folder.files_of(rule).items()]
    return {"rules": model, "data": [file_stamps(job.data), partitions]}


def _copied_columns(
    rule: FittedRule, table: Table, keep: list[str]
) -> tuple[dict[str, str], list[Notice]]:
    id_column, notices = rule.record.roles.id, []
    sources = dict.fromkeys(keep, "--keep")
    if id_column in table.kinds:
        sources = {id_column: "the id", **sources}
    elif id_column:
        message = f"The id column '{id_column}' is not here. Match the output to the rows by order."
        notices.append(Notice("missing-role", message, [id_column]))
    table.require([*rule.record.schema.needed(table.kinds), *sources])
    return sources, notices


def _read(table: Table, features: list[str], copied: list[str]) -> tuple[list[Any], list[Any]]:
    """The partitions of the features, and of the columns to copy. A column that is both is read
    twice, since the copy must stay as it was written."""
    if set(copied) & set(features):
        return table.read(features).to_delayed(), table.read(copied, copied).to_delayed()
    parts = table.read(copied + features, copied).to_delayed()
    return parts, parts


def _readers(features: list[Any], originals: list[Any]) -> list[Reader]:
    """Each partition is read by the task that scores it. As tasks of their own, reads run ahead,
    and fill a worker's memory."""
    graph = {**features[0].dask, **originals[0].dask}
    keys = [[own.key, copy.key] for own, copy in zip(features, originals, strict=True)]
    return [partial(dask.get, cull(graph, pair)[0], pair) for pair in keys]


def _score_partition(
    scorer: Scorer, copied: list[str], source: tuple[int, Reader]
) -> tuple[pd.DataFrame, ScoreTally]:
    partition, read = source
    features, originals = read()
    scored, tally = scorer(features.reset_index(drop=True), partition)
    return originals[copied].reset_index(drop=True).join(scored), tally
