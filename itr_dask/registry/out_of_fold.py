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
from itr_dask.cohort import FEATURES, IDENTITY, RESULT, Block, Cohort, uniform
from itr_dask.cohort.hashing import content
from itr_dask.evaluation import recommended
from itr_dask.problems import InputError
from itr_dask.storage import StoragePath

FILE = "training-rows.parquet"
COLUMNS = ("features", "result", "identity")


@dataclass(frozen=True)
class OutOfFoldRecord:
    hashes: Hashes
    arm: Integers
    # The share of identities that is remembered. Only these can be compared later.
    share: float

    @staticmethod
    def of(validated: Cohort) -> "OutOfFoldRecord":
        share = min(1.0, validated.info.size.test_rows / validated.count())
        if share < 1 and validated.sample().whole(_mostly_twins):
            # Features so coarse single out nobody, and a rule cannot overfit so many rows of them.
            return OutOfFoldRecord(
                np.empty((0, 3), dtype=np.uint64), np.empty(0, dtype=np.int8), 1.0
            )
        parts = validated.blocks.map(partial(_remembered, share)).collect()
        hashes, arm = map(np.concatenate, zip(*parts, strict=True))
        return OutOfFoldRecord(hashes, arm, share)

    def recall(self, hashes: Hashes, row: Integers, arm: Integers) -> tuple[Integers, Mask]:
        """`arm` holds the version's own recommendations. Returns those to judge it by, and the
        rows that were recognised."""
        arm = arm.copy()
        # Features that only one row had mark the same patient, even if the outcome was revised.
        alike, found = _lookup(self.hashes[:, FEATURES], hashes[:, FEATURES], row)
        arm[alike == 1] = self.arm[found[alike == 1]]
        # Equal rows are interchangeable, so any of them may stand for this one.
        equal, found = _lookup(content(self.hashes), content(hashes), row)
        arm[equal > 0] = self.arm[found[equal > 0]]
        return arm, (alike == 1) | (equal > 0)

    def edited(self, hashes: Hashes, row: Integers) -> tuple[Mask, Mask]:
        """Rows with a known id but other features, and those that kept their arm and outcome."""
        namesakes, found = _lookup(self.hashes[:, IDENTITY], hashes[:, IDENTITY], row)
        edited = (namesakes > 0) & ~np.isin(hashes[:, FEATURES], self.hashes[:, FEATURES])
        same = np.zeros(len(hashes), dtype=bool)
        same[edited] = self.hashes[found[edited], RESULT] == hashes[edited, RESULT]
        return edited, same

    def covers(self, hashes: Hashes) -> Mask:
        return uniform(hashes[:, IDENTITY], 0) < self.share

    def write(self, folder: StoragePath) -> None:
        columns = dict(zip(COLUMNS, self.hashes.T, strict=True)) | {"arm": self.arm}
        buffer = io.BytesIO()
        table = pa.table(columns, metadata={"share": repr(self.share)})
        pq.write_table(table, buffer, use_dictionary=False, write_page_checksum=True)
        (folder / FILE).write(buffer.getvalue())

    @staticmethod
    def read(folder: StoragePath) -> "OutOfFoldRecord":
        try:
            source = pa.BufferReader((folder / FILE).read())
            table = pq.read_table(source, page_checksum_verification=True)
        except (FileNotFoundError, pa.ArrowException):
            raise InputError(
                f"The version '{folder}' is damaged: {FILE} cannot be read. Restore it from a copy."
            ) from None
        hashes = np.column_stack([table[name].to_numpy() for name in COLUMNS])
        return OutOfFoldRecord(
            hashes, table["arm"].to_numpy(), float(table.schema.metadata[b"share"])
        )


def _mostly_twins(block: Block) -> bool:
    return len(np.unique(block.hashes[:, IDENTITY])) < len(block) / 10


def _remembered(share: float, block: Block) -> tuple[Hashes, Integers]:
    rows = uniform(block.hashes[:, IDENTITY], 0) < share
    return block.hashes[rows], recommended(block)[rows].astype(np.int8)


def _lookup(known: Hashes, wanted: Hashes, row: Integers) -> tuple[Integers, Integers]:
    """How often each wanted hash is known, and the position of one of those, picked at random."""
    order = np.argsort(known, kind="stable")
    first, after = (np.searchsorted(known[order], wanted, side) for side in ("left", "right"))
    picked = first + (uniform(row, 1) * (after - first)).astype(int)
    return after - first, np.append(order, 0)[picked]
