"""Check --then, and give each decision of a course its own options.

--cost and --forbid name an arm as ARM, for every decision that has it, or as COL:ARM for one.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import dask
import pandas as pd

from itr_dask.engine import Runner, total_of_tasks
from itr_dask.intake.conditions import Conditions
from itr_dask.intake.profiles import LevelProfile
from itr_dask.intake.propensity import Propensity
from itr_dask.intake.restrictions import given_restrictions
from itr_dask.intake.roles import Roles
from itr_dask.options import CohortOptions
from itr_dask.options.parsing import joined
from itr_dask.policy.schema import Arms
from itr_dask.problems import InputError, quoted, suggestion
from itr_dask.tables import Table
from itr_dask.tables.where.conditions import Combination, Condition
from itr_dask.values.labels import find, key

MOST_STAGES = 5

# By treatment column, in order.
ArmsByStage = Mapping[str, Sequence[str]]


def qualified(treatment: str, arm: str) -> str:
    return f"{treatment}:{arm}"


def later_columns(options: CohortOptions) -> list[str]:
    """With the later treatments, in the order of time."""
    return [name for treatment, own in options.then.items() for name in (*own, treatment)]


def require_coherent_course(options: CohortOptions) -> None:
    if len(options.then) >= MOST_STAGES:
        raise InputError(
            f"--then gives {len(options.then) + 1} decisions in all; the limit is {MOST_STAGES}."
        )
    seen = {
        key(column): f"the {role}" for role, column in vars(Roles.of(options)).items() if column
    }
    seen |= {key(name): "in --exclude" for name in options.exclude}
    for name in later_columns(options):
        if key(name) in seen:
            raise InputError(
                f"--then names '{name}', which is {seen[key(name)]} too. Name it once."
            )
        seen[key(name)] = "earlier in --then"
    for treatment in options.then:
        if key(treatment) in map(key, options.adjust):
            raise InputError(
                f"'{treatment}' is a treatment, which later rules see. Remove it from --adjust."
            )


def require_plain_propensity(text: str) -> None:
    if Propensity.parse(text).kind not in ("estimate", "randomized"):
        raise InputError(
            "With --then, --propensity must be randomized, or else estimate. If only some "
            "decisions were randomized, or in ratios that vary, use estimate."
        )


def options_by_stage(
    runner: Runner, table: Table, options: CohortOptions, known: Sequence[Arms]
) -> list[CohortOptions]:
    """Only the first keeps --then. `known` are the arms that each stage must have, if any are."""
    if not options.then:
        return [options]
    treatments, later = [options.treatment, *options.then], {*map(key, later_columns(options))}
    table = table.spelled_as([options.treatment, *later_columns(options)])
    table.require([options.treatment, *later_columns(options)])
    arms: ArmsByStage = dict.fromkeys(treatments, ())
    if known:
        arms = {name: own.labels for name, own in zip(treatments, known, strict=True)}
    elif options.cost or options.forbid or options.reference:
        arms = _arms_by_stage(runner, table, treatments)
    costs, bans = _costs(options, arms), _bans(options, arms)
    references = dict(_named("--reference", options.reference, arms)) if options.reference else {}
    first, *others = (
        replace(options, treatment=t, cost=costs[t], forbid=bans[t], reference=references.get(t))
        for t in treatments
    )
    baseline = replace(
        first,
        features=first.features and [name for name in first.features if key(name) not in later],
        adjust=[name for name in first.adjust if key(name) not in later],
    )
    return [baseline, *(replace(each, then={}) for each in others)]


def _arms_by_stage(runner: Runner, table: Table, treatments: list[str]) -> ArmsByStage:
    def profiles(frame: pd.DataFrame) -> tuple[LevelProfile, ...]:
        return tuple(LevelProfile.of(frame[name]) for name in treatments)

    found = total_of_tasks(
        runner, list(map(dask.delayed(profiles), table.read(treatments).to_delayed()))
    )
    return {name: list(each.counts) for name, each in zip(treatments, found, strict=True)}


def matching_arms(name: str, arms: Mapping[str, Iterable[str]]) -> list[tuple[str, str]]:
    """Each treatment column that has the arm, and its label there."""
    found = {
        treatment: arm
        for treatment, own in arms.items()
        for arm in own
        if key(arm) == key(name) or _is_qualified(name, treatment, arm)
    }
    return list(found.items())


def _named(flag: str, name: str, arms: ArmsByStage) -> list[tuple[str, str]]:
    if not (found := matching_arms(name, arms)):
        known = [qualified(treatment, arm) for treatment, own in arms.items() for arm in own]
        raise InputError(f"{flag} names '{name}', which is not an arm. {suggestion(name, known)}")
    return found


def _is_qualified(name: str, treatment: str, arm: str) -> bool:
    start, rest = name[: len(treatment) + 1], name[len(treatment) + 1 :]
    return key(start) == key(f"{treatment}:") and find(rest, [arm]) is not None


def _costs(options: CohortOptions, arms: ArmsByStage) -> dict[str, dict[str, float]]:
    costs: dict[str, dict[str, float]] = {treatment: {} for treatment in arms}
    for name, amount in options.cost.items():
        for treatment, arm in _named("--cost", name, arms):
            if costs[treatment].setdefault(arm, amount) != amount:
                raise InputError(f"--cost names '{qualified(treatment, arm)}' twice. Name it once.")
    return costs


def _bans(options: CohortOptions, arms: ArmsByStage) -> dict[str, dict[str, str]]:
    """A ban holds at the decisions that come after its columns are known."""
    order, texts = list(map(key, [options.treatment, *later_columns(options)])), options.forbid
    bans: dict[str, dict[str, str]] = {treatment: {} for treatment in arms}
    for name, condition in Conditions.of(given_restrictions(options)).forbidden.items():
        is_used = False
        for treatment, arm in _named("--forbid", name, arms):
            unknown = order[order.index(key(treatment)) :]
            late = [[n for n in e.columns() if key(n) in unknown] for e in _alternatives(condition)]
            if not any(late):
                own = filter(None, [bans[treatment].get(arm), texts[name]])
                bans[treatment][arm], is_used = joined(list(own), "or"), True
            elif not all(late):
                raise InputError(
                    f"Only part of --forbid '{name}={texts[name]}' is known at the decision on "
                    f"'{treatment}'. Give each decision its own, as in "
                    f"'{qualified(treatment, arm)}=…'."
                )
        if not is_used:
            raise InputError(
                f"--forbid needs columns that are known before arm '{name}' is chosen, and "
                f"{quoted(name for own in late for name in own)} is not."
            )
    return bans


def _alternatives(condition: Condition) -> Iterator[Condition]:
    if isinstance(condition, Combination) and not condition.needs_all:
        for part in condition.parts:
            yield from _alternatives(part)
    else:
        yield condition
