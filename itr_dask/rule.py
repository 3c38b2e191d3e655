"""The rule that users hold, and how it scores their frames."""

import os
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import dask
import dask.dataframe as dd
import pandas as pd

from itr_dask.engine import LocalRunner, current_runner
from itr_dask.keywords import naming_keywords
from itr_dask.model import folder
from itr_dask.model.rule import FittedRule
from itr_dask.model.scoring import RECOMMENDED, ArmScorer, Scorer
from itr_dask.notices import warn
from itr_dask.options import Budgeted, DateOrder, Filtered, parse
from itr_dask.problems import InputError
from itr_dask.registry.log import read_rule
from itr_dask.report.templating import render_card
from itr_dask.results import as_json
from itr_dask.storage import StoragePath
from itr_dask.tables import Frame, open_table
from itr_dask.tables.foreign_frames import as_pandas, like


@dataclass(frozen=True, eq=False)
class Rule:
    """Comes from `train` or `load`."""

    _fitted: FittedRule

    @cached_property
    def summary_(self) -> dict[str, Any]:
        """What was fitted and how well it does: the JSON of `itr train`."""
        return dict(as_json(self._fitted.summary))

    @property
    def search_(self) -> pd.DataFrame:
        """Each setting that the search tried, with its cross-validated `value`. If the search
        dropped settings on samples, `rows` says how many each was last fitted on."""
        return pd.DataFrame(as_json(self._fitted.record.search))

    @naming_keywords()
    def predict(
        self,
        frame: Frame,
        *,
        budget: float | None = None,
        cautious: bool = False,
        date_order: DateOrder | None = None,
    ) -> Any:
        """Each row's recommended arm or dose, in the frame's own library; lazy for a Dask frame.

        With a `budget`, at most that share of the rows leaves the reference arm. Finding out
        which takes a pass over the frame at once.

        A rule that was not shown to beat the best single arm warns. With `cautious`, it gives
        everyone that arm instead, a patient unlike those in training gets a gap, and an
        unvalidated or untrusted rule is refused.
        """
        scored = self._apply(self._fitted.recommender(cautious), frame, date_order, budget)
        warn(self._fitted.lacking_support() if cautious else self._fitted.caveats())
        recommended = scored[RECOMMENDED]
        if cautious and isinstance(recommended, pd.Series) and not recommended.hasnans:
            recommended = recommended.astype(
                getattr(recommended.dtype, "numpy_dtype", recommended.dtype)
            )
        return like(frame, recommended)

    @naming_keywords()
    def decision_function(self, frame: Frame, *, date_order: DateOrder | None = None) -> Frame:
        """The `score_<arm>` columns. Positive favours that arm over the reference."""
        scored = self._apply(self._arm_scorer("decision_function"), frame, date_order)
        return like(frame, scored.drop(columns=RECOMMENDED))

    @naming_keywords()
    def details(self, frame: Frame, *, date_order: DateOrder | None = None) -> Frame:
        """The columns of `itr score --details`: `recommended` and `score_<arm>`, a 95% interval
        from `low_<arm>` to `high_<arm>`, `outcome_<arm>` for every arm, and `supported`."""
        scored = self._apply(replace(self._arm_scorer("details"), detailed=True), frame, date_order)
        warn([*self._fitted.caveats(), *self._fitted.limits_of_details()])
        return like(frame, scored)

    @naming_keywords()
    def explain(self, frame: Frame, *, date_order: DateOrder | None = None) -> Frame:
        """The `shap_<arm>_<feature>` and `shap_<arm>_bias` columns, which add up to the score."""
        scorer, plain = self._arm_scorer("explain").explaining(), self._fitted.scorer.columns()
        scorer.require_distinct({})
        return like(frame, self._apply(scorer, frame, date_order).drop(columns=list(dict(plain))))

    @naming_keywords()
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a model folder, which `load` and the commands read."""
        folder.write(StoragePath.of(os.fspath(path)), self._fitted, overwrite)

    def __repr__(self) -> str:
        rule, data = self._fitted.summary.rule, self._fitted.summary.data
        doses = self._fitted.summary.doses
        choices = f"doses={doses.offered}" if doses else f"arms={data.arms}"
        return f"Rule(method={rule.method!r}, {choices}, rows={data.rows})"

    def _repr_html_(self) -> str:
        return render_card(self._fitted.summary)

    def _arm_scorer(self, method: str) -> ArmScorer:
        if not isinstance(scorer := self._fitted.scorer, ArmScorer):
            raise InputError(f"`{method}` cannot be used with doses. Use `predict`.")
        return scorer

    def _apply(
        self,
        scorer: Scorer,
        frame: Frame,
        date_order: DateOrder | None,
        budget: float | None = None,
    ) -> Any:
        if not isinstance(frame := as_pandas(frame), pd.DataFrame | dd.DataFrame):
            raise InputError(
                f"Expected a frame of pandas, Dask, polars or PyArrow, not {type(frame).__name__}."
            )
        order = parse(Filtered, {"date_order": date_order}).date_order
        table = self._fitted.as_trained(open_table(frame), order)
        warn(each for each in table.notices if each.code == "date-format")
        features = table.read(scorer.schema.needed(table.kinds))
        in_memory, parts = isinstance(frame, pd.DataFrame), features.to_delayed()
        self._fitted.check_options(parse(Budgeted, {"budget": budget}))
        if budget is not None and isinstance(scorer, ArmScorer):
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
    warn(scorer.notices(tally))
    return scored


def load(path: str | os.PathLike[str]) -> Rule:
    """Open a model folder, or the current version of a registry."""
    return Rule(read_rule(os.fspath(path)))


def fitted(rule: Rule) -> FittedRule:
    if not isinstance(rule, Rule):
        raise InputError("The first argument must be a rule, from train() or load().")
    return rule._fitted
