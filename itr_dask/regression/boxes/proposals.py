"""Propose a few conditions whose cells, taken together, tell rows apart: an oblivious tree."""

from collections.abc import Sequence

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, Integers, Mask, row_slices
from itr_dask.policy.terms.box import Condition
from itr_dask.regression.boxes.grid import BINS, Grid, runs_of_bins

DEPTH = 4
# In chi-squares. A cell counts for what it gains beyond the first. From the second condition on,
# one that gains less than the second ends the growth.
CELL_COST, LEAST_GAIN = 2.0, 9.0
# Each side of a split is drawn toward its cell's mean as if by this many rows.
PRIOR_ROWS = 3
# Triples are looked for among this many features, and pairs among the second number.
TRIPLE_FEATURES, PAIR_FEATURES = 64, 150
# A feature with a fuller bin than this has too few rows to show anything in a product.
FULLEST_BIN = 0.8


class Proposer:
    def __init__(self, grid: Grid, residual: Floats, weight: Floats, noise: float) -> None:
        self.grid, self.noise = grid, noise
        self.pull, self.weight = weight * residual, weight
        self.ridge = PRIOR_ROWS * float(weight.mean())

    def grown(self, seed: Sequence[Condition]) -> list[Condition]:
        """With the best further conditions, one after another."""
        conditions = list(seed)
        while len(conditions) < max(DEPTH, len(seed) + 1):
            cell, cells = cells_of([self.grid.holds(c) for c in conditions], len(self.pull))
            values = np.zeros((len(cell), cells, 2), np.float32)
            values[np.arange(len(cell)), cell] = np.column_stack([self.pull, self.weight])
            sums = self.grid.sums(values.reshape(len(cell), -1))
            gain, condition = self._best(range(len(sums)), sums.reshape(*sums.shape[:2], cells, 2))
            if gain <= (LEAST_GAIN if conditions else 0):
                break
            conditions.append(condition)
        return conditions

    def refitted(self, conditions: Sequence[Condition], fixed: int = 0) -> list[Condition]:
        """Each condition after the `fixed` ones, placed anew in the light of all the others."""
        conditions, holds = list(conditions), [self.grid.holds(c) for c in conditions]
        for index in range(fixed, len(conditions)):
            cell, cells = cells_of(holds[:index] + holds[index + 1 :], len(self.pull))
            place = self.grid.place[conditions[index].feature]
            key = self.grid.bins[place].astype(np.intp) * cells + cell
            sums = [np.bincount(key, v, (BINS + 1) * cells) for v in (self.pull, self.weight)]
            gain, condition = self._best(
                [place], np.stack(sums, -1, dtype=float).reshape(1, -1, cells, 2)
            )
            if gain > 0:
                conditions[index], holds[index] = condition, self.grid.holds(condition)
        return conditions

    def _best(self, places: Sequence[int], sums: Floats) -> tuple[float, Condition]:
        """`sums` is features by bins by cells by (weighted residuals, weights)."""
        weight = np.maximum(sums[..., 1], 0)
        total = weight.sum(axis=1, keepdims=True) + 1e-30
        pull = sums[..., 0] - weight * sums[..., 0].sum(axis=1, keepdims=True) / total
        order = np.tile(np.arange(BINS + 1), (len(sums), 1))
        for index, place in enumerate(places):
            if self.grid.categorical[self.grid.features[place]]:
                order[index, :BINS] = self._level_order(pull[index, :BINS], weight[index, :BINS])
        pull, weight = (np.take_along_axis(a, order[..., None], 1) for a in (pull, weight))
        runs, extra = runs_of_bins()
        pull, weight = (runs.astype(np.float32) @ a.astype(np.float32) for a in (pull, weight))
        rest = np.maximum(total.astype(np.float32) - weight, 0)
        gains = pull**2 * (1 / (weight + self.ridge) + 1 / (rest + self.ridge)) / self.noise
        scores = np.maximum(gains - CELL_COST, 0) @ np.ones(gains.shape[-1], np.float32) - extra
        index, run = divmod(int(scores.argmax()), len(runs))
        answers = np.empty(BINS + 1, dtype=bool)
        answers[order[index]] = runs[run]
        return float(scores[index, run]), self.grid.condition(places[index], answers)

    def _level_order(self, pull: Floats, weight: Floats) -> Integers:
        """By their mean residuals, in the cell where those differ most."""
        means = pull / (weight + self.ridge)
        return np.argsort(means[:, (pull * means).sum(axis=0).argmax()], kind="stable")

    def hidden(self) -> list[list[Condition]]:
        """Seeds from the pair and the triple of features whose product goes most with the
        residuals, if beyond chance. No greedy step finds them where no part shows by itself."""
        grid, counts = self.grid, self.grid.counts
        places = np.flatnonzero(counts.max(axis=1) < FULLEST_BIN * len(self.pull))
        pull = (self.pull / (np.linalg.norm(self.pull) or 1.0)).astype(np.float32)
        alone = grid.sums(pull[:, None])[places, :, 0] ** 2 / np.maximum(counts[places], 1)
        places = places[np.argsort(-alone.sum(axis=1), kind="stable")[:PAIR_FEATURES]]
        if len(places) < 2:
            return []
        tables = _rank_scores(counts[places])
        pairs, triples = _product_sums(grid.bins[places], tables, pull)
        owners = np.tile(places, 2)
        pairs *= owners[:, None] != owners
        seeds = []
        for sums in (pairs, triples):
            best = np.unravel_index(np.abs(sums).argmax(), sums.shape)
            if sums[best] ** 2 > 2 * np.log1p(np.count_nonzero(sums)):
                seeds.append([grid.condition(owners[i], tables[i] > 0) for i in best])
        return seeds


