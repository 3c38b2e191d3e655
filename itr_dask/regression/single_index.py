"""The single-index model (Ichimura 1993), with a link for each group:

  E(Y | group, x) = g_group(η(x)),   g(η) = a + b·η + c·tanh(κ·(η - m))

All groups share the index η, so a difference between them costs only a few coefficients. That suits
a benefit that follows the baseline risk. With m beyond the rows, tanh is an exponential, which
suits an outcome that multiplies. The links and η are fitted in turn, η by a Gauss-Newton step.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.engine import Examples
from itr_dask.policy import LinearMember
from itr_dask.policy.terms.basis import Basis, Evaluator, Factor
from itr_dask.policy.terms.ramp import Ramp
from itr_dask.policy.terms.shape import ONE, Shape
from itr_dask.regression.spline.candidates import SplineSpec
from itr_dask.regression.spline.model import SplineFit, fit_spline

# These were chosen on IHDP and the real tables. The price is in chi-squares.
STEPS, MOST_SHAPES, BEND_PRICE = 3, 30, 7.0
STEEPNESS = np.geomspace(0.07, 1.2, 24)


@dataclass(frozen=True)
class Index:
    shapes: tuple[Shape, ...]
    # The constant's comes first. The index has mean 0 and spread 1.
    weights: Floats

    @staticmethod
    def of(fit: SplineFit, x: Floats) -> "Index | None":
        """From the curves and lines that all groups share, if there are any."""
        firsts = [fit.basis.shapes[first] for first, _ in fit.basis.products]
        sizes = {
            each: fit.coefficients[column]
            for column, each in enumerate(firsts)
            if isinstance(each, Shape) and each != ONE
            if fit.part[column] == 0 and not fit.basis.is_pair(column)
        }
        shapes = sorted(sizes, key=lambda each: -abs(sizes[each]))[:MOST_SHAPES]
        plain = Index(tuple(shapes), np.array([0, *map(sizes.get, shapes)]))
        if (values := plain.values(x)).std() < 1e-6:
            return None
        return Index(plain.shapes, np.r_[-values.mean(), plain.weights[1:]] / values.std())

    def values(self, x: Floats) -> Floats:
        return np.asarray(self.weights @ Evaluator([ONE, *self.shapes])(x))

    def linked(self, bends: Sequence[Sequence[float]], coefficients: Floats) -> LinearMember:
        """Each bend is κ and m. The coefficients are of 1, η and the bends, by outputs."""
        first = np.eye(len(self.weights))[0]
        inner = (steepness * (self.weights - middle * first) for steepness, middle in bends)
        ramps = (Ramp(self.shapes, tuple(each.tolist())) for each in inner)
        factors: list[Factor] = [ONE, *self.shapes, *ramps]
        lines = np.column_stack([first, self.weights]) @ coefficients[:2]
        basis = Basis.of(factors, [(column, 0) for column in range(len(factors))])
        return LinearMember(basis, np.vstack([lines, coefficients[2:]]))


def fit_single_index(
    shapes: Sequence[Shape], start: SplineFit, groups: int, examples: Examples
) -> LinearMember | None:
    """With an output for each group. None if no link bends, since `start` then serves as well."""
    x, group, weight = examples.x, examples.group, examples.weight
    spec = SplineSpec([each for each in shapes if each.order <= 1], paired_order=-1)
    for step in range(STEPS + 1):
        if not (index := Index.of(start, x)):
            return None
        values = index.values(x)
        links = np.array(
            [_link(values, examples.target, weight * (group == g)) for g in range(groups)]
        )
        level, slope, rise, steepness, middle = links[group].T
        if not rise.any():
            return None
        if step < STEPS:
            bend = np.tanh(steepness * (values - middle))
            slopes = slope + rise * steepness * (1 - bend**2)
            working = examples.target - level - rise * bend + (slopes - slope) * values
            factor = slopes[:, None] / np.sqrt(np.mean(slopes**2))
            start = fit_spline(spec, x, factor, working / working.std(), weight).smooth
    assert index
    return index.linked(links[:, 3:].tolist(), np.vstack([links[:, :2].T, np.diag(links[:, 2])]))


def _link(values: Floats, target: Floats, weight: Floats) -> tuple[float, ...]:
    """a, b, c, κ and m. A curve's middle lies so far out that no row is near it."""
    ends, own = (values.min(), values.max()), weight > 0
    curves = [(k, end + np.sign(end) * 1.5 / k) for k in STEEPNESS for end in ends]
    steepness, middle = np.array([*curves, (1, -1), (1, 0), (1, 1)]).T
    values, root = values[own], np.sqrt(weight[own])[:, None]
    line = np.column_stack([values**0, values]) * root
    others = np.column_stack([np.tanh(steepness * (values[:, None] - middle)), target[own]]) * root
    on_line = np.linalg.lstsq(line, others)[0]
    left = others - line @ on_line
    pulls, sizes = left[:, -1] @ left, (left**2).sum(axis=0) + 1e-12
    best = (pulls**2 / sizes)[:-1].argmax()
    rise = pulls[best] / sizes[best]
    # By the sandwich, so that one wild row does not make a bend.
    spread = np.sum((left[:, best] * (left[:, -1] - rise * left[:, best])) ** 2)
    rise *= len(values) > 10 * BEND_PRICE and pulls[best] ** 2 > BEND_PRICE * spread
    return (*(on_line[:, -1] - rise * on_line[:, best]), rise, steepness[best], middle[best])
