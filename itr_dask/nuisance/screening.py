"""On many rows, most of a boosted fit's time goes into features that it never needs."""

from collections import Counter
from dataclasses import replace
from statistics import median

from itr_dask.cohort import ExampleSet
from itr_dask.engine import BoostSpec, boost
from itr_dask.engine.examples import Left

PILOT = {"n_estimators": 10, "learning_rate": 0.5, "max_depth": 5, "max_bin": 32}
# Besides the known features, this many of the pilot's best are kept. So is any other that gains
# this many times as much as the middle one, which stands for chance.
PILOT_FEATURES, STANDING_OUT = 6, 2.5


def promising_columns(
    spec: BoostSpec, dataset: ExampleSet, left: Left, known: set[int]
) -> tuple[int, ...]:
    """The features `known` to matter, and those that trees on a sample favour. A category with
    too few rows for each level is never among them, so there may be none."""
    effort, usable = dataset.info.effort, dataset.info.tree_columns
    known = known.intersection(usable)
    # With few features or rows, a fit on every feature is quick enough.
    if (
        len(known) + 2 * PILOT_FEATURES >= len(usable)
        or dataset.count() * len(usable) < effort.unscreened_values
    ):
        return usable
    pilot = replace(spec, params={**spec.params, **PILOT}, patience=None, columns=usable)
    pilot = replace(pilot, sparse=dataset.info.sparse)
    gains = Counter(boost(pilot, dataset.sample(effort.screening_rows).blocks.map(left)).gains())
    others = [feature for feature, _ in gains.most_common() if feature not in known]
    chance = median([gains[feature] for feature in others] or [0.0])
    standing_out = (feature for feature in others if gains[feature] > STANDING_OUT * chance)
    return tuple(sorted(known.union(others[:PILOT_FEATURES], standing_out))) or usable[:1]
