"""Which rows of a table join the cohort, and which of those have an outcome."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Mask
from itr_dask.intake.clock import Clock
from itr_dask.intake.conditions import NOT_ELIGIBLE, Conditions
from itr_dask.intake.propensity import Propensity
from itr_dask.intake.readings import Reading
from itr_dask.intake.roles import Roles
from itr_dask.options import CohortOptions, MissingOutcome
from itr_dask.problems import InputError
from itr_dask.values.labels import is_blank
from itr_dask.values.numbers import finite_numbers, numbers

BLANK, BLANK_EVENT = "missing outcome", "missing event"
NO_ARM, NO_EXPOSURE = "missing treatment", "no exposure"
# The reasons for which a row may stay in the cohort, without an outcome.
UNOBSERVED = (BLANK, BLANK_EVENT, NO_EXPOSURE)


@dataclass(frozen=True)
class Admitted:
    frame: pd.DataFrame
    # The others are there only so that the estimates can be adjusted for them.
    observed: Mask
    # The rows that are not observed ones, for each reason.
    dropped: Counter[str]

    @property
    def observed_rows(self) -> pd.DataFrame:
        return self.frame if self.observed.all() else self.frame[self.observed]


@dataclass(frozen=True)
class Admission:
    roles: Roles
    missing_outcome: MissingOutcome
    propensity_columns: Sequence[str]
    reading: Reading
    conditions: Conditions
    # Set once it is known which columns hold dates.
    clock: Clock = field(default_factory=Clock)

    @staticmethod
    def of(
        roles: Roles,
        options: CohortOptions,
        propensity: Propensity,
        reading: Reading,
        conditions: Conditions,
    ) -> "Admission":
        if options.missing_outcome == "zero" and roles.status:
            raise InputError(
                "A blank time cannot mean zero. Give --missing-outcome adjust or drop."
            )
        # Nobody can say at what rate a row of unknown outcome was sampled.
        drops = options.prevalence and options.missing_outcome == "adjust"
        missing_outcome = "drop" if drops else options.missing_outcome
        return Admission(roles, missing_outcome, propensity.columns, reading, conditions)

    def eligible(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame[self.conditions.admits(frame)] if self.conditions.excludes else frame

    def __call__(self, frame: pd.DataFrame) -> Admitted:
        roles, read, frame = self.roles, len(frame), self.clock.in_days(self.eligible(frame))
        if self.missing_outcome == "zero":
            frame = frame.assign(**{roles.outcome: _zero_filled(frame[roles.outcome])})
        barred = {NO_ARM: is_blank(frame[roles.treatment])} | self.clock.exclusions(frame, roles)
        if roles.instrument:
            barred["missing instrument"] = is_blank(frame[roles.instrument])
        reasons = barred | {BLANK: is_blank(frame[roles.outcome])}
        if roles.exposure:
            reasons[NO_EXPOSURE] = ~(exposures(frame, roles.exposure) > 0)
        if roles.status is not None:
            reasons[BLANK_EVENT] = is_blank(frame[roles.status])
        if roles.weight is not None:
            reasons["zero weight"] = numbers(frame[roles.weight]) == 0
        observed = np.ones(len(frame), dtype=bool)
        dropped = Counter({NOT_ELIGIBLE: read - len(frame)})
        for reason, applies in reasons.items():
            dropped[reason] = int((observed & applies).sum())
            observed &= ~applies
        keep = observed.copy()
        rest = np.flatnonzero(~np.logical_or.reduce([observed, *barred.values()]))
        if self.missing_outcome == "adjust" and len(rest):
            keep[rest] = self._is_complete(frame.iloc[rest])
        frame = frame if keep.all() else frame[keep]
        return Admitted(self.reading.grouped(roles.treatment, frame), observed[keep], +dropped)

    def _is_complete(self, frame: pd.DataFrame) -> Mask:
        """Whether a row has all that adjusting for its missing outcome needs."""
        complete = np.ones(len(frame), dtype=bool)
        for name in filter(None, [self.roles.weight, *self.propensity_columns]):
            values = finite_numbers(frame[name])
            if self.conditions.forbidden and name != self.roles.weight:
                complete &= (values >= 0) & (values <= 1)
            else:
                complete &= (values > 0) & (values < (np.inf if name == self.roles.weight else 1))
        return complete & ~is_blank(frame[self.roles.cluster]) if self.roles.cluster else complete


def exposures(frame: pd.DataFrame, column: str) -> Floats:
    times = numbers(frame[column]).astype(float)
    if len(wrong := times[(times < 0) | np.isinf(times)]):
        raise InputError(
            f"The exposure '{column}' has the value {wrong[0]:g}, but must be an amount of time. "
            "Correct those rows, or leave them out with --where."
        )
    return times


def _zero_filled(column: pd.Series) -> pd.Series:
    if pd.api.types.is_bool_dtype(column.dtype):
        return column.fillna(False)
    if pd.api.types.is_numeric_dtype(column.dtype):
        return column.fillna(0)
    return column.astype(object).mask(is_blank(column), "0")
