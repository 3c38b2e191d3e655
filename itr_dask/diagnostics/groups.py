"""Find a group of rows to which something all but never happened, and describe it."""

import re
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Mask
from itr_dask.cohort import Block, CohortInfo
from itr_dask.policy import Feature
from itr_dask.problems import quoted
from itr_dask.results.rounding import figure
from itr_dask.values.hashing import mix

# A group counts if it holds this share of all rows and this many, and gets the arm at most at this
# rate. Both are for an arm that half of all rows get. The larger the group, the less it takes.
GROUPS = ((0.01, 400, 0.001), (0.05, 120, 0.004), (0.1, 60, 0.01), (0.25, 20, 0.02))
# A smooth model blurs a sharp edge, so the group that it finds has strays. This rate is allowed
# where the model expected three times as many cases, and was wrong beyond chance.
BLURRED_RATE, BEYOND_CHANCE = 0.035, 3.5
# Beyond an edge in one feature: the least share of rows, and the cases expected where none is seen.
SMALLEST_SHARE, EDGE_EXPECTED = 0.01, 18
MOST_TRAITS, MOST_LEVELS_NAMED = 3, 6
# A condition must hold for this share of a group.
COVERED = 0.5


@dataclass(frozen=True)
class Group:
    """Rows that the data can say nothing about."""

    # Of all rows.
    share: float
    rows: int
    # What sets them apart: a column, and a phrase such as "high age (mean 81, against 60)".
    traits: list[tuple[str, str]]
    # In the language of --where, if one threshold or a few levels describe them.
    condition: str | None


def who(group: Group) -> str:
    traits = ", ".join(phrase for _, phrase in group.traits)
    return f"about {group.rows:,} rows ({group.share:.0%})" + (f" with {traits}" if traits else "")


def find_group(info: CohortInfo, block: Block, got: Mask, probability: Floats) -> Group | None:
    if not (members := _members(info, block, got, probability)).any():
        return None
    share, rows = float(members.mean()), round(members.mean() * info.placement.rows)
    if members.all():
        return Group(share, rows, [], None)
    # The models blur an edge, so a condition need not cover the group, if it leaves no such group.
    covered, condition, matches = _best_condition(info, block.x, members, got)
    describes = (
        covered >= COVERED
        and not _members(info, block[~matches], got[~matches], probability[~matches]).any()
    )
    return Group(share, rows, _traits(info, block.x, members), condition if describes else None)


def _members(info: CohortInfo, block: Block, got: Mask, probability: Floats) -> Mask:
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
    return members if members.any() else _beyond_an_edge(info, block.x, got, draws)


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


def _best_condition(
    info: CohortInfo, x: Floats, members: Mask, got: Mask
) -> tuple[float, str, Mask]:
    """On one feature, with hardly any case: its share of the members, its text and its rows."""
    found = [(0.0, "", members)]
    for feature, column in zip(info.features, x.T, strict=True):
        gaps, name = np.isnan(column), feature.name
        name = name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name.replace('`', '``')}`"
        ways = _by_levels if feature.kind == "category" else _by_threshold
        for matches, test in ways(feature, column, got) if (got & ~gaps).any() else ():
            # A gap forbids the arm too, unless the condition settles it.
            settles = f" and {name} is not missing" if (got & gaps).any() else ""
            rows = matches if settles else matches | gaps
            found.append((float(rows[members].mean()), f"{name} {test}{settles}", rows))
    return max(found, key=lambda each: each[0])


def _by_levels(feature: Feature, column: Floats, got: Mask) -> list[tuple[Mask, str]]:
    code = np.nan_to_num(column + 1).astype(int)
    rows, cases = np.bincount(code)[1:], np.bincount(code, got)[1:]
    codes = np.flatnonzero((rows >= EDGE_EXPECTED) & (cases <= BLURRED_RATE * got.mean() * rows))
    texts = ", ".join("'" + feature.levels[each].replace("'", "''") + "'" for each in codes)
    return (
        [(np.isin(column, codes), f"in ({texts})")] if 0 < len(codes) <= MOST_LEVELS_NAMED else []
    )


def _by_threshold(feature: Feature, column: Floats, got: Mask) -> list[tuple[Mask, str]]:
    """At either end, the cut that best parts a rate of hardly any cases from the usual one."""
    found, present = [], ~np.isnan(column)
    for sign, test in ((1, "<"), (-1, ">")):
        values, place = np.unique(sign * column[present], return_inverse=True)
        surplus = np.bincount(place, got[present] - got.mean() / 4).cumsum()
        first = int(surplus.argmin()) + 1
        if first < len(values) and got[present][place < first].mean() <= BLURRED_RATE:
            below, above = (sign * float(values[at]) + feature.offset for at in (first - 1, first))
            edge = _roundest(feature, below, above, 0.02 * feature.sd)
            found.append((sign * column < values[first], f"{test} {edge}"))
    return found


def _roundest(feature: Feature, last: float, first: float, slack: float) -> str:
    """An edge that leaves out `first`, and takes in `last` or all but a hair of it."""
    if feature.kind == "time":
        return str(np.datetime64(round(first), "D"))
    for digits in range(-6, 12):
        edge = round(first, digits)
        if min(abs(edge - last), abs(edge - first)) <= slack and (edge != last or edge == first):
            return f"{edge + 0.0:.12g}"
    return f"{first:.12g}"
