"""A fitted treatment rule."""

import os
from dataclasses import dataclass, field
from typing import Any

import dask.dataframe as dd
import pandas as pd

from itr_dask.arrays import Floats
from itr_dask.cohort.schema import encode_features
from itr_dask.methods.decision import Decision, best_arm
from itr_dask.model import folder
from itr_dask.model.drift import FeatureTally
from itr_dask.model.manifest import Record
from itr_dask.problems import InputError, warn
from itr_dask.tables import open_table

RECOMMENDED = "recommended"


@dataclass(frozen=True, eq=False)
class Rule:
    """Comes from `train` or `load`."""

    _record: Record = field(repr=False)
    # Its scores are in the outcome's units, unless they are margins.
    _decision: Decision = field(repr=False)

    @property
    def summary_(self) -> dict[str, Any]:
        """What was fitted and how well it does: the JSON of `itr train`."""
        return self._record.summary

    @property
    def search_(self) -> pd.DataFrame:
        """Each setting that the search tried, with its cross-validated value."""
        return pd.DataFrame(self._record.search)

    def predict(self, frame: pd.DataFrame | dd.DataFrame) -> pd.Series | dd.Series:
        """The recommended arm for each row; lazy for a Dask frame."""
        return self._apply(frame)[RECOMMENDED]

    def decision_function(self, frame: pd.DataFrame | dd.DataFrame) -> pd.DataFrame | dd.DataFrame:
        """The `score_<arm>` columns. Positive favours that arm over the reference."""
        return self._apply(frame)[score_names(self)]

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        folder.write(os.fspath(path), self._record, self._decision, overwrite)

    def __repr__(self) -> str:
        summary = self.summary_
        return f"Rule(method={summary['method']!r}, arms={summary['arms']}, rows={summary['rows']})"

    def _apply(self, frame: pd.DataFrame | dd.DataFrame) -> Any:
        if not isinstance(frame, pd.DataFrame | dd.DataFrame):
            raise InputError(f"Expected a pandas or Dask DataFrame, not {type(frame).__name__}.")
        features = open_table(frame).read(self._record.schema.names)
        if isinstance(frame, pd.DataFrame):
            return self._apply_and_warn(features.compute(scheduler="sync"))
        return features.map_partitions(
            self._apply_and_warn, meta=self._apply_and_warn(features._meta)
        )

    def _apply_and_warn(self, frame: pd.DataFrame) -> pd.DataFrame:
        scored, tally = score_frame(self, frame)
        warn(tally.notices(self._record.schema.features))
        return scored


def load(path: str | os.PathLike[str]) -> Rule:
    """Open a model folder."""
    return Rule(*folder.read(os.fspath(path)))


def score_names(rule: Rule) -> list[str]:
    return [f"score_{label}" for label in rule._record.schema.arms.labels[1:]]


def score_frame(rule: Rule, frame: pd.DataFrame) -> tuple[pd.DataFrame, FeatureTally]:
    """The recommendation and scores for rows in memory, under the frame's own index."""
    schema = rule._record.schema
    x = encode_features(schema.features, frame)
    scores: Floats = rule._decision.scores(x)
    scored = pd.DataFrame(scores, index=frame.index, columns=score_names(rule))
    scored.insert(0, RECOMMENDED, schema.arms.decode(best_arm(scores)))
    return scored, FeatureTally.of(schema.features, frame, x)
