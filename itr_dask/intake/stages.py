"""The decisions of a course, as the survey found them, and how a row's visits are encoded.

A course is loaded as a study of its first decision. The treatments and every later column are
among that study's hidden features, and each stage takes its history from those.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice
from math import prod

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort.course import NOT_FACED, Course, Order, StageInfo, Visit
from itr_dask.intake.arms import costs_by_arm, per_arm
from itr_dask.intake.conditions import Conditions
from itr_dask.intake.known_rule import KnownRule
from itr_dask.intake.restrictions import by_label, columns_read, given_restrictions, with_columns
from itr_dask.intake.study_columns import StudyColumns
from itr_dask.intake.surveying import Surveyed
from itr_dask.notices import Notice, declare
from itr_dask.options import CohortOptions
from itr_dask.policy import ArmAdvice, Restrictions
from itr_dask.policy.schema import NO_FEATURE, Arms, encode_features
from itr_dask.problems import InputError, quoted
from itr_dask.values import labels

# Each fixed sequence needs outcome models of its own, and a score in every row.
MOST_SEQUENCES = 256
# Of those who face a decision. A rarer set of allowed arms gets no choice of its own.
COMMON = 0.05
# So many are too many, however many of them are alike.
MOST_ORDERS = 100_000

SELECTED_LATER = declare("selected-later", "grave")


@contextmanager
def at_decision(treatment: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        warning = (
            " But --where must not read a later column: name such an arm in --missing instead."
        )
        message = str(error) + warning * ("--where" in str(error))
        raise InputError(about_decision(treatment, message)) from None


def about_decision(treatment: str, message: str) -> str:
    return f"At the decision on '{treatment}': {message[0].lower()}{message[1:]}"


@dataclass(frozen=True)
class StageLayout:
    options: CohortOptions
    arms: Arms
    restrictions: Restrictions
    # For each arm, the rows that have an outcome.
    observed: Integers
    # The columns that become known just before it.
    new: list[str]
    # Its history, by place among the study's features: what the rule may use, and the rest.
    visible: list[int]
    hidden: list[int]
    orders: tuple[Order, ...] = ()

    @property
    def info(self) -> StageInfo:
        costs = costs_by_arm(self.options.cost, self.arms)
        return StageInfo(self.options.treatment, self.arms.labels, costs, self.orders)

    @property
    def history(self) -> list[int]:
        return [*self.visible, *self.hidden]

    @property
    def conditions(self) -> Conditions:
        return Conditions.of(self.restrictions, self.arms.labels)


def describe_stages(
    columns: StudyColumns,
    found: Surveyed,
    by_stage: Sequence[CohortOptions],
    names: list[str],
    known: Sequence[Arms],
) -> tuple[tuple[StageLayout, ...], list[Notice]]:
    """`names` are those of the study's features. `known` are the arms that each stage must have."""
    first, *later = by_stage
    if not later:
        return (), []
    baseline = [index for index, name in enumerate(names) if name not in columns.later]
    visible = [index for index in baseline if names[index] not in columns.confounders]
    hidden = [index for index in baseline if index not in visible]
    observed = per_arm(found.survey.treatment.counts, found.arms).astype(int)
    stages = [StageLayout(first, found.arms, found.restrictions, observed, [], visible, hidden)]
    notices = []
    for index, options in enumerate(later, start=1):
        before, new = stages[-1], first.then[options.treatment]
        unseen = [names.index(n) for n in new if labels.find(n, options.adjust) is not None]
        seen = [i for i in map(names.index, [before.options.treatment, *new]) if i not in unseen]
        with at_decision(options.treatment):
            arms, observed = _arms(found, options, known[index] if known else None)
            restrictions, unmatched = _restrictions(columns, found, options, arms)
        earlier = [each for each in before.visible if names[each] != NO_FEATURE.name]
        history = [*earlier, *seen], [*before.hidden, *unseen]
        stages.append(StageLayout(options, arms, restrictions, observed, new, *history))
        notices += unmatched * (not known)
    rows = found.survey.sample.frame
    stages = [replace(each, orders=_orders(each, rows)) for each in stages]
    if (count := prod(len(each.orders) for each in stages)) > MOST_SEQUENCES:
        raise InputError(
            f"The arms make {count:,} fixed sequences; the limit is {MOST_SEQUENCES}. Merge some "
            "arms, or give fewer decisions or fewer --forbid."
        )
    return tuple(stages), notices + _selected_later(columns)


