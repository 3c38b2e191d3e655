"""A small decision tree of arms. Models store this."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.policy.schema import Feature

OR_MISSING = " (or is missing)"


@dataclass(frozen=True)
class Test:
    feature: int
    # A number passes at or below the threshold; a category passes if it is among the levels.
    threshold: float | None
    levels: tuple[int, ...]
    missing_passes: bool

    def passes(self, x: Floats) -> Mask:
        column = x[:, self.feature]
        if self.threshold is None:
            return np.where(np.isnan(column), self.missing_passes, np.isin(column, self.levels))
        return np.where(np.isnan(column), self.missing_passes, column <= np.float32(self.threshold))

    def words(self, feature: Feature) -> str:
        name = feature.name
        if self.threshold is None:
            levels = [feature.levels[code] for code in self.levels]
            listed = levels[0] if len(levels) == 1 else f"one of {', '.join(levels)}"
            condition = f"{name} is {listed}" if levels else ""
        elif feature.kind == "time":
            moment = np.datetime64(round((self.threshold + feature.offset) * 86_400), "s")
            condition = f"{name} <= {str(moment).removesuffix('T00:00:00')}"
        else:
            condition = f"{name} <= {self.threshold + feature.offset:.12g}"
        if not condition:
            return f"{name} is missing"
        return condition + OR_MISSING * self.missing_passes

    @staticmethod
    def worded(words: str, name: str, features: Sequence[Feature]) -> "Test | None":
        """For a model that stored the words alone. None unless just one test has those words."""
        index, feature = next((i, each) for i, each in enumerate(features) if each.name == name)
        rest, or_missing = words.removeprefix(name).removesuffix(OR_MISSING), OR_MISSING in words
        listed = f", {re.sub('^ is (one of )?', '', rest)}, "
        levels = tuple(i for i, level in enumerate(feature.levels) if f", {level}, " in listed)
        tests = {Test(index, None, (), True), Test(index, None, levels, or_missing)}
        with suppress(ValueError):
            text = rest.removeprefix(" <= ")
            is_time = feature.kind == "time"
            value = np.datetime64(text, "s").astype(int) / 86_400 if is_time else float(text)
            tests.add(Test(index, float(value) - feature.offset, (), or_missing))
        fitting = [test for test in tests if test.words(feature) == words]
        return fitting[0] if len(fitting) == 1 else None


@dataclass(frozen=True)
class Split:
    test: Test
    yes: "Split | int"
    no: "Split | int"


# A leaf is an arm.
Node = Split | int


def recommend(node: Node, x: Floats) -> Integers:
    if isinstance(node, int):
        return np.full(len(x), node)
    return np.where(node.test.passes(x), recommend(node.yes, x), recommend(node.no, x))
