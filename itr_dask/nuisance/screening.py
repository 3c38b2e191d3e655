"""On many rows, most of a boosted fit's time goes into features that it never needs."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.engine.boosting import boost
from itr_dask.engine.recipe import Examples, Recipe

# With fewer rows, a fit on every feature is quick enough.
FEWEST_ROWS = 20_000
PILOT_ROWS = 25_000
PILOT = {"n_estimators": 10, "learning_rate": 0.5, "max_depth": 5, "max_bin": 32}
# Besides the known features, this many of the pilot's best are kept.
PILOT_FEATURES = 6


def promising_columns(
    recipe: Recipe, cohort: Cohort, examples: Callable[[Block], Examples], known: set[int]
) -> tuple[int, ...] | None:
    """The features `known` to matter, and those that trees on a sample favour. None for all."""
    if len(known) + 2 * PILOT_FEATURES >= len(recipe.categorical) or cohort.count() < FEWEST_ROWS:
        return None
    pilot = replace(recipe, params={**recipe.params, **PILOT}, patience=None)
    gains = Counter(boost(pilot, cohort.sample(PILOT_ROWS).blocks.map(examples)).gains())
    others = [feature for feature, _ in gains.most_common() if feature not in known]
    return tuple(sorted(known.union(others[:PILOT_FEATURES]))) or (0,)
