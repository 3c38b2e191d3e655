"""One long boosted fit stands for all shorter ones."""

from collections.abc import Iterator, Sequence

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.engine import Trees
from itr_dask.policy import Decision, ScaledMember, TreeMember
from itr_dask.policy.decision import Member


def first_rounds(decision: Decision, rounds: int) -> Decision:
    """As if every ensemble had stopped after this many rounds."""
    members = tuple(
        TreeMember(trees.first(rounds), member.weights)
        if (trees := boosted_trees(member))
        else member
        for member in decision.members
    )
    return Decision(members, decision.intercept)


def boosted_trees(member: Member) -> Trees | None:
    trees = member.trees if isinstance(member, TreeMember) else None
    return trees if isinstance(trees, Trees) else None


def cates(decisions: Sequence[Decision], x: Floats) -> Iterator[Floats]:
    """Of each decision. One that only adds rounds to the one before costs only those."""
    before: dict[int, tuple[int, Floats]] = {}
    for decision in decisions:
        total, reached = np.tile(decision.intercept, (len(x), 1)), {}
        for member in decision.members if len(x) else ():
            if not (trees := boosted_trees(member)):
                total += member.predict(x)
                continue
            rounds, margin = before.get(id(trees.booster), (0, None))
            if margin is not None and rounds < trees.rounds:
                margin = margin + trees.predict(x, skipped=rounds)
            else:
                margin = trees.predict(x)
            reached[id(trees.booster)] = trees.rounds, margin
            total += margin @ member.weights
        before = reached
        yield total


def sharing_workers(decision: Decision) -> int:
    """How many workers shared its boosting. One, if it has no trees."""
    inner = [sharing_workers(m.shares) for m in decision.members if isinstance(m, ScaledMember)]
    return max(
        [1, *inner, *(each.workers for each in map(boosted_trees, decision.members) if each)]
    )
