"""The paper's real-data protocol: repeated cross-validation of several methods on one cohort."""

from dataclasses import astuple, dataclass, field
from functools import partial
from itertools import product

import numpy as np

from itr_dask.cohort import Block, Cohort, Fold
from itr_dask.diagnostics import Evidence
from itr_dask.engine import Runner
from itr_dask.evaluation import rule_value
from itr_dask.evaluation.welch import welch_p_value
from itr_dask.intake.analysis import Analysis, analysing
from itr_dask.intake.capacity import Memory
from itr_dask.intake.loading import survey_study
from itr_dask.intake.study import Study
from itr_dask.methods import METHODS, Grid, method_named
from itr_dask.notices import Notice, grouped
from itr_dask.options import CompareOptions
from itr_dask.policy import Decision
from itr_dask.problems import InputError, suggestion
from itr_dask.results import Interval, inline
from itr_dask.results.summary import DataDescription
from itr_dask.runtime.progress import announce
from itr_dask.search import (
    FoldPlan,
    Space,
    choose,
    follower_weights,
    given_values,
    plan_folds,
    score_held_out,
)
from itr_dask.tables import Table
from itr_dask.treatments import ArmTreatment
from itr_dask.workflows.preparation import check_options, check_study, prepare
from itr_dask.workflows.summary import describe_data

PAPER_FOLDS = 10
SIGNIFICANT = 0.05


@dataclass(frozen=True)
class _Repeat:
    fold_values: list[float]
    p_value: float | None
    aipw_value: Interval


@dataclass(frozen=True)
class Performance:
    value_mean: float | None
    value_sd: float | None
    significant_share: float
    median_p_value: float | None
    doubly_robust_value: Interval


@dataclass(frozen=True)
class Compared:
    methods: dict[str, Performance]
    single_arms: dict[str, Performance]
    outer_folds: int
    repeats: int
    data: DataDescription = field(metadata=inline())
    warnings: list[Notice]


def compare(runner: Runner, table: Table, options: CompareOptions) -> Compared:
    given, treatment = check_compare_options(options), ArmTreatment()
    study = survey_study(runner, table, options, treatment.reading)
    spaces, notices = _spaces(given, study, options)
    searching = any(len(space.settings) > 1 for space in spaces)
    plan = plan_folds(
        options, study, searching, validating=True, outer=PAPER_FOLDS, may_hold_out=False
    )
    boosts_all = any(space.method.boosts_all for space in spaces)
    copies = any(space.method.copies_rows(study, in_folds=True) for space in spaces)
    check_study(study, options)
    memory = Memory.of(runner, study.info, boosts_all, copies)
    with analysing(runner, study, options, memory) as analysis:
        return _compared(analysis, spaces, plan, options, notices)


def _compared(
    analysis: Analysis,
    spaces: list[Space],
    plan: FoldPlan,
    options: CompareOptions,
    notices: list[Notice],
) -> Compared:
    study, treatment = analysis.study, ArmTreatment()
    prepare(analysis, treatment)
    treatment.model_outcomes(analysis)
    cohort = analysis.cohort
    labels, folds = cohort.info.labels, plan.outer

    single_arms = [[Decision((), 1.0 * row[1:])] * len(folds) for row in np.eye(len(labels))]
    repeats = []
    for repeat in range(options.repeats):
        announce(
            f"Cross-validating {len(spaces)} methods: repeat {repeat + 1} of {options.repeats}"
        )
        rows = cohort.shuffled(options.seed + repeat + 1) if repeat else cohort
        fits = rows.each(partial(_tune_and_fit, plan.search), list(product(spaces, folds)))
        rules = [fits[start : start + len(folds)] for start in range(0, len(fits), len(folds))]
        repeats.append(rows.each(partial(_measure, folds), rules + single_arms))
    results = [_over_repeats(list(runs)) for runs in zip(*repeats, strict=True)]
    announce("Checking the cohort")
    notices += Evidence(analysis, treatment.checks).warnings() + _welch_caveats(study)
    methods = {space.method.name: results[index] for index, space in enumerate(spaces)}
    arms = dict(zip(labels, results[len(spaces) :], strict=True))
    return Compared(
        methods,
        arms,
        len(folds),
        options.repeats,
        describe_data(study, options, treatment, cohort.info),
        grouped(notices),
    )


