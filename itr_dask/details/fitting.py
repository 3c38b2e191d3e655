"""Fit the details from what a validated training has at hand."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logit

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.details.held_out import HeldOut, examine
from itr_dask.details.intervals import calibrated, mixed_spread
from itr_dask.details.kept_models import margins_by_fold, mean_margins, propensity_log_odds
from itr_dask.details.support import fit_support, least_propensities
from itr_dask.engine import Examples, Partitions, boost
from itr_dask.nuisance import CrossFit, OutcomeModel, fit_propensities
from itr_dask.policy import Decision, TreeMember
from itr_dask.policy.details.intervals import Calibration, imprecision
from itr_dask.policy.details.outcomes import OutcomeScale
from itr_dask.policy.details.patients import Details, Effects, propensities
from itr_dask.regression import pooled_features
from itr_dask.search.validation import Validation

SPREAD_TREES = {
    "n_estimators": 20,
    "learning_rate": 0.3,
    "max_depth": 4,
    "max_bin": 64,
    "min_child_weight": 10,
}


@dataclass(frozen=True)
class Sources:
    # Empty where the propensities were given.
    propensity_fits: list[CrossFit]
    outcome_fit: CrossFit
    # Where propensities were clipped or trimmed.
    bound: float
    highest_outcome: float | None
    validation: Validation
    # Its held-out rows.
    tested: Cohort
    # The final rule, in the units of Outcome.value. None for a margin.
    benefit: Decision | None
    # The features that drive it.
    used: set[str]
    is_calibrated: bool


def fit_details(cohort: Cohort, sources: Sources) -> Details:
    if cohort.info.hides:
        cohort, sources = _without_confounders(cohort, sources)
    info = cohort.info
    counts = cohort.group_counts()
    least = least_propensities(counts / counts.sum(), sources.bound)
    propensity, sample = (
        _propensity(cohort, sources.propensity_fits, least),
        cohort.sample(info.effort.detail_rows),
    )
    jobs: list[Callable[[], Any]] = [
        lambda: sample.whole(partial(fit_support, info, least, sources.used)),
        lambda: (
            _fit_effects(cohort, sources, sources.benefit, propensity, sample)
            if sources.benefit
            else None
        ),
    ]
    return Details(propensity, *cohort.blocks.runner.overlap(jobs))


def _without_confounders(cohort: Cohort, sources: Sources) -> tuple[Cohort, Sources]:
    """Scoring lacks them, so the models are fitted again. Weights of 1/π keep the outcome's one
    from being confounded."""
    rows, effort = cohort.narrowed(), cohort.info.effort
    some = rows.thinned(effort.ample(cohort.count()))
    fits = fit_propensities(some.all_informative()) if sources.propensity_fits else []
    sources = replace(sources, propensity_fits=fits)
    if sources.benefit:
        arms = cohort.info.groups
        even = some.observed(weighted=True).map(lambda b: b.having(weight=b.ipw / arms))
        sources = replace(sources, outcome_fit=OutcomeModel.fit(even).model)
    return rows, sources


def fit_feature_support(cohort: Cohort, used: set[str]) -> Details:
    """For a dosing rule, which knows by itself who has support for which dose."""
    cohort = cohort.narrowed()
    info, none = cohort.info, np.zeros(cohort.info.groups)
    support = cohort.sample(info.effort.detail_rows).whole(partial(fit_support, info, none, used))
    return Details(Decision((), none), support, None)


def _propensity(cohort: Cohort, fits: list[CrossFit], least: Floats) -> Decision:
    """New rows do not come with their propensities. So where those were given, and some are or
    may be too low, they are estimated after all."""
    effort = cohort.info.effort
    is_unknown = not cohort.info.knows_all_propensities
    if not fits and (
        is_unknown or cohort.total(lambda b: int(((b.propensity <= least) & b.may_get).sum()))
    ):
        fits = fit_propensities(cohort.all_informative().thinned(effort.ample(cohort.count())))
    if fits:
        return propensity_log_odds(fits)
    counts = cohort.group_counts()
    return Decision((), logit(counts / counts.sum()))


def _fit_effects(
    cohort: Cohort, sources: Sources, benefit: Decision, propensity: Decision, sample: Cohort
) -> Effects:
    validation, fit = sources.validation, sources.outcome_fit
    info, unit = cohort.info, abs(cohort.info.outcome.unit)
    scale = OutcomeScale(
        fit.spec.logistic, info.outcome.unit, info.group_costs, sources.highest_outcome
    )
    found = [
        examine(cohort, validation, sources.tested, arm, sources.is_calibrated)
        for arm in range(info.groups - 1)
    ]
    rules = [each.scaled(unit) for each in (benefit, *validation.decisions)]
    refits = _Refits(rules, validation.folds[0].count, margins_by_fold(fit), scale)
    spread, calibration = sample.whole(partial(_calibrate, info, refits, found, propensity))
    return Effects(mean_margins(fit), scale, spread, calibration)


@dataclass(frozen=True)
class _Refits:
    # The final rule, and then those that each left out one of so many folds.
    rules: list[Decision]
    folds: int
    outcome_models: list[Decision]
    scale: OutcomeScale

    def spreads(self, x: Floats) -> tuple[Floats, Floats]:
        """The grouped jackknife's standard error of the rule and of the model."""
        final, *tested = (rule.predict(x) for rule in self.rules)
        modelled = [
            self.scale.scores(self.scale.modelled(m.predict(x))) for m in self.outcome_models
        ]
        of_rule = (self.folds - 1) * np.mean((tested - final) ** 2, axis=0)
        return np.sqrt(of_rule), np.sqrt((len(modelled) - 1) * np.var(modelled, axis=0))


def _calibrate(
    info: CohortInfo, refits: _Refits, found: list[HeldOut], propensity: Decision, block: Block
) -> tuple[Decision, list[Calibration]]:
    of_rule, of_model = refits.spreads(block.x)
    spread = mixed_spread(of_rule, of_model, np.array([each.pull for each in found]))
    imprecise = imprecision(propensities(propensity, block.x))
    calibration = [
        calibrated(each, spread[:, arm], imprecise[:, arm]) for arm, each in enumerate(found)
    ]
    return _smoothed(info, block.x, spread), calibration


def _smoothed(info: CohortInfo, x: Floats, spread: Floats) -> Decision:
    """A few folds give a noisy spread for one row, and keeping their rules would slow scoring."""
    mean, members = spread.mean(axis=0), []
    columns = tuple(sorted(set(range(x.shape[1])) - set(pooled_features(info))))
    spec = replace(info.boost_spec("reg:squarederror", SPREAD_TREES), columns=columns)
    for arm in np.flatnonzero(mean) if spec.columns else ():
        examples = Examples.of(x, spread[:, arm] / mean[arm] - 1, np.ones(len(x)))
        members.append(TreeMember(boost(spec, Partitions.of(examples)), np.diag(mean)[[arm]]))
    return Decision(tuple(members), mean)
