"""Measure a rule on a new cohort, with nuisance models fitted to that cohort."""

from dataclasses import fields, replace
from typing import Any

from itr_dask.cohort import Block
from itr_dask.cohort.block import KNOWN
from itr_dask.diagnostics.fingerprint import check_training_rows
from itr_dask.engine import Runner, with_xgboost
from itr_dask.intake.analysis import Analysis
from itr_dask.intake.capacity import require_memory
from itr_dask.intake.loading import survey_study
from itr_dask.intake.outcome import YES_NO, OutcomeCoding
from itr_dask.model.rule import FittedRule
from itr_dask.notices import Notice
from itr_dask.options import CohortOptions, EvaluateOptions, StudyOptions
from itr_dask.problems import InputError, quoted
from itr_dask.results import Summary
from itr_dask.search import require_arm_sizes
from itr_dask.tables import Table
from itr_dask.treatments import Treatment, treatment_for
from itr_dask.values.labels import key
from itr_dask.workflows.preparation import check_options, prepare
from itr_dask.workflows.summary import summarise


def evaluate(runner: Runner, rule: FittedRule, table: Table, options: EvaluateOptions) -> Summary:
    record, described = rule.record, rule.summary.rule
    treatment = check_evaluate_options(rule, options)
    cohort_options, notices = options_for(rule, table, options)
    analysis = prepare_scored(runner, rule, table, cohort_options, options)
    notices += analysis.study.tally.notices(record.schema.features)
    analysis.notices[:0] = [*notices, *check_training_rows(record.training_rows, analysis.cohort)]
    tested = treatment.test(analysis, rule.policy, described, options.budget)
    return summarise(analysis, treatment, described, tested)


def check_evaluate_options(rule: FittedRule, options: EvaluateOptions) -> Treatment:
    check_options(treatment := treatment_for(rule.record.options), options)
    rule.check_budget(options.budget)
    return treatment


def prepare_scored(
    runner: Runner, rule: FittedRule, table: Table, options: CohortOptions, given: EvaluateOptions
) -> Analysis:
    known, treatment = (
        replace(with_xgboost(rule.known), id=options.id),
        treatment_for(rule.record.options),
    )
    study = survey_study(runner, table, options, treatment.reading, known, known.schema.arms, given)
    require_arm_sizes(study, {})
    if given.positive is None and not rule.summary.data.outcome.positives:
        _require_same_coding(rule, study.encoder.outcome, options.outcome)
    require_memory(runner, study.info, boosts_all=False, copies_rows=False)
    analysis = Analysis(runner, study, options)
    analysis.cohort = analysis.cohort.map(_as_known)
    prepare(analysis, treatment)
    return analysis


def _as_known(block: Block) -> Block:
    """The rule that exists is the one to be tested."""
    return block.having(advice=block.rivals[KNOWN], hashes=block.known_hashes)


def options_for(
    rule: FittedRule, table: Table, options: EvaluateOptions
) -> tuple[CohortOptions, list[Notice]]:
    """The roles of training, unless the user gives others."""
    record, data = rule.record, rule.summary.data
    table = table.spelled_as([*record.schema.names, *filter(None, vars(record.roles).values())])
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
            notices.append(Notice("missing-role", message, [trained]))
    event = options.event or (None if options.censored else record.roles.event)
    return CohortOptions(
        treatment=options.treatment or record.roles.treatment,
        outcome=options.outcome or record.roles.outcome,
        features=[*record.schema.needed(table.kinds), *options.adjust],
        minimize=data.outcome.minimize and not data.outcome.measure,
        measure=data.outcome.measure or "mean-time",
        id=record.roles.id if record.roles.id in table.kinds else None,
        positive=options.positive or data.outcome.positives or data.outcome.positive,
        missing=_missing_by_role(rule, options) | options.missing,
        categorical=options.categorical,
        event=event,
        censored=options.censored or (None if options.event else record.roles.censored),
        event_codes=_or_trained(options.event_codes, data.outcome.event_codes if event else []),
        competing=_or_trained(options.competing, data.outcome.competing if event else []),
        missing_outcome=options.missing_outcome
        or ("zero" if data.outcome.blank_is_zero else "adjust"),
        horizon=data.outcome.horizon,
        cost=data.costs,
        **optional,
        **{field.name: getattr(options, field.name) for field in fields(StudyOptions)},
    ), notices


def _missing_by_role(rule: FittedRule, options: EvaluateOptions) -> dict[str, list[str]]:
    """A column that takes over a role has the codes of the one that had it in training."""
    missing = {key(name): codes for name, codes in rule.record.recoding.missing.items()}
    columns = ((getattr(options, role, None), old) for role, old in vars(rule.record.roles).items())
    return {new: missing[key(old)] for new, old in columns if new and old and key(old) in missing}


def _or_trained(given: list[str] | None, trained: list[str]) -> list[str]:
    return trained if given is None else given


def _require_same_coding(rule: FittedRule, outcome: OutcomeCoding, column: str) -> None:
    """Of 0 and 1, the label 1 is the event; of 1 and 2, it may well not be."""
    trained, found = rule.record.schema.outcome_levels, outcome.levels
    if outcome.positives:
        raise InputError(
            f"The outcome '{column}' has more than two values, but in training it had only "
            f"{quoted(trained)}. Say which count as 1 with --positive, or which are --missing."
        )
    meanings = [[YES_NO.get(key(label), key(label)) for label in each] for each in (trained, found)]
    if trained and meanings[0] != meanings[1]:
        raise InputError(
            f"The outcome '{column}' has the values {quoted(found)}, but in training it had "
            f"{quoted(trained)}. Say with --positive which one now stands for '{trained[1]}'."
        )
