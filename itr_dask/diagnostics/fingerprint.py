"""Recognise training rows in another cohort, from a bounded sample of their hashes."""

import base64
from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Hashes
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.profiles import SmallestHashes
from itr_dask.diagnostics.evidence import TrainingRows

SIZE = 4_096


@dataclass(frozen=True)
class Fingerprint:
    # The sum of all row hashes, in hexadecimal: the same rows in any order give the same sum.
    digest: str
    # The smallest row hashes, as little-endian 64-bit integers in Base64.
    smallest: str

    @staticmethod
    def of(cohort: Cohort) -> "Fingerprint":
        total, kept = cohort.observed().total(
            lambda b: (int(b.content.sum()), SmallestHashes.of(b.content, SIZE))
        )
        packed = base64.b64encode(kept.hashes.astype("<u8").tobytes()).decode()
        return Fingerprint(f"{total % 2**64:016x}", packed)

    def check(self, cohort: Cohort) -> list[TrainingRows]:
        cohort = cohort.observed()
        if Fingerprint.of(cohort).digest == self.digest:
            return [TrainingRows(None)]
        return [TrainingRows(share)] if (share := self._shared(cohort)) else []

    def _shared(self, cohort: Cohort) -> float:
        """The share of the cohort's rows seen in training, or zero if chance explains it."""
        known = np.frombuffer(base64.b64decode(self.smallest), dtype="<u8")
        comparable, matched = cohort.total(partial(_matches, known))
        if not matched:
            return 0.0
        # Where features are coarse, different patients have equal rows. A new row is as likely to
        # have a twin in training as a training row was.
        counts = np.unique(known, return_counts=True)[1]
        twins = counts[counts > 1].sum() / len(known)
        noise = np.sqrt(twins * (1 - twins) * (2 / len(known) + 1 / comparable))
        expected = twins + 4 * noise + (2 / comparable if twins else 0)
        return matched / comparable if matched / comparable > expected else 0.0


def _matches(known: Hashes, block: Block) -> tuple[int, int]:
    hashes = block.content
    if len(known) == SIZE:
        hashes = hashes[hashes <= known[-1]]
    return len(hashes), int(np.isin(hashes, known).sum())
