"""Apply a rule among arms to the partitions of a table."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.model.scoring import RECOMMENDED, Choice, Scorer, ScoreTally
from itr_dask.notices import Notice
from itr_dask.policy import ArmAdvice, ArmPolicy
from itr_dask.policy.budget import Claims, Cutoff
from itr_dask.policy.details.patients import Patients
from itr_dask.policy.details.support import Flaw
from itr_dask.policy.simple import Node, recommend
from itr_dask.problems import InputError
from itr_dask.runtime.caching import cached_property


@dataclass(frozen=True, kw_only=True)
class ArmScorer(Scorer):
    policy: ArmPolicy
    # The simple rule, if that is to choose.
    tree: Node | None = None
    # Under a budget: where it runs out, and the position of each partition's first row.
    cutoff: Cutoff | None = None
    first_rows: tuple[int, ...] = ()
    # From encoded rows to their SHAP values, if those are wanted.
    explains: Callable[[Floats], Floats] | None = None

    def columns(self) -> list[tuple[str, str]]:
        plain, details, parts = self._figures
        return [(RECOMMENDED, "the rule"), *plain, *details, *self._support_columns(), *parts]

    @cached_property
    def _figures(self) -> list[list[tuple[str, str]]]:
        arms = self.schema.arms.labels[1:]
        details = [f"{end}_{arm}" for arm in arms for end in ("low", "high")]
        details += [f"outcome_{arm}" for arm in self.schema.arms.labels]
        parts = [*((n, f"the feature '{n}'") for n in self.schema.names), ("bias", "the bias")]
        return [
            [(f"score_{arm}", "the rule") for arm in arms],
            [(name, "the details") for name in details if self.detailed],
            [
                (f"shap_{arm}_{name}", f"the explanation of arm '{arm}' by {source}")
                for arm in (arms if self.explains else ())
                for name, source in parts
            ],
        ]

    @property
    def order(self) -> list[int]:
        """Of the arms that everyone gets in place of the rule's choice, if any."""
        labels = self.schema.arms.labels
        return [] if self.single is None else list(map(labels.index, [self.single, *self.instead]))

    def claims(self, frame: pd.DataFrame) -> Claims:
        """On a budget. The eligible rows are numbered from 0."""
        eligible = frame[self.conditions.admits(frame)] if self.conditions.excludes else frame
        rows = self.patients(self.encoded(eligible), eligible)
        cate = self._advice(self.policy.decision.predict(rows.x), rows.x, rows.allowed).cate
        # Those who get no recommendation take none of the budget.
        for own, _ in [*self.unfamiliar(rows), *self._lacking(rows)] if self.withholds else ():
            cate[own] = 0
        return Claims.of(cate, np.arange(len(cate)))

    def _advice(self, scores: Floats, x: Floats, allowed: Mask) -> ArmAdvice:
        arms = len(self.schema.arms.labels)
        if self.order:
            return ArmAdvice.preferring(self.order, arms, allowed)
        if self.tree is not None:
            return ArmAdvice.wanting(recommend(self.tree, x), arms, allowed)
        return ArmAdvice.by(scores, allowed)

    def _arms(self, scores: Floats, x: Floats, allowed: Mask, partition: int) -> Integers:
        advice = self._advice(scores, x, allowed)
        if self.cutoff:
            advice = self.cutoff.limit(advice, self.first_rows[partition] + np.arange(len(x)))
        return advice.action

    def _advise(self, rows: Patients, partition: int) -> tuple[Any, dict[str, Floats], list[Flaw]]:
        values = list((scores := self.policy.decision.predict(rows.x)).T)
        if self.detailed:
            values += list(rows.intervals_and_outcomes(scores).T)
        if self.explains:
            parts = self.explains(rows.x)
            values += [column for by_arm in parts.transpose(1, 2, 0) for column in by_arm]
        names = (name for group in self._figures for name, _ in group)
        arm = self._arms(scores, rows.x, rows.allowed, partition)
        return arm, dict(zip(names, values, strict=True)), self._lacking(rows)

    def _lacking(self, rows: Patients) -> list[Flaw]:
        if not (self.details and (self.detailed or self.withholds)):
            return []
        return [
            (own, f"such patients hardly ever got arm '{label}'")
            for own, label in zip(rows.lacking_arms().T, self.schema.arms.labels, strict=True)
        ]

    def decoded(self, choice: Choice) -> Any:
        if self.withholds or self.conditions.excludes:
            return self.schema.arms.decode_or_gap(choice.action, choice.is_given)
        return self.schema.arms.decode(choice.action)

    @cached_property
    def _labels(self) -> list[Any]:
        return list(self.schema.arms.decode(np.arange(len(self.schema.arms.labels))).tolist())

    def label(self, action: Any) -> Any:
        return self._labels[action]

    def _counted(self, given: Any) -> Counter[str]:
        labels = self.schema.arms.labels
        counts = np.bincount(given, minlength=len(labels)).tolist()
        return Counter(dict(zip(labels, counts, strict=True)))

    def changed(self, x: Floats, other: Floats, allowed: Mask) -> Mask:
        one, two = (self._arms(self.policy.decision.predict(e), e, allowed, 0) for e in (x, other))
        return np.asarray(one != two)

    def choices(self) -> str:
        return f"arms={list(self.schema.arms.labels)}"

    def shares(self, tally: ScoreTally) -> dict[str, float]:
        rows = max(tally.rows, 1)
        return {label: tally.sent[label] / rows for label in self.schema.arms.labels}

    def moved(self, now: Mapping[str, float], then: Mapping[str, float]) -> tuple[float, str]:
        if self.order or self.tree is not None or self.cutoff:
            return 0.0, ""
        arm = max(now, key=lambda each: now[each] - then[each])
        return now[arm] - then[arm], f"{now[arm]:.0%} get arm '{arm}', against {then[arm]:.0%}"

    def _unsupported(self, rows: str) -> Notice:
        result = "They get no recommendation" if self.withholds else "Do not rely on their figures"
        message = (
            f"{rows} are not supported: training had hardly any patients like them, or hardly any "
            f"on one of the arms. {result}. With --details, the column '{self.reason}' says why."
        )
        return Notice("unsupported-rows", message)


def among_arms(scorer: Scorer, what: str, instead: str = "") -> ArmScorer:
    """For what only a rule among arms can do."""
    if not isinstance(scorer, ArmScorer):
        raise InputError(f"{what} cannot be used with {scorer.policy.noun}s.{instead}")
    return scorer
