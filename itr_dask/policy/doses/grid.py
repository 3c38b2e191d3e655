"""The grid that stands for a dose, and the doses on offer.

Every function of the dose is a table over the grid's nodes, and is straight between them. So a
dose is a vector of weights on the nodes, as an arm is on the arms. For the folds and the checks,
doses fall into two or three bands.
"""

from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.policy.schema import Arms
from itr_dask.runtime.caching import cached_property


@dataclass(frozen=True)
class DoseGrid:
    """Models store this."""

    nodes: tuple[float, ...]
    # From 0 to 1. Skewed doses are spaced as their logarithms.
    positions: tuple[float, ...]
    # The nodes that are point masses, by number.
    masses: tuple[int, ...]
    # What may be recommended.
    offered: tuple[float, ...]
    band_edges: tuple[float, ...]

    @property
    def bands(self) -> Arms:
        names = ("low", "middle", "high") if len(self.band_edges) > 1 else ("low", "high")
        return Arms(tuple(f"{name} doses" for name in names), "text")

    @cached_property
    def offered_nodes(self) -> Integers:
        return self.nearest(np.array(self.offered))

    @cached_property
    def offered_weights(self) -> Floats:
        return self.weights(np.array(self.offered))

    def band(self, doses: Floats) -> Integers:
        return np.searchsorted(self.band_edges, doses)

    def position(self, doses: Floats) -> Floats:
        return np.asarray(np.interp(doses, self.nodes, self.positions))

    def nearest(self, doses: Floats) -> Integers:
        nodes = np.array(self.nodes)
        return np.searchsorted((nodes[1:] + nodes[:-1]) / 2, doses)

    def at(self, doses: Floats, tables: Floats) -> Floats:
        """`tables` is rows by nodes, and `doses` rows by any number of doses."""
        place = np.interp(doses, self.nodes, np.arange(len(self.nodes)))
        left = np.minimum(place.astype(int), len(self.nodes) - 2)
        below, above = (np.take_along_axis(tables, left + step, axis=1) for step in (0, 1))
        return np.asarray(below + (place - left) * (above - below))

    def weights(self, doses: Floats) -> Floats:
        """Doses by nodes."""
        return hats(doses, np.array(self.nodes))


def hats(values: Floats, knots: Floats) -> Floats:
    """Values by knots: the weights of linear interpolation, which is flat beyond the ends."""
    place = np.interp(values, knots, np.arange(len(knots)))
    return np.asarray(np.maximum(1 - np.abs(place[:, None] - np.arange(len(knots))), 0))


def dose_label(dose: float) -> str:
    return f"{dose:.12g}"
