"""The shapes from which a spline model is built."""

from collections.abc import Collection, Sequence

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.policy.terms.design import MOST_LEVEL_COLUMNS
from itr_dask.policy.terms.shape import ONE, Shape

KNOTS = 17
HIGHEST_ORDER = 4
# With more features than this, curves stop at the second order.
MANY_FEATURES = 200
# A straight line goes flat here, so that one wild value cannot throw a prediction far off.
LIMIT_IN_SD = 5.0
# Keeps a rare level from looking like a large effect once it is standardised.
LEAST_INDICATOR_SD = 0.25


def candidate_shapes(
    x: Floats, categorical: Sequence[bool], pooled: Collection[int] = ()
) -> list[Shape]:
    """The constant, then shapes with mean 0 and a spread of about 1 on these rows. The levels of
    a `pooled` category get none."""
    highest = HIGHEST_ORDER if len(categorical) <= MANY_FEATURES else 2
    shapes, levels = [ONE], []
    for feature, is_category in enumerate(categorical):
        present = x[~np.isnan(x[:, feature]), feature].astype(float)
        if 0 < len(present) < len(x):
            no, yes = indicator_values(1 - len(present) / len(x))
            shapes.append(Shape(feature, 0, (0.0,), (no,), yes))
        if feature in pooled or not len(present):
            continue
        low, high = float(present.min()), float(present.max())
        if is_category:
            codes, counts = np.unique(present, return_counts=True)
            # With two levels, one indicator says it all.
            for code, count in list(zip(codes.tolist(), counts, strict=True))[len(codes) <= 2 :]:
                no, yes = indicator_values(count / len(x))
                levels.append(
                    (count, Shape(feature, 0, (code - 1, code, code + 1), (no, yes, no), no))
                )
        elif low < high and np.all((present == low) | (present == high)):
            no, yes = indicator_values(float(np.mean(present == high)))
            shapes.append(Shape(feature, 0, (low, high), (no, yes)))
        elif low < high:
            shapes += _curves(feature, present, highest)
    levels.sort(key=lambda level: -level[0])
    return shapes + [shape for _, shape in levels[:MOST_LEVEL_COLUMNS]]


def indicator_values(share: float) -> tuple[float, float]:
    spread = max(float(np.sqrt(share * (1 - share))), LEAST_INDICATOR_SD)
    return float(-share / spread), float((1 - share) / spread)


def _curves(feature: int, values: Floats, highest: int) -> list[Shape]:
    """A line, then polynomials that are uncorrelated with it and with each other."""
    ordered, reach = np.sort(values), LIMIT_IN_SD * values.std()
    knots = np.unique(ordered[np.linspace(0, len(ordered) - 1, KNOTS).astype(int)])
    if np.ptp(bounded := np.clip(knots, values.mean() - reach, values.mean() + reach)):
        knots = np.unique(bounded)
    line = (knots - values.mean()) / values.std()
    # Halfway between value and rank, a skewed feature can bend where its rows are.
    rank = (np.searchsorted(ordered, knots) + np.searchsorted(ordered, knots, "right")) / len(
        values
    )
    between = line + np.sqrt(3) * (rank - 1)
    orders = range(2, min(highest, len(knots) - 1) + 1)
    at_knots = np.column_stack([line**0, line, *(between**order for order in orders)])
    at_rows = np.column_stack([np.interp(ordered, knots, column) for column in at_knots.T])
    triangle = np.asarray(np.linalg.qr(at_rows / np.sqrt(len(values)), mode="r"))
    independent = int(np.cumprod(np.abs(np.diag(triangle)) > 1e-6).sum())
    tables = at_knots[:, :independent] @ np.linalg.inv(triangle[:independent, :independent])
    shapes = []
    for order in range(1, independent):
        kept = [0, -1] if order == 1 else slice(None)
        table = tuple(knots[kept].tolist()), tuple(tables[kept, order].tolist())
        shapes.append(Shape(feature, order, *table))
    return shapes
