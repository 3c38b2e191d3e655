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
        inverse = np.linalg.inv(self._own(chosen))
        return inverse @ self.gram[-1].take(chosen), inverse

    def _own(self, chosen: Sequence[int]) -> Floats:
        gram = self.gram.take(chosen, axis=0).take(chosen, axis=1)
        gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + 1e-7) + 1e-12
        return gram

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
        # Of what the chosen columns leave: the sizes, and the products with the target.
        root = np.linalg.solve(np.linalg.cholesky(self._own(chosen)), self.gram[chosen])
        size, pull = sizes - (root[:, :-1] ** 2).sum(axis=0), self.gram[-1] - root[:, -1] @ root
        while True:
            free = allowed & (size > COLLINEAR * sizes + 1e-9)
            gains = free * pull[:-1] ** 2 / np.where(free, size, 1) / noise
            best = int(np.argmax(np.where(gains > WORTH_TRYING, gains - self.prices, -np.inf)))
            # Also where the gain is NaN, which would otherwise go on for ever.
            if not gains[best] > WORTH_TRYING:
                return chosen
            chosen.append(best)
            step = (self.gram[best] - root[:, best] @ root) / np.sqrt(size[best])
            root, size, pull = (
                np.vstack([root, step]),
                size - step[:-1] ** 2,
                pull - step * step[-1],
            )

    def simplified(
        self, start: Sequence[int], chosen: list[int], doubtful: Sequence[int], noise: float
    ) -> list[int]:
        """Choose again from the start without each `doubtful` condition, while that helps. Dropping
        columns alone cannot get from a box to the same box less a needless condition."""

        def without(banned: frozenset[int]) -> tuple[float, list[int], frozenset[int]]:
            others = self.backward(self.forward(start, noise, banned), noise)
            return self.loss(others, noise), others, banned

        loss, banned = self.loss(chosen, noise), frozenset[int]()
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
            surplus = coefficients**2 / inverse.diagonal() / noise - self.prices[chosen]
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