def _orders(stage: StageLayout, rows: pd.DataFrame) -> tuple[Order, ...]:
    """Where patients have different arms to choose among, as responders and others may, a fixed
    sequence says what each kind gets. A trial calls those its embedded regimes."""
    arms = range(len(stage.arms.labels))
    allowed = stage.conditions.allowed(rows[~labels.is_blank(rows[stage.options.treatment])])
    kinds, counts = np.unique(allowed, axis=0, return_counts=True)
    menus = [{*np.flatnonzero(each).tolist()} for each in kinds[counts >= COMMON * len(allowed)]]

    def onward(order: Order, left: list[set[int]]) -> Iterator[Order]:
        left = [menu for menu in left if len(menu) > 1 and order[-1] not in menu]
        if not left:
            yield order
        for arm in sorted(set[int]().union(*left)):
            yield from onward((*order, arm), left)

    distinct: dict[object, Order] = {}
    for order in islice(chain(*(onward((arm,), menus) for arm in arms)), MOST_ORDERS):
        given = (next((a for a in order if a in menu), None) for menu in menus)
        distinct.setdefault((frozenset(order), *given), order)
    return tuple(distinct.values())


def _selected_later(columns: StudyColumns) -> list[Notice]:
    table = columns.table
    later = [name for name in table.tested if name in columns.later[1:]]
    message = (
        f"--where reads {quoted(later)}, which the first treatment may have changed. The rows that "
        "are left are then no fair sample of either arm, and a comparison drops the blanks too. To "
        "leave a later arm as it was given, name it in --missing."
    )
    return [Notice(SELECTED_LATER, message, later)] if later else []


def _arms(found: Surveyed, options: CohortOptions, known: Arms | None) -> tuple[Arms, Integers]:
    profile, column = found.survey.levels[options.treatment], found.empty[options.treatment]
    if not profile.counts:
        raise InputError("No row with an outcome has an arm, so nobody faced it. Check --then.")
    arms, _ = found.admit.reading.groups(column, profile, options.reference, known)
    return arms, per_arm(profile.counts, arms).astype(int)


def _restrictions(
    columns: StudyColumns, found: Surveyed, options: CohortOptions, arms: Arms
) -> tuple[Restrictions, list[Notice]]:
    given = by_label(given_restrictions(options), arms.labels)
    selecting, forbidding = columns_read(Conditions.of(given), columns.table, {})
    seen = {name: found.survey.subgroups[name] for name in forbidding}
    return with_columns(given, columns.table, list(dict.fromkeys(selecting + forbidding)), seen)


def encode_course(
    stages: Sequence[StageLayout],
    rule: KnownRule | None,
    frame: pd.DataFrame,
    outcome: Floats,
    observed: Mask,
) -> Course:
    """Nothing is learned yet, so every way to go on has the outcome itself."""
    rules = rule.stages if rule and len(rule.stages) == len(stages) else [None] * len(stages)
    visits, reached = {}, observed
    for index, (stage, own) in reversed(list(enumerate(zip(stages, rules, strict=True)))):
        treatment, allowed = frame[stage.options.treatment], stage.conditions.allowed(frame)
        arm = labels.encode(treatment, stage.arms.labels).clip(NOT_FACED).astype(np.int8)
        is_silent = np.all([arm == NOT_FACED, *(labels.is_blank(frame[n]) for n in stage.new)], 0)
        if allowed.shape[1]:
            # The regime leaves those who may get no arm as they were treated.
            arm[~allowed.any(axis=1)] = NOT_FACED
        reached = reached | ~is_silent
        known = own.advise(encode_features(own.schema.features, frame), frame) if own else None
        known = known if isinstance(known, ArmAdvice) else None
        visits[index] = Visit(arm, allowed, reached, is_silent, known, {})
    return Course(outcome[:, None], outcome[:, None], dict(sorted(visits.items())))
