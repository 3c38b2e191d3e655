"""Pseudo-outcomes for a censored time, by augmented IPCW (Rubin and van der Laan 2007).

  Y* = m(0) + Σ_t (m(t+1) - m(t)) / G(t),   m(t) = E(min(T, horizon) | what is seen up to t, A, X)

G(t) is the probability of still being uncensored, and the sum runs over the steps in which the row
was seen. The mean of Y* is the restricted mean survival time if either hazard is right. All later
steps treat Y* as a plain outcome.

After a competing event the event can no longer happen, so T counts as the horizon. The mean is then
the horizon less the time lost to the event, which is the area under its cumulative incidence
(Andersen 2013). For a risk, 1(the event by the horizon) takes the place of the time, and the mean
is the cumulative incidence at the horizon.

With late entry, G(t) is the probability of having entered too. The sum then has mean zero over all
patients, those who never entered among them, so it must not get the row's weight 1 / S(entry), and
is multiplied by S(entry).
"""

from dataclasses import dataclass
from decimal import ROUND_DOWN, Context, Decimal
from functools import partial

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, Integers, Mask, row_slices
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.follow_up import (
    CENSORED,
    COMPETING,
    ENTERED,
    EVENT,
    FOLLOWED_TO_HORIZON,
    LOST_TO_COMPETING,
)
from itr_dask.cohort.info import OutcomeInfo
from itr_dask.nuisance.hazards import TimeGrid, baselines, hazards
from itr_dask.nuisance.late_entry import (
    entry_chance,
    first_step_sums,
    under_observation,
    unseen_steps,
)
from itr_dask.problems import InputError

RIVAL = {EVENT: COMPETING, COMPETING: EVENT}
LEAST_CENSORING_SURVIVAL = 0.02


def check_horizon(cohort: Cohort, horizon: float) -> None:
    labels, cohort = cohort.info.labels, cohort.observed()
    if not cohort.total(lambda block: int((block.followed.status == EVENT).sum())):
        raise InputError(
            f"No event is seen before the horizon, {horizon:g}. Give a later --horizon, and check "
            "that --event is 1 where the event was seen."
        )
    if at_horizon(cohort).all():
        return
    arms = range(len(labels))
    longest = cohort.blocks.map(
        lambda b: [b.followed.time[b.arm == a].max(initial=0) for a in arms]
    )
    follow_up = np.max(longest.collect(), axis=0)
    # Rounded down, so that the figure can be typed back as it is.
    usable = Context(6, ROUND_DOWN).create_decimal(Decimal(f"{follow_up.min():.12g}"))
    raise InputError(
        f"The horizon, {horizon:g}, is beyond the follow-up of arm '{labels[follow_up.argmin()]}'. "
        f"The largest usable --horizon is {usable:f}; an earlier one gives firmer estimates."
    )


def at_horizon(cohort: Cohort) -> Integers:
    return cohort.where(
        lambda block: np.equal(block.followed.status, FOLLOWED_TO_HORIZON)
    ).group_counts()


@dataclass(frozen=True)
class Payoff:
    """What a follow-up is worth, with higher as better: its time, or minus one for an event."""

    horizon: float
    is_risk: bool = False

    @property
    def without_event(self) -> float:
        return 0.0 if self.is_risk else self.horizon

    def of_event(self, time: Floats) -> Floats:
        return np.full_like(time, -1.0) if self.is_risk else time

    def seen(self, cause: int, block: Block) -> Floats:
        """With that cause as the event. Right for the rows that were not censored."""
        ended = block.followed.status == cause
        return np.where(ended, self.of_event(block.followed.time), self.without_event)


def is_censored(cohort: Cohort) -> bool:
    return bool(cohort.total(lambda block: int((block.followed.status == CENSORED).sum())))


