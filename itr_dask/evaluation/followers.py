"""The rows that were treated as a plan would have treated them, at every decision that they faced.

Their weights multiply along the path, so a plan may rest on few rows even where each decision has
many on each arm.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.course import FINAL, NOT_FACED, Pick
from itr_dask.results.stages import PathShare
from itr_dask.values.hashing import mix

Way = tuple[Pick, ...]


def follows(way: Way, block: Block) -> Mask:
    """And has an outcome."""
    along = (block.visits[stage].follows(pick) for stage, pick in enumerate(way))
    return np.asarray(np.all([block.response > 0, *along], axis=0))


def path_weight(block: Block, stages: int | None = None) -> Floats:
    """Up to this stage, or for the whole path."""
    weights = [visit.weight for visit in list(block.visits.values())[:stages]]
    return np.asarray(block.weight * np.prod(np.array(weights, dtype=float), axis=0))


@dataclass(frozen=True)
class Followers:
    """Each has an entry for each of some plans."""

    rows: Integers
    # Kish's effective sample size.
    effective_rows: Floats
    # Those with the rarer answer, if the outcome is yes or no.
    events: Integers
    # The same for two plans only if the same rows follow both.
    digests: list[int]

    @staticmethod
    def of(cohort: Cohort, ways: Sequence[Way]) -> "Followers":
        sums, digests = cohort.total(partial(_sums, ways))
        rows, events, weights, squares = sums.T
        effective = weights**2 / np.maximum(squares, np.finfo(float).tiny)
        rarer = np.minimum(events, rows - events)
        return Followers(rows.astype(int), effective, rarer.astype(int), digests.tolist())


def _sums(ways: Sequence[Way], block: Block) -> tuple[Floats, Integers]:
    weight, marks = path_weight(block), (mix(block.row) >> np.uint64(34)).astype(np.int64)
    columns = np.column_stack([np.ones(len(block)), block.y != 0, weight, weight**2])
    masks = (follows(way, block) for way in ways)
    sums, digests = zip(*((rows @ columns, rows @ marks) for rows in masks), strict=True)
    return np.array(sums), np.array(digests)


def departures(cohort: Cohort, rule: Way, others: Sequence[Way]) -> Integers:
    """For each of the others, the rows that follow it or the rule, but not both."""

    def count(block: Block) -> Integers:
        own = follows(rule, block)
        return np.array([np.count_nonzero(follows(way, block) != own) for way in others])

    return cohort.total(count)


def path_shares(cohort: Cohort) -> list[PathShare]:
    """If the final rules were followed. The rows that did follow them up to a decision stand, once
    weighted, for all who would get there."""
    stages = cohort.info.course
    shares: dict[tuple[int, ...], float] = {(): 1.0}
    for stage in range(len(stages)):
        weights = cohort.total(partial(_weights_by_path, stage))
        before = Counter[tuple[int, ...]]()
        for path, weight in weights.items():
            before[path[:-1]] += weight
        # Where nobody got that far, the path ends.
        ended = {path: share for path, share in shares.items() if path not in before}
        shares = ended | {p: shares[p[:-1]] * w / before[p[:-1]] for p, w in weights.items()}
    return [
        PathShare(
            [
                None if arm == NOT_FACED else s.labels[arm]
                for s, arm in zip(stages, p, strict=False)
            ],
            shares[p],
        )
        for p in sorted(shares)
    ]


def _weights_by_path(stage: int, block: Block) -> Counter[tuple[int, ...]]:
    visits = list(block.visits.values())[: stage + 1]
    rows = np.all([visits[-1].reached, *(each.follows(FINAL) for each in visits[:-1])], axis=0)
    arms = np.array([np.where(each.faced, each.advice[FINAL], NOT_FACED) for each in visits])
    shape = (arms.max(initial=0) + 2,) * len(visits)
    weights = np.bincount(np.ravel_multi_index(arms + 1, shape), rows * path_weight(block, stage))
    paths = np.transpose(np.unravel_index(np.flatnonzero(weights), shape)) - 1
    found = zip(map(tuple, paths.tolist()), weights[weights > 0].tolist(), strict=True)
    return Counter(dict(found))
