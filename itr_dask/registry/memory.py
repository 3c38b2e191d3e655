"""What a version recommended, out of sample, for the rows that it was trained on.

A rule looks too good on its own training rows, and successive cohorts overlap. So where a later
cohort holds such a row, the version is judged by the validation rule that never saw it.
"""

import io
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from itr_dask.arrays import Hashes, Integers, Mask
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.hashing import uniform
from itr_dask.evaluation.scores import recommended
from itr_dask.problems import InputError
from itr_dask.storage import Place

FILE = "training-rows.parquet"
MOST_ROWS = 500_000


@dataclass(frozen=True)
class Memory:
    content: Hashes
    # The hash of the id or, without one, of the features.
    identity: Hashes
    arm: Integers
    # The share of identities that is remembered. Only these can be compared later.
    share: float
    by_id: bool

    @staticmethod
    def of(validated: Cohort, by_id: bool) -> "Memory":
        share = min(1.0, MOST_ROWS / validated.count())
        if share < 1 and not by_id and validated.sample().whole(_mostly_twins):
            # Features so coarse single out nobody, and a rule cannot overfit so many rows of them.
            none = np.empty(0, dtype=np.uint64)
            return Memory(none, none, np.empty(0, dtype=np.int8), 1.0, by_id)
        parts = validated.blocks.map(partial(_remembered, share)).collect()
        hashes, arm = map(np.concatenate, zip(*parts, strict=True))
        return Memory(hashes[:, 0], hashes[:, 1], arm, share, by_id)

    def recall(self, hashes: Hashes, row: Integers, arm: Integers) -> tuple[Integers, Mask, Mask]:
        """`arm` holds the version's own recommendations. Returns those to judge it by, the rows
        that were recognised, and the rows that can be compared at all."""
        arm = arm.copy()
        # A unique identity is the same patient, even if the outcome has since been revised.
        namesakes, found = _lookup(self.identity, hashes[:, 1], row)
        arm[namesakes == 1] = self.arm[found[namesakes == 1]]
        # Equal rows are interchangeable, so any of them may stand for this one.
        equals, found = _lookup(self.content, hashes[:, 0], row)
        arm[equals > 0] = self.arm[found[equals > 0]]
        seen = (namesakes == 1) | (equals > 0)
        # For a new row of an id with several old ones, no rule that never saw the id is at hand.
        unclear = ~seen & (namesakes > 1) & self.by_id
        return arm, seen, (uniform(hashes[:, 1], 0) < self.share) & ~unclear

    def write(self, folder: Place) -> None:
        columns = {"content": self.content, "identity": self.identity, "arm": self.arm}
        table = pa.table(columns, metadata={"share": repr(self.share), "by_id": str(self.by_id)})
        buffer = io.BytesIO()
        pq.write_table(table, buffer, use_dictionary=False, write_page_checksum=True)
        (folder / FILE).write(buffer.getvalue())

    @staticmethod
    def read(folder: Place) -> "Memory":
        try:
            table = pq.read_table(
                pa.BufferReader((folder / FILE).read()), page_checksum_verification=True
            )
        except (FileNotFoundError, pa.ArrowException):
            raise InputError(
                f"The version '{folder}' is damaged: {FILE} cannot be read. Restore it from a copy."
            ) from None
        notes = table.schema.metadata
        content, identity, arm = (table[name].to_numpy() for name in ("content", "identity", "arm"))
        return Memory(content, identity, arm, float(notes[b"share"]), notes[b"by_id"] == b"True")


def _mostly_twins(block: Block) -> bool:
    return len(np.unique(block.hashes[:, 1])) < len(block) / 2


def _remembered(share: float, block: Block) -> tuple[Hashes, Integers]:
    rows = uniform(block.hashes[:, 1], 0) < share
    return block.hashes[rows], recommended(block)[rows].astype(np.int8)


def _lookup(known: Hashes, wanted: Hashes, row: Integers) -> tuple[Integers, Integers]:
    """How often each wanted hash is known, and the position of one of those, picked at random."""
    order = np.argsort(known, kind="stable")
    first, after = (np.searchsorted(known[order], wanted, side) for side in ("left", "right"))
    picked = first + (uniform(row, 1) * (after - first)).astype(int)
    return after - first, np.append(order, 0)[picked]
