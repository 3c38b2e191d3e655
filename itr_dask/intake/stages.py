"""The decisions of a course, as the survey found them, and how a row's visits are encoded.

A course is loaded as a study of its first decision. The treatments and every later column are
among that study's hidden features, and each stage takes its history from those.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort.course import NOT_FACED, Course, StageInfo, Visit
from itr_dask.intake.arms import costs_by_arm, per_arm
from itr_dask.intake.conditions import Conditions
from itr_dask.intake.known_rule import KnownRule
from itr_dask.intake.restrictions import by_label, columns_read, given_restrictions, with_columns
from itr_dask.intake.study_columns import StudyColumns
from itr_dask.intake.surveying import Surveyed
from itr_dask.notices import Notice
from itr_dask.options import CohortOptions
from itr_dask.policy import ArmAdvice, Restrictions
from itr_dask.policy.schema import Arms, encode_features
from itr_dask.problems import InputError
from itr_dask.values import labels

# Each fixed sequence needs outcome models of its own, and a score in every row.
MOST_SEQUENCES = 256


@contextmanager
def at_decision(treatment: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(about_decision(treatment, str(error))) from None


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

    @property
    def info(self) -> StageInfo:
        costs = costs_by_arm(self.options.cost, self.arms)
        return StageInfo(self.options.treatment, self.arms.labels, costs)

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
        history = [*before.visible, *seen], [*before.hidden, *unseen]
        stages.append(StageLayout(options, arms, restrictions, observed, new, *history))
        notices += unmatched * (not known)
    if (count := prod(len(each.arms.labels) for each in stages)) > MOST_SEQUENCES:
        raise InputError(
            f"The arms make {count:,} fixed sequences; the limit is {MOST_SEQUENCES}. Merge some "
            "arms, or give fewer decisions."
        )
    return tuple(stages), notices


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
