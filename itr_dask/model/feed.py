"""The test of a scored cohort against training.

A column that shows a sign of a fault is grave if it matters. To find out, the values in doubt are
replaced by draws from training, and the recommendations that then change are counted.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from itr_dask.model.feed_restrictions import (
    COHORT_SHIFTED,
    MOST_CHANGED,
    SPOILT_FEED,
    check_restrictions,
)
from itr_dask.model.manifest import Record
from itr_dask.model.scoring import Scorer, ScoreTally
from itr_dask.notices import Notice
from itr_dask.policy.faults import FEW_ROWS, Column, Fault, find_faults
from itr_dask.policy.tally import Sample
from itr_dask.problems import quoted
from itr_dask.results import Summary

# A column or a share that has moved by this much, beside chance, is worth a look.
NOTABLE_SHIFT = 0.2
# A small cohort is repeated up to so many rows, so that the draws average out.
DRAWS, MOST_NAMED = 1_000, 3


def check_feed(
    scorer: Scorer, record: Record, tally: ScoreTally, filtered: Collection[str] = ()
) -> list[Notice]:
    """`filtered` are the columns by which the user chose the rows."""
    # Under a regime, the earlier arms are no longer mixed as they were in training.
    sample, filtered = tally.features.sample, [*filtered, *record.earlier_treatments]
    columns = sample.columns(scorer.known, filtered) if len(sample) > 1 else []
    trial = _Redrawing(scorer, sample)
    found = list(_spoilt(trial, find_faults(columns))) + check_restrictions(record, tally, filtered)
    grave = [each for each in found if each.code == SPOILT_FEED]
    return grave or [*_shifted(trial, columns, record.summary, tally), *found]


@dataclass(frozen=True)
class _Redrawing:
    scorer: Scorer
    sample: Sample

    def name(self, fault: Fault) -> str:
        return self.scorer.known[fault.column].feature.name

    def changed(self, faults: Sequence[Fault]) -> float:
        """The share of the recommendations that these columns may have changed."""
        if not faults:
            return 0.0
        rows = np.tile(np.arange(len(self.sample)), -(-DRAWS // len(self.sample)))
        own, random, schema = self.sample[rows], np.random.default_rng(0), self.scorer.schema
        redrawn, restricted = own.x.copy(), np.zeros(len(rows), dtype=bool)
        for fault in faults:
            doubted = fault.rows[rows]
            redrawn[doubted, fault.column] = self.scorer.known[fault.column].draws(
                doubted.sum(), random
            )
            if any(self.name(fault) == each.name for each in schema.restrictions.columns):
                restricted |= doubted
        width = len(schema.features)
        changed = self.scorer.changed(own.x[:, :width], redrawn[:, :width], own.allowed)
        return float((changed | restricted).mean())

    def weightiest(self, faults: Sequence[Fault], total: float) -> list[Fault]:
        """Those that change something, alone or as part of the whole, the chief first."""
        sizes = [
            max(self.changed([own]), total - self.changed([e for e in faults if e is not own]))
            for own in faults[: 10 * MOST_NAMED]
        ]
        order = sorted(range(len(sizes)), key=lambda index: -sizes[index])
        return [faults[i] for i in order if sizes[i] >= min(max(sizes), MOST_CHANGED) / 2]


def _spoilt(trial: _Redrawing, faults: list[Fault]) -> Iterator[Notice]:
    if (share := trial.changed(faults)) <= MOST_CHANGED:
        return
    faults = trial.weightiest(faults, share)
    signs = "; ".join(f"'{trial.name(each)}' {each.words}" for each in faults[:MOST_NAMED])
    rest = f"; likewise {quoted(map(trial.name, faults[MOST_NAMED:]))}" * (len(faults) > MOST_NAMED)
    message = (
        f"These rows look spoilt: {signs}{rest}. That may have changed about {share:.0%} of the "
        f"recommendations. Check how the data was exported or, if it is right, give --accept "
        f"{SPOILT_FEED}."
    )
    yield Notice(SPOILT_FEED, message, list(dict.fromkeys(map(trial.name, faults))))


def _shifted(
    trial: _Redrawing, columns: Sequence[Column], summary: Summary, tally: ScoreTally
) -> Iterator[Notice]:
    """What a subgroup would show, and so would some faults."""
    if (given := tally.sent.total()) < FEW_ROWS:
        return
    moved = [
        Fault(index, np.ones(len(each.values), dtype=bool), "")
        for index, each in enumerate(columns)
        if each.has_shifted(NOTABLE_SHIFT)
    ]
    names = []
    if (share := trial.changed(moved)) > 2 * MOST_CHANGED:
        names = list(map(trial.name, trial.weightiest(moved, share)))
    shares = {label: rows / given for label, rows in tally.sent.items()}
    size, words = trial.scorer.moved(shares, summary.shares)
    parts = [f"in {quoted(names)}, on which the recommendations depend"] * bool(names)
    parts += [f"in what they get: {words}"] * bool(size > NOTABLE_SHIFT + 1.5 / np.sqrt(given))
    if parts:
        message = (
            f"These rows differ from training {', and '.join(parts)}. That is as it should be for "
            "another population. If you expected a like one, check how the data was exported."
        )
        yield Notice(COHORT_SHIFTED, message, names)
