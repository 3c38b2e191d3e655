"""How a column says that follow-up ended: by the event, by a competing one, or by censoring."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.arrays import Integers
from itr_dask.cohort.follow_up import CENSORED, COMPETING, EVENT
from itr_dask.options import RoleOptions
from itr_dask.problems import InputError, quoted
from itr_dask.values import labels
from itr_dask.values.numbers import TRUTH

NO_EVENT = ("0", "censored", "censor", "none", "no event", "alive")


@dataclass(frozen=True)
class EventCoding:
    # Whether the column is a censoring flag, like CDISC's CNSR, in which 0 is the event.
    flags_censoring: bool
    events: tuple[str, ...]
    competing: tuple[str, ...]

    @staticmethod
    def of(options: RoleOptions) -> "EventCoding":
        if (options.event_codes or options.competing) and not options.event:
            raise InputError("--event-codes and --competing name values of --event. Give it too.")
        events, competing = (
            tuple(sorted({*map(_code, codes)}))
            for codes in (options.event_codes or ["1"], options.competing)
        )
        if both := set(events) & set(competing):
            raise InputError(
                f"{quoted(sorted(both))} would be both the event and a competing one. Name the "
                "event of interest with --event-codes, and the others with --competing."
            )
        return EventCoding(options.censored is not None, events, competing)

    def status(self, column: pd.Series) -> Integers:
        """The column must have no blanks."""
        positions, spellings = labels.factorize(column)
        codes = [_code(text) for text in spellings]
        meanings = list(map(self._meaning, codes))
        if unknown := sorted(
            {c for c, meaning in zip(codes, meanings, strict=True) if meaning is None}
        ):
            raise self._unknown(column.name, unknown)
        return np.array(meanings, dtype=np.int8)[positions]

    def _meaning(self, code: str) -> int | None:
        if self.flags_censoring:
            positive = labels.is_number(code) and float(code) > 0
            return EVENT if code == "0" else CENSORED if positive else None
        if code in self.events + self.competing:
            return EVENT if code in self.events else COMPETING
        return CENSORED if code in NO_EVENT else None

    def _unknown(self, column: str, codes: list[str]) -> InputError:
        if self.flags_censoring:
            return InputError(
                f"The censoring column '{column}' has the value {codes[0]}. It must be 0 where the "
                "event was seen, and positive where follow-up ended first: recode it."
            )
        some = ",".join(codes[:6])
        return InputError(
            f"The event column '{column}' has the value {', '.join(codes[:6])}. Say what that "
            f"means: --event-codes {','.join(self.events)},{some} if it counts as the event too, "
            f"or --competing {some} if it rules the event out, as death from another cause does. "
            "Only if follow-up simply ended there, recode it as 0: an arm that causes deaths looks "
            "better when they are taken for censoring. If 1 is censored and 2 the event, as R "
            "allows, subtract 1."
        )


def _code(label: object) -> str:
    key = labels.key(label)
    return f"{TRUTH[key]:g}" if key in TRUTH else key