@dataclass(frozen=True)
class PseudoOutcomes:
    """The cohort must have its propensities and, if any row is censored, its relative risks."""

    payoff: Payoff
    # None if no row is censored.
    grid: TimeGrid | None
    # For each cause, its `baseline_sums`.
    baselines: dict[int, Floats]
    # With late entry, arms by steps: the part of a step that those who enter in it see.
    first_step: Floats | None = None

    @staticmethod
    def fit(cohort: Cohort, payoff: Payoff, grid: TimeGrid | None) -> "PseudoOutcomes":
        if not grid:
            return PseudoOutcomes(payoff, None, {})
        arms, causes = cohort.info.groups, cohort.blocks.map(lambda b: list(b.followed.risks))
        sums = dict(
            zip(causes.collect()[0], cohort.total(partial(baselines, grid, arms)), strict=True)
        )
        if ENTERED not in sums:
            return PseudoOutcomes(payoff, grid, sums)
        entering, seen = cohort.total(partial(first_step_sums, grid, arms))
        return PseudoOutcomes(payoff, grid, sums, seen / np.maximum(entering, np.finfo(float).tiny))

    def apply(self, cohort: Cohort) -> Cohort:
        info, is_risk = cohort.info, self.payoff.is_risk
        cohort = cohort.map(
            partial(self._replaced, 1.0 if is_risk else info.outcome.unit)
        ).persist()
        lost = OutcomeInfo(1.0, has_gaps=info.outcome.has_gaps)
        return (
            cohort.standardised(-1.0 if is_risk else info.outcome.unit)
            .with_outcome_info(binary=is_risk and not self.grid)
            .with_info(further={**info.further, LOST_TO_COMPETING: lost})
        )

    def _replaced(self, unit: float, block: Block) -> Block:
        parts = row_slices(len(block), self.grid.steps if self.grid else 1, MATRIX_VALUES)
        found = zip(*(self._payoffs(block[part]) for part in parts), strict=True)
        of_event, of_competing, hardly_followed = map(np.concatenate, found)
        lost = block.outcome.having(value=self.payoff.without_event - of_competing)
        event_free = Payoff(self.payoff.horizon).seen(EVENT, block)
        return block.having(
            further=block.further | {LOST_TO_COMPETING: lost},
            follow_up=block.followed.having(
                risks={}, hardly_followed=hardly_followed, event_free_time=event_free
            ),
        ).with_outcome(value=of_event / unit)

    def _payoffs(self, block: Block) -> tuple[Floats, Floats, Mask]:
        """With each cause as the event. And whether the chance of staying uncensored is tiny."""
        payoff, grid, followed = self.payoff, self.grid, block.followed
        payoffs = {cause: payoff.seen(cause, block) for cause in RIVAL}
        if not grid:
            return payoffs[EVENT], payoffs[COMPETING], np.zeros(len(block), dtype=bool)
        hazard = {
            cause: hazards(grid, sums, block.arm, followed.risks[cause])
            for cause, sums in self.baselines.items()
        }
        censoring = hazard.pop(CENSORED)
        scale: Floats | float = 1.0
        if self.first_step is None:
            watched = np.cumprod(1 - censoring, axis=1)
        else:
            watched = under_observation(hazard.pop(ENTERED), self.first_step[block.arm], censoring)
            scale = entry_chance(block)[:, None]
        watched = watched.clip(LEAST_CENSORING_SURVIVAL)
        last, complete = grid.last_step(block), followed.status != CENSORED
        at_risk = 1.0 if self.first_step is None else 1 - unseen_steps(grid, block)
        for cause, own in hazard.items():
            expected = expected_payoff(payoff, grid.edges, own, hazard.get(RIVAL[cause]))
            payoffs[cause] = aipcw(
                expected, watched / scale, last, payoffs[cause], complete, at_risk
            )
        return payoffs[EVENT], payoffs[COMPETING], watched[:, -1] <= LEAST_CENSORING_SURVIVAL


def expected_payoff(
    payoff: Payoff, edges: Floats, hazard: Floats, rival: Floats | None = None
) -> Floats:
    """Rows by edges: given survival to that edge. `rival` is the hazard of a competing event."""
    spared, of_event = payoff.without_event, payoff.of_event((edges[:-1] + edges[1:]) / 2)
    expected = np.full((len(edges), len(hazard)), spared)
    for step in reversed(range(len(edges) - 1)):
        later = expected[step + 1]
        expected[step] = later + hazard[:, step] * (of_event[step] - later)
        if rival is not None:
            expected[step] += np.minimum(rival[:, step], 1 - hazard[:, step]) * (spared - later)
    return expected.T


def aipcw(
    expected: Floats,
    censoring_survival: Floats,
    last: Integers,
    seen: Floats,
    complete: Mask,
    at_risk: Floats | float = 1.0,
) -> Floats:
    rows, survived = np.arange(len(last)), np.arange(censoring_survival.shape[1]) < last[:, None]
    revisions = (np.diff(expected, axis=1) / censoring_survival * survived * at_risk).sum(axis=1)
    final = complete * (seen - expected[rows, last]) / censoring_survival[rows, last]
    return np.asarray(expected[:, 0] + revisions + final)
