"""Progress is a log record. The command line decides how it looks.

A long job also says how far it is. Its stages are expected to take time in known proportions, and
those that have ended give the pace. Where a stage counts its work, the count gives the pace.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count

from itr_dask.problems import printable

LOGGER = logging.getLogger("itr_dask.progress")
# A terminal shows a record at level DEBUG every second. A log gets one in so many.
LOG_SECONDS = 30
# A stage that has overrun is taken to need this share of its time so far again.
OVERRUN = 0.25


@dataclass
class Count:
    noun: str
    total: int
    # Whether the work may stop short of the total.
    at_most: bool = False
    done: int = 0
    # The time and the number at the first news, and at the latest.
    marks: list[tuple[float, int]] = field(default_factory=list)

    def reach(self, done: int) -> None:
        self.done, self.marks = done, [*self.marks[:1], (time.monotonic(), done)]

    @property
    def seconds_left(self) -> float | None:
        if len(marks := self.marks) < 2 or self.at_most or marks[1][1] <= marks[0][1]:
            return None
        (start, first), (end, last) = marks
        return (self.total - last) * (end - start) / (last - first)

    def __str__(self) -> str:
        return f"{self.done:,} of {'at most ' * self.at_most}{self.total:,} {self.noun}"


class Timeline:
    def __init__(self) -> None:
        self.started = self.stage_started = time.monotonic()
        self.doing, self.stage = "Starting", ""
        self.count: Count | None = None
        # The stages in their order, with their proportions, and those that one count spans.
        self.plan: Mapping[str, float] = {}
        self.counted: tuple[str, ...] = ()

    def seconds_left(self) -> float | None:
        if self.stage not in self.plan:
            return None
        shares, place = list(self.plan.values()), list(self.plan).index(self.stage)
        before, after = sum(shares[:place]), sum(shares[place + 1 :])
        spent = time.monotonic() - self.stage_started
        own = self.count.seconds_left if self.count else None
        pace = (self.stage_started - self.started) / before if before else None
        if own is not None and self.stage in self.counted:
            return own + after * (pace or 0)
        if pace is None:
            return None
        return max(pace * shares[place] - spent, OVERRUN * spent, own or 0) + after * pace

    def __str__(self) -> str:
        counting = self.count and 0 < self.count.done < self.count.total
        doing = f"{self.doing}: {self.count}" if counting else self.doing
        if (left := self.seconds_left()) is None:
            return doing
        spent = time.monotonic() - self.started
        return f"{doing} ({spent / (spent + left):.0%} done, about {_roughly(left)} left)"


_timeline: ContextVar[Timeline | None] = ContextVar("timeline", default=None)


def announce(doing: str, stage: str | None = None) -> None:
    """`stage` is the one that starts here, if any does."""
    LOGGER.info(doing := printable(doing))
    if timeline := _timeline.get():
        timeline.doing = doing
    if timeline and stage:
        order = list(timeline.plan)
        passed = order[: order.index(timeline.stage) + 1] if timeline.stage in order else []
        if not order or (stage in order and stage not in passed):
            timeline.stage, timeline.stage_started, timeline.count = stage, time.monotonic(), None


def expect(plan: Mapping[str, float], counted: tuple[str, ...] = ()) -> None:
    if timeline := _timeline.get():
        timeline.plan, timeline.counted = plan, counted


def counting(noun: str, total: int, at_most: bool = False) -> Count:
    own = Count(noun, total, at_most)
    if timeline := _timeline.get():
        timeline.count = own
    return own


@contextmanager
def timed() -> Iterator[None]:
    timeline, ended = Timeline(), threading.Event()
    token = _timeline.set(timeline)
    threading.Thread(target=_tell, args=(timeline, ended.wait), daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        _timeline.reset(token)


def _tell(timeline: Timeline, ends_within: Callable[[float], bool]) -> None:
    for second in count(1):
        if ends_within(1):
            return
        if timeline.stage:
            LOGGER.log(logging.DEBUG if second % LOG_SECONDS else logging.INFO, str(timeline))


def _roughly(seconds: float) -> str:
    if seconds < 55:
        return f"{max(round(seconds, -1), 10):.0f} seconds"
    if seconds < 90 * 60:
        return f"{(minutes := round(seconds / 60))} minute{'s' * (minutes != 1)}"
    return f"{seconds / 3600:.1f} hours"
