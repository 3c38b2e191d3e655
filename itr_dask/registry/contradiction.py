"""Does a new cohort say other things about the patients that the current version saw?"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from itr_dask.arrays import Hashes, Integers, Mask
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.cohort.block import KNOWN
from itr_dask.registry.out_of_fold import OutOfFoldRecord, recorded_outcome
from itr_dask.registry.recognition import Recognition, with_arm
from itr_dask.treatments import Choices
from itr_dask.treatments.treatment import Actions
from itr_dask.values.hashing import RESULT, content_hashes, mix

FEWEST_CHANGES = 10
# Corrections are normal. Beyond this share of the arms, they are not.
MOST_CHANGED_ARMS = 0.05
# An outcome has changed if it moved by this many standard deviations. Too many have if the share
# is this part of what unrelated patients would show.
MOVED, MOST_OF_CHANCE = 0.5, 0.25
# For what the record has and some rows: whether they received that.
SameTreatment = Callable[[Actions, Block], Mask]


@dataclass(frozen=True)
class Contradiction:
    what: Literal["arm", "sign", "outcome", "features"]
    changed: int
    patients: int


def find_contradiction(
    record: OutOfFoldRecord,
    recognition: Recognition,
    same: SameTreatment,
    unit: float,
    rows: Cohort,
) -> Contradiction | None:
    """`unit` is the size of a standard deviation of the outcome."""
    if not (recognition.ways or recognition.edited):
        return None
    agreement = (
        partial(_by_values, record, same, unit)
        if record.outcome is not None
        else partial(_by_hashes, record, recognition.arms)
    )
    # A patient may now have several rows. It is enough that one of them agrees.
    met, arm, outcome, reversed_ = (
        rows.total(partial(_tally, len(record.hashes), recognition, agreement, rows.info)) > 0
    )
    patients, changed_arms, changed = int(met.sum()), int((met & ~arm).sum()), met & ~outcome
    fewest = FEWEST_CHANGES + min(recognition.by_chance, patients / 4)
    if changed_arms >= max(fewest, MOST_CHANGED_ARMS * patients):
        return Contradiction("arm", changed_arms, patients)
    if changed.sum() < max(
        fewest, MOST_OF_CHANCE * _chance_of_change(record, unit, rows.info.groups) * patients
    ):
        return None
    flipped = (changed & reversed_).sum() > 0.9 * changed.sum() and not rows.info.outcome.binary
    return Contradiction("sign" if flipped else "outcome", int(changed.sum()), patients)


def find_changed_features(
    record: OutOfFoldRecord, recognition: Recognition, choices: Choices, rows: Cohort
) -> Contradiction | None:
    """For a rule that was shown to work. If it now sends edited patients to arms that have little
    to do with where it sent them before, their features have changed their meaning."""
    arms = rows.info.groups

    def table(block: Block) -> Integers:
        places, edited = recognition.patients(block)
        edited &= places >= 0
        now, before = block.rivals[KNOWN].action[edited], record.recommended[places[edited]]
        cells = choices.group(now) * arms + choices.group(before)
        return np.bincount(cells, minlength=arms**2).reshape(arms, arms)

    counts = rows.total(table)
    patients, same = int(counts.sum()), int(counts.trace())
    by_chance = counts.sum(axis=0) @ counts.sum(axis=1) / max(patients, 1)
    if patients - same < 3 * FEWEST_CHANGES or same - by_chance > 0.25 * (patients - by_chance):
        return None
    return Contradiction("features", patients - same, patients)


# For rows and their places in the record: whether the arm, the outcome and its negative agree.
Agreement = Callable[[CohortInfo, Block, Integers], tuple[Mask, Mask, Mask]]


def _tally(
    size: int, recognition: Recognition, agree: Agreement, info: CohortInfo, block: Block
) -> Mask:
    found = recognition.patients(block)[0]
    rows, places = block[found >= 0], found[found >= 0]
    tally = np.zeros((4, size), dtype=bool)
    for row, holds in zip(tally, (places >= 0, *agree(info, rows, places)), strict=True):
        row[places[holds]] = True
    return tally


def _by_values(
    record: OutOfFoldRecord,
    same_treatment: SameTreatment,
    unit: float,
    info: CohortInfo,
    rows: Block,
    places: Integers,
) -> tuple[Mask, Mask, Mask]:
    assert record.received is not None
    assert record.outcome is not None
    old, new = record.outcome[places], recorded_outcome(info.outcome.unit, rows)
    # With longer follow-up, a time that was censored may be anything.
    same = np.isnan(old) | (np.abs(new - old) <= MOVED * unit)
    return same_treatment(record.received[places], rows), same, np.abs(new + old) <= MOVED * unit


def _by_hashes(
    record: OutOfFoldRecord, arms: Hashes, info: CohortInfo, rows: Block, places: Integers
) -> tuple[Mask, Mask, Mask]:
    """Format 1 has one hash of arm and outcome. It shows an outcome that went to another arm or
    patient, or changed its sign, but cannot tell a new value from a slight revision."""
    old, new = record.hashes[places, RESULT], rows.known_hashes[:, RESULT]
    other_arm = np.any([with_arm(rows, arms, arm)[:, RESULT] == old for arm in range(len(arms))], 0)
    other_arm &= old != new
    negated = content_hashes(-rows.y[:, None] * info.outcome.unit) + arms[rows.group] == old
    moved = np.isin(new, record.hashes[:, RESULT]) & (rows.follow_up is None)
    return ~other_arm, (old == new) | other_arm | ~(negated | moved), negated


def _chance_of_change(record: OutOfFoldRecord, unit: float, arms: int) -> float:
    """How often two unrelated patients' outcomes differ."""
    if record.outcome is None:
        shares = np.unique(record.hashes[:, RESULT], return_counts=True)[1] / len(record.hashes)
        return float(np.clip(1 - arms * shares @ shares, 0.05, 1))
    shuffled = record.outcome[np.argsort(mix(np.arange(len(record.outcome))))]
    return float(np.mean(np.abs(record.outcome - shuffled) > MOVED * unit))
