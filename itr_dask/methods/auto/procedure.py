"""Fit the members without a fold, weigh them on that fold, and average over the folds.

Most members that lose on the first fold are not fitted again. On a large cohort, all but the
first must earn their place on a sample.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

from pydantic import Field

from itr_dask.cohort import Cohort, CohortInfo, Fold
from itr_dask.methods.auto import tails
from itr_dask.methods.auto.additive_members import outcome_fit, outcome_member, residual_member
from itr_dask.methods.auto.assembly import assemble, with_average_effect
from itr_dask.methods.auto.blend import RLossGram, earned_weights, r_loss_gram
from itr_dask.methods.auto.index_members import by_risk, single_index
from itr_dask.methods.auto.scaled_levels import scaled_levels
from itr_dask.methods.auto.scaling import Scale
from itr_dask.methods.auto.tree_members import correcting_trees, forest
from itr_dask.methods.boosted import BoostingParameters, Share
from itr_dask.methods.method import Method, Params, one_by_one
from itr_dask.nuisance import OutcomeModel
from itr_dask.policy import Decision
from itr_dask.regression import pooled_features
from itr_dask.runtime.resuming import resumable

# The weights where there is no evidence, and how far from those they are expected to lie. Chosen on
# the tuned tables, and the general and by-risk suites. The first three add up to over 1, since
# each is cautious and their mean more so. One that starts below zero needs evidence to count.
PRIOR = {
    "smooth": (0.47, 0.25),
    "residual-smooth": (0.35, 0.25),
    "forest": (0.43, 0.25),
    "by-risk": (-0.3, 0.5),
    "single-index": (-0.3, 0.5),
    "unscaled": (0.0, 0.5),
    "scaled-levels": (0.0, 0.5),
    "correcting-trees": (0.0, 0.2),
}
# A member that is alone has had many rows, and knows its size better than one fold does.
ALONE = (1.0, 0.1)
MAIN = ("smooth", "residual-smooth", "forest")
# A member passes its trial if it lowers the held-out loss by as much as this many needless
# coefficients add, and by this share of what all the members gain.
REAL_GAIN, USEFUL_SHARE = 5.0, 0.001


class AutoParameters(BoostingParameters):
    """For the boosted trees. Unless they are given, auto chooses them."""

    n_estimators: int | None = Field(None, ge=1, le=100_000)  # type: ignore[assignment]
    learning_rate: Share | None = None  # type: ignore[assignment]
    max_depth: int | None = Field(None, ge=1, le=30)  # type: ignore[assignment]
    max_bin: int | None = Field(None, ge=2, le=65_536)  # type: ignore[assignment]


@dataclass(frozen=True)
class Judged:
    """Members, and their R-loss on rows that they did not see."""

    members: dict[str, Decision]
    gram: RLossGram

    @staticmethod
    def of(held_out: Cohort, members: dict[str, Decision]) -> "Judged":
        return Judged(members, r_loss_gram(held_out, list(members.values())))

    def only(self, names: Collection[str]) -> "Judged":
        gram = self.gram.only([at for at, name in enumerate(self.members) if name in names])
        return Judged({name: each for name, each in self.members.items() if name in names}, gram)

    def weights(self) -> dict[str, float]:
        """Of the members that earn one."""
        share = sum(PRIOR[n][0] for n in MAIN if n in self.members) / sum(PRIOR[n][0] for n in MAIN)
        prior = {name: PRIOR[name] for name in self.members}
        prior |= {n: (min(PRIOR[n][0] / share, 1), PRIOR[n][1]) for n in MAIN if n in prior}
        return earned_weights(self.gram, prior if len(prior) > 1 else dict.fromkeys(prior, ALONE))

    def blend(self, weights: dict[str, float]) -> list[Decision]:
        return [self.members[name].scaled(weight) for name, weight in weights.items()]


def fit(cohort: Cohort, params: Params, steps: Sequence[None]) -> list[Decision]:
    # Validation has modelled the outcome already, in part on the rows that will test this rule.
    # That model enters as a mean over the arms, and so favours none: it only takes out noise.
    rows = cohort if cohort.info.outcome.model else OutcomeModel.fit(cohort).apply(cohort)
    scale = Scale.fit(rows)
    split = tails.split_off_extremes(rows := scale.relative(rows) if scale else rows)
    rows = split.bulk if split else OutcomeModel.fit(rows).apply(rows) if scale else rows
    used, count = rows.info.effort.blend_folds
    first, *others = (Fold(index, count) for index in range(used))

    names = _suited(rows.info, scale)
    by_fold = rows.each(partial(_fit_fold, params, scale, names), [first])
    if others:
        # One fold is too little to condemn the main members, and by-risk costs next to nothing.
        earning = by_fold[0].weights()
        names = [name for name in by_fold[0].members if name in (*earning, *MAIN, "by-risk")]
        by_fold = [by_fold[0].only(names)]
        by_fold += rows.each(partial(_fit_fold, params, scale, names), others)
    blend = replace(by_fold[0], gram=reduce(add, (each.gram for each in by_fold))).weights()
    models = [model.scaled(1 / used) for each in by_fold for model in each.blend(blend)]
    decision = with_average_effect(rows, assemble(rows.info, models))
    if split:
        decision, blend["extremes"] = assemble(rows.info, [decision, split.extremes]), split.weight
    return [replace(scale.times(decision) if scale else decision, blend=blend)]


def _suited(info: CohortInfo, scale: Scale | None) -> list[str]:
    """Elsewhere, a member earns nothing for its time: see `benchmarks.ablation`."""
    small, binary = not info.effort.is_large, info.outcome.binary
    conditions = {
        # On many rows, a model of the outcome adds to that of its residuals only through log-odds.
        "smooth": small or binary,
        "forest": small,
        "by-risk": small,
        "single-index": small and not binary,
        "unscaled": bool(scale),
        "scaled-levels": bool(pooled_features(info)),
    }
    return [name for name in PRIOR if conditions.get(name, True)]


@resumable
def _fit_fold(
    params: Params, scale: Scale | None, names: list[str], rows: Cohort, fold: Fold
) -> Judged:
    training, held_out = rows.training(fold), rows.held_out(fold)
    # Later folds must have the members of the first.
    trial = rows if fold.index else rows.for_trials()

    def join(name: str, make: Callable[[Cohort, Fold], Decision]) -> None:
        """On a large cohort, only if it gains when it is fitted to a sample. Trees must always
        gain, since they are slow, and the fold that stops them flatters them."""
        if name not in names:
            return
        tried = trial.each(make, [fold])[0] if trial is not rows else make(rows, fold)
        if trial is not rows or (name == "correcting-trees" and not (fold.index or params)):
            judges = held_out.share_of(rows.info.effort.ample(rows.count()))
            gram = r_loss_gram(judges, [*members.values(), tried])
            if gram.gain_beyond(len(members)) < max(REAL_GAIN, USEFUL_SHARE * gram.gain_beyond(0)):
                return
        members[name] = tried if trial is rows else make(rows, fold)

    def blended() -> Decision:
        judged = Judged.of(held_out, members)
        return assemble(rows.info, judged.blend(judged.weights()))

    if "smooth" in names:
        fit = outcome_fit(training)
        members, features = {"smooth": outcome_member(training, fit)}, fit.clear_features(1)
        join("residual-smooth", _without_fold(lambda some: residual_member(some)[0]))
        join("by-risk", _without_fold(partial(by_risk, fit=fit)))
        join("single-index", _without_fold(partial(single_index, fit=fit)))
    else:
        residual, features = residual_member(training)
        members = {"residual-smooth": residual}
    join("unscaled", _without_fold(lambda some: residual_member(some, scale)[0]))
    if "scaled-levels" in names:
        join("scaled-levels", _without_fold(partial(scaled_levels, start=blended())))
    join("forest", _without_fold(lambda some: forest(some, members["residual-smooth"])))
    if "correcting-trees" in names:
        join("correcting-trees", partial(correcting_trees, blended(), features, params))
    return Judged.of(held_out, members)


def _without_fold(make: Callable[[Cohort], Decision]) -> Callable[[Cohort, Fold], Decision]:
    return lambda rows, fold: make(rows.training(fold))


METHOD = Method("auto", one_by_one(fit), AutoParameters, pools_levels=True, is_calibrated=True)
