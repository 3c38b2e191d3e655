"""Positivity: is there a group that never gets an arm, or whose outcome is never seen?

The models only rank the rows. The evidence is the count: among the rows ranked least likely to get
the arm, how many did.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Mask
from itr_dask.cohort import Block, CohortInfo
from itr_dask.diagnostics.check import POSITIVITY_RANK, Evidence, check
from itr_dask.diagnostics.leaks import find_leaks
from itr_dask.evaluation import aipw_effects, means
from itr_dask.notices import Notice, declare
from itr_dask.nuisance import ResponseModel
from itr_dask.nuisance.trimming import overlaps
from itr_dask.problems import quoted
from itr_dask.results import Interval
from itr_dask.results.rounding import figure, interval
from itr_dask.values.hashing import mix

NO_OVERLAP = declare("no-overlap", "grave")
OUTCOME_NEVER_SEEN = declare("outcome-never-seen", "grave")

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


@dataclass(frozen=True)
class Group:
    """Rows that the data can say nothing about."""

    # Of all rows.
    share: float
    rows: int
    # What sets them apart: a column, and a phrase such as "high age (mean 81, against 60)".
    traits: list[tuple[str, str]]


def _who(group: Group) -> str:
    traits = ", ".join(phrase for _, phrase in group.traits)
    return f"about {group.rows:,} rows ({group.share:.0%})" + (f" with {traits}" if traits else "")


@check(POSITIVITY_RANK, only="arm")
def check_positivity(evidence: Evidence) -> list[Notice]:
    cohort, info = evidence.cohort, evidence.info
    groups = evidence.sample.whole(partial(_groups_without_arm, info))
    if not groups:
        return []
    counts = cohort.group_counts()
    bound = float(f"{FAIR_PROPENSITY * min(1, 2.2 * counts.min() / counts.sum()):.2g}")
    overlapping = cohort.where(partial(overlaps, bound))
    left, effects = overlapping.group_counts(), {}
    # A leak ruins the effect among the comparable rows too, so none is quoted.
    if info.outcome.model and left.min() >= 10 and not evidence.of(find_leaks):
        found = means(overlapping, aipw_effects)
        effects = {
            arm: found.interval(i, info.outcome.unit) for i, arm in enumerate(info.labels[1:])
        }
    return [_no_overlap(groups, float(left.sum() / counts.sum()), bound, effects)]


@check(110)
def check_response(evidence: Evidence) -> list[Notice]:
    model, info = evidence.analysis.artefact(ResponseModel), evidence.info
    if not model:
        return []
    group = evidence.sample.whole(
        lambda b: _find_group(info, b, b.response > 0, model.probability(b))
    )
    return [_outcome_never_seen(evidence.roles.outcome, group)] if group else []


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
    return Group(share, round(share * info.placement.rows), _traits(info, block.x, members))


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
            if sharp and size > best.sum() and not info.categorical[index]:
                best = beyond[:, index]
    for index in np.flatnonzero(info.categorical):
        code = np.nan_to_num(x[:, index] + 1).astype(int)
        empty = (np.bincount(code, got) == 0) & (np.bincount(code) * draws * rate >= EDGE_EXPECTED)
        if empty[code].sum() >= max(fewest, best.sum()):
            best = empty[code]
    return best


def _traits(info: CohortInfo, x: Floats, members: Mask) -> list[tuple[str, str]]:
    """The features, levels and gaps in which the group differs most from the other rows."""
    found = []
    for feature, column in zip(info.features, x.T, strict=True):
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


def _no_overlap(
    # For each arm concerned, the rows that all but never received it.
    groups: dict[str, Group],
    # The share of rows with a fair propensity for every arm, that bound, and the effects there.
    overlap_share: float,
    bound: float,
    effects: dict[str, Interval],
) -> Notice:
    who = [f"{_who(group)} all but never got arm '{arm}'" for arm, group in groups.items()]
    found = [f"of arm '{arm}' is {interval(each)}" for arm, each in effects.items()]
    message = f"Some patients cannot be compared: {'; '.join(who[:3])}. "
    message += "For them the estimates are guesses. "
    if effects:
        message += (
            f"Among the {overlap_share:.0%} of rows that could have got any arm, the effect "
            f"{', and '.join(found)}. To learn a rule for those alone, give --trim --clip "
            f"{bound:.2g}, or narrow the cohort with --where."
        )
    else:
        message += "Exclude any feature that follows from the treatment, or use --where."
    columns = [column for group in groups.values() for column, _ in group.traits]
    return Notice(NO_OVERLAP, message, columns)


def _outcome_never_seen(column: str, group: Group) -> Notice:
    message = (
        f"The outcome '{column}' is all but never recorded for {_who(group)}, so for "
        "them the estimates are guesses. Exclude any feature that was recorded after treatment "
        "began, or leave those rows out with --where or --missing-outcome drop."
    )
    return Notice(OUTCOME_NEVER_SEEN, message, [column, *(c for c, _ in group.traits)])
