"""The paired difference in value between a new rule and the current one, on the new cohort."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort, Study, labels
from itr_dask.evaluation import Interval, aipw_scores, means, under_rule
from itr_dask.methods import Decision, best_arm
from itr_dask.model.rule import FittedRule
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
    # The challenger's number for each of the incumbent's arms.
    position: Integers
    # The validated rows of which the incumbent's record can say whether it saw them.
    rows: Cohort
    recognition: Recognition

    @staticmethod
    def of(incumbent: Incumbent, challenger: Challenger) -> "Match":
        record, arms, share = (
            incumbent.out_of_fold,
            challenger.cohort.info.labels,
            incumbent.out_of_fold.share,
        )
        position = np.array([labels.find(arm, arms) for arm in incumbent.rule.summary.data.arms])
        rows = challenger.validated.where(lambda b: is_covered(share, b.known_hashes)).persist()
        has_id = incumbent.rule.record.roles.id is not None
        recognition = recognise(record, has_id, rows.observed())
        return Match(incumbent, challenger, position, rows, recognition)

    def contradiction(self) -> Contradiction | None:
        record, unit = self.incumbent.out_of_fold, abs(self.rows.info.outcome_unit)
        if record.outcome is not None and np.isfinite(record.outcome).any():
            unit = float(np.nanstd(record.outcome)) or unit
        rows = self.rows.observed()
        found = find_contradiction(record, self.recognition, self.position, unit, rows)
        if found or self.incumbent.rule.summary.verdict != "personalize":
            return found
        return find_changed_features(record, self.recognition, rows)

    def compare(self, margin: float | None) -> Comparison:
        differs = partial(_differs, self.challenger.rule.decision, self.position)
        changed = float(means(self.challenger.cohort, differs).mean[0])
        recommended = self.incumbent.out_of_fold.recommended
        recalled = self.rows.blocks.map(
            partial(_recalled, recommended, self.recognition, self.position)
        ).persist()
        rows, seen = recalled.map(
            lambda part: (np.count_nonzero(part[0].response), part[1])
        ).total()
        comparison = Comparison(self.incumbent.number, int(rows), seen, changed, None, margin)
        if rows < FEWEST_ROWS:
            return comparison
        paired = replace(self.rows, blocks=recalled.map(lambda part: part[0])).net_of_costs()
        unit = abs(paired.info.outcome_unit)
        default = unit * float(np.clip(MARGIN_FACTOR / np.sqrt(rows), LEAST_MARGIN, LARGEST_MARGIN))
        difference = means(paired, _difference).interval(0, unit)
        return replace(
            comparison, difference=difference, margin=default if margin is None else margin
        )


def _differs(challenger: Decision, position: Integers, block: Block) -> Floats:
    differs = best_arm(challenger.cate(block.x)) != position[best_arm(block.known_cate)]
    return np.asarray(differs[:, None], dtype=float)


def _recalled(
    out_of_fold: Integers, recognition: Recognition, position: Integers, block: Block
) -> tuple[Block, int]:
    """The comparable rows, with the arm to judge the incumbent by in place of its CATE."""
    places, edited = recognition.training_rows(block)
    arm, seen = best_arm(block.known_cate), (places >= 0) & ~edited
    arm[seen] = out_of_fold[places[seen]]
    return block.having(known_cate=position[arm][:, None])[~edited], int(seen.sum())


def _difference(block: Block) -> Floats:
    scores = aipw_scores(block)
    return under_rule(block, scores) - np.take_along_axis(scores, block.known_cate.astype(int), 1)
