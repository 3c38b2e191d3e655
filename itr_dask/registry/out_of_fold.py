"""What a version saw of its training rows, and what it recommended for them out of sample.

A rule looks too good on its own training rows, and successive cohorts overlap. So where a later
cohort holds such a row, the version is judged by the validation rule that never saw it.
"""

import io
import json
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from itr_dask.arrays import Floats, Hashes, Mask
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.follow_up import CENSORED
from itr_dask.policy import Policy
from itr_dask.problems import InputError
from itr_dask.registry.population import Histograms
from itr_dask.storage import StoragePath
from itr_dask.treatments.treatment import Actions
from itr_dask.values.hashing import IDENTITY, uniform

FILE = "training-rows.parquet"
HASH_COLUMNS = ("features", "result", "identity")
# In standard deviations. Enough to see a contradiction, and too coarse to give a value away.
OUTCOME_STEP = 0.25


@dataclass(frozen=True)
class OutOfFoldRecord:
    hashes: Hashes
    recommended: Actions
    # The share of identities that is recorded. Only these can be compared later.
    share: float
    # Registry format 1 lacks the rest. What was received; the rounded outcome, or NaN if censored.
    received: Actions | None = None
    outcome: Floats | None = None
    histograms: Histograms | None = None

    @staticmethod
    def of(validated: Cohort, policy: Policy, histograms: Histograms) -> "OutOfFoldRecord":
        rows = validated.observed()
        share = wanted = min(1.0, rows.info.effort.test_rows / rows.count())
        if share < 1 and rows.sample().whole(_mostly_twins):
            # Features so coarse single out nobody, and a rule cannot overfit so many rows of them.
            share, wanted = 1.0, 0.0
        parts = rows.blocks.map(
            partial(_recorded, wanted, rows.info.outcome.unit, policy)
        ).collect()
        hashes, recommended, given, outcome = map(np.concatenate, zip(*parts, strict=True))
        return OutOfFoldRecord(hashes, recommended, share, given, outcome, histograms)

    def files(self) -> dict[str, bytes]:
        columns: dict[str, object] = dict(zip(HASH_COLUMNS, self.hashes.T, strict=True))
        columns |= {"arm": self.recommended, "received": self.received, "outcome": self.outcome}
        metadata = {"share": repr(self.share), "histograms": json.dumps(self.histograms)}
        buffer = io.BytesIO()
        table = pa.table(columns, metadata=metadata)
        pq.write_table(table, buffer, use_dictionary=["outcome"], write_page_checksum=True)
        return {FILE: buffer.getvalue()}

    @staticmethod
    def read(folder: StoragePath) -> "OutOfFoldRecord":
        content = (folder / FILE).read() if (folder / FILE).is_file() else b""
        try:
            table = pq.read_table(pa.BufferReader(content), page_checksum_verification=True)
        except (OSError, pa.ArrowException):
            raise InputError(
                f"The version '{folder}' is damaged: {FILE} cannot be read. Restore it from a copy."
            ) from None
        columns = {name: table[name].to_numpy() for name in table.column_names}
        return OutOfFoldRecord(
            np.column_stack([columns[name] for name in HASH_COLUMNS]),
            columns["arm"],
            float(table.schema.metadata[b"share"]),
            columns.get("received"),
            columns.get("outcome"),
            json.loads(table.schema.metadata.get(b"histograms", "null")),
        )


def is_covered(share: float, hashes: Hashes) -> Mask:
    return uniform(hashes[:, IDENTITY], 0) < share


def recorded_outcome(unit: float, block: Block) -> Floats:
    if block.follow_up is None:
        return block.y * unit
    return np.where(block.follow_up.status == CENSORED, np.nan, block.follow_up.event_free_time)


def _mostly_twins(block: Block) -> bool:
    return len(np.unique(block.hashes[:, IDENTITY])) < len(block) / 10


def _recorded(
    share: float, unit: float, policy: Policy, block: Block
) -> tuple[Hashes, Actions, Actions, Floats]:
    rows, step = block[is_covered(share, block.hashes)], OUTCOME_STEP * abs(unit)
    rounded = np.round(recorded_outcome(unit, rows) / step) * step
    return rows.hashes, rows.recommended, policy.coarsened(rows.stage.action.taken), rounded
