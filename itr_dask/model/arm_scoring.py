"""Apply a rule among arms to the partitions of a table."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats
from itr_dask.model.scoring import RECOMMENDED, SUPPORTED, Scorer, ScoreTally
from itr_dask.notices import Notice
from itr_dask.policy import ArmAdvice, ArmPolicy
from itr_dask.policy.budget import Claims, Cutoff
from itr_dask.policy.details.patients import Patients
from itr_dask.policy.tally import FeatureTally
from itr_dask.problems import InputError


@dataclass(frozen=True, kw_only=True)
class ArmScorer(Scorer):
    policy: ArmPolicy
    # Under a budget: where it runs out, and the position of each partition's first row.
    cutoff: Cutoff | None = None
    first_rows: tuple[int, ...] = ()
    # From encoded rows to their SHAP values, if those are wanted.
    explains: Callable[[Floats], Floats] | None = None
    detailed: bool = False

    def columns(self) -> list[tuple[str, str]]:
        arms = self.schema.arms.labels[1:]
        columns = [(RECOMMENDED, "the rule"), *((f"score_{arm}", "the rule") for arm in arms)]
        if self.detailed:
            names = [f"{end}_{arm}" for arm in arms for end in ("low", "high")]
            names += [f"outcome_{arm}" for arm in self.schema.arms.labels]
            columns += [(name, "the details") for name in [*names, SUPPORTED]]
        for arm in arms if self.explains else ():
            parts = [(name, f"the feature '{name}'") for name in self.schema.names]
            for name, source in [*parts, ("bias", "the bias")]:
                columns.append(
                    (f"shap_{arm}_{name}", f"the explanation of arm '{arm}' by {source}")
                )
        return columns

    def claims(self, frame: pd.DataFrame) -> Claims:
        """On a budget. The eligible rows are numbered from 0."""
        rows = self.patients(
            frame[self.conditions.admits(frame)] if self.conditions.excludes else frame
        )
        cate = self._advice(self.policy.decision.predict(rows.x), rows).cate
        # Those who get no recommendation take none of the budget.
        return Claims.of(
            np.where(rows.supported[:, None], cate, 0) if self.withholds else cate,
            np.arange(len(cate)),
        )

    def _advice(self, scores: Floats, rows: Patients) -> ArmAdvice:
        """A ranking that was not shown to work plays no part."""
        if self.single is not None:
            arms = self.schema.arms.labels
            scores = np.tile(np.eye(len(arms))[arms.index(self.single), 1:], (len(scores), 1))
        return ArmAdvice.by(scores, rows.allowed)

    def _score(self, eligible: pd.DataFrame, partition: int) -> tuple[pd.DataFrame, ScoreTally]:
        features, arms, rows = self.schema.features, self.schema.arms, self.patients(eligible)
        scores = self.policy.decision.predict(rows.x)
        advice = self._advice(scores, rows)
        if self.cutoff:
            advice = self.cutoff.limit(
                advice, self.first_rows[partition] + np.arange(len(eligible))
            )
        arm = advice.action
        present = rows.supported if self.withholds else np.ones(len(arm), dtype=bool)
        given, has_gaps = arm[present], self.withholds or self.conditions.excludes
        values = [arms.decode_or_gap(arm, present) if has_gaps else arms.decode(arm)]
        values += list(scores.T)
        if self.detailed:
            supported = rows.supported if self.details else [None] * len(eligible)
            values += [*rows.intervals_and_outcomes(scores).T, pd.array(supported, "boolean")]
        if self.explains:
            parts = self.explains(rows.x)
            values += [column for by_arm in parts.transpose(1, 2, 0) for column in by_arm]
        names = (name for name, _ in self.columns())
        scored = pd.DataFrame(dict(zip(names, values, strict=True)), eligible.index)
        sent = np.bincount(given, minlength=len(arms.labels)).tolist()
        checked = self.details and (self.detailed or self.withholds)
        return scored, ScoreTally(
            FeatureTally.of(features, eligible, rows.columns),
            Counter(dict(zip(arms.labels, sent, strict=True))),
            int((~rows.supported).sum()) if checked else 0,
        )

    def choices(self) -> str:
        return f"arms={list(self.schema.arms.labels)}"

    def shares(self, tally: ScoreTally) -> dict[str, float]:
        rows = max(tally.rows, 1)
        return {label: tally.sent[label] / rows for label in self.schema.arms.labels}

    def _unsupported(self, rows: str) -> Notice:
        result = "They get no recommendation" if self.withholds else "Do not rely on their figures"
        message = (
            f"{rows} are not supported: training had hardly any patients like them, or hardly any "
            f"on one of the arms. {result}."
        )
        return Notice("unsupported-rows", message)


def among_arms(scorer: Scorer, what: str, instead: str = "") -> ArmScorer:
    """For what only a rule among arms can do."""
    if not isinstance(scorer, ArmScorer):
        raise InputError(f"{what} cannot be used with {scorer.policy.noun}s.{instead}")
    return scorer
