"""Effects in subgroups: means of the AIPW scores by group (Semenova and Chernozhukov 2021)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort
from itr_dask.evaluation.aipw import aipw_effects, gains
from itr_dask.evaluation.group_means import Contrasts, GroupMeans
from itr_dask.intake.questions import Grouping
from itr_dask.policy import where_allowed
from itr_dask.results import SMALLEST_GROUP
from itr_dask.results.estimates import Subgroup, Subgroups

# With fewer rows on an arm, an effect is the outcome model's guess, with too short an interval.
FEWEST_ON_ARM = 5


def assess_subgroups(
    cohort: Cohort, scored: Cohort, groupings: Sequence[Grouping], best: int, is_chance: bool
) -> dict[str, Subgroups]:
    """`scored` holds the rows that tested the rule. `is_chance` is for an outcome from 0 to 1."""
    unit = cohort.info.outcome.unit if is_chance else None
    found = [_assess(cohort, scored, best, unit, *each) for each in enumerate(groupings)]
    adjusted = holm([each.p_value for each in found])
    return {
        grouping.column: replace(each, p_value=p_value)
        for grouping, each, p_value in zip(groupings, found, adjusted, strict=True)
    }


def holm(p_values: Sequence[float | None]) -> list[float | None]:
    ordered = np.sort([p for p in p_values if p is not None])
    adjusted = np.maximum.accumulate(ordered * (len(p_values) - np.arange(len(ordered)))).clip(
        max=1
    )
    return [None if p is None else float(adjusted[np.searchsorted(ordered, p)]) for p in p_values]


def _assess(
    cohort: Cohort, scored: Cohort, best: int, chance: float | None, column: int, grouping: Grouping
) -> Subgroups:
    info, count = cohort.info, len(grouping.names)
    rows, tested = (
        each.observed().total(partial(_rows_by_arm, column, count)) for each in (cohort, scored)
    )
    shown, enough = rows.sum(axis=1) >= SMALLEST_GROUP, rows >= FEWEST_ON_ARM
    effects = GroupMeans.of(
        cohort, column, count, Contrasts(aipw_effects, _effect_loadings), chance
    )
    over_best = Contrasts(partial(_gain, best, info.costs), partial(_gain_loadings, best))
    gain = GroupMeans.of(scored, column, count, over_best, chance)
    groups = []
    for group in np.flatnonzero(shown).tolist():
        by_arm = {
            info.labels[arm]: effects.interval(
                group, arm - 1, rows[group, [0, arm]], info.outcome.unit
            )
            for arm in range(1, info.groups)
            if enough[group, [0, arm]].all()
        }
        is_tested = tested[group].min() >= FEWEST_ON_ARM
        gained = (
            gain.interval(group, 0, tested[group], abs(info.outcome.unit)) if is_tested else None
        )
        groups.append(Subgroup(grouping.names[group], int(rows[group].sum()), by_arm, gained))
    p_value = effects.p_value(shown[:, None] & enough[:, :1] & enough[:, 1:])
    return Subgroups(groups, p_value, int(rows[~shown].sum()))


def _rows_by_arm(column: int, count: int, block: Block) -> Integers:
    arms = block.propensity.shape[1]
    cells = block.subgroups[:, column].astype(int) * arms + block.arm
    return np.bincount(cells, minlength=count * arms).reshape(count, arms)


def _effect_loadings(block: Block) -> Floats:
    received = 1.0 * block.follows
    return np.asarray(received[:, 1:] - received[:, :1])


def _gain(best: int, costs: Floats, block: Block) -> Floats:
    of_best = where_allowed(np.tile(costs, (len(block), 1)), block.allowed)[:, best]
    return np.asarray(gains(block)[:, best] - costs[block.recommended] + of_best)[:, None]


def _gain_loadings(best: int, block: Block) -> Floats:
    return np.asarray(1.0 * (block.arm == block.recommended) - block.follows[:, best])[:, None]
