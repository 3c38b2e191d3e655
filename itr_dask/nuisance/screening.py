"""On many rows, most of a boosted fit's time goes into features that it never needs."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from itr_dask.cohort import Block, Cohort
from itr_dask.engine import BoostSpec, Examples, boost

PILOT = {"n_estimators": 10, "learning_rate": 0.5, "max_depth": 5, "max_bin": 32}
# Besides the known features, this many of the pilot's best are kept.
PILOT_FEATURES = 6


def promising_columns(
    spec: BoostSpec, cohort: Cohort, examples: Callable[[Block], Examples], known: set[int]
) -> tuple[int, ...] | None:
    """The features `known` to matter, and those that trees on a sample favour. None for all."""
    size = cohort.info.size
    # With few features or rows, a fit on every feature is quick enough.
    if (
        len(known) + 2 * PILOT_FEATURES >= len(spec.categorical)
        or cohort.count() < size.medium_rows
    ):
        return None
    pilot = replace(spec, params={**spec.params, **PILOT}, patience=None)
    gains = Counter(boost(pilot, cohort.sample(size.pilot_rows).blocks.map(examples)).gains())
    others = [feature for feature, _ in gains.most_common() if feature not in known]
    return tuple(sorted(known.union(others[:PILOT_FEATURES]))) or (0,)
