"""Find the tree of depth two whose arms have the highest total reward.

Among the features with most signal, every pair of splits on a coarse grid is tried, since the best
first split may gain nothing by itself. Each split of the winner is then placed exactly, and dropped
if it gains too little.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.policy import Feature
from itr_dask.policy.simple import Node, Split, Test, recommend

BINS = 16
MOST_FEATURES = 16
SMALLEST_LEAF, SMALLEST_SHARE = 10, 0.02
# A split is the best of very many, so it must gain this many standard errors to stay.
LEAST_GAIN = 2.5
# Rounding a threshold may move this share of the rows to its other side.
MOST_MOVED = 0.02


class TreeSearch:
    def __init__(
        self,
        features: Sequence[Feature],
        x: Floats,
        rewards: Floats,
        noise: Floats,
        usable: Sequence[int],
    ) -> None:
        """`rewards` and `noise` are rows by arms, already weighted. Where the rewards come from a
        model, a split must also gain one standard error of `noise`, the error in that model."""
        self.features, self.x, self.noise, self.usable = features, x, noise, usable
        self.rewards = rewards - rewards.mean(axis=1, keepdims=True)
        self.smallest = max(SMALLEST_LEAF, SMALLEST_SHARE * len(x))

    def best(self) -> Node:
        everyone = np.ones(len(self.x), dtype=bool)
        tree = self._on_the_grid()
        for _ in range(2):
            tree = self._refined(tree, everyone)
        return self._rounded(self._pruned(tree, everyone), everyone)

    def _orderings(self) -> list[tuple[int, Integers]]:
        """Each feature as ordered bins: levels in order of their rewards, gaps at either end."""
        centred = self.rewards - self.rewards.mean(axis=0)
        leading = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
        orderings: list[tuple[int, Integers]] = []
        for index in self.usable:
            feature, column = self.features[index], self.x[:, index]
            if feature.kind == "category":
                code = np.nan_to_num(column + 1).astype(int)
                column = (np.bincount(code, leading) / (np.bincount(code) + SMALLEST_LEAF))[code]
            for gap in (-np.inf, np.inf) if np.isnan(column).any() else (0.0,):
                filled = np.where(np.isnan(column), gap, column)
                edges = np.sort(filled)[np.arange(1, BINS) * len(filled) // BINS]
                orderings.append((index, np.searchsorted(edges, filled)))

        def signal(ordering: tuple[int, Integers]) -> float:
            sums = self._sums(ordering[1], BINS, centred)
            return float(((sums[:, :-1] ** 2).sum(axis=1) / np.maximum(sums[:, -1], 1)).sum())

        return sorted(orderings, key=signal, reverse=True)[:MOST_FEATURES]

    @staticmethod
    def _sums(cell: Integers, cells: int, rewards: Floats) -> Floats:
        """Cells by arms, with the count of rows last."""
        return np.column_stack([np.bincount(cell, values, cells) for values in (*rewards.T, None)])

    def _leaf_values(self, sums: Floats) -> Floats:
        return np.where(sums[..., -1] >= self.smallest, sums[..., :-1].max(axis=-1), -np.inf)

    def _on_the_grid(self) -> Node:
        orderings = self._orderings()
        best_value, best = -np.inf, None
        for feature, bins in orderings:
            cells = [
                self._sums(bins * BINS + other, BINS**2, self.rewards) for _, other in orderings
            ]
            # Second features by first cuts by second cuts by sums.
            left = np.reshape(cells, (len(cells), BINS, BINS, -1)).cumsum(axis=1).cumsum(axis=2)
            sides = []
            for low in (left, left[:, -1:] - left):
                values = self._leaf_values(low) + self._leaf_values(low[:, :, -1:] - low)
                # The last cut leaves the side whole.
                values[:, :, -1] = self._leaf_values(low[:, :, -1])
                sides.append(values.transpose(1, 0, 2).reshape(BINS, -1))
            totals = sides[0].max(axis=1) + sides[1].max(axis=1)
            if totals.max() > best_value:
                cut = int(totals.argmax())
                seconds = [divmod(int(side[cut].argmax()), BINS) for side in sides]
                best_value = totals.max()
                best = (
                    feature,
                    bins <= cut,
                    [(orderings[i][0], orderings[i][1] <= c) for i, c in seconds],
                )
        everyone = np.ones(len(self.x), dtype=bool)
        if best is None:
            return self._best_arm(everyone)
        feature, passes, children = best
        yes, no = (
            self._stump(*child, rows)
            for child, rows in zip(children, (passes, ~passes), strict=True)
        )
        test = self._best_test(feature, everyone, np.where(passes, 1.0, -1.0))
        return Split(test, yes, no) if test else self._best_arm(everyone)

    def _stump(self, feature: int, passes: Mask, rows: Mask) -> Node:
        test = self._best_test(feature, rows, np.where(passes, 1.0, -1.0))
        if test is None or passes[rows].all():
            return self._best_arm(rows)
        return Split(test, self._best_arm(rows & passes), self._best_arm(rows & ~passes))

    def _best_arm(self, rows: Mask) -> int:
        return int(self.rewards[rows].sum(axis=0).argmax())

    def _reward(self, node: Node, rewards: Floats | None = None) -> Floats:
        rewards = self.rewards if rewards is None else rewards
        return np.take_along_axis(rewards, recommend(node, self.x)[:, None], axis=1)[:, 0]

    def _refined(self, node: Node, rows: Mask) -> Node:
        if isinstance(node, int):
            return self._best_arm(rows)
        advantage = self._reward(node.yes) - self._reward(node.no)
        test = self._best_test(node.test.feature, rows, advantage) or node.test
        passes = test.passes(self.x)
        return Split(
            test, self._refined(node.yes, rows & passes), self._refined(node.no, rows & ~passes)
        )

    def _pruned(self, node: Node, rows: Mask) -> Node:
        if isinstance(node, int):
            return node
        passes = node.test.passes(self.x)
        node = replace(
            node,
            yes=self._pruned(node.yes, rows & passes),
            no=self._pruned(node.no, rows & ~passes),
        )
        simpler = max(
            [self._best_arm(rows), node.yes, node.no], key=lambda n: self._reward(n)[rows].sum()
        )
        gain = (self._reward(node) - self._reward(simpler))[rows]
        noise = (self._reward(node, self.noise) - self._reward(simpler, self.noise))[rows]
        if gain.sum() > max(LEAST_GAIN * np.sqrt(gain @ gain), np.sqrt(noise @ noise)):
            return node
        return self._pruned(simpler, rows)

    def _rounded(self, node: Node, rows: Mask) -> Node:
        """With each threshold at the roundest number that the data cannot tell from the best."""
        if isinstance(node, int):
            return node
        test = node.test
        if test.threshold is not None and np.isfinite(test.threshold):
            ends = self._as_good(node, rows & ~np.isnan(self.x[:, test.feature]))
            test = replace(
                test, threshold=_roundest(self.features[test.feature], test.threshold, *ends)
            )
        passes = test.passes(self.x)
        return Split(
            test, self._rounded(node.yes, rows & passes), self._rounded(node.no, rows & ~passes)
        )

    def _as_good(self, node: Split, rows: Mask) -> tuple[float, float]:
        """The values between which a threshold loses no more than chance would explain."""
        order = np.flatnonzero(rows)[np.argsort(self.x[rows, node.test.feature], kind="stable")]
        values, best = self.x[order, node.test.feature], int(node.test.passes(self.x[order]).sum())
        if not 0 < best < len(values):
            return np.inf, np.inf
        gain, noise = (
            (self._reward(node.yes, each) - self._reward(node.no, each))[order]
            for each in (self.rewards, self.noise)
        )
        sums = np.pad([gain, (LEAST_GAIN * gain) ** 2 + noise**2], ((0, 0), (1, 0))).cumsum(axis=1)
        (lost, variance), passed = sums[:, [best]] - sums, np.arange(len(values) + 1)
        worse = (lost > np.sqrt(np.abs(variance))) | (abs(passed - best) > MOST_MOVED * len(values))
        worse |= np.minimum(passed, len(values) - passed) < self.smallest
        low, high = passed[worse & (passed < best)].max(), passed[worse & (passed > best)].min()
        return float(values[low]), float(values[high - 1])

    def _best_test(self, index: int, rows: Mask, advantage: Floats) -> Test | None:
        """The test on one feature that passes the most advantage, with both sides large enough."""
        feature, column, advantage = self.features[index], self.x[rows, index], advantage[rows]
        gaps = np.isnan(column)
        values, position, counts = np.unique(column[~gaps], return_inverse=True, return_counts=True)
        sums = np.bincount(position, advantage[~gaps], len(values))
        order = np.argsort(-sums / counts) if feature.kind == "category" else np.arange(len(values))
        # By whether gaps pass, and by how many values do.
        with_gaps = np.array([[0], [1]])
        passed = np.r_[0, counts[order].cumsum()] + with_gaps * gaps.sum()
        totals = np.r_[0, sums[order].cumsum()] + with_gaps * advantage[gaps].sum()
        allowed = np.minimum(passed, len(column) - passed) >= self.smallest
        if not allowed.any():
            return None
        gaps_pass, count = divmod(int(np.where(allowed, totals, -np.inf).argmax()), len(values) + 1)
        if feature.kind == "category" or not count:
            levels = tuple(sorted(values[order[:count]].astype(int).tolist()))
            return Test(index, None, levels, bool(gaps_pass))
        return Test(index, _threshold(feature, values, count), (), bool(gaps_pass))


def _threshold(feature: Feature, values: Floats, count: int) -> float:
    """The roundest number that exactly `count` of the sorted values do not exceed."""
    low = float(values[count - 1])
    high = float(values[count]) if count < len(values) else low + feature.sd
    return _roundest(feature, low, low, high)


def _roundest(feature: Feature, best: float, low: float, high: float) -> float:
    """At least `low`, and below `high`. Of equally round numbers, the nearest to `best`."""
    for digits in range(-int(np.log10(max(abs(low), abs(high)))) - 1, 45) if low < high else ():
        step = 10.0**-digits
        near = (np.floor((best + feature.offset) / step) + np.arange(2)) * step - feature.offset
        for candidate in near[np.argsort(abs(near - best))]:
            if np.float32(low) <= np.float32(candidate) < np.float32(high):
                return float(candidate)
    return best
