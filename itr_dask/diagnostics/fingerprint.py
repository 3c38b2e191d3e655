"""Recognise training rows in another cohort, from a bounded sample of their hashes."""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import numpy as np
import pandas as pd

from itr_dask.arrays import Hashes
from itr_dask.cohort import FEATURES, IDENTITY, Block, Cohort, mix
from itr_dask.cohort.hashing import stored_hashes
from itr_dask.cohort.profiles import SmallestHashes
from itr_dask.diagnostics.evidence import TrainingRows

SIZE = 4_096


@dataclass(frozen=True)
class Fingerprint:
    # The sum of all row hashes, in hexadecimal: the same rows in any order give the same sum.
    digest: str
    # The smallest row hashes, as little-endian 64-bit integers in Base64.
    smallest: str
    # The same of the features and the arm, and of the id and the arm. These survive a revised
    # outcome and rounded features. The first release did not store them.
    by_features: str = ""
    by_id: str = ""

    @staticmethod
    def of(cohort: Cohort, has_id: bool) -> "Fingerprint":
        rows = cohort.observed()
        views = _views(rows)[: 2 + has_id]
        kept = rows.total(lambda b: tuple(SmallestHashes.of(view(b), SIZE) for view in views))
        packed = (base64.b64encode(each.hashes.astype("<u8").tobytes()).decode() for each in kept)
        return Fingerprint(_digest(rows), *packed)

    def check(self, cohort: Cohort) -> list[TrainingRows]:
        rows = cohort.observed()
        if _digest(rows) == self.digest:
            return [TrainingRows(None)]
        content, features, ids = _views(rows)
        share = _shared(self.smallest, content, rows) or _shared(self.by_features, features, rows)
        if not share and self.by_id:
            # Where ids start anew in each cohort, strangers share an id and an arm by chance.
            arms = rows.arm_counts() / rows.count()
            share = _shared(self.by_id, ids, rows)
            share *= share > 1 - 0.2 * float(1 - arms @ arms)
        return [TrainingRows(float(share))] if share else []


View = Callable[[Block], Hashes]


def _digest(rows: Cohort) -> str:
    return f"{rows.total(lambda block: int(block.content.sum())) % 2**64:016x}"


def _views(rows: Cohort) -> list[View]:
    arms = stored_hashes(pd.Series(rows.info.labels))
    with_arm = [partial(_with_arm, arms, column) for column in (FEATURES, IDENTITY)]
    return [attrgetter("content"), *with_arm]


def _with_arm(arms: Hashes, column: int, block: Block) -> Hashes:
    return mix(block.hashes[:, column] + arms[block.arm])


def _shared(packed: str, view: View, rows: Cohort) -> float:
    """The share of the rows seen in training, or zero if chance explains it."""
    known = np.frombuffer(base64.b64decode(packed), dtype="<u8")
    comparable, matched = rows.total(partial(_matches, known, view))
    if not matched:
        return 0.0
    # Where features are coarse, different patients have equal rows. A new row is as likely to
    # have a twin in training as a training row was.
    counts = np.unique(known, return_counts=True)[1]
    twins = counts[counts > 1].sum() / len(known)
    noise = np.sqrt(twins * (1 - twins) * (2 / len(known) + 1 / comparable))
    # One row in a hundred cannot flatter a rule, and a few can be twins where training had none.
    expected = max(twins + 4 * noise + 2 / comparable, 0.01)
    return matched / comparable if matched / comparable > expected else 0.0


def _matches(known: Hashes, view: View, block: Block) -> tuple[int, int]:
    hashes = view(block)
    if len(known) == SIZE:
        hashes = hashes[hashes <= known[-1]]
    return len(hashes), int(np.isin(hashes, known).sum())