def cells_of(holds: Sequence[Mask], rows: int) -> tuple[Integers, int]:
    """Each row's cell, whose bits are the conditions' answers, and the number of cells."""
    cell = np.zeros(rows, np.uint8)
    for bit, answers in enumerate(holds):
        cell += answers.view(np.uint8) * np.uint8(1 << bit)
    return cell, 1 << len(holds)


def _rank_scores(counts: Integers) -> Floats:
    """For each bin, a standardised score of its rank: all the lines, then all the parabolas."""
    shares = counts / counts.sum(axis=1, keepdims=True)

    def standardised(scores: Floats) -> Floats:
        scores = scores - (shares * scores).sum(axis=1, keepdims=True)
        return np.asarray(scores / np.sqrt((shares * scores**2).sum(axis=1, keepdims=True) + 1e-9))

    present = shares[:, :BINS]
    ranks = present.cumsum(axis=1) - present / 2 - present.sum(axis=1, keepdims=True) / 2
    lines = standardised(np.pad(ranks, ((0, 0), (0, 1))))
    return np.vstack([lines, standardised(lines**2)]).astype(np.float32)


def _product_sums(bins: Integers, tables: Floats, pull: Floats) -> tuple[Floats, Floats]:
    """Σ pull · a · b over all scores, and Σ pull · a · b · c over the leading lines."""
    few = min(len(bins), TRIPLE_FEATURES)
    pairs, triples = np.zeros((len(tables),) * 2), np.zeros((few,) * 3)
    for rows in row_slices(len(pull), len(tables), MATRIX_VALUES // 2):
        scores = np.array([t.take(bins[i % len(bins), rows]) for i, t in enumerate(tables)])
        pairs += (scores * pull[rows]) @ scores.T
        for first in range(few - 2):
            later = scores[first + 1 : few]
            triples[first, first + 1 :, first + 1 :] += (
                later * (scores[first] * pull[rows])
            ) @ later.T
    return np.triu(pairs, 1), np.triu(triples, 1)
