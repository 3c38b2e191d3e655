"""A checked table, and how it is encoded as a cohort where the work will run."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np
from dask.delayed import Delayed
from scipy import stats

from itr_dask.arrays import Integers
from itr_dask.cohort import CohortInfo
from itr_dask.cohort.block import Block
from itr_dask.cohort.chunks import rechunk
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.follow_up import EVENT
from itr_dask.engine import Partitions, Runner, Scratch
from itr_dask.engine.disk.rows import stored
from itr_dask.intake.encoding import Encoder
from itr_dask.intake.keys import Confounder, Repeats
from itr_dask.intake.row_sample import RowSample
from itr_dask.intake.side_sample import SideSample
from itr_dask.notices import Notice
from itr_dask.policy import Schema
from itr_dask.policy.tally import FeatureTally
from itr_dask.runtime.progress import announce
from itr_dask.tables.recoding import Recoding


@dataclass(frozen=True)
class Study:
    """A table that has been surveyed and checked, but not yet loaded."""

    schema: Schema
    frames: list[Delayed]
    encoder: Encoder
    # The rows to load: partitions by arms. And for each arm, those that have an outcome.
    counts: Integers
    observed: Integers
    dropped: Counter[str]
    notices: list[Notice]
    tally: FeatureTally
    sample: RowSample
    side: SideSample
    # The candidates for features that turned out to be useless.
    left_out: list[str]
    # Of the outcome among the eligible, if the rows were sampled by it.
    prevalence: float | None
    repeats: list[Repeats]
    confounders: list[Confounder]
    unobserved_arms: list[str]
    recoding: Recoding
    delta_version: int | None
    # Whether the id repeats, and so serves as the cluster.
    id_repeats: bool = False

    @property
    def info(self) -> CohortInfo:
        return self.encoder.info

    @property
    def rows(self) -> int:
        return int(self.counts.sum())

    @property
    def has_rare_cell(self) -> bool:
        """Whether a search's largest sample may have too few rows of some arm, or of its events."""
        # The variance of a yes/no outcome is a little under the share of its rarer answer.
        share = self.info.outcome.unit**2 if self.info.outcome.binary else 1.0
        effort = self.info.effort
        return bool(
            self.observed.min() * share * min(effort.searched_rows / effort.rows, 0.25)
            < effort.cell_rows
        )

    @property
    def unequal_shares(self) -> list[float]:
        """Of the arms of a plain trial whose ratio was not given, if they differ beyond chance."""
        info, clock, counts = self.info, self.encoder.admit.clock, self.counts.sum(axis=0)
        explained = info.stratified or info.forbids or self.prevalence or info.clusters
        if (
            self.encoder.propensity.kind != "randomized"
            or explained
            or clock.entry
            or clock.landmark is not None
        ):
            return []
        is_unequal = (
            stats.chisquare(counts).pvalue < 0.001 and np.ptp(counts) > 0.03 * counts.mean()
        )
        return (counts / self.rows).tolist() if is_unequal else []

    def load(self, runner: Runner, scratch: Scratch | None = None) -> Cohort:
        where = " onto the workers' disks" if scratch else ""
        if scratch:
            announce("The rows do not fit in the workers' memory")
        announce(f"Loading {self.rows:,} rows{where}", "load")
        encode = dask.delayed(partial(_encoded, self.encoder, scratch), traverse=False)
        before = np.cumsum(self.counts, axis=0) - self.counts
        tasks = list(map(encode, self.frames, before, self.counts))
        effort, placement = self.info.effort, self.info.placement
        small = placement.fits_in_task(self.rows)
        blocks: Partitions[Block] = Partitions(runner, runner.start(tasks, tasks), (), scratch)
        chunks = 1 if self.info.is_one_block else placement.chunks(self.rows)
        blocks = rechunk(blocks, self.counts.sum(axis=1).tolist(), chunks)
        # Waits for the blocks, so that a bad value is reported here and not in the middle of a fit.
        events = blocks.total_of(_events)
        if self.info.outcome.binary:
            effort = replace(effort, events=min(events, effort.rows - events))
        elif self.encoder.outcome.horizon:
            effort = replace(effort, events=events)
        return Cohort(blocks, replace(self.info, effort=effort), small, [self.rows])


def _encoded(encoder: Encoder, scratch: Scratch | None, *partition: Any) -> Any:
    block = encoder(*partition)
    return stored(scratch, block.compacted()) if scratch else block


def _events(block: Block) -> int:
    found = block.y if block.follow_up is None else block.follow_up.status == EVENT
    return int(np.count_nonzero(found))
