"""Find the values, and pairs of values, that training lacked."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, CohortInfo
from itr_dask.policy import Feature
from itr_dask.policy.details.support import Stretch, Support
from itr_dask.policy.profile import SLACK
from itr_dask.policy.schema import FLOAT32_MAX, MOST_PLAIN_LEVELS

# An empty stretch counts only with this share of the rows on each side: a tail is full of them.
BULK = 0.01
# An empty pair of stretches counts if independent features would have put so many rows there.
EXPECTED_ROWS = 25
MOST_STRETCHES, MOST_PAIRS = 1_000, 100
# A group that never gets an arm is estimated at up to about this, and not at zero.
LEAST_PROPENSITY = 0.03


def least_propensities(shares: Floats, bound: float) -> Floats:
    """An arm that is rare for everyone is judged by its own share."""
    return np.maximum(np.minimum(LEAST_PROPENSITY, shares / 5), bound)


def fit_support(info: CohortInfo, least: Floats, used: set[str], block: Block) -> Support:
    """`used` names the features that drive the rule. Other dates may move on, as they do by
    nature."""
    features, columns = info.features, list(block.x.T)
    judged = [
        index
        for index, each in enumerate(features)
        if (each.kind != "time" or each.name in used) and len(each.levels) <= MOST_PLAIN_LEVELS
    ]
    bounded = tuple(index for index in judged if features[index].kind != "category")
    singles = [(each,) for i in bounded for each in _empty(i, features[i], columns[i])]
    # A level may occur only among those who did not face this decision.
    shares = ((i, enumerate(features[i].level_shares)) for i in judged)
    singles += [(Stretch(i, at - 1, at),) for i, own in shares for at, share in own if not share]
    judged.sort(key=lambda index: features[index].name not in used)
    stretches = [each for index in judged for each in _quarters(index, columns[index])]
    # Whole clusters may share a value, and then each is only one draw.
    draws = min(info.clusters / len(block), 1.0) if info.clusters else 1.0
    pairs = _empty_pairs(stretches[:MOST_STRETCHES], columns, EXPECTED_ROWS / draws)
    return Support(tuple(least.tolist()), bounded, (*singles, *pairs))


def _empty(index: int, feature: Feature, column: Floats) -> list[Stretch]:
    values, slack = np.sort(column[~np.isnan(column)]), SLACK * (feature.high - feature.low)
    tail = max(int(BULK * len(values)), 10)
    bulk = values[tail - 1 : len(values) - tail + 1].tolist()
    wide = np.flatnonzero(np.diff(bulk) > 2 * slack)
    return [Stretch(index, bulk[at] + slack, bulk[at + 1] - slack) for at in wide]


def _quarters(index: int, column: Floats) -> Iterator[Stretch]:
    """Or each value, if there are few."""
    values = column[~np.isnan(column)]
    if len(edges := np.unique(values)[:-1]) >= MOST_PLAIN_LEVELS:
        edges = np.unique(np.quantile(values, [0.25, 0.5, 0.75], method="lower"))
    return (
        Stretch(index, *ends) for ends in pairwise([-FLOAT32_MAX, *edges.tolist(), FLOAT32_MAX])
    )


def _empty_pairs(
    stretches: list[Stretch], columns: list[Floats], least_expected: float
) -> list[tuple[Stretch, ...]]:
    if not stretches:
        return []
    inside = np.array([each.holds(columns) for each in stretches], dtype=np.float32)
    together, owner = inside @ inside.T, np.array([each.feature for each in stretches])
    expected = np.outer(np.diag(together), np.diag(together)) / inside.shape[1]
    first, second = np.nonzero(
        (together == 0) & (expected >= least_expected) & (owner[:, None] < owner)
    )
    most_striking = np.argsort(-expected[first, second], kind="stable")[:MOST_PAIRS]
    return [(stretches[first[at]], stretches[second[at]]) for at in most_striking]
