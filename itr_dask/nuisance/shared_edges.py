"""One place for each threshold that the models of all the folds found.

A row next to a sharp threshold is often on the wrong side in the one model that did not see it.
Where the threshold also sways the arm, those few rows bias an effect by about a standard error in
a cohort of 1,000. So each such edge moves to the median of the folds. That uses every row, but for
one number, whose error falls as 1/n and so does not count beside that of a mean (Chan 1993).
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

from itr_dask.nuisance.stack import Stack
from itr_dask.policy import Feature
from itr_dask.policy.terms.basis import Basis
from itr_dask.policy.terms.box import Box, Condition

# In standard deviations of the feature. Edges that lie further apart are different ones.
SAME_EDGE = 0.15


def with_shared_edges(stacks: Sequence[Stack], features: Sequence[Feature]) -> list[Stack]:
    by_fold = [_edges(stack.additive.spline.basis) for stack in stacks]

    def shared(feature: int, edge: float) -> float:
        nearest = [min(e[feature], key=lambda e: abs(e - edge), default=None) for e in by_fold]
        near = [
            e for e in nearest if e is not None and abs(e - edge) < SAME_EDGE * features[feature].sd
        ]
        return median(near) if len(near) == len(stacks) else edge

    def moved(condition: Condition) -> Condition:
        return replace(
            condition, edges=tuple(shared(condition.feature, e) for e in condition.edges)
        )

    def rebuilt(stack: Stack) -> Stack:
        spline = stack.additive.spline
        shapes = tuple(
            replace(each, conditions=tuple(map(moved, each.conditions)))
            if isinstance(each, Box)
            else each
            for each in spline.basis.shapes
        )
        spline = replace(spline, basis=replace(spline.basis, shapes=shapes))
        return replace(stack, additive=replace(stack.additive, spline=spline))

    return list(map(rebuilt, stacks))


def _edges(basis: Basis) -> dict[int, list[float]]:
    edges: dict[int, list[float]] = defaultdict(list)
    for box in basis.shapes:
        for condition in box.conditions if isinstance(box, Box) else ():
            edges[condition.feature] += condition.edges
    return edges
