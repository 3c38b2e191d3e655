"""The paper's real-data protocol: repeated cross-validation of several methods on one cohort."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from itr_dask.cohort.block import Block
from itr_dask.cohort.capacity import require_memory
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.folds import Fold
from itr_dask.cohort.loading import Study, survey_study
from itr_dask.engine.runner import Runner
from itr_dask.evaluation.means import Interval
from itr_dask.evaluation.value import rule_value
from itr_dask.evaluation.welch import welch_p_value
from itr_dask.methods.catalogue import METHODS, method_named
from itr_dask.methods.decision import Decision
from itr_dask.methods.method import Grid
from itr_dask.nuisance.models import with_expected_outcomes
from itr_dask.options import CompareOptions
from itr_dask.problems import InputError, Notice, suggestion
from itr_dask.progress import announce
from itr_dask.search.criterion import follower_weights
from itr_dask.search.plan import plan_folds
from itr_dask.search.space import Space, given_values
from itr_dask.search.tuning import choose
from itr_dask.search.validation import score_held_out
from itr_dask.tables import Table
from itr_dask.workflows.preparation import diagnose, prepare

PAPER_FOLDS = 10
SIGNIFICANT = 0.05


@dataclass(frozen=True)
class _Repeat:
    fold_values: list[float]
    p_value: float | None
    doubly_robust: Interval


def compare(runner: Runner, table: Table, options: CompareOptions) -> dict[str, Any]:
    given = values_by_method(options)
    study = survey_study(runner, table, options)
    spaces, notices = _spaces(given, study, options)
    searching = any(len(space.settings) > 1 for space in spaces)
    plan = plan_folds(
        options, study, searching, validating=True, outer=PAPER_FOLDS, may_hold_out=False
    )
    boosts_all = any(space.method.boosts_all for space in spaces)
    require_memory(runner, study.encoder.facts, boosts_all, in_folds=True)
    prepared = prepare(study, study.load(runner), options)
    announce("Fitting the outcome models")
    prepared = replace(prepared, cohort=with_expected_outcomes(prepared.cohort))
    cohort = prepared.cohort
    labels, folds = cohort.facts.schema.arms.labels, plan.outer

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
    notices += diagnose(prepared, with_outcome_models=True)[1] + _welch_caveats(study)
    return {
        "methods": {space.method.name: results[index] for index, space in enumerate(spaces)},
        "single_arms": dict(zip(labels, results[len(spaces) :], strict=True)),
        "outer_folds": len(folds),
        "repeats": options.repeats,
        **prepared.describe(options),
        "warnings": [asdict(notice) for notice in notices],
    }


def values_by_method(options: CompareOptions) -> dict[str, Grid]:
    """Each --param goes to the methods that have it."""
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
        objection = METHODS[name].objection(study.rows, study.encoder.facts.arms)
        if objection and not options.methods:
            notices.append(Notice("method-left-out", f"Left out: {objection}."))
        else:
            spaces.append(Space.of(METHODS[name], grid, study, options.tune))
    return spaces, notices


def _tune_and_fit(search_folds: int, cohort: Cohort, job: tuple[Space, Fold]) -> Decision:
    space, fold = job
    rows = cohort.training(fold)
    return space.method.fit(rows, choose(rows, space, search_folds).params)


def _measure(folds: list[Fold], cohort: Cohort, decisions: list[Decision]) -> _Repeat:
    scored = cohort.map(partial(score_held_out, folds, decisions)).net_of_costs()
    scored = scored.map(Block.without_features).persist()
    values = []
    for fold in folds:
        total, weight = scored.held_out(fold).total(
            lambda b: follower_weights(b, b.score) @ np.column_stack([b.outcome, np.ones(len(b))])
        )
        if weight:
            values.append(float(total / weight * cohort.facts.outcome_unit))
    return _Repeat(values, welch_p_value(scored), rule_value(scored))


def _over_repeats(repeats: list[_Repeat]) -> dict[str, Any]:
    values = [value for repeat in repeats for value in repeat.fold_values]
    p_values = np.array([repeat.p_value for repeat in repeats if repeat.p_value is not None])
    return {
        "value_mean": float(np.mean(values)) if values else None,
        "value_sd": float(np.std(values, ddof=1)) if len(values) > 1 else None,
        "significant_share": float((p_values < SIGNIFICANT).sum() / len(repeats)),
        "median_p_value": float(np.median(p_values)) if len(p_values) else None,
        "doubly_robust_value": _pooled([repeat.doubly_robust for repeat in repeats]),
    }


def _pooled(intervals: list[Interval]) -> Interval:
    """Repeats reuse the same patients, so averaging them does not shrink the standard error."""
    figures = [(each["estimate"], each["se"], each["low"], each["high"]) for each in intervals]
    estimate, se, low, high = np.mean(figures, axis=0)
    return Interval(estimate=float(estimate), se=float(se), low=float(low), high=float(high))


def _welch_caveats(study: Study) -> list[Notice]:
    encoder, shares = study.encoder, study.counts.sum(axis=0) / study.rows
    ignored = {
        "confounding": not encoder.propensity.constant,
        "unequal allocation": shares.max() > 1.2 * shares.min(),
        "clusters": encoder.roles.cluster,
        "sampling weights": encoder.roles.weight,
    }
    found = " and ".join(name for name, applies in ignored.items() if applies)
    message = (
        f"Welch's test ignores {found}, so its p-values can mislead here. "
        "Rely on the doubly robust value."
    )
    return [Notice("welch-unreliable", message)] if found else []
