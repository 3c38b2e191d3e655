"""Find features that all but determine the treatment or the outcome, alone or together."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, CohortInfo
from itr_dask.diagnostics.check import POSITIVITY_RANK, Evidence, check
from itr_dask.diagnostics.formulas import ARM_MATTERS, find_formula
from itr_dask.notices import Notice, declare
from itr_dask.problems import quoted
from itr_dask.values.hashing import mix

POSSIBLE_LEAK = declare("possible-leak", "grave")

# Shares of the variance that one feature explains.
TREATMENT_LEAK = 0.9
OUTCOME_LEAK = 0.95
# Shares that the outcome model explains. No risk that is known before treatment predicts a yes/no
# outcome nearly as well.
MODEL_LEAK, BINARY_MODEL_LEAK = 0.97, 0.8
# Less is enough if the features also account for the whole of a clear gap between the arms.
ABSORBING_LEAK = 0.92
# A chi-square beyond chance.
CLEAR = 16
FEWEST_PAIRS = 30


@dataclass(frozen=True)
class Leak:
    role: Literal["treatment", "outcome"]
    columns: list[str]
    jointly: bool = False

    def notice(self, stage: str | None = None) -> Notice:
        """`stage` is the treatment column of one decision in a course."""
        together = " together" * self.jointly
        advice = "If it was recorded with or after the treatment, use --exclude."
        if len(self.columns) > 1:
            advice = (
                "Use --exclude for any that was recorded with or after the treatment, and no other."
            )
        if stage and self.role == "treatment":
            advice = (
                "If some patients had no choice, their treatment must be blank: give --missing "
                f"{stage}=LABEL. {advice}"
            )
        message = (
            f"The {self.role} is all but determined by {quoted(self.columns)}{together}. {advice}"
        )
        return Notice(POSSIBLE_LEAK, message, self.columns)


@check(230, per="stage")
def check_leaks(evidence: Evidence) -> list[Notice]:
    return [each.notice(evidence.info.stage_name) for each in evidence.of(find_leaks)]


def is_treatment_determined(evidence: Evidence, gravely: bool = False) -> bool:
    """By the features. Rows that look alike then share it for that reason."""
    leaks = any(each.role == "treatment" for each in evidence.of(find_leaks))
    found = evidence.found(range(POSITIVITY_RANK, POSITIVITY_RANK + 1))
    return leaks or any(each.severity == "grave" or not gravely for each in found)


def find_leaks(evidence: Evidence) -> list[Leak]:
    study, sample, model = evidence.study, evidence.sample, evidence.info.outcome.model
    info, rows = sample.info, sample.observed().sample(sample.info.effort.check_rows)
    names = np.array(info.names)
    explained = rows.whole(partial(_explained_shares, info))
    by_features, by_arm, gap = rows.whole(_explained_by_model) if model else (0, 0, 0)
    clear = by_arm * rows.count() > CLEAR
    # In a trial, features that hold part of the effect would also show as an imbalance.
    arm_matters = by_arm > ARM_MATTERS or (
        clear and by_arm > 0.01 and study.encoder.propensity.constant
    )
    treatment = names[(explained[:, :-1] >= TREATMENT_LEAK).any(axis=1)].tolist()
    leaks = [Leak("treatment", treatment)] if treatment else []
    if info.has_later_stages:
        # The last stage has the outcome as it was recorded, and these columns too.
        return leaks
    alone = names[explained[:, -1] >= OUTCOME_LEAK].tolist()
    if alone and not arm_matters:
        return [*leaks, Leak("outcome", alone)]
    parts = find_formula(study)
    limit = ABSORBING_LEAK if gap > CLEAR and not clear else MODEL_LEAK
    if not (parts or arm_matters) and by_features >= (
        BINARY_MODEL_LEAK if info.outcome.binary else limit
    ):
        parts = [info.names[index] for index in (model.predictors if model else ())] or info.names
    return [*leaks, Leak("outcome", parts, len(parts) > 1)] if parts else leaks


def _explained_by_model(block: Block) -> tuple[float, float, float]:
    """The share that the features explain without the arm, the arm's share of the rest, and the
    chi-square of the plain gap between the arms."""
    blind = np.mean((block.y - (block.outcome_hat * block.propensity).sum(axis=1)) ** 2)
    if not (variance := block.y.var()) or not blind:
        return 0.0, 0.0, 0.0
    between = pd.Series(block.y).groupby(block.group).transform("mean").var(ddof=0)
    by_arm = 1 - np.mean(block.residual**2) / blind
    return float(1 - blind / variance), float(by_arm), float(len(block) * between / variance)


def _explained_shares(info: CohortInfo, block: Block) -> Floats:
    """Features by arms and then the outcome: the share of variance that the feature explains.

    With rows sorted by a feature, half the mean squared step between neighbours estimates the
    variance that it leaves. This is Rice's (1984) estimator. It needs no model, and suits numbers,
    categories and gaps alike.
    """
    block = block[np.argsort(mix(block.row))]
    targets = np.column_stack([block.group[:, None] == np.arange(info.groups), block.y])
    variance = targets.var(axis=0, ddof=1)
    shares = np.zeros((block.x.shape[1], targets.shape[1]))
    for share, column in zip(shares, block.x.T, strict=True):
        order = np.argsort(column, kind="stable")
        steps = np.diff(targets[order], axis=0)
        if info.clusters:
            # Rows of one cluster are alike for other reasons.
            steps = steps[np.diff(block.cluster[order]) != 0]
        if len(steps) >= FEWEST_PAIRS:
            left = (steps**2).mean(axis=0) / 2
            share[:] = 1 - np.divide(left, variance, out=np.ones_like(left), where=variance > 0)
    return shares
