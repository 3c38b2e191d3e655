"""In a course of treatment: at which decision did a row without an outcome leave?

A blank treatment means that the patient did not face the decision. But one who has left has
blanks too. So a row's last blanks are read by what those who stayed have, given the same history:

1. If they hardly ever skip a whole visit, the row left before that visit.
2. If they nearly always face its decision, the row left before it got an arm, and one is drawn
   for it. The draw biases nothing: the scores need only the product of the chance of an arm and
   that of staying, and those who stayed got their arm in truth.

Each stage then has a model of who stays, by the history up to it; see `ResponseModel`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Mask
from itr_dask.cohort import Block, Cohort
from itr_dask.engine import Examples
from itr_dask.intake.facing import with_history
from itr_dask.intake.stages import StageLayout, about_decision
from itr_dask.notices import Notice, declare
from itr_dask.nuisance.cross_fitting import CrossFit, cross_fit
from itr_dask.nuisance.stack import NuisanceSpec
from itr_dask.regression import shapes_for
from itr_dask.values.hashing import uniform

UNCLEAR_DROPOUT = declare("unclear-dropout", "caution")

# With a lower chance among those who stayed, a blank is one of leaving.
USUAL = 0.1
# In every training fold. Fewer rows with a blank cannot stand for the others that have it.
FEWEST_ROWS = 3
# Of all rows. Fewer that may be read either way hardly move an estimate.
MOST_UNCLEAR = 0.02
# Added to the job's seed, so that these draws are independent of all others.
OWN_SEED = 2**42

Selection = Callable[[Block], Mask]


@dataclass(frozen=True)
class _Blanks:
    """The chance of some blank, among those who stayed."""

    columns: list[int]
    # None if hardly any of them has it, or no other row has.
    model: CrossFit | None
    # The other rows that have it, if a few who stayed have it too, but too few for a model.
    unmodelled: int = 0

    @staticmethod
    def fit(
        cohort: Cohort, columns: list[int], left: Selection, stayed: Selection, blank: Selection
    ) -> "_Blanks":
        folds = 5 * 3 * 2  # A multiple of every count of nuisance folds.
        doubts, cells = cohort.total(
            lambda b: (
                left(b).sum(),
                np.bincount(b.unit[stayed(b) & blank(b)] % folds, None, folds),
            )
        )
        largest = max(cells.reshape(-1, count).sum(axis=0).max() for count in (2, 3, 5))
        if not doubts or cells.sum() - largest < FEWEST_ROWS:
            return _Blanks(columns, None, int(doubts) * bool(cells.any()))
        rows = with_history(cohort.where(stayed), columns).persist().all_informative()
        examples = rows.examples(lambda block: block.examples(1.0 * blank(block)))
        spec = NuisanceSpec(shapes_for(examples), np.ones((1, 1)), True, False)
        return _Blanks(columns, cross_fit(examples, spec))

    def chance(self, block: Block, rows: Mask) -> Floats:
        """For these rows, and zero for the others."""
        chance = np.zeros(len(block))
        if self.model and rows.any():
            own = block[rows]
            x = own.x.take(self.columns, axis=1)
            examples = Examples(own.row, own.unit, own.weight, x, own.y, own.group)
            chance[rows] = self.model.predict(examples)[:, 0]
        return chance


@dataclass(frozen=True)
class Dropouts:
    """At one of the later stages. Those before it must have been settled."""

    stage: int
    # The place of the treatment before it, among the features.
    previous: int
    silent: _Blanks
    passing: _Blanks
    # Of the arms.
    shares: Floats
    notices: list[Notice]

    @staticmethod
    def fit(cohort: Cohort, stages: Sequence[StageLayout], stage: int) -> "Dropouts":
        layout, before = stages[stage], stages[stage - 1]
        previous = cohort.info.names.index(before.options.treatment)
        gone, armless = partial(_gone_before, stage, previous), partial(_gone_without_arm, stage)
        silent = _Blanks.fit(
            cohort,
            [*before.history, previous],
            gone,
            lambda block: block.visits[stage].reached,
            lambda block: block.visits[stage].is_silent,
        )
        arrived = cohort.map(partial(_arrived, stage, previous, silent))
        passing = _Blanks.fit(
            arrived,
            layout.history,
            armless,
            lambda block: block.visits[stage].faced | block.stays_after(stage),
            lambda block: ~block.visits[stage].faced,
        )

        def is_unclear(block: Block) -> Mask:
            chances = silent.chance(block, gone(block)), passing.chance(block, armless(block))
            return np.asarray(np.abs(np.add(*chances) - 0.5) < 0.5 - USUAL)

        unclear = cohort.total(lambda block: int(is_unclear(block).sum()))
        few = silent.unmodelled + passing.unmodelled
        notices = [
            _unclear(layout.options.treatment, rows, is_facing)
            for rows, is_facing in ((unclear, False), (few, True))
            if rows > MOST_UNCLEAR * cohort.count()
        ]
        shares = layout.observed / layout.observed.sum()
        return Dropouts(stage, previous, silent, passing, shares, notices)

    def apply(self, cohort: Cohort) -> Cohort:
        arrived = cohort.map(partial(_arrived, self.stage, self.previous, self.silent))
        return arrived.map(partial(self._drawn, cohort.info.seed + OWN_SEED + self.stage)).persist()

    def _drawn(self, seed: int, block: Block) -> Block:
        visit, rows = block.visits[self.stage], _gone_without_arm(self.stage, block)
        rows &= self.passing.chance(block, rows) < USUAL
        allowed = visit.allowed if visit.allowed.shape[1] else np.ones((len(block), 1))
        edges = (allowed * self.shares).cumsum(axis=1)
        drawn = (edges < uniform(block.row, seed)[:, None] * edges[:, -1:]).sum(axis=1)
        # One who may get no arm, and is like nobody who stayed, left after the decision before.
        has_choice = edges[:, -1] > 0
        arm = np.where(rows & has_choice, drawn, visit.arm).astype(np.int8)
        return block.with_visit(self.stage, arm=arm, reached=visit.reached & ~(rows & ~has_choice))


def _gone_before(stage: int, previous: int, block: Block) -> Mask:
    """Last seen at the stage before. One whose arm was drawn there is known to have left."""
    before = block.visits[stage - 1]
    is_drawn = before.faced & np.isnan(block.x[:, previous])
    return np.asarray(before.reached & ~block.visits[stage].reached & ~is_drawn)


def _gone_without_arm(stage: int, block: Block) -> Mask:
    visit = block.visits[stage]
    return np.asarray(visit.reached & ~visit.faced & ~block.stays_after(stage))


def _arrived(stage: int, previous: int, silent: _Blanks, block: Block) -> Block:
    is_usual = silent.chance(block, _gone_before(stage, previous, block)) >= USUAL
    return block.with_visit(stage, reached=block.visits[stage].reached | is_usual)


def _unclear(treatment: str, rows: int, is_facing: bool) -> Notice:
    reading = (
        "their history does not say whether they would have faced it. They count as not facing it. "
        "If they left before it, the estimates are biased: add the column that decides who faces "
        "it to --then"
    )
    if is_facing:
        reading = (
            "hardly anyone with such blanks has an outcome. They count as having left before it. "
            "If they were never to face it, the estimates are biased"
        )
    message = f"{rows:,} rows have neither an arm nor an outcome, and {reading}."
    return Notice(UNCLEAR_DROPOUT, about_decision(treatment, message), [treatment])
