"""How each row's follow-up went, where the outcome is a censored time."""

from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask, RowArrays

CENSORED, EVENT, FOLLOWED_TO_HORIZON, COMPETING = 0, 1, 2, 3
# No status, but it has a hazard too.
ENTERED = 4
# The name of a further outcome: the time lost to the competing event, or its risk.
LOST_TO_COMPETING = "\0lost to the competing event"


@dataclass(frozen=True)
class FollowUp(RowArrays):
    # In the data's units, and at most the horizon.
    time: Floats
    status: Integers
    # The rest comes with the model of censoring. The relative risks of each cause, as rows by
    # windows of time, are kept only while they are needed.
    risks: dict[int, Floats]
    # Whether the row had almost no chance of being followed to the horizon.
    hardly_followed: Mask
    # The time, but the horizon after a competing event.
    event_free_time: Floats
    # With late entry: when the row came under observation, and its chance of lasting until then.
    entry: Floats | None = None
    entry_chance: Floats | None = None

    @staticmethod
    def of(time: Floats, status: Integers, entry: Floats | None = None) -> "FollowUp":
        return FollowUp(time, status, {}, np.zeros(len(time), dtype=bool), time, entry)
