"""On many rows, most of a boosted fit's time goes into features that it never needs."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from statistics import median

from itr_dask.cohort import Block, Cohort
from itr_dask.engine import BoostSpec, Examples, boost

PILOT = {"n_estimators": 10, "learning_rate": 0.5, "max_depth": 5, "max_bin": 32}
# Besides the known features, this many of the pilot's best are kept. So is any other that gains
# this many times as much as the middle one, which stands for chance.
PILOT_FEATURES, STANDING_OUT = 6, 2.5


def promising_columns(
    spec: BoostSpec, cohort: Cohort, examples: Callable[[Block], Examples], known: set[int]
) -> tuple[int, ...]:
    """The features `known` to matter, and those that trees on a sample favour. A category with
    too few rows for each level is never among them, so there may be none."""
    size, features = cohort.info.size, enumerate(cohort.info.schema.features)
    usable = tuple(index for index, each in features if len(each.levels) <= size.tree_levels)
    known = known.intersection(usable)
    # With few features or rows, a fit on every feature is quick enough.
    if (
        len(known) + 2 * PILOT_FEATURES >= len(usable)
        or cohort.count() * len(usable) < size.unscreened_values
    ):
        return usable
    pilot = replace(spec, params={**spec.params, **PILOT}, patience=None, columns=usable)
    pilot = replace(pilot, sparse=cohort.info.schema.sparse)
    gains = Counter(boost(pilot, cohort.sample(size.screening_rows).blocks.map(examples)).gains())
    others = [feature for feature, _ in gains.most_common() if feature not in known]
    chance = median([gains[feature] for feature in others] or [0.0])
    standing_out = (feature for feature in others if gains[feature] > STANDING_OUT * chance)
    return tuple(sorted(known.union(others[:PILOT_FEATURES], standing_out))) or usable[:1]
