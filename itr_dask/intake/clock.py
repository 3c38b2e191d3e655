"""The times in a study: their clock, and which rows they admit.

Dates become days. These count from each patient's own origin or, if the horizon is a date too,
from one day for all.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Mask
from itr_dask.intake.roles import Roles
from itr_dask.options import CohortOptions
from itr_dask.problems import InputError
from itr_dask.tables import Kind
from itr_dask.values.numbers import days, numbers

# Keys of `rows_dropped`.
BEFORE_LANDMARK, AFTER_HORIZON = "ending by the landmark", "entering after the horizon"


def time_columns(roles: Roles) -> list[str]:
    outcome = roles.outcome if roles.status else None
    return list(filter(None, [outcome, roles.entry, roles.treated_at, roles.exposure]))


@dataclass(frozen=True)
class Clock:
    horizon: float | None = None
    landmark: float | None = None
    # The column of late entry. None too where entry is the origin.
    entry: str | None = None
    # The columns that hold dates, and what those count from: a column, or a day.
    dated: tuple[str, ...] = ()
    origin: str | float | None = None

    @staticmethod
    def of(
        options: CohortOptions,
        roles: Roles,
        kinds: Mapping[str, Kind],
        first_day: Callable[[str], float],
    ) -> "Clock":
        horizon, landmark = options.horizon, options.landmark
        dated = tuple(name for name in time_columns(roles) if kinds[name] == "time")
        if landmark is not None and isinstance(horizon, str) != isinstance(landmark, str):
            raise InputError("--horizon and --landmark must both be numbers, or both be dates.")
        if isinstance(horizon, str):
            start = _calendar_start(roles, dated, landmark, first_day)
            at_start = 0.0 if landmark else None
            clock = Clock(_day(horizon) - start, at_start, roles.entry, dated, start)
        else:
            assert not isinstance(landmark, str)
            clock = Clock(horizon, landmark, roles.entry, dated)._with_origin(roles, kinds)
        if clock.horizon is not None and clock.horizon <= clock.start:
            flag = "--landmark" if landmark else "the first --entry"
            raise InputError(f"--horizon must lie after {flag}: both are on the file's clock.")
        return clock

    def _with_origin(self, roles: Roles, kinds: Mapping[str, Kind]) -> "Clock":
        if roles.origin and kinds[roles.origin] != "time":
            raise InputError(f"--origin needs dates, and '{roles.origin}' holds none.")
        if roles.origin or not self.dated:
            return replace(self, origin=roles.origin)
        if roles.entry in self.dated and roles.outcome in self.dated:
            others = tuple(name for name in self.dated if name != roles.entry)
            return replace(self, entry=None, dated=others, origin=roles.entry)
        raise InputError(
            f"'{self.dated[0]}' holds dates. Give --origin with the column of the date from which "
            "each patient's days count, such as that of randomization or diagnosis."
        )

    @property
    def start(self) -> float:
        """No row has an event before this."""
        return self.landmark or 0.0

    @property
    def origin_name(self) -> str | None:
        return _date_of(self.origin) if isinstance(self.origin, float) else self.origin

    def shown(self, time: float) -> str:
        """As --landmark would take it."""
        if isinstance(self.origin, float):
            return _date_of(self.origin + np.ceil(time))
        return f"{float(f'{time:.3g}'):g}"

    def in_days(self, frame: pd.DataFrame) -> pd.DataFrame:
        if not (dated := [name for name in self.dated if frame[name].dtype.kind == "M"]):
            return frame
        origin = days(frame[self.origin]) if isinstance(self.origin, str) else self.origin or 0.0
        return frame.assign(**{name: days(frame[name]) - origin for name in dated})

    def exclusions(self, frame: pd.DataFrame, roles: Roles) -> dict[str, Mask]:
        """By their reasons."""
        if self.landmark is None and not self.entry:
            return {}
        time, found = numbers(frame[roles.outcome]), {}
        if self.landmark is not None:
            # Whether such a row lasted until the landmark is unknown.
            found["missing time"] = np.isnan(time)
            found[BEFORE_LANDMARK] = time <= self.landmark
        if self.entry:
            entry = numbers(frame[self.entry])
            if (wrong := entry > time).any():
                raise InputError(
                    f"A row enters at {entry[wrong][0]:g} by '{self.entry}', but ends at "
                    f"{time[wrong][0]:g} by '{roles.outcome}'. Both must count from the same "
                    "moment: if the time counts from entry, add the entry to it."
                )
            found["missing entry"], found["ending at entry"] = np.isnan(entry), time == entry
            found[AFTER_HORIZON] = entry >= (self.horizon or np.inf)
        return found

    def entries(self, frame: pd.DataFrame) -> Floats | None:
        if not self.entry:
            return None
        return numbers(frame[self.entry]).astype(float).clip(self.start)


def _calendar_start(
    roles: Roles, dated: tuple[str, ...], landmark: object, first_day: Callable[[str], float]
) -> float:
    if plain := [name for name in time_columns(roles) if name not in dated]:
        raise InputError(f"--horizon is a date, but '{plain[0]}' holds none. Give a number.")
    if roles.origin or not (landmark or roles.entry):
        raise InputError(
            "With a date as --horizon, all patients share the calendar, which starts at "
            "--landmark or at the first --entry. For each patient's own clock, give --origin, and "
            "--horizon in days."
        )
    return _day(str(landmark)) if landmark else first_day(str(roles.entry))


def _day(text: str) -> float:
    return float(np.datetime64(text, "D").astype(int))


def _date_of(day: float) -> str:
    return str(np.datetime64(int(np.floor(day)), "D"))
