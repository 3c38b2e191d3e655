"""Measure a rule on a new cohort, with nuisance models fitted to that cohort."""

from dataclasses import fields, replace
from typing import Any

from itr_dask.cohort.capacity import require_memory
from itr_dask.cohort.labels import key
from itr_dask.cohort.loading import survey_study
from itr_dask.cohort.outcome import YES_NO
from itr_dask.engine.runner import Runner
from itr_dask.model.budget import Claims, find_cutoff
from itr_dask.model.drift import tally_features
from itr_dask.model.rule import Rule
from itr_dask.nuisance.models import with_expected_outcomes
from itr_dask.options import CohortOptions, EvaluateOptions, StudyOptions
from itr_dask.problems import InputError, Notice, quoted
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
    prepared = prepare_scored(runner, rule, table, cohort_options, options.positive is not None)
    features = record.schema.features
    notices += tally_features(runner, features, prepared.study.frames).notices(features)
    notices += record.training_rows.check(prepared.cohort)
    announce("Fitting the outcome models")
    prepared = replace(prepared, cohort=with_expected_outcomes(prepared.cohort))
    # A cohort's scores are in standard deviations of its own outcome.
    is_margin = record.summary["score_kind"] == "margin"
    unit = 1.0 if is_margin else abs(prepared.cohort.facts.outcome_unit)
    rows = prepared.cohort.map(lambda block: block.having(score=block.score / unit))
    fitted = {name: record.summary[name] for name in KEYS_OF_RULE}
    tested = Tested(rows, folds=1, scheme="new cohort")
    if options.budget is None:
        return summarise(fitted, cohort_options, prepared, lambda b: b.score, tested, notices)
    claims = prepared.cohort.blocks.map(lambda b: Claims.of(b.score, b.row, b.weight))
    cutoff = find_cutoff(claims, options.budget, options.seed)
    limited = prepared.cohort.map(lambda b: b.having(score=cutoff.limit(b.score, b.row)))
    tested = replace(tested, budget=(options.budget, limited))
    return summarise(
        fitted, cohort_options, prepared, lambda b: cutoff.limit(b.score, b.row), tested, notices
    )


def prepare_scored(
    runner: Runner, rule: Rule, table: Table, options: CohortOptions, recoded: bool = False
) -> Prepared:
    known = replace(rule._known, id=None)
    study = survey_study(runner, table, options, known, known.schema.arms)
    require_arm_sizes(study, {})
    if not recoded:
        _require_same_coding(rule, study.encoder.outcome.levels, options.outcome)
    require_memory(runner, study.encoder.facts, boosts_all=False, in_folds=False)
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
        id=record.roles.id if record.roles.id in table.kinds else None,
        positive=options.positive or record.summary["outcome"]["positive"],
        event=options.event or record.roles.event,
        horizon=record.summary["outcome"]["horizon"],
        cost=record.summary["costs"],
        **optional,
        **{field.name: getattr(options, field.name) for field in fields(StudyOptions)},
    ), notices


def _require_same_coding(rule: Rule, found: tuple[str, ...], column: str) -> None:
    """Of 0 and 1, the label 1 is the event; of 1 and 2, it may well not be."""
    trained = rule._record.schema.outcome_levels
    meanings = [[YES_NO.get(key(label), key(label)) for label in each] for each in (trained, found)]
    if trained and meanings[0] != meanings[1]:
        raise InputError(
            f"The outcome '{column}' has the values {quoted(found)}, but in training it had "
            f"{quoted(trained)}. Say with --positive which one now stands for '{trained[1]}'."
        )
