"""Time in which an event could not have been counted: before a patient entered the study, or
before a treatment that only survivors could get."""

import re
import shlex
from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy import special

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort import Block
from itr_dask.cohort.follow_up import CENSORED, FOLLOWED_TO_HORIZON
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.diagnostics.columns import CHECK_DESIGN, UNDECLARED_DESIGN, Column, all_columns
from itr_dask.intake.arms import CONTROL_LABELS
from itr_dask.notices import Notice
from itr_dask.values.labels import key

_ENTRY = re.compile(r"\b(entry|enter\w*|tstart|enrol\w*|trunc\w*)\b")
_START = re.compile(r"\b(start\w*|beg[aiu]n\w*|wait\w*|delay|lag)\b")
# A column must lie below the time where chance would have put it above in so many rows.
EXPECTED_ABOVE, EXPECTED_ABOVE_IN_ONE_ARM = 12, 5
# A time within follow-up, such as that of a relapse, often equals the last one or grows with it.
MOST_TIES, MOST_TAU = 0.05, 0.2
PAIRED_ROWS, MOST_DATES = 600, 6
# Days, weeks, months and years.
UNITS = (1, 7, 30.4375, 365.25)
# An arm's early hazard is too low at this ratio to the other arms', and to its own later ratio.
FEW_EARLY, FEWER_THAN_LATER, EARLY_FALSE_ALARM = 0.15, 0.3, 1e-4
# A hazard needs so many rows at risk, from within this share of the time up to the horizon.
FEWEST_ENTERED, LATEST_START = 10, 0.05


@check(225, only="arm")
def check_unseen_time(evidence: Evidence) -> list[Notice]:
    if not evidence.roles.status:
        return []
    found = [*_columns_below_the_time(evidence), *_few_early_events(evidence)]
    found.sort(key=lambda notice: notice.severity != "grave")
    return [*found[:1], *_thin_start(evidence)]


def _columns_below_the_time(evidence: Evidence) -> Iterator[Notice]:
    found, clock = evidence.of(all_columns), evidence.study.encoder.admit.clock
    rows = found.block.response > 0
    time, arm = found.read.numbers(evidence.roles.outcome)[rows], found.block.arm[rows]
    for column, origin in _durations(found.columns) if len(time) else ():
        start = column.values[rows]
        has = [np.mean(start[arm == each] > 0) for each in np.unique(arm)]
        if min(has) > 0.1:
            is_named = column.is_named(_ENTRY)
            is_known = not clock.entry and (is_named or np.mean(np.isnan(start)) < 0.02)
            if is_known and _lies_below(start, time, time, EXPECTED_ABOVE, is_named):
                notice = _late_entry(column.name, origin)
                # A trial follows its patients from the day that it assigns them.
                is_doubtful = evidence.study.encoder.propensity.constant and not is_named
                yield replace(notice, code=CHECK_DESIGN) if is_doubtful else notice
        elif max(has) > 0.1 and not evidence.roles.treated_at:
            waited = np.isin(arm, np.unique(arm)[np.array(has) > 0.1])
            own, others = waited & (start > 0), time[~waited]
            is_known, is_named = np.mean(np.isnan(start[waited])) < 0.05, column.is_named(_START)
            if is_known and _lies_below(
                start[own], time[own], others, EXPECTED_ABOVE_IN_ONE_ARM, is_named
            ):
                landmark = float(np.quantile(start[own], 0.75, method="higher"))
                landmark = min(landmark, (clock.horizon or np.inf) / 2)
                yield _immortal_time(column.name, origin, clock.shown(landmark))


def _durations(columns: list[Column]) -> Iterator[tuple[Column, str | None]]:
    """Each number, and the time between each two dates, with the name of the earlier."""
    yield from ((each, None) for each in columns if each.kind == "number")
    dates = [each for each in columns if each.kind == "time"][:MOST_DATES]
    for later, origin in permutations(dates, 2):
        for unit in UNITS:
            between = (later.values - origin.values) / unit
            yield Column(later.name, "number", between, later.is_used), origin.name


def _lies_below(start: Floats, time: Floats, others: Floats, expected: int, is_named: bool) -> bool:
    """`others` are the times by which to judge how often chance would have put it above."""
    start, time = start[known := ~np.isnan(start)], time[known]
    # A little rounding must not make a tie look like an excess.
    above, tied = start > time * (1 + 1e-6), np.isclose(start, time, rtol=1e-6, atol=0)
    if not len(start) or start.min() < 0 or above.mean() > 0.005 or len(np.unique(start)) < 4:
        return False
    by_chance = np.searchsorted(np.sort(others), start * (1 - 1e-6)).sum() / max(len(others), 1)
    if by_chance < max(expected, 20 * above.sum()):
        return False
    return is_named or (tied.mean() < MOST_TIES and _tau(start, time) < MOST_TAU)


