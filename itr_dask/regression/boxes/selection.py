"""Stepwise least squares from a Gram matrix, with a price on each column and each condition."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats

# A column with less than this share of its size left by the others adds nothing.
COLLINEAR = 1e-4
# In chi-squares: a candidate that gains this much is tried, since it may pay with later ones.
WORTH_TRYING = 2.5


@dataclass(frozen=True)
class Stepwise:
    # Of the columns and, last, the target. The first column is the constant, and always stays.
    gram: Floats
    # In chi-squares. A condition is paid for once, however many columns use it.
    prices: Floats
    conditions: Sequence[frozenset[int]]
    condition_prices: Mapping[int, float]

    def solve(self, chosen: Sequence[int]) -> tuple[Floats, Floats]:
        """The coefficients, and the inverse of the chosen columns' Gram matrix."""
        gram = self.gram[np.ix_(chosen, chosen)]
        inverse = np.linalg.inv(gram + np.diag(1e-7 * np.diag(gram) + 1e-12))
        return inverse @ self.gram[chosen, -1], inverse

    def error(self, chosen: Sequence[int]) -> float:
        return float(self.gram[-1, -1] - self.solve(chosen)[0] @ self.gram[chosen, -1])

    def price(self, chosen: Sequence[int]) -> float:
        used = frozenset().union(*(self.conditions[column] for column in chosen))
        return float(self.prices[list(chosen)].sum() + sum(self.condition_prices[c] for c in used))

    def loss(self, chosen: Sequence[int], noise: float) -> float:
        return self.error(chosen) / noise + self.price(chosen)

    def forward(
        self, chosen: Sequence[int], noise: float, banned: frozenset[int] = frozenset()
    ) -> list[int]:
        """With every further column that is worth trying, and uses no `banned` condition."""
        allowed = np.array([banned.isdisjoint(each) for each in self.conditions])
        chosen, sizes = [column for column in chosen if allowed[column]], np.diag(self.gram)[:-1]
        left = self.gram - self.gram[:, chosen] @ self.solve(chosen)[1] @ self.gram[chosen]
        while True:
            size = np.diag(left)[:-1]
            free = allowed & (size > COLLINEAR * sizes + 1e-9)
            gains = free * left[:-1, -1] ** 2 / np.where(free, size, 1) / noise
            best = int(np.argmax(np.where(gains > WORTH_TRYING, gains - self.prices, -np.inf)))
            if gains[best] <= WORTH_TRYING:
                return chosen
            chosen.append(best)
            left = left - np.outer(left[best], left[best] / left[best, best])

    def best(self, start: Sequence[int], doubtful: Sequence[int], noise: float) -> list[int]:
        """Forward and then backward, and again without each `doubtful` condition while that helps.
        Dropping columns alone cannot get from a box to the same box less a needless condition."""

        def without(banned: frozenset[int]) -> tuple[float, list[int], frozenset[int]]:
            chosen = self.backward(self.forward(start, noise, banned), noise)
            return self.loss(chosen, noise), chosen, banned

        loss, chosen, banned = without(frozenset())
        while used := [c for c in doubtful if any(c in self.conditions[k] for k in chosen)]:
            rival = min((without(banned | {c}) for c in used), key=lambda result: result[0])
            if rival[0] >= loss:
                break
            loss, chosen, banned = rival
        return chosen

    def backward(self, chosen: Sequence[int], noise: float) -> list[int]:
        """Without the columns that gain less than their price. Conditions count only once no
        column falls short by its own. Else a box would be dropped before the smooth columns that
        it makes needless."""
        chosen = list(chosen)
        coefficients, inverse = self.solve(chosen)
        while len(chosen) > 1:
            surplus = coefficients**2 / np.diag(inverse) / noise - self.prices[chosen]
            surplus[0] = np.inf
            if surplus.min() >= 0:
                uses = Counter(c for column in chosen for c in self.conditions[column])
                own = ([c for c in self.conditions[column] if uses[c] == 1] for column in chosen)
                surplus -= [sum(self.condition_prices[c] for c in each) for each in own]
            if surplus[worst := int(surplus.argmin())] >= 0:
                break
            direction, kept = (
                inverse[worst] / inverse[worst, worst],
                np.arange(len(chosen)) != worst,
            )
            coefficients = (coefficients - direction * coefficients[worst])[kept]
            inverse = (inverse - np.outer(direction, inverse[worst]))[kept][:, kept]
            del chosen[worst]
        return chosen
