"""A fitted treatment rule."""

import os
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask
import dask.dataframe as dd
import pandas as pd

from itr_dask.cohort.encoding import KnownRule
from itr_dask.engine.runner import LocalRunner, current_runner
from itr_dask.methods.decision import Decision
from itr_dask.model import folder
from itr_dask.model.manifest import Record
from itr_dask.model.scoring import RECOMMENDED, Scorer
from itr_dask.options import Budgeted, parse
from itr_dask.problems import InputError, warn
from itr_dask.registry.log import Registry
from itr_dask.storage import Place
from itr_dask.tables import open_table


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

    def predict(
        self, frame: pd.DataFrame | dd.DataFrame, *, budget: float | None = None
    ) -> pd.Series | dd.Series:
        """The recommended arm for each row; lazy for a Dask frame.

        With a `budget`, at most that share of the rows leaves the reference arm. Finding out
        which takes a pass over the frame at once.
        """
        return self._apply(self._scorer, frame, budget)[RECOMMENDED]

    def decision_function(self, frame: pd.DataFrame | dd.DataFrame) -> pd.DataFrame | dd.DataFrame:
        """The `score_<arm>` columns. Positive favours that arm over the reference."""
        return self._apply(self._scorer, frame).drop(columns=RECOMMENDED)

    def explain(self, frame: pd.DataFrame | dd.DataFrame) -> pd.DataFrame | dd.DataFrame:
        """The `shap_<arm>_<feature>` and `shap_<arm>_bias` columns, which add up to the score."""
        scorer = self._scorer.explaining()
        scorer.require_distinct({})
        return self._apply(scorer, frame).drop(columns=[name for name, _ in self._scorer.columns()])

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        folder.write(Place.of(os.fspath(path)), self._record, self._decision, overwrite)

    def __repr__(self) -> str:
        summary = self.summary_
        return f"Rule(method={summary['method']!r}, arms={summary['arms']}, rows={summary['rows']})"

    def _repr_html_(self) -> str:
        from itr_dask.report.notebook import render_card

        return render_card(self.summary_)

    @property
    def _scorer(self) -> Scorer:
        return Scorer(self._record.schema, self._decision)

    @property
    def _known(self) -> KnownRule:
        return KnownRule(self._record.schema, self._decision.scores, self._record.roles.id)

    def _check_budget(self, budget: float | None) -> None:
        if budget is not None and self.summary_["score_kind"] == "margin":
            raise InputError(
                f"A budget goes to those who gain most, but the score of {self.summary_['method']} "
                "says only which arm is better, not by how much. Train with --method auto."
            )

    def _apply(
        self, scorer: Scorer, frame: pd.DataFrame | dd.DataFrame, budget: float | None = None
    ) -> Any:
        if not isinstance(frame, pd.DataFrame | dd.DataFrame):
            raise InputError(f"Expected a pandas or Dask DataFrame, not {type(frame).__name__}.")
        features = open_table(frame).read(self._record.schema.names)
        in_memory, parts = isinstance(frame, pd.DataFrame), features.to_delayed()
        if budget is not None:
            self._check_budget(parse(Budgeted, {"budget": budget}).budget)
            runner = LocalRunner() if in_memory else current_runner()
            scorer = scorer.within_budget(runner, parts, budget, seed=0)
        if in_memory:
            return _score_and_warn(scorer, 0, parts[0].compute(scheduler="sync"))
        empty = scorer(features._meta)[0]
        if budget is None:
            return features.map_partitions(partial(_score_and_warn, scorer, 0), meta=empty)
        # Each task holds its own number: Dask renumbers partitions when some are selected.
        tasks = [dask.delayed(partial(_score_and_warn, scorer, i))(p) for i, p in enumerate(parts)]
        return dd.from_delayed(tasks, meta=empty, verify_meta=False)


def _score_and_warn(scorer: Scorer, partition: int, frame: pd.DataFrame) -> pd.DataFrame:
    scored, tally = scorer(frame, partition)
    warn(tally.notices(scorer.schema.features))
    return scored


def load(path: str | os.PathLike[str]) -> Rule:
    """Open a model folder, or the current version of a registry."""
    place = Place.of(os.fspath(path))
    registry = Registry(place)
    last = registry.last()
    return Rule(*folder.read(registry.folder(last.current) if last else place))
