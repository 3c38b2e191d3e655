"""Measure a rule on a new cohort, with nuisance models fitted to that cohort."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

import dask
import pandas as pd

from itr_dask.cohort.loading import survey_study
from itr_dask.cohort.schema import Feature, encode_features
from itr_dask.engine.partitions import Partitions
from itr_dask.engine.runner import Runner
from itr_dask.model.budget import Claims, Cutoff, find_cutoff
from itr_dask.model.drift import FeatureTally
from itr_dask.model.rule import Rule
from itr_dask.nuisance.models import with_expected_outcomes
from itr_dask.options import CohortOptions, EvaluateOptions, StudyOptions
from itr_dask.problems import Notice
from itr_dask.progress import announce
from itr_dask.search.plan import require_arm_sizes
from itr_dask.tables import Table
from itr_dask.workflows.preparation import Prepared, prepare
from itr_dask.workflows.summary import Tested, summarise

KEYS_OF_RULE = ("method", "params", "features", "score_kind", "training_workers", "members")


def evaluate(runner: Runner, rule: Rule, table: Table, options: EvaluateOptions) -> dict[str, Any]:
    record = rule._record
    rule._check_budget(options.budget)
    cohort_options, notices = options_for(rule, table, options)
    prepared = prepare_scored(runner, rule, table, cohort_options)
    features = record.schema.features
    tallies = [dask.delayed(partial(_tally, features))(frame) for frame in prepared.study.frames]
    notices += Partitions[FeatureTally](runner, runner.start(tallies)).total().notices(features)
    notices += record.training_rows.check(prepared.cohort)
    announce("Fitting the outcome models")
    prepared = replace(prepared, cohort=with_expected_outcomes(prepared.cohort))
    # A cohort's scores are in standard deviations of its own outcome.
    is_margin = record.summary["score_kind"] == "margin"
    unit = 1.0 if is_margin else abs(prepared.cohort.facts.outcome_unit)
    rows = prepared.cohort.map(lambda block: block.having(score=block.score / unit))
    fitted = {key: record.summary[key] for key in KEYS_OF_RULE}
    cutoff = Cutoff(0, 0, options.seed)
    tested = Tested(rows, folds=1, scheme="new cohort")
    if options.budget is not None:
        claims = prepared.cohort.blocks.map(lambda b: Claims.of(b.score, b.row, b.weight))
        cutoff = find_cutoff(claims, options.budget, options.seed)
        limited = prepared.cohort.map(lambda b: b.having(score=cutoff.limit(b.score, b.row)))
        tested = replace(tested, budget=(options.budget, limited))
    return summarise(
        fitted, cohort_options, prepared, lambda b: cutoff.limit(b.score, b.row), tested, notices
    )


def prepare_scored(runner: Runner, rule: Rule, table: Table, options: CohortOptions) -> Prepared:
    known = replace(rule._known, id=None)
    study = survey_study(runner, table, options, known, known.schema.arms)
    require_arm_sizes(study, {})
    cohort = study.load(runner).map(lambda b: b.having(score=b.known_score, hashes=b.known_hashes))
    return prepare(study, cohort, options)


def options_for(
    rule: Rule, table: Table, options: EvaluateOptions
) -> tuple[CohortOptions, list[Notice]]:
    """The roles of training, unless the user gives others."""
    record = rule._record
    optional: dict[str, Any] = {}
    notices = []
    for role in ("cluster", "weight"):
        given, trained = getattr(options, role), getattr(record.roles, role)
        optional[role] = given or (trained if trained in table.kinds else None)
        if trained and not optional[role]:
            message = (
                f"Training used the {role} column '{trained}', which is not here, so the estimates "
                f"do without. If this cohort has such a column, name it with --{role}."
            )
            notices.append(Notice("missing-role", message))
    return CohortOptions(
        treatment=options.treatment or record.roles.treatment,
        outcome=options.outcome or record.roles.outcome,
        features=[*record.schema.names, *options.adjust],
        minimize=record.summary["outcome"]["minimize"],
        positive=record.summary["outcome"]["positive"],
        event=options.event or record.roles.event,
        horizon=record.summary["outcome"]["horizon"],
        cost=record.summary["costs"],
        **optional,
        **{field.name: getattr(options, field.name) for field in fields(StudyOptions)},
    ), notices


def _tally(features: tuple[Feature, ...], frame: pd.DataFrame) -> FeatureTally:
    return FeatureTally.of(features, frame, encode_features(features, frame))
