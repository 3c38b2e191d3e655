"""For --sample: a random part of a table's usable rows, however the table is partitioned."""

from functools import partial

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from itr_dask.intake.admission import Admission
from itr_dask.intake.survey import Survey
from itr_dask.problems import InputError, quoted
from itr_dask.values import labels
from itr_dask.values.hashing import uniform

# Added to the job's seed, so that this choice is independent of the folds and of other samples.
OWN_SEED = 2**40


def sampled(
    survey: Survey, admit: Admission, rows: int, seed: int, frames: list[Delayed]
) -> list[Delayed]:
    """About this many rows in all. `survey` is of the frames given."""
    firsts = np.cumsum([0, *(part.total() for part in survey.partitions[:-1])]).tolist()
    return [
        dask.delayed(partial(_chosen, admit, rows / survey.rows, seed + OWN_SEED, first))(frame)
        for first, frame in zip(firsts, frames, strict=True)
    ]


def require_every_arm(whole: Survey, sample: Survey) -> None:
    kept = set(map(labels.key, sample.treatment.counts))
    if lost := [arm for arm in whole.treatment.counts if labels.key(arm) not in kept]:
        raise InputError(
            f"The sample has no row of arm {quoted(lost)}. Give a larger --sample, or leave the "
            "arm out with --where."
        )


def _chosen(
    admit: Admission, share: float, seed: int, first: int, frame: pd.DataFrame
) -> pd.DataFrame:
    usable = admit(frame).frame
    return usable[uniform(first + np.arange(len(usable)), seed) < share]
