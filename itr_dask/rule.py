"""The rule that users hold.

Whatever needs Dask, XGBoost or the templates is imported late, so that scoring a pandas frame
does without them.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any

import pandas as pd

from itr_dask.model import folder
from itr_dask.model.adviser import Adviser
from itr_dask.model.arm_scoring import ArmScorer, among_arms
from itr_dask.model.frames import score_frame
from itr_dask.model.rule import FittedRule
from itr_dask.model.scoring import RECOMMENDED
from itr_dask.notices import SEVERITY, require_codes, require_trusted, warn
from itr_dask.options import DateOrder, Filtered, Recommending, parse
from itr_dask.options.keywords import naming_keywords
from itr_dask.problems import InputError
from itr_dask.registry.log import read_rule
from itr_dask.results import as_json
from itr_dask.storage import StoragePath
from itr_dask.tables import Frame
from itr_dask.tables.foreign_frames import like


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
        stage: int = 1,
        budget: float | None = None,
        cautious: bool = False,
        simple: bool = False,
        strict: bool = False,
        accept: Sequence[str] = (),
        date_order: DateOrder | None = None,
    ) -> Any:
        """Each row's recommended arm or dose, in the frame's own library; lazy for a Dask frame.
        A patient who is not eligible gets a gap. With `simple`, the simple rule chooses.

        For a rule that was trained with `then`, `stage` says which decision to recommend for,
        here and in the other methods. The frame needs only the history up to that decision.

        With a `budget`, at most that share of the rows leaves the reference arm. Finding out
        which takes a pass over the frame at once.

        A rule that was not shown to beat the best single arm warns. With `cautious`, it gives
        everyone that arm instead, a patient unlike those in training gets a gap, and an
        unvalidated or untrusted rule is refused.

        Rows that look spoilt warn too. With `strict`, that or any other grave warning is an
        error, unless its code is in `accept`. This also takes a pass at once.
        """
        accept, stored = _accepted(accept), self._at(stage)
        rule = stored.accepting(accept)
        rule.check_budget(budget, simple)
        scorer, about = (
            rule.recommender(cautious, simple),
            rule.caveats.about_recommender(cautious, simple),
        )
        require_trusted(about if strict else [], accept)
        scored = score_frame(stored, scorer, frame, date_order, budget, accept if strict else None)
        warn([*about, *stored.accepted_in(rule), *(rule.caveats.lacking_profile() * strict)])
        recommended = scored[RECOMMENDED]
        if isinstance(recommended, pd.Series) and not recommended.hasnans:
            recommended = recommended.astype(
                getattr(recommended.dtype, "numpy_dtype", recommended.dtype)
            )
        return like(frame, recommended)

    @naming_keywords()
    def recommend(
        self,
        patient: Mapping[str, Any],
        *,
        stage: int = 1,
        cautious: bool = False,
        date_order: DateOrder | None = None,
    ) -> dict[str, Any]:
        """For one patient, given as a dict of their columns: a dict with the keys of `details`.
        None stands for a gap, in both. `cautious` is as in `predict`."""
        if (stage, cautious) not in self._advisers:
            self._advisers[stage, cautious] = Adviser(self._at(stage), cautious)
        order = date_order and parse(Filtered, {"date_order": date_order}).date_order
        advice, notices = self._advisers[stage, cautious](patient, order)
        warn(notices)
        return advice

    @cached_property
    def _advisers(self) -> dict[tuple[int, bool], Adviser]:
        return {}

    @naming_keywords()
    def decision_function(
        self, frame: Frame, *, stage: int = 1, date_order: DateOrder | None = None
    ) -> Frame:
        """The `score_<arm>` columns. Positive favours that arm over the reference."""
        rule = self._at(stage)
        scored = score_frame(rule, _arm_scorer(rule, "decision_function"), frame, date_order)
        return like(frame, scored.drop(columns=RECOMMENDED))

    @naming_keywords()
    def details(
        self, frame: Frame, *, stage: int = 1, date_order: DateOrder | None = None
    ) -> Frame:
        """The columns of `itr score --details`: `recommended` and `score_<arm>`, a 95% interval
        from `low_<arm>` to `high_<arm>`, `outcome_<arm>` for every arm, `supported`, and the
        `reason` where it is not. Doses have only the first and the last two."""
        rule = self._at(stage)
        scored = score_frame(rule, replace(rule.scorer, detailed=True), frame, date_order)
        warn([*rule.caveats.about_rule(), *rule.caveats.limits_of_details()])
        return like(frame, scored)

    @naming_keywords()
    def explain(
        self, frame: Frame, *, stage: int = 1, date_order: DateOrder | None = None
    ) -> Frame:
        """The `shap_<arm>_<feature>` and `shap_<arm>_bias` columns, which add up to the score."""
        from itr_dask.model.bulk import explaining

        rule = self._at(stage)
        scorer, plain = explaining(_arm_scorer(rule, "explain")), rule.scorer.columns()
        scorer.beside({})
        return like(
            frame, score_frame(rule, scorer, frame, date_order).drop(columns=list(dict(plain)))
        )

    @naming_keywords()
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a model folder, which `load` and the commands read."""
        folder.write(StoragePath.of(os.fspath(path)), self._fitted, overwrite)

    def __reduce__(self) -> tuple[Any, ...]:
        """As the files of a model folder, so that a pickle opens in later releases too."""
        return _unpickled, (folder.files_of(self._fitted),)

    def __repr__(self) -> str:
        rule, data = self._fitted.summary.rule, self._fitted.summary.data
        stages = [each.treatment for each in self._fitted.summary.stages]
        choices = f"stages={stages}" if stages else self._fitted.scorer.choices()
        return f"Rule(method={rule.method!r}, {choices}, rows={data.rows})"

    def _repr_html_(self) -> str:
        from itr_dask.report.templating import render_card

        return render_card(self._fitted.summary)

    def _at(self, stage: int) -> FittedRule:
        return self._fitted.at(1 if stage == 1 else parse(Recommending, {"stage": stage}).stage)


def _arm_scorer(rule: FittedRule, method: str) -> ArmScorer:
    return among_arms(rule.scorer, f"`{method}`", " Use `predict`.")


def _accepted(codes: Sequence[str]) -> list[str]:
    accepted = parse(Recommending, {"accept": codes}).accept if codes else []
    if not set(accepted) <= set(SEVERITY):
        import_module("itr_dask.diagnostics")
        require_codes(accepted)
    return accepted


def load(path: str | os.PathLike[str]) -> Rule:
    """Open a model folder, or the current version of a registry."""
    return Rule(read_rule(os.fspath(path)))


def _unpickled(files: dict[str, bytes]) -> Rule:
    """Pickles name this function, so it must never move."""
    return Rule(folder.from_files(files.get, "in the pickle"))


def fitted(rule: Rule) -> FittedRule:
    if not isinstance(rule, Rule):
        raise InputError("The first argument must be a rule, from train() or load().")
    return rule._fitted