def check_compare_options(options: CompareOptions) -> dict[str, Grid]:
    """Gives each method the values of --param that it has."""
    check_options(ArmTreatment(), options)
    for name in ("instrument", "then"):
        if getattr(options, name):
            raise InputError(f"--{name} cannot be used with compare. Train with each --method.")
    methods = [method_named(name) for name in options.methods or METHODS]
    known = [name for method in methods for name in method.parameters.model_fields]
    for name in options.param:
        if name not in known:
            raise InputError(f"No method here has a parameter '{name}'. {suggestion(name, known)}")
    return {
        method.name: given_values(
            method,
            {k: v for k, v in options.param.items() if k in method.parameters.model_fields},
            options.tune,
        )
        for method in methods
    }


def _spaces(
    given: dict[str, Grid], study: Study, options: CompareOptions
) -> tuple[list[Space], list[Notice]]:
    """A method that cannot take the cohort is left out, unless the user named it."""
    spaces, notices = [], []
    for name, grid in given.items():
        objection = METHODS[name].objection(study.rows, study.info.groups)
        if objection and not options.methods:
            notices.append(Notice("method-left-out", f"Left out: {objection}."))
        else:
            spaces.append(Space.of(METHODS[name], grid, study, options.tune))
            notices += METHODS[name].check_features(study.schema.features)
    return spaces, notices


def _tune_and_fit(search_folds: int, cohort: Cohort, job: tuple[Space, Fold]) -> Decision:
    space, fold = job
    choice = choose(cohort.training(fold), space, search_folds)
    return space.method.fit_without(fold, cohort, choice.params)


def _measure(folds: list[Fold], cohort: Cohort, decisions: list[Decision]) -> _Repeat:
    scored = cohort.select(partial(score_held_out, folds, decisions)).net_of_costs()
    scored = scored.map(Block.without_features).persist()
    values = []
    for fold in folds:
        total, weight = scored.held_out(fold).total(
            lambda b: (
                follower_weights(cohort.info, b, b.recommended)
                @ np.column_stack([b.y, np.ones(len(b))])
            )
        )
        if weight:
            values.append(float(total / weight * cohort.info.outcome.unit))
    return _Repeat(values, welch_p_value(scored), rule_value(scored))


def _over_repeats(repeats: list[_Repeat]) -> Performance:
    values = [value for repeat in repeats for value in repeat.fold_values]
    p_values = np.array([repeat.p_value for repeat in repeats if repeat.p_value is not None])
    # Repeats reuse the same patients, so averaging them does not shrink the standard error.
    pooled = np.mean([astuple(repeat.aipw_value) for repeat in repeats], axis=0)
    return Performance(
        value_mean=float(np.mean(values)) if values else None,
        value_sd=float(np.std(values, ddof=1)) if len(values) > 1 else None,
        significant_share=float((p_values < SIGNIFICANT).sum() / len(repeats)),
        median_p_value=float(np.median(p_values)) if len(p_values) else None,
        doubly_robust_value=Interval(*pooled.tolist()),
    )


def _welch_caveats(study: Study) -> list[Notice]:
    encoder, shares = study.encoder, study.counts.sum(axis=0) / study.rows
    ignored = {
        "confounding": not encoder.propensity.constant,
        "unequal allocation": shares.max() > 1.2 * shares.min(),
        "clusters": encoder.roles.cluster,
        "sampling weights": encoder.roles.weight or study.prevalence,
        "strata": study.info.stratified,
        "late entry": encoder.admit.clock.entry,
        "forbidden arms": study.info.forbids,
        "the estimand": study.info.estimand.name != "all",
    }
    found = " and ".join(name for name, applies in ignored.items() if applies)
    message = (
        f"Welch's test ignores {found}, so its p-values can mislead here. "
        "Rely on the doubly robust value."
    )
    return [Notice("welch-unreliable", message)] if found else []
