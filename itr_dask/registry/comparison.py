"""The paired difference in value between a new rule and the current one, on the new cohort."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.block import KNOWN
from itr_dask.evaluation import average, means
from itr_dask.intake.study import Study
from itr_dask.model.rule import FittedRule
from itr_dask.policy import ArmAdvice, Policy
from itr_dask.registry.contradiction import (
    Contradiction,
    SameTreatment,
    find_changed_features,
    find_contradiction,
)
from itr_dask.registry.out_of_fold import OutOfFoldRecord, is_covered
from itr_dask.registry.recognition import Recognition, recognise
from itr_dask.results.rulings import Comparison
from itr_dask.treatments import Choices, Treatment
from itr_dask.treatments.treatment import Actions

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
    treatment: Treatment
    study: Study
    cohort: Cohort
    # The same rows with its out-of-sample advice, and without their features.
    validated: Cohort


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
        choices = challenger.treatment.choices(incumbent.rule.known, challenger.rule.policy, rows)
        return Match(incumbent, challenger, choices, rows, recognition)

    def contradiction(self) -> Contradiction | None:
        record, unit = self.incumbent.out_of_fold, abs(self.rows.info.outcome.unit)
        if record.outcome is not None and np.isfinite(record.outcome).any():
            unit = float(np.nanstd(record.outcome)) or unit
        rows = self.rows.observed()
        found = find_contradiction(record, self.recognition, self._same_treatment(), unit, rows)
        if found or self.incumbent.rule.summary.verdict != "personalize":
            return found
        return find_changed_features(record, self.recognition, self.choices, rows)

    def _same_treatment(self) -> SameTreatment:
        choices, policy = self.choices, self.challenger.rule.policy
        return lambda old, rows: choices.same(old, policy.coarsened(rows.stage.action.taken))

    def broken_limits(self) -> list[str]:
        """Those that the incumbent clearly passes on these rows. It is then no rival."""
        untreated = self.rows.map(lambda b: b.having(advice=ArmAdvice.of(np.zeros(len(b), int))))
        return [
            name
            for name, amount in self.challenger.rule.summary.data.scope.limit.items()
            if average(untreated.about(name), self.choices.gains)
            .interval(0, -self.rows.info.further[name].unit)
            .low
            > amount
        ]

    def compare(self, margin: float | None) -> Comparison:
        differs = partial(_differs, self.challenger.rule.policy, self.choices)
        changed = float(means(self.challenger.cohort.narrowed(), differs).mean[0])
        recall = partial(_recalled, self.incumbent.out_of_fold.recommended, self.recognition)
        recalled = self.rows.blocks.map(recall).persist()
        rows, seen = recalled.map(
            lambda part: (np.count_nonzero(part[0].response), part[1])
        ).total()
        comparison = Comparison(self.incumbent.number, int(rows), seen, changed, None, margin)
        if rows < FEWEST_ROWS:
            return comparison
        paired = replace(
            self.rows, blocks=recalled.map(lambda part: part[0]), counted=[]
        ).net_of_costs()
        unit = abs(paired.info.outcome.unit)
        default = unit * float(np.clip(MARGIN_FACTOR / np.sqrt(rows), LEAST_MARGIN, LARGEST_MARGIN))
        difference = average(paired, self.choices.gains).interval(0, unit)
        return replace(
            comparison, difference=difference, margin=default if margin is None else margin
        )


def _differs(challenger: Policy, choices: Choices, block: Block) -> Floats:
    """A regime's rows have its advice already."""
    advice = challenger.advise(block.x, block.allowed) if block.advice is None else block.advice
    same = choices.same(block.rivals[KNOWN].action, advice.action)
    return np.asarray(~same[:, None], dtype=float)


def _recalled(out_of_fold: Actions, recognition: Recognition, block: Block) -> tuple[Block, int]:
    """The comparable rows. Where the incumbent saw one, its advice is that of its validation."""
    (places, edited), known = recognition.training_rows(block), block.rivals[KNOWN]
    action, seen = known.action.copy(), (places >= 0) & ~edited
    action[seen] = out_of_fold[places[seen]]
    return block.having(rivals={KNOWN: known.having(action=action)})[~edited], int(seen.sum())
