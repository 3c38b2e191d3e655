"""Learn a rule: check the data, validate the procedure, then apply it to all rows."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from importlib import metadata
from typing import Any

import xgboost

from itr_dask.applicability import require_fit_for
from itr_dask.cohort import Cohort, Study, survey_study
from itr_dask.cohort.capacity import require_memory
from itr_dask.cohort.encoding import KnownRule
from itr_dask.details import Details, Sources, fit_details, fit_feature_support
from itr_dask.diagnostics.fingerprint import Fingerprint
from itr_dask.engine import Runner
from itr_dask.explanation.doses import describe_dose_drivers
from itr_dask.explanation.drivers import describe_drivers, leading_drivers
from itr_dask.explanation.simple_rule import describe_simple_rule
from itr_dask.methods import Decision, Grid, Method, method_named
from itr_dask.methods.dosing import DoseRule
from itr_dask.model.manifest import Record
from itr_dask.model.rule import FittedRule
from itr_dask.model.summary import RuleDescription, Summary
from itr_dask.options import TrainOptions
from itr_dask.problems import InputError
from itr_dask.progress import announce
from itr_dask.search import FoldPlan, Space, Tried, choose, given_values, plan_folds, validate
from itr_dask.search.tuning import Choice
from itr_dask.search.validation import Validation
from itr_dask.tables import Table
from itr_dask.workflows.dosing import fit_dose_rule, summarise_doses, with_outcomes
from itr_dask.workflows.preparation import Prepared, prepare
from itr_dask.workflows.summary import Tested, summarise

LIBRARIES = ("itr-dask", "dask", "distributed", "dask-ml", "numpy", "pandas", "pyarrow")


@dataclass(frozen=True)
class Training:
    """A job that has passed every check that needs no fitting."""

    study: Study
    given: Grid
    space: Space
    plan: FoldPlan


@dataclass(frozen=True)
class Trained:
    rule: FittedRule
    cohort: Cohort
    # The held-out rows with their out-of-sample scores, and without their features.
    validated: Cohort | None


@dataclass(frozen=True)
class _Learned:
    decision: Decision | DoseRule
    summary: Summary
    details: Details | None
    search: list[Tried]
    cohort: Cohort
    validated: Cohort | None


def train(runner: Runner, table: Table, options: TrainOptions) -> FittedRule:
    training = check_training(runner, table, options)
    study = training.study
    # No name for the blocks: Dask would count each version of them that is still held, and spill.
    return run_training(runner, training, prepare(study, study.load(runner), options), options).rule


def check_training(
    runner: Runner,
    table: Table,
    options: TrainOptions,
    known: KnownRule | None = None,
    every_row_tested: bool = False,
) -> Training:
    require_fit_for(options, options.dose)
    method = method_named(options.method)
    given = given_values(method, options.param, options.tune)
    if (options.subgroups or options.versus) and not options.validate:
        raise InputError("--subgroups and --versus need the validation. Drop --no-validate.")
    study = survey_study(runner, table, options, known, asked=options, dosing=options)
    unused = method.check_features(study.info.schema.features)
    study = replace(study, notices=[*study.notices, *unused])
    space = Space.of(method, given, study, options.tune)
    searching = len(space.settings) > 1
    plan = plan_folds(
        options, study, searching, options.validate, may_hold_out=not every_row_tested
    )
    copies = method.copies_rows(study, in_folds=searching or options.validate)
    require_memory(runner, study.info, method.boosts_all, copies)
    return Training(study, given, space, plan)


def run_training(
    runner: Runner, training: Training, prepared: Prepared, options: TrainOptions
) -> Trained:
    # Handed over, not shared: Dask would count each version of the blocks that is still held.
    learn, handed = _learn_doses if options.dose else _learn_arms, [prepared]
    del prepared
    learned = learn(runner, training, handed.pop(), options)
    record = Record(
        roles=training.study.encoder.roles,
        schema=learned.cohort.info.schema,
        seed=options.seed,
        options=_for_the_record(options) | {"param": training.given},
        versions={name: metadata.version(name) for name in LIBRARIES}
        | {"xgboost": xgboost.__version__},
        summary=learned.summary,
        search=learned.search,
        training_rows=Fingerprint.of(learned.cohort, has_id=options.id is not None),
        recoding=training.study.recoding,
    )
    rule = FittedRule(record, learned.decision, learned.details)
    return Trained(rule, learned.cohort, learned.validated)


def _learn_doses(
    runner: Runner, training: Training, prepared: Prepared, options: TrainOptions
) -> _Learned:
    rule, fits = fit_dose_rule(prepared, training.plan.outer)
    if fits:
        prepared = with_outcomes(prepared, fits, chooses=True)
    cohort, info = prepared.cohort, prepared.cohort.info
    workers = min(runner.workers, len(cohort.blocks))
    described = RuleDescription(options.method, {}, info.schema.names, "dose", workers, None)
    summary = summarise_doses(
        described, options, prepared, lambda b: rule.doses(b.x), fits, training.plan.scheme
    )
    announce("Explaining the rule")
    summary = replace(summary, drivers=describe_dose_drivers(cohort, rule))
    details = fit_feature_support(cohort, _used_features(summary))
    return _Learned(rule, summary, details, [], cohort, fits.tested(cohort) if fits else None)


def _learn_arms(
    runner: Runner, training: Training, prepared: Prepared, options: TrainOptions
) -> _Learned:
    space, plan, method = training.space, training.plan, training.space.method
    if options.validate:
        prepared = prepared.with_outcome_model()
    cohort, schema = prepared.cohort, prepared.cohort.info.schema
    unadjusted = method.check_confounders(prepared.confounding_categories())
    prepared = replace(prepared, notices=[*prepared.notices, *unadjusted])
    choice, fitted, validation = _fit_and_validate(cohort, space, plan)
    decision = fitted if method.is_margin else fitted.scaled(abs(cohort.info.outcome_unit))
    tested = details = None
    if validation:
        tested = Tested(validation.rows, len(plan.outer), plan.scheme)

    described = RuleDescription(
        method=method.name,
        params=dict(choice.params),
        features=schema.names,
        score_kind="margin" if method.is_margin else "benefit",
        training_workers=decision.workers or min(runner.workers, len(cohort.blocks)),
        members=decision.blend,
    )
    counted = cohort.share_of(cohort.info.size.counted_rows)
    assigned = counted.map(lambda block: block.having(cate=decision.cate(block.x)))
    summary = summarise(described, options, prepared, assigned, tested)
    announce("Explaining the rule")
    summary = replace(summary, drivers=describe_drivers(cohort, decision))
    if validation and summary.estimates:
        best = schema.arms.labels.index(summary.estimates.best_arm)
        teachers = [fitted, *validation.decisions] if method.is_calibrated else None
        simple = describe_simple_rule(cohort, validation.scored, plan.outer, best, teachers)
        summary = replace(summary, simple_rule=simple)
        details = _fit_details(prepared, validation, method, fitted, summary)
    validated = tested.rows if tested else None
    return _Learned(decision, summary, details, choice.table, cohort, validated)


def _used_features(summary: Summary) -> set[str]:
    if summary.drivers is None:
        return set(summary.rule.features)
    return {driver.feature for driver in leading_drivers(summary.drivers, 1 / 20)}


def _fit_details(
    prepared: Prepared, validation: Validation, method: Method, fitted: Decision, summary: Summary
) -> Details:
    assert prepared.outcome_fit is not None
    announce("Calibrating the intervals for single patients")
    sources = Sources(
        prepared.cohort,
        prepared.propensity_fits,
        prepared.outcome_fit,
        prepared.bound,
        prepared.study.encoder.outcome.highest,
        validation,
        None if method.is_margin else fitted,
        _used_features(summary),
        method.is_calibrated,
    )
    return fit_details(sources)


def _fit_and_validate(
    cohort: Cohort, space: Space, plan: FoldPlan
) -> tuple[Choice, Decision, Validation | None]:
    def final(choice: Choice | None = None) -> tuple[Choice, Decision]:
        if choice is None:
            if len(space.settings) > 1:
                announce(f"Searching {len(space.settings)} settings in {plan.search} folds")
            choice = choose(cohort, space, plan.search)
        announce("Fitting the final rule")
        return choice, space.method.fit(cohort.spread(), choice.params)

    if not plan.outer:
        return *final(), None
    if len(space.settings) == 1:
        # Neither needs the other's result.
        jobs: list[Callable[[], Any]] = [final, partial(validate, cohort, space, plan)]
        (choice, decision), validation = cohort.blocks.runner.overlap(jobs)
        return choice, decision, validation
    validation = validate(cohort, space, plan)
    # On a large cohort, a search on most of the rows serves for all of them.
    return *final(validation.choices[0] if len(plan.outer) == 1 else None), validation


def _for_the_record(options: TrainOptions) -> dict[str, Any]:
    """Not the paths or addresses of a job, which may hold credentials."""
    return {field.name: getattr(options, field.name) for field in fields(TrainOptions)}
