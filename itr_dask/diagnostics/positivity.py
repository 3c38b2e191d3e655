"""Positivity: is there a group that never gets an arm, or whose outcome is never seen?

The models only rank the rows. The evidence is the count: among the rows ranked least likely to get
the arm, how many did.
"""

from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Mask
from itr_dask.cohort import Block, Cohort, CohortInfo, mix
from itr_dask.diagnostics.evidence import Group, NoOverlap, OutcomeNeverSeen
from itr_dask.evaluation import aipw_effects, means
from itr_dask.evaluation.rounding import figure
from itr_dask.problems import quoted

# A group counts if it holds this share of all rows and this many, and gets the arm at most at this
# rate. Both are for an arm that half of all rows get. The larger the group, the less it takes.
GROUPS = ((0.01, 400, 0.001), (0.05, 120, 0.004), (0.1, 60, 0.01), (0.25, 20, 0.02))
# A smooth model blurs a sharp edge, so the group that it finds has strays. This rate is allowed
# where the model expected three times as many cases, and was wrong beyond chance.
BLURRED_RATE, BEYOND_CHANCE = 0.035, 3.5
# Beyond an edge in one feature: the least share of rows, and the cases expected where none is seen.
SMALLEST_SHARE, EDGE_EXPECTED = 0.01, 18
# A smooth model leaves some rows of such a group at 0.1, so the rest are taken from here on.
FAIR_PROPENSITY = 0.2
MOST_TRAITS = 3


def check_positivity(cohort: Cohort, sample: Cohort) -> list[NoOverlap]:
    info = cohort.info
    groups = sample.whole(partial(_groups_without_arm, info))
    if not groups:
        return []
    counts = cohort.arm_counts()
    bound = float(f"{FAIR_PROPENSITY * min(1, 2.2 * counts.min() / counts.sum()):.2g}")
    overlapping = cohort.where(lambda block: np.all(block.propensity > bound, axis=1))
    left, effects = overlapping.arm_counts(), {}
    if cohort.has_outcome_hat and left.min() >= 10:
        found = means(overlapping, aipw_effects)
        effects = {
            arm: found.interval(i, info.outcome_unit) for i, arm in enumerate(info.labels[1:])
        }
    return [NoOverlap(groups, float(left.sum() / counts.sum()), bound, effects)]


def check_response(sample: Cohort, column: str) -> list[OutcomeNeverSeen]:
    """`sample` has each row's probability of being observed in place of its outcome."""
    info = sample.info
    group = sample.whole(lambda b: _find_group(info, b, b.response > 0, b.outcome))
    return [OutcomeNeverSeen(column, group)] if group else []


def _groups_without_arm(info: CohortInfo, block: Block) -> dict[str, Group]:
    if not (info.knows_all_propensities and np.ptp(block.propensity, axis=0).any()):
        return {}
    groups = (
        _find_group(info, block, block.arm == arm, p) for arm, p in enumerate(block.propensity.T)
    )
    return {label: group for label, group in zip(info.labels, groups, strict=True) if group}


def _find_group(info: CohortInfo, block: Block, got: Mask, probability: Floats) -> Group | None:
    # Whole clusters may share an arm, and then each is only one draw.
    draws = min(info.clusters / len(got), 1.0) if info.clusters else 1.0
    # Neither rounding nor the order of the file, which may go by arm, must break ties.
    order = np.lexsort((mix(block.row), probability.round(6)))
    rows, cases = np.arange(1, len(got) + 1), got[order].cumsum()
    scale = min(1.0, 2 * got.mean())
    rare = np.zeros(len(got), dtype=bool)
    for share, fewest, rate in GROUPS:
        large = (rows >= share * len(got)) & (draws * scale * rows >= fewest)
        rare |= large & (cases <= rate * scale * rows)
    expected = probability[order].cumsum()
    far_fewer = (cases <= expected / 3) & (
        expected - cases > BEYOND_CHANCE * np.sqrt(expected / draws)
    )
    rare |= far_fewer & (rows >= 0.03 * len(got)) & (cases <= BLURRED_RATE * scale * rows)
    members = np.zeros(len(got), dtype=bool)
    members[order[: rows[rare].max(initial=0)]] = True
    if not members.any() and not (members := _beyond_an_edge(info, block.x, got, draws)).any():
        return None
    share = float(members.mean())
    return Group(share, round(share * info.size.rows), _traits(info, block.x, members))


def _beyond_an_edge(info: CohortInfo, x: Floats, got: Mask, draws: float) -> Mask:
    """A group too small for a model to find, that one feature marks off: levels, or the values
    beyond a threshold. None of its rows got the arm, though many next to it did."""
    best, rate = np.zeros(len(got), dtype=bool), got.mean()
    fewest = max(SMALLEST_SHARE * len(got), EDGE_EXPECTED / max(draws * rate, 1e-9))
    if fewest > len(got):
        return best
    ends = np.fmax.reduce(x[got], axis=0), np.fmin.reduce(x[got], axis=0)
    for sign, end, beyond in ((1, ends[0], x > ends[0]), (-1, ends[1], x < ends[1])):
        for index in np.flatnonzero(beyond.sum(axis=0) >= fewest):
            size, inside = (
                int(beyond[:, index].sum()),
                np.flatnonzero(sign * x[:, index] <= sign * end[index]),
            )
            nearest = inside[np.argsort(-sign * x[inside, index], kind="stable")[:size]]
            sharp = (
                got[nearest].mean() * size * draws >= EDGE_EXPECTED
                and got[nearest].mean() > rate / 2
            )
            if sharp and size > best.sum() and not info.schema.categorical[index]:
                best = beyond[:, index]
    for index in np.flatnonzero(info.schema.categorical):
        code = np.nan_to_num(x[:, index] + 1).astype(int)
        empty = (np.bincount(code, got) == 0) & (np.bincount(code) * draws * rate >= EDGE_EXPECTED)
        if empty[code].sum() >= max(fewest, best.sum()):
            best = empty[code]
    return best


def _traits(info: CohortInfo, x: Floats, members: Mask) -> list[tuple[str, str]]:
    """The features, levels and gaps in which the group differs most from the other rows."""
    found = []
    for feature, column in zip(info.schema.features, x.T, strict=True):
        gaps, name = np.isnan(column), feature.name
        flags = [(f"'{name}' missing", gaps)]
        if feature.kind == "category":
            inside, every = (
                np.bincount(column[rows].astype(int), minlength=len(feature.levels))
                for rows in (members & ~gaps, ~gaps)
            )
            codes = np.flatnonzero(inside > every / 2)
            listed = quoted([feature.levels[code] for code in codes], 4)
            flags.append((f"'{name}' of {listed}", np.isin(column, codes)))
        elif (members & ~gaps).any() and (~members & ~gaps).any() and feature.sd:
            own, others = (
                float(column[rows & ~gaps].mean()) + feature.offset for rows in (members, ~members)
            )
            both = f"{figure(own, feature.sd)}, against {figure(others, feature.sd)}"
            figures = "" if feature.kind == "time" else f" (mean {both})"
            side = "high" if own > others else "low"
            found.append((abs(own - others) / feature.sd, name, f"{side} '{name}'{figures}"))
        for phrase, flag in flags:
            lead = (flag[members].mean() - flag[~members].mean()) / max(flag.std(), 1e-9)
            found.append((lead, name, phrase))
    found.sort(reverse=True)
    least = max(0.3, found[0][0] / 2)
    return [(name, phrase) for lead, name, phrase in found[:MOST_TRAITS] if lead >= least]