def _tau(start: Floats, time: Floats) -> float:
    """Kendall's, among the pairs that could have been seen either way round (Tsai 1990). It is
    zero if the start only decides who is seen."""
    start, time = (each[:: len(each) // PAIRED_ROWS + 1] for each in (start, time))
    comparable = np.maximum.outer(start, start) < np.minimum.outer(time, time)
    alike = np.sign(np.subtract.outer(start, start) * np.subtract.outer(time, time))
    pairs = np.count_nonzero(alike[comparable])
    # With hardly any such pair, the start follows the time closely.
    return float(alike[comparable].sum() / pairs) if pairs > 0.05 * alike.size else 1.0


def _few_early_events(evidence: Evidence) -> Iterator[Notice]:
    """Among the first events, an arm has far fewer than its later ones would suggest."""
    clock, labels = evidence.study.encoder.admit.clock, evidence.info.labels
    arms = range(len(labels))
    found = evidence.sample.observed().whole(lambda b: [_quiet_start(b, b.arm == a) for a in arms])
    for label, until in zip(labels, found, strict=True):
        if until:
            # Beside a risky operation, the untreated have few early events too.
            is_doubtful = evidence.study.encoder.propensity.constant or key(label) in CONTROL_LABELS
            message = (
                f"Arm '{label}' has hardly any events before {clock.shown(until)}, though it has "
                "them later. If a patient had to last until treatment began to be in that arm, the "
                "wait counts as its benefit: give --landmark, with --treated-at for the time at "
                "which it began. If they were followed only from a later time, give --entry."
            )
            yield Notice(CHECK_DESIGN if is_doubtful else UNDECLARED_DESIGN, message)


def _quiet_start(block: Block, in_arm: Mask) -> float | None:
    order = np.argsort(block.followed.time, kind="stable")
    time, own = block.followed.time[order], in_arm[order]
    ended = ~np.isin(block.followed.status[order], (CENSORED, FOLLOWED_TO_HORIZON))
    entry = (
        np.full(len(time), -np.inf) if block.followed.entry is None else block.followed.entry[order]
    )

    def at_risk(rows: Mask) -> Integers:
        entered = np.searchsorted(np.sort(entry[rows]), time[ended])
        return entered - np.searchsorted(time[rows], time[ended])

    share = at_risk(own) / at_risk(np.ones_like(own)).clip(1)
    time, own = time[ended], own[ended]
    seen, expected = own.cumsum(), share.cumsum()
    # Only whole groups of tied times count, and the early ones must leave enough later ones.
    last = np.flatnonzero(np.diff(time[: len(time) // 2]) > 0)
    if not len(last):
        return None
    # Each ratio of hazards is that of the odds, observed against expected.
    count, rest = last + 1, len(time) - last - 1
    early = _odds(seen[last], count) / _odds(expected[last], count)
    later = _odds(seen[-1] - seen[last], rest) / _odds(expected[-1] - expected[last], rest)
    due = _odds(expected[last], count) * np.minimum(later, 1)
    chance = special.bdtr(seen[last], count, due / (1 + due))
    is_few = (early <= FEW_EARLY) & (early <= FEWER_THAN_LATER * later)
    quiet = last[is_few & (chance < EARLY_FALSE_ALARM)]
    return float(time[quiet[-1] + 1]) if len(quiet) else None


def _odds(cases: Floats | Integers, rows: Integers) -> Floats:
    return np.asarray((cases + 1e-9) / (rows - cases + 1e-9))


def _thin_start(evidence: Evidence) -> Iterator[Notice]:
    """With --entry, each arm's early hazard rests on those who had entered by then."""
    clock, arms = evidence.study.encoder.admit.clock, range(evidence.info.groups)
    if not (clock.entry and clock.horizon):
        return
    parts = evidence.observed.blocks.map(
        lambda b: [np.sort(np.asarray(b.followed.entry)[b.arm == a])[:FEWEST_ENTERED] for a in arms]
    )
    firsts = [
        np.sort(np.concatenate(own))[:FEWEST_ENTERED] for own in zip(*parts.collect(), strict=True)
    ]
    latest, arm = max((own[-1], arm) for arm, own in enumerate(firsts))
    if latest - clock.start > LATEST_START * (clock.horizon - clock.start):
        message = (
            f"Under {FEWEST_ENTERED} patients of arm '{evidence.info.labels[arm]}' had entered "
            f"before {clock.shown(latest)}, so the events before then are all but unknown. To ask "
            f"about those who last that long, give --landmark {clock.shown(latest)}."
        )
        yield Notice(UNDECLARED_DESIGN, message, [clock.entry])


def _flags(flag: str, column: str, origin: str | None) -> str:
    return f"{flag} {shlex.quote(column)}" + (f" --origin {shlex.quote(origin)}" if origin else "")


def _late_entry(column: str, origin: str | None) -> Notice:
    message = (
        f"Follow-up never ends before '{column}'. If that is when a patient came under "
        "observation, those who had the event earlier are missing, and survival looks too long: "
        f"give {_flags('--entry', column, origin)}."
    )
    return Notice(UNDECLARED_DESIGN, message, [column])


def _immortal_time(column: str, origin: str | None, landmark: str) -> Notice:
    message = (
        f"Only treated patients have '{column}', and none has the event before it. If that is when "
        "treatment began, they had to last that long, and the wait counts as its benefit. Give a "
        f"time by which most had begun, as in --landmark {landmark} "
        f"{_flags('--treated-at', column, origin)}."
    )
    return Notice(UNDECLARED_DESIGN, message, [column])
