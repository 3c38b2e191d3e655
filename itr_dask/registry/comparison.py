"""The paired difference in value between a new rule and the current one, on the new cohort."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo, Study, labels
from itr_dask.evaluation import DoseAipw, Interval, means
from itr_dask.methods.dosing import DoseRule
from itr_dask.model.rule import FittedRule
from itr_dask.registry.choices import ArmChoices, Choices, Chosen, DoseChoices, chosen
from itr_dask.registry.contradiction import Contradiction, find_changed_features, find_contradiction
from itr_dask.registry.out_of_fold import OutOfFoldRecord, is_covered
from itr_dask.registry.recognition import Recognition, recognise

FEWEST_ROWS = 50
# The default margin, in standard deviations of the outcome, is this over the root of the rows,
# within these bounds. More rows can tell smaller losses from noise.
MARGIN_FACTOR, LEAST_MARGIN, LARGEST_MARGIN = 3.0, 0.005, 0.05


@dataclass(frozen=True)
class Incumbent:
    number: int
    rule: FittedRule
    out_of_fold: OutOfFoldRecord


@dataclass(frozen=True)
class Challenger:
    rule: FittedRule
    study: Study
    cohort: Cohort
    # The same rows with its out-of-sample CATE, and without their features.
    validated: Cohort


@dataclass(frozen=True)
class Comparison:
    against: int
    rows: int
    rows_seen_by_current: int
    changed_share: float
    difference: Interval | None
    margin: float | None


@dataclass(frozen=True)
class Match:
    incumbent: Incumbent
    challenger: Challenger
    choices: Choices
    # The validated rows of which the incumbent's record can say whether it saw them.
    rows: Cohort
    recognition: Recognition

    @staticmethod
    def of(incumbent: Incumbent, challenger: Challenger) -> "Match":
        record, share = incumbent.out_of_fold, incumbent.out_of_fold.share
        rows = challenger.validated.where(lambda b: is_covered(share, b.known_hashes)).persist()
        has_id = incumbent.rule.record.roles.id is not None
        recognition = recognise(record, has_id, rows.observed())
        choices: Choices
        if isinstance(decision := challenger.rule.decision, DoseRule):
            choices = DoseChoices(DoseAipw.of(rows, decision.density))
        else:
            old, new = incumbent.rule.summary.data.arms, rows.info.labels
            choices = ArmChoices(np.array([labels.find(arm, new) for arm in old]))
        return Match(incumbent, challenger, choices, rows, recognition)

    def contradiction(self) -> Contradiction | None:
        record, unit = self.incumbent.out_of_fold, abs(self.rows.info.outcome_unit)
        if record.outcome is not None and np.isfinite(record.outcome).any():
            unit = float(np.nanstd(record.outcome)) or unit
        rows = self.rows.observed()
        found = find_contradiction(record, self.recognition, self.choices, unit, rows)
        if found or self.incumbent.rule.summary.verdict != "personalize":
            return found
        return find_changed_features(record, self.recognition, self.choices, rows)

    def uncovered(self) -> float:
        """The share of the rows for which the data cannot judge the incumbent's choice."""
        if isinstance(self.choices, ArmChoices) or not self.rows.count():
            return 0.0
        return float(means(self.rows, self.choices.gains).mean[1])

    def compare(self, margin: float | None) -> Comparison:
        info = self.rows.info
        differs = partial(_differs, info, self.challenger.rule.known.cate, self.choices)
        changed = float(means(self.challenger.cohort, differs).mean[0])
        recall = partial(_recalled, info, self.incumbent.out_of_fold.recommended, self.recognition)
        recalled = self.rows.blocks.map(recall).persist()
        rows, seen = recalled.map(
            lambda part: (np.count_nonzero(part[0].response), part[1])
        ).total()
        comparison = Comparison(self.incumbent.number, int(rows), seen, changed, None, margin)
        if rows < FEWEST_ROWS:
            return comparison
        paired = replace(self.rows, blocks=recalled.map(lambda part: part[0])).net_of_costs()
        unit = abs(paired.info.outcome_unit)
        default = unit * float(np.clip(MARGIN_FACTOR / np.sqrt(rows), LEAST_MARGIN, LARGEST_MARGIN))
        difference = means(paired, self.choices.gains).interval(0, unit)
        return replace(
            comparison, difference=difference, margin=default if margin is None else margin
        )


def _differs(
    info: CohortInfo, challenger: Callable[[Floats], Floats], choices: Choices, block: Block
) -> Floats:
    same = choices.same(chosen(info, block.known_cate), chosen(info, challenger(block.x)))
    return np.asarray(~same[:, None], dtype=float)


def _recalled(
    info: CohortInfo, out_of_fold: Chosen, recognition: Recognition, block: Block
) -> tuple[Block, int]:
    """The comparable rows, with the choice to judge the incumbent by in place of its output."""
    places, edited = recognition.training_rows(block)
    choice, seen = chosen(info, block.known_cate).copy(), (places >= 0) & ~edited
    choice[seen] = out_of_fold[places[seen]]
    return block.having(known_cate=choice[:, None])[~edited], int(seen.sum())
