"""Effects in subgroups: means of the AIPW scores by group (Semenova and Chernozhukov 2021)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort, PerRow
from itr_dask.cohort.estimand import Estimand, Everyone
from itr_dask.evaluation.aipw import aipw_effects, aipw_scores, gains
from itr_dask.evaluation.group_means import Contrasts, GroupMeans
from itr_dask.evaluation.means import Terms, adder
from itr_dask.intake.questions import Grouping
from itr_dask.policy import where_allowed
from itr_dask.results import SMALLEST_GROUP
from itr_dask.results.estimates import Subgroup, Subgroups

# With fewer rows on an arm, an effect is the outcome model's guess, with too short an interval.
FEWEST_ON_ARM = 5
QUARTERS = ("lowest quarter", "second quarter", "third quarter", "highest quarter")


def assess_subgroups(
    cohort: Cohort, scored: Cohort, groupings: Sequence[Grouping], best: int, is_chance: bool
) -> dict[str, Subgroups]:
    """`scored` holds the rows that tested the rule. `is_chance` is for an outcome from 0 to 1."""
    unit = cohort.info.outcome.unit if is_chance else None
    found = [_assess(cohort, scored, best, unit, i, each.names) for i, each in enumerate(groupings)]
    adjusted = holm([each.p_value for each in found])
    return {
        grouping.column: replace(each, p_value=p_value)
        for grouping, each, p_value in zip(groupings, found, adjusted, strict=True)
    }


def assess_by_risk(cohort: Cohort, scored: Cohort, best: int, is_chance: bool) -> Subgroups | None:
    """In quarters of the expected outcome. That is cross-fitted and averaged over the arms: one
    arm's alone would share its errors with the effect. None if it hardly varies."""
    info, shares = cohort.info, (counts := cohort.group_counts()) / counts.sum()

    def expected(block: Block) -> Floats:
        return np.asarray(block.outcome_hat @ shares * info.outcome.unit)

    rows, tested = (
        each.map(Block.without_features).share_of(info.effort.test_rows)
        for each in (cohort, scored)
    )
    edges = rows.sample().whole(lambda block: np.quantile(expected(block), [0.25, 0.5, 0.75]))
    if not np.diff(edges).all():
        return None
    rows, tested = (
        each.map(
            lambda b: b.having(subgroups=np.searchsorted(edges, expected(b))[:, None])
        ).persist()
        for each in (rows, tested)
    )
    return _assess(rows, tested, best, info.outcome.unit if is_chance else None, 0, QUARTERS)


def holm(p_values: Sequence[float | None]) -> list[float | None]:
    ordered = np.sort([p for p in p_values if p is not None])
    adjusted = np.maximum.accumulate(ordered * (len(p_values) - np.arange(len(ordered)))).clip(
        max=1
    )
    return [None if p is None else float(adjusted[np.searchsorted(ordered, p)]) for p in p_values]


def _assess(
    cohort: Cohort,
    scored: Cohort,
    best: int,
    chance: float | None,
    column: int,
    names: Sequence[str],
) -> Subgroups:
    info, count = cohort.info, len(names)
    (size, rows), (tested_size, tested) = (
        each.observed().total(partial(_rows_by_arm, column, count)) for each in (cohort, scored)
    )
    enough, shown = rows >= FEWEST_ON_ARM, size >= SMALLEST_GROUP
    effects = GroupMeans.of(
        cohort, column, count, Contrasts(aipw_effects, _effect_loadings), chance
    )
    over_best = Contrasts(partial(_gain, best, info.costs), partial(_gain_loadings, best))
    gain = GroupMeans.of(scored, column, count, over_best, chance)
    mass, reference = cohort.total(partial(_by_group, info.estimand, _on_reference, column, count))
    _, sent = scored.total(partial(_by_group, Everyone(), _recommended, column, count))

    def shares(weights: Floats) -> dict[str, float]:
        return dict(zip(info.labels, (weights / (weights.sum() or 1)).tolist(), strict=True))

    def describe(group: int) -> Subgroup:
        by_arm = {
            label: effects.interval(group, arm - 1, rows[group, [0, arm]], info.outcome.unit)
            for arm, label in enumerate(info.labels)
            if arm and enough[group, 0] and enough[group, arm]
        }
        treated = shares(sent[group]) if tested_size[group] >= SMALLEST_GROUP else None
        gained = value = None
        if tested[group].min() >= FEWEST_ON_ARM:
            gained = gain.interval(group, 0, tested[group], abs(info.outcome.unit))
        if enough[group, 0] and mass[group] > 0:
            value = float(reference[group, 0] / mass[group] * info.outcome.unit)
        return Subgroup(names[group], int(size[group]), by_arm, gained, treated, value)

    groups = list(map(describe, np.flatnonzero(shown).tolist()))
    p_value = effects.p_value(shown[:, None] & enough[:, :1] & enough[:, 1:])
    return Subgroups(groups, p_value, int(size[~shown].sum()), p_value, shares(sent.sum(axis=0)))


def _by_group(
    estimand: Estimand, score: PerRow, column: int, count: int, block: Block
) -> tuple[Floats, Floats]:
    """The sums of the estimand's mass, and of its terms."""
    add = adder(block.subgroups[:, column], count, block.weight)
    terms = Terms.of(estimand, score, block)
    return add @ terms.mass, add @ terms.numerators


def _on_reference(block: Block) -> Floats:
    return aipw_scores(block)[:, :1]


def _recommended(block: Block) -> Floats:
    return np.asarray(np.eye(block.propensity.shape[1])[block.recommended])


def _rows_by_arm(column: int, count: int, block: Block) -> tuple[Integers, Integers]:
    """By group: all rows, and by arm those that were allowed the arm that they got."""
    arms, group = block.propensity.shape[1], block.subgroups[:, column].astype(int)
    cells = (group * arms + block.arm)[block.got_allowed]
    by_arm = np.bincount(cells, minlength=count * arms).reshape(count, arms)
    return np.bincount(group, minlength=count), by_arm


def _effect_loadings(block: Block) -> Floats:
    received = 1.0 * block.follows
    return np.asarray(received[:, 1:] - received[:, :1])


def _gain(best: int, costs: Floats, block: Block) -> Floats:
    of_best = where_allowed(np.tile(costs, (len(block), 1)), block.allowed)[:, best]
    return np.asarray(gains(block)[:, best] - costs[block.recommended] + of_best)[:, None]


def _gain_loadings(best: int, block: Block) -> Floats:
    return np.asarray(1.0 * (block.arm == block.recommended) - block.follows[:, best])[:, None]
