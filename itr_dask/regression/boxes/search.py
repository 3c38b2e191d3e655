"""Find the boxes that explain a target better than smooth columns do.

  target ≈ Σ a_j · smooth_j + Σ b_k · 1(all conditions of box k hold)

As in MARS (Friedman 1991), terms are added greedily and pruned by a penalised loss. Boxes share
their conditions, so a threshold is paid for once, and is placed by all the rows that it affects.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import product
from operator import and_

import numpy as np

from itr_dask.arrays import Floats, Mask, row_slices
from itr_dask.policy.terms.box import Condition
from itr_dask.regression.boxes.grid import BINS, Grid
from itr_dask.regression.boxes.polishing import polished
from itr_dask.regression.boxes.proposals import DEPTH, Proposer, cells_of
from itr_dask.regression.boxes.selection import Stepwise

# In chi-squares: the price of a smooth column, of a box, and of each condition that a box names.
SMOOTH_PRICE, BOX_PRICE, MENTION_PRICE = 6.0, 6.0, 1.5
MOST_BOXES, MOST_PROPOSALS, MOST_REVISITED = 40, 20, 3
FEWEST_ROWS = 8
# Conditions on one feature that differ in a smaller share of the rows count as one.
SAME_CONDITION = 1 / BINS

# The position of each of a box's conditions, with the answer that the box needs.
Term = frozenset[tuple[int, bool]]
Conditions = tuple[Condition, ...]


@dataclass(frozen=True)
class Found:
    # Each with its coefficient.
    boxes: list[tuple[Conditions, float]]
    # Zero for a column that the boxes made needless.
    smooth_coefficients: list[float]
    residual: Floats
    # In chi-squares, and what one chi-square is in weighted squared error.
    price: float
    noise: float


def find_boxes(
    grid: Grid, target: Floats, weight: Floats, smooth: Floats, start: Sequence[Conditions] = ()
) -> Found:
    """`smooth` holds, as columns by rows, what boxes must do better than. `start` are boxes that
    were found on fewer rows."""
    search = _Search(grid, target, weight, smooth, start)
    search.run()
    _, *coefficients = search.coefficients.tolist()
    boxes = zip(map(search.conditions_of, search.terms), coefficients[len(smooth) :], strict=True)
    price = search.price()
    return Found(list(boxes), coefficients[: len(smooth)], search.residual, price, search.noise)


class _Search:
    def __init__(
        self,
        grid: Grid,
        target: Floats,
        weight: Floats,
        smooth: Floats,
        start: Sequence[Conditions],
    ) -> None:
        self.grid, self.weight = grid, weight
        self.target = target - np.average(target, weights=weight)
        self.smooth = np.vstack([np.ones(len(target)), smooth], dtype=np.float32)
        self.least_noise = 1e-6 * self._noise(self.target) + 1e-30
        # A condition and its opposite are one.
        plain = {c: c.negated() if c.at_lowest else c for box in start for c in box}
        self.conditions = list(dict.fromkeys(plain.values()))
        self.holds = list(map(grid.holds, self.conditions))
        self.terms = [
            frozenset((self.conditions.index(plain[c]), plain[c] == c) for c in box)
            for box in start
        ]
        self._refit()
        if start:
            self._polish()

    def run(self) -> None:
        """A seed is the term to grow from. `whole` looks past the smooth columns, which can hide
        most of a box. A seed that led to a gain is tried again."""
        seeds: deque[tuple[Term | None, bool]] = deque([(frozenset(), False), (None, False)])
        if len(self.smooth) > 1:
            seeds.appendleft((frozenset(), True))
        seeds += [(term, False) for term in self.terms if len(term) <= DEPTH][:MOST_REVISITED]
        for _ in range(MOST_PROPOSALS):
            if not seeds or len(self.terms) >= MOST_BOXES:
                break
            (term, whole), before = seeds.popleft(), set(self.terms)
            if sum(map(self._try, self._proposals(term, whole))):
                new = [each for each in self.terms if each not in before and len(each) <= DEPTH]
                if new:
                    seeds.append((max(new, key=len), False))
                again = [(term, whole)] * (not term) + [(frozenset(), False)]
                seeds.extend(seed for seed in dict.fromkeys(again) if seed not in seeds)
        # Later boxes and better edges can make an early box's condition needless.
        for term in sorted(self.terms, key=len, reverse=True)[:MOST_REVISITED]:
            if term in self.terms and len(term) > 1:
                self._try(self.conditions_of(term))
        if self.terms:
            self._polish()

    def _proposals(self, term: Term | None, whole: bool) -> list[list[Condition]]:
        residual = self.residual + whole * self._fitted(self.coefficients[: len(self.smooth)])
        proposer = Proposer(self.grid, residual, self.weight, self.noise)
        if term is None:
            return [proposer.refitted(proposer.refitted(seed)) for seed in proposer.hidden()]
        return [proposer.refitted(proposer.grown(self.conditions_of(term)), fixed=len(term))]

    def price(self) -> float:
        return self._stepwise(self.gram, self.terms).price(self.chosen)

    def conditions_of(self, term: Term) -> tuple[Condition, ...]:
        known = self.conditions
        return tuple(known[i] if answer else known[i].negated() for i, answer in sorted(term))

    def _inside(self, term: Term) -> Mask:
        holds = (self.holds[i] == answer for i, answer in term)
        return reduce(and_, holds, np.ones(len(self.target), dtype=bool))

    def _fitted(self, coefficients: Floats) -> Floats:
        """Of the first columns."""
        return coefficients.astype(np.float32) @ self.columns[: len(coefficients)]

    def _noise(self, residual: Floats) -> float:
        """What a needless column takes off the weighted squared error."""
        return float(np.sum((self.weight * residual) ** 2) / self.weight.sum())

    def _refit(self, chosen: Sequence[int] | None = None) -> None:
        """`chosen` are the smooth columns in use, if not all."""
        inside = map(self._inside, self.terms)
        self.columns = np.vstack([self.smooth, *inside, self.target], dtype=np.float32)
        self.gram = np.zeros((len(self.columns),) * 2)
        for rows in row_slices(len(self.target), len(self.columns)):
            scaled = self.columns[:, rows] * np.sqrt(self.weight[rows])
            self.gram += scaled @ scaled.T
        stepwise, smooth = self._stepwise(self.gram, self.terms), range(len(self.smooth))
        self.chosen = [*(chosen or smooth), *range(len(self.smooth), len(self.columns) - 1)]
        self.coefficients = np.zeros(len(self.columns) - 1)
        self.coefficients[self.chosen] = stepwise.solve(self.chosen)[0]
        self.residual = self.target - self._fitted(self.coefficients)
        free = max(1 - len(self.chosen) / len(self.target), 0.1)
        self.noise = max(self._noise(self.residual) / free, self.least_noise)

    def _stepwise(self, gram: Floats, terms: Sequence[Term]) -> Stepwise:
        prices = [BOX_PRICE + MENTION_PRICE * len(term) for term in terms]
        used = [frozenset(index for index, _ in term) for term in terms]
        return Stepwise(
            gram,
            np.array([SMOOTH_PRICE] * len(self.smooth) + prices),
            [frozenset[int]()] * len(self.smooth) + used,
            {i: self.grid.cost(self.conditions[i]) for i in sorted(frozenset().union(*used))},
        )

    def _position(self, condition: Condition) -> int:
        """Of a condition in use that is nearly the same, or nearly the opposite; or a new one."""
        holds = self.grid.holds(condition)
        for index in sorted({index for term in self.terms for index, _ in term}):
            if self.conditions[index].feature == condition.feature:
                differing, share = np.mean(self.holds[index] != holds), holds.mean()
                if min(differing, 1 - differing) < min(SAME_CONDITION, share / 2, (1 - share) / 2):
                    return index
        self.conditions.append(condition)
        self.holds.append(holds)
        return len(self.holds) - 1

    def _try(self, conditions: Sequence[Condition]) -> bool:
        """Take the boxes of these conditions that lower the penalised loss, if any do."""
        positions, rows = list(dict.fromkeys(map(self._position, conditions))), len(self.target)
        if not positions:
            return False
        small, cells = cells_of([self.holds[index] for index in positions], rows)
        cell = small.astype(np.intp)
        wanted, in_box = _boxes_of_cells(len(positions))
        sizes = in_box @ np.bincount(cell, minlength=cells)
        usable = np.flatnonzero(np.minimum(sizes, rows - sizes) >= FEWEST_ROWS)
        in_box, old = in_box[usable], len(self.gram) - 1
        terms = self.terms + [frozenset((positions[i], a) for i, a in wanted[k]) for k in usable]
        by_cell = np.array([np.bincount(cell, self.weight * each, cells) for each in self.columns])
        cross, own = in_box @ by_cell.T, (in_box * by_cell[0]) @ in_box.T
        order = [*range(old), *range(old + 1, old + 1 + len(usable)), old]
        gram = np.block([[self.gram, cross.T], [cross, own]])[np.ix_(order, order)]

        stepwise = self._stepwise(gram, terms)
        full = stepwise.forward(self.chosen, self.noise)
        if max(full) < old or 2 * len(full) > rows:
            return False
        # Strong boxes are themselves much of what passed for noise.
        errors = [max(stepwise.error(c), 1e-30) / (rows - len(c)) for c in (full, self.chosen)]
        noise = max(self.noise * min(errors[0] / errors[1], 1), self.least_noise)
        chosen, before = (stepwise.backward(each, noise) for each in (full, self.chosen))
        if max(chosen) >= old:
            chosen = stepwise.simplified(self.chosen, chosen, positions, noise)
        if max(chosen) < old:
            return False
        coefficients = np.zeros(len(gram) - 1)
        coefficients[chosen] = stepwise.solve(chosen)[0]
        left = self.target - self._fitted(coefficients[:old])
        left -= (coefficients[old:] @ in_box)[cell]
        # Where the rows that a box moves are noisier than the rest, it must gain more.
        moved = (self.residual - left) ** 2 * self.weight
        noise = max(noise, float(moved @ (self.weight * left**2) / (moved.sum() or 1.0)))
        if stepwise.loss(chosen, noise) > stepwise.loss(before, noise) - 1:
            return False
        self._keep(chosen, terms)
        self._polish(positions)
        return True

    def _keep(self, chosen: Sequence[int], terms: Sequence[Term]) -> None:
        first = len(self.smooth)
        self.terms = [terms[column - first] for column in chosen if column >= first]
        self._refit([column for column in chosen if column < first])

    def _polish(self, only: Sequence[int] | None = None) -> None:
        """Each condition in turn, with all the others and the coefficients held fixed."""
        first, residual = len(self.smooth), self.residual
        used = {index for term in self.terms for index, _ in term}
        for index in sorted(used.intersection(only or used)):
            # What a yes adds to the fit.
            rise = np.zeros(len(residual))
            for term, coefficient in zip(self.terms, self.coefficients[first:], strict=True):
                for answer, sign in ((True, 1), (False, -1)):
                    if (index, answer) in term:
                        rise += sign * coefficient * self._inside(term - {(index, answer)})
            if_no = residual + rise * self.holds[index]
            loss = self.weight * rise * (rise - 2 * if_no) / self.noise
            self.conditions[index] = polished(self.grid, self.conditions[index], loss)
            self.holds[index] = self.grid.holds(self.conditions[index])
            residual = if_no - rise * self.holds[index]
        self._keep(self.chosen, self.terms)
        # A box may only have made up for a misplaced edge.
        fewer = self._stepwise(self.gram, self.terms).backward(self.chosen, self.noise)
        if sum(column >= first for column in fewer) < len(self.terms):
            self._keep(fewer, self.terms)


@cache
def _boxes_of_cells(conditions: int) -> tuple[list[list[tuple[int, bool]]], Floats]:
    """Every box that so many conditions can make, and the cells that it holds."""
    choices = product([None, True, False], repeat=conditions)
    boxes = [[(i, a) for i, a in enumerate(choice) if a is not None] for choice in choices][1:]
    inside = [
        [all((cell >> bit) % 2 == answer for bit, answer in box) for cell in range(1 << conditions)]
        for box in boxes
    ]
    return boxes, np.array(inside, dtype=float)
