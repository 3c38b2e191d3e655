"""Measure a rule on a new cohort, with nuisance models fitted to that cohort."""

from dataclasses import fields, replace
from typing import Any

from itr_dask.cohort import folds_of, survey_study
from itr_dask.cohort.capacity import require_memory
from itr_dask.cohort.labels import key
from itr_dask.cohort.outcome import YES_NO, Outcome
from itr_dask.diagnostics.dose_checks import check_dose_units
from itr_dask.engine import Runner
from itr_dask.methods.dosing import DoseRule
from itr_dask.model.budget import Claims, find_cutoff
from itr_dask.model.rule import FittedRule
from itr_dask.model.summary import Summary
from itr_dask.notices import Notice
from itr_dask.options import CohortOptions, DoseOptions, EvaluateOptions, StudyOptions, parse
from itr_dask.problems import InputError, quoted
from itr_dask.search import require_arm_sizes
from itr_dask.tables import Table
from itr_dask.workflows.dosing import cross_fit_responses, summarise_doses, with_outcomes
from itr_dask.workflows.preparation import Prepared, prepare
from itr_dask.workflows.summary import Tested, summarise

SCHEME = "new cohort"


def evaluate(runner: Runner, rule: FittedRule, table: Table, options: EvaluateOptions) -> Summary:
    record, described = rule.record, rule.summary.rule
    rule.check_options(options)
    cohort_options, notices = options_for(rule, table, options)
    prepared = prepare_scored(runner, rule, table, cohort_options, options)
    notices += prepared.study.tally.notices(record.schema.features)
    findings = [*record.training_rows.check(prepared.cohort), *prepared.findings]
    prepared = replace(prepared, notices=notices + prepared.notices, findings=findings)
    if isinstance(rule.decision, DoseRule) and prepared.density:
        rescaled = check_dose_units(rule.decision.density, prepared.density)
        prepared = replace(prepared, findings=[*rescaled, *prepared.findings])
        fits = cross_fit_responses(prepared, folds_of(prepared.cohort.info.size.nuisance_folds))
        prepared = with_outcomes(prepared, fits, chooses=False)
        return summarise_doses(described, cohort_options, prepared, lambda b: b.cate, fits, SCHEME)
    prepared = prepared.with_outcome_model()
    # A cohort's scores are in standard deviations of its own outcome.
    unit = 1.0 if described.score_kind == "margin" else abs(prepared.cohort.info.outcome_unit)
    rows = prepared.cohort.map(lambda block: block.having(cate=block.cate / unit))
    tested = Tested(rows, folds=1, scheme=SCHEME)
    if options.budget is None:
        return summarise(described, cohort_options, prepared, prepared.cohort, tested)
    claims = prepared.cohort.blocks.map(lambda b: Claims.of(b.cate, b.row, b.weight))
    cutoff = find_cutoff(claims, options.budget, options.seed)
    limited = prepared.cohort.map(lambda b: b.having(cate=cutoff.limit(b.cate, b.row)))
    tested = replace(tested, budget=(options.budget, limited))
    return summarise(described, cohort_options, prepared, limited, tested)


def prepare_scored(
    runner: Runner, rule: FittedRule, table: Table, options: CohortOptions, given: EvaluateOptions
) -> Prepared:
    known = replace(rule.known, id=options.id)
    stored = {each.name: rule.record.options.get(each.name) for each in fields(DoseOptions)}
    dosing = parse(DoseOptions, stored if rule.is_for_doses else {})
    study = survey_study(runner, table, options, known, known.schema.arms, given, dosing)
    require_arm_sizes(study, {})
    if given.positive is None and not rule.summary.data.outcome.positives:
        _require_same_coding(rule, study.encoder.outcome, options.outcome)
    require_memory(runner, study.info, boosts_all=False, copies_rows=False)
    cohort = study.load(runner).map(lambda b: b.having(cate=b.known_cate, hashes=b.known_hashes))
    return prepare(study, cohort, options)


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


def _require_same_coding(rule: FittedRule, outcome: Outcome, column: str) -> None:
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
