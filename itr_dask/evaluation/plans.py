"""The ways through a course of treatment whose values are estimated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from itr_dask.cohort.course import SIMPLE, TESTED, Order, Pick, StageInfo


@dataclass(frozen=True)
class Plan:
    """How to choose at each decision, from some stage on."""

    picks: tuple[Pick, ...]
    # Whether the costs of its arms come off the outcome. So they do wherever there are none.
    is_net: bool

    @property
    def is_regime(self) -> bool:
        return self.is_net and all(pick == TESTED for pick in self.picks)


@dataclass(frozen=True)
class Plans:
    stages: Sequence[StageInfo]
    # The names of the advice that is tested. With none, nothing is estimated.
    rules: Sequence[str]

    @property
    def sequences(self) -> list[tuple[Order, ...]]:
        """The reference arms come first."""
        return list(product(*(each.orders for each in self.stages)))

    def by(self, name: str) -> tuple[Pick, ...]:
        return (name,) * len(self.stages)

    def but_for(self, stage: int) -> list[tuple[Pick, ...]]:
        """The regime, with each choice for all at one of its decisions."""
        picks = self.by(TESTED)
        return [(*picks[:stage], own, *picks[stage + 1 :]) for own in self.stages[stage].orders]

    def from_stage(self, stage: int) -> list[Plan]:
        """The columns of `Course.planned`, once this stage and all after it are learned."""
        if stage == len(self.stages):
            return [Plan((), True)]
        return list(dict.fromkeys(self.rest(plan, stage) for plan in self._wanted()))

    def rest(self, plan: Plan, stage: int) -> Plan:
        later = self.stages[stage:]
        picks = plan.picks[len(plan.picks) - len(later) :]
        return Plan(picks, plan.is_net or not any(any(each.costs) for each in later))

    def columns(self, ways: Sequence[tuple[Pick, ...]], is_net: bool) -> list[int]:
        """Once every stage is learned."""
        places = {plan: place for place, plan in enumerate(self.from_stage(0))}
        return [places[self.rest(Plan(picks, is_net), 0)] for picks in ways]

    def _wanted(self) -> Iterator[Plan]:
        if not self.rules:
            return
        for picks in [*self.sequences, *map(self.by, self.rules)]:
            yield from (Plan(picks, is_net) for is_net in (True, False))
        for stage in range(len(self.stages)):
            yield from (Plan(picks, True) for picks in self.but_for(stage))

    @property
    def has_simple(self) -> bool:
        return SIMPLE in self.rules
