"""Recognise training rows in another cohort, from a bounded sample of their hashes."""

import base64
from collections.abc import Callable
from functools import partial
from operator import attrgetter

import numpy as np
import pandas as pd

from itr_dask.arrays import Hashes
from itr_dask.cohort import Block, Cohort
from itr_dask.intake.profiles import SmallestHashes
from itr_dask.notices import Notice, declare
from itr_dask.results.training import Fingerprint
from itr_dask.values.hashing import FEATURES, IDENTITY, mix, stored_hashes

TRAINING_ROWS = declare("training-rows", "grave")

SIZE = 4_096
View = Callable[[Block], Hashes]


def fingerprint(cohort: Cohort, has_id: bool) -> Fingerprint:
    rows = cohort.observed()
    views = _views(rows)[: 2 + has_id]
    kept = rows.total(lambda b: tuple(SmallestHashes.of(view(b), SIZE) for view in views))
    packed = (base64.b64encode(each.hashes.astype("<u8").tobytes()).decode() for each in kept)
    return Fingerprint(_digest(rows), *packed)


def check_training_rows(known: Fingerprint, cohort: Cohort) -> list[Notice]:
    rows = cohort.observed()
    if _digest(rows) == known.digest:
        return [_training_rows(None)]
    content, features, ids = _views(rows)
    share = _shared(known.smallest, content, rows) or _shared(known.by_features, features, rows)
    if not share and known.by_id:
        # Where ids start anew in each cohort, strangers share an id and an arm by chance.
        arms = rows.group_counts() / rows.count()
        share = _shared(known.by_id, ids, rows)
        share *= share > 1 - 0.2 * float(1 - arms @ arms)
    return [_training_rows(float(share))] if share else []


def _digest(rows: Cohort) -> str:
    return f"{rows.total(lambda block: int(block.content.sum())) % 2**64:016x}"


def _views(rows: Cohort) -> list[View]:
    arms = stored_hashes(pd.Series(rows.info.labels))
    with_arm = [partial(_with_arm, arms, column) for column in (FEATURES, IDENTITY)]
    return [attrgetter("content"), *with_arm]


def _with_arm(arms: Hashes, column: int, block: Block) -> Hashes:
    return mix(block.hashes[:, column] + arms[block.group])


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


def _training_rows(
    # None if they are exactly the training rows.
    share: float | None,
) -> Notice:
    amount = "These are the rows that the rule was trained on"
    if share is not None:
        amount = f"About {share:.0%} of these rows were among the rule's training rows"
    message = f"{amount}, so its value here is too optimistic. Evaluate on new patients."
    return Notice(TRAINING_ROWS, message)
