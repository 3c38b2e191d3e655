"""The test of a scored cohort against training, by who is eligible and who may get what."""

from collections.abc import Collection, Iterator

from itr_dask.intake.conditions import NOT_ELIGIBLE
from itr_dask.model.manifest import Record
from itr_dask.model.scoring import ScoreTally
from itr_dask.notices import Notice, declare
from itr_dask.policy.faults import FEW_ROWS, exceeds, with_leeway
from itr_dask.policy.schema import MOST_PLAIN_LEVELS
from itr_dask.policy.tally import Sample
from itr_dask.problems import quoted

SPOILT_FEED = declare("spoilt-feed", "grave")
COHORT_SHIFTED = declare("cohort-shifted", "caution")

# Half of the 5% that should never pass unnoticed, since the count is an estimate.
MOST_CHANGED = 0.025


def check_restrictions(
    record: Record, tally: ScoreTally, filtered: Collection[str]
) -> list[Notice]:
    names = [each.name for each in record.schema.restrictions.columns if each.name not in filtered]
    if not names:
        return []
    return [
        *(list(_undecided(names, record, tally)) or _few_eligible(names, record, tally)),
        *_new_codes(names, record, tally),
        *_bans_moved(names, record, tally.features.sample),
    ]


def _few_eligible(names: list[str], record: Record, tally: ScoreTally) -> Iterator[Notice]:
    """Training may have had only eligible rows, so many others are no proof of a fault."""
    data = record.summary.data
    usual = data.rows_dropped.get(NOT_ELIGIBLE, 0) / (sum(data.rows_dropped.values()) + data.rows)
    if tally.rows >= FEW_ROWS and _is_excess(tally.ineligible, tally.rows, usual):
        message = (
            f"{tally.ineligible / tally.rows:.0%} of these rows are not eligible, against "
            f"{usual:.0%} in training. If you expected a like population, check {quoted(names)}."
        )
        yield Notice(COHORT_SHIFTED if tally.features.rows else SPOILT_FEED, message, names)


def _undecided(names: list[str], record: Record, tally: ScoreTally) -> Iterator[Notice]:
    """Gaps in the columns that the restrictions read."""
    data = record.summary.data
    dropped = sum(data.rows_dropped.values())
    excluded = tally.undecided - tally.undecided_arms, tally.rows, dropped / (dropped + data.rows)
    narrowed = tally.undecided_arms, tally.features.rows, record.profile.undecided
    for lost, (count, rows, usual) in (("the rule", excluded), ("an arm", narrowed)):
        if _is_excess(count, rows, usual):
            message = (
                f"These rows look spoilt: gaps in {quoted(names)} keep {count / rows:.0%} of them "
                f"from {lost}, far more than in training."
            )
            yield Notice(SPOILT_FEED, message, names)


def _new_codes(names: list[str], record: Record, tally: ScoreTally) -> Iterator[Notice]:
    rows = tally.features.rows
    for each in record.schema.restrictions.columns:
        is_closed = each.name in names and len(each.levels) <= MOST_PLAIN_LEVELS
        if is_closed and _is_excess(count := tally.unseen[each.name], rows, 0.0):
            message = (
                f"These rows look spoilt: '{each.name}' can forbid an arm, and has a value that "
                f"training never saw in {count / rows:.0%} of them."
            )
            yield Notice(SPOILT_FEED, message, [each.name])


def _is_excess(count: int, rows: int, usual: float) -> bool:
    is_many = rows > 1 and count > MOST_CHANGED * rows
    return is_many and exceeds(count / rows, with_leeway(usual), rows)


def _bans_moved(names: list[str], record: Record, sample: Sample) -> Iterator[Notice]:
    if len(sample) < FEW_ROWS:
        return
    shares = (~sample.allowed).mean(axis=0).tolist()
    for (arm, then), now in zip(record.profile.forbidden.items(), shares, strict=False):
        if exceeds(max(now, then), with_leeway(min(now, then)), len(sample)):
            message = (
                f"Arm '{arm}' is forbidden to {now:.0%} of these rows, and was to {then:.0%} in "
                f"training. If you expected a like population, check {quoted(names)}."
            )
            # Where a ban has gone altogether, patients may get what harms them.
            yield Notice(COHORT_SHIFTED if now else SPOILT_FEED, message, names)
