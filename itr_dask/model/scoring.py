"""Apply a decision to the partitions of a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from itr_dask.arrays import Floats
from itr_dask.cohort import Schema
from itr_dask.cohort.schema import as_rows, encode_columns, encode_features
from itr_dask.cohort.tally import FeatureTally
from itr_dask.engine import Partitions, Runner
from itr_dask.explanation.contributions import contributions, is_explainable
from itr_dask.methods import Decision, best_arm
from itr_dask.model.budget import Claims, Cutoff, find_cutoff
from itr_dask.problems import InputError

RECOMMENDED = "recommended"


@dataclass(frozen=True)
class Scorer:
    schema: Schema
    decision: Decision
    # Under a budget: where it runs out, and the position of each partition's first row.
    cutoff: Cutoff | None = None
    first_rows: tuple[int, ...] = ()
    explains: bool = False
    # The arm to recommend to everyone, whatever their scores.
    only_arm: int | None = None

    def columns(self) -> list[tuple[str, str]]:
        """The name of each output column, and what it holds."""
        arms = self.schema.arms.labels[1:]
        columns = [(RECOMMENDED, "the rule"), *((f"score_{arm}", "the rule") for arm in arms)]
        for arm in arms if self.explains else ():
            parts = [(name, f"the feature '{name}'") for name in self.schema.names]
            for name, source in [*parts, ("bias", "the bias")]:
                columns.append(
                    (f"shap_{arm}_{name}", f"the explanation of arm '{arm}' by {source}")
                )
        return columns

    def require_distinct(self, copied: Mapping[str, str]) -> None:
        """`copied` maps further output columns to where they come from."""
        sources = dict(copied)
        for name, source in self.columns():
            if name in sources:
                raise InputError(
                    f"The output would have two columns named '{name}': one from {sources[name]} "
                    f"and one from {source}. Rename the column in the data, or leave it out."
                )
            sources[name] = source

    def explaining(self) -> "Scorer":
        if not is_explainable(self.decision):
            raise InputError(
                "A rule from owl-rbf cannot be explained feature by feature. Use another method."
            )
        return replace(self, explains=True)

    def within_budget(
        self, runner: Runner, frames: Sequence[Delayed], share: float, seed: int
    ) -> "Scorer":
        """Takes one more pass over the table, and keeps one number for each row meanwhile."""
        gains = runner.start([dask.delayed(self._gains)(frame) for frame in frames])
        sizes = Partitions[Floats](runner, gains).map(len).collect()
        first_rows = tuple(np.cumsum([0, *sizes[:-1]]).tolist())
        calls = [
            (partial(_claims, first), part) for first, part in zip(first_rows, gains, strict=True)
        ]
        cutoff = find_cutoff(Partitions(runner, runner.run(calls)), share, seed)
        return replace(self, cutoff=cutoff, first_rows=first_rows)

    def _deciding(self, cate: Floats) -> Floats:
        """What the recommendations go by. A ranking that was not shown to work plays no part."""
        if self.only_arm is None:
            return cate
        return np.tile(np.eye(cate.shape[1] + 1)[self.only_arm, 1:], (len(cate), 1))

    def _gains(self, frame: pd.DataFrame) -> Floats:
        scores = self._deciding(self.decision.cate(encode_features(self.schema.features, frame)))
        return np.asarray(scores.max(axis=1, keepdims=True))

    def __call__(
        self, frame: pd.DataFrame, partition: int = 0
    ) -> tuple[pd.DataFrame, FeatureTally]:
        """The recommendation and scores, under the frame's own index."""
        columns = encode_columns(self.schema.features, frame)
        x = as_rows(columns)
        scores = self.decision.cate(x)
        allowed = self._deciding(scores)
        if self.cutoff:
            allowed = self.cutoff.limit(allowed, self.first_rows[partition] + np.arange(len(x)))
        if self.explains:
            parts = contributions(self.decision, self.schema.features, x)
            scores = np.hstack([scores, *parts.transpose(1, 0, 2)])
        scored = pd.DataFrame(scores, frame.index, [name for name, _ in self.columns()[1:]])
        scored.insert(0, RECOMMENDED, self.schema.arms.decode(best_arm(allowed)))
        return scored, FeatureTally.of(self.schema.features, frame, columns)


def _claims(first_row: int, gains: Floats) -> Claims:
    return Claims.of(gains, first_row + np.arange(len(gains)))
