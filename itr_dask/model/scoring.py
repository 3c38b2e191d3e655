"""Apply a decision to the partitions of a table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from itr_dask.arrays import Floats
from itr_dask.cohort.schema import Schema, encode_features
from itr_dask.engine.partitions import Partitions
from itr_dask.engine.runner import Runner
from itr_dask.methods.decision import Decision, best_arm
from itr_dask.model.budget import Claims, Cutoff, find_cutoff
from itr_dask.model.drift import FeatureTally

RECOMMENDED = "recommended"


@dataclass(frozen=True)
class Scorer:
    schema: Schema
    decision: Decision
    # Under a budget: where it runs out, and the position of each partition's first row.
    cutoff: Cutoff | None = None
    first_rows: tuple[int, ...] = ()

    @property
    def score_names(self) -> list[str]:
        return [f"score_{label}" for label in self.schema.arms.labels[1:]]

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

    def _gains(self, frame: pd.DataFrame) -> Floats:
        scores = self.decision.scores(encode_features(self.schema.features, frame))
        return scores.max(axis=1)[:, None]

    def __call__(
        self, frame: pd.DataFrame, partition: int = 0
    ) -> tuple[pd.DataFrame, FeatureTally]:
        """The recommendation and scores, under the frame's own index."""
        x = encode_features(self.schema.features, frame)
        scores = allowed = self.decision.scores(x)
        if self.cutoff:
            allowed = self.cutoff.limit(scores, self.first_rows[partition] + np.arange(len(x)))
        scored = pd.DataFrame(scores, index=frame.index, columns=self.score_names)
        scored.insert(0, RECOMMENDED, self.schema.arms.decode(best_arm(allowed)))
        return scored, FeatureTally.of(self.schema.features, frame, x)


def _claims(first_row: int, gains: Floats) -> Claims:
    return Claims.of(gains, first_row + np.arange(len(gains)))
