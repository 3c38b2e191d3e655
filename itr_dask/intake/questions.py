"""Columns that only the estimates read: subgroups, further outcomes, and another rule's arms."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort.block import VERSUS, Outcome
from itr_dask.cohort.info import OutcomeInfo
from itr_dask.intake.profiles import MANY_NUMBERS, LevelProfile, NumberProfile
from itr_dask.intake.readings import Reading
from itr_dask.intake.roles import FURTHER, LATER_ROLES
from itr_dask.intake.row_sample import RowSample
from itr_dask.options import QuestionOptions
from itr_dask.policy import Advice
from itr_dask.problems import InputError
from itr_dask.tables import Kind, Table
from itr_dask.values import labels
from itr_dask.values.numbers import days, numbers

MOST_GROUPS = 200
MISSING_LEVEL = "(missing)"


@dataclass(frozen=True)
class Grouping:
    """A column's levels or, for many numbers, its quartiles. Gaps form one more group."""

    column: str
    levels: tuple[str, ...]
    # The upper ends of all levels but the last.
    edges: tuple[float, ...] = ()
    is_time: bool = False

    @property
    def names(self) -> list[str]:
        return [*self.levels, MISSING_LEVEL]

    @staticmethod
    def of(column: str, kind: Kind, profile: LevelProfile, sample: RowSample) -> "Grouping":
        has_many = profile.overflowed or len(profile.counts) > MANY_NUMBERS
        if kind == "time" or (kind != "text" and has_many):
            return _quartiles(column, sample.values(column), kind == "time")
        levels = tuple(labels.merge(column, profile.counts)[0])
        if len(levels) > MOST_GROUPS:
            raise InputError(
                f"--subgroups can compare up to {MOST_GROUPS} groups, and '{column}' has more. "
                "Give a coarser column."
            )
        return Grouping(column, levels)

    @staticmethod
    def cut(column: str, kind: Kind, points: Sequence[str]) -> "Grouping":
        if kind not in ("number", "time"):
            raise InputError(f"--cut needs numbers or dates, and '{column}' holds neither.")
        edges = {_cut_point(column, kind == "time", text): text for text in points}
        if len(edges) >= MOST_GROUPS:
            raise InputError(f"--cut can make up to {MOST_GROUPS} groups of '{column}'.")
        ends = sorted(edges)
        return Grouping(
            column, _ranges([edges[each] for each in ends]), tuple(ends), kind == "time"
        )

    def encode(self, frame: pd.DataFrame) -> Integers:
        column = frame[self.column]
        if not self.edges:
            codes = labels.encode(column, self.levels)
            return np.where(codes >= 0, codes, len(self.levels))
        values = days(column) if self.is_time else numbers(column)
        # In the column's own precision, a value that equals a cut point is not above it.
        edges = np.array(self.edges, dtype=values.dtype if values.dtype.kind == "f" else float)
        return np.where(np.isnan(values), len(self.levels), np.searchsorted(edges, values))


def _cut_point(column: str, is_time: bool, text: str) -> float:
    with suppress(ValueError):
        if is_time:
            # The whole of that day.
            return (date.fromisoformat(text) - date(1970, 1, 1)).days + 1 - 1e-9
        if np.isfinite(float(text)):
            return float(text)
    wanted = "dates such as 2024-01-31" if is_time else "numbers"
    raise InputError(f"--cut needs {wanted} for '{column}', and '{text}' is none.")


def _ranges(ends: Sequence[str]) -> tuple[str, ...]:
    between = (f"over {low}, up to {high}" for low, high in pairwise(ends))
    return (f"up to {ends[0]}", *between, f"over {ends[-1]}")


def _quartiles(column: str, values: Floats, is_time: bool) -> Grouping:
    values = values[np.isfinite(values)]
    if not len(values):
        raise InputError(f"The column '{column}' is nearly always empty, so it makes no subgroups.")
    edges = np.unique(np.quantile(values, [0.25, 0.5, 0.75], method="lower"))
    # Where many rows share the highest value, they form a group of their own.
    edges = np.unique(edges.clip(max=values[values < values.max()].max(initial=values.min())))
    if is_time:
        texts = [str(np.datetime64(int(np.floor(edge)), "D")) for edge in edges]
    else:
        # The fewest digits that keep each edge within a hundredth of the distance between them.
        digits = 2 - int(np.floor(np.log10(np.diff(edges).min(initial=np.ptp(values)) or 1)))
        texts = [f"{round(edge, digits):.15g}" for edge in edges]
    return Grouping(column, _ranges(texts), tuple(edges.tolist()), is_time)


@dataclass(frozen=True)
class Questions:
    groupings: tuple[Grouping, ...]
    # With the columns spelled as the table has them.
    asked: QuestionOptions

    @property
    def versus(self) -> str | None:
        return self.asked.versus

    def subgroups(self, frame: pd.DataFrame) -> Integers:
        codes = [grouping.encode(frame) for grouping in self.groupings]
        return np.array(codes, dtype=np.int16).reshape(len(codes), len(frame)).T

    def rivals(
        self, frame: pd.DataFrame, reading: Reading, arms: Sequence[str]
    ) -> dict[str, Advice]:
        return {} if self.versus is None else {VERSUS: reading.rival(frame[self.versus], arms)}


def asked_columns(
    table: Table, asked: QuestionOptions, roles: Mapping[str, str], named: Collection[str]
) -> list[str]:
    """`named` are the features that the user listed for a new rule."""
    columns = list(dict.fromkeys([*asked.subgroups, *filter(None, [asked.versus])]))
    table.require(columns)
    for name in columns:
        if roles.get(name) in LATER_ROLES:
            grouping = "--cut" if name in asked.cut else "--subgroups"
            flag = "--versus" if name == asked.versus else grouping
            hint = " For the arms that were given, read gain_over_observed." * (flag == "--versus")
            raise InputError(
                f"The column '{name}' is the {roles[name]}, but {flag} needs one that was known "
                f"before treatment began.{hint}"
            )
    if asked.versus in named:
        raise InputError(
            f"The column '{asked.versus}' is the rule to beat, so it cannot be a feature. "
            "Remove it from --features."
        )
    return columns


def further_roles(table: Table, asked: QuestionOptions, roles: Mapping[str, str]) -> dict[str, str]:
    table.require(asked.further)
    for name in asked.further:
        flag = (
            "--limit"
            if name in asked.limit
            else "--also"
            if name in asked.also
            else "--negative-control"
        )
        if name in roles:
            raise InputError(f"The column '{name}' is the {roles[name]}. Remove it from {flag}.")
        if table.kinds[name] == "time":
            raise InputError(f"'{name}' holds dates, but {flag} needs numbers, or yes and no.")
        if name in asked.limit and name in asked.negative_control:
            raise InputError(
                f"'{name}' is in both --limit and --negative-control. An outcome that the "
                "treatment cannot change needs no limit."
            )
    return dict.fromkeys(asked.further, FURTHER)


def describe_further(name: str, profile: NumberProfile, rows: int) -> OutcomeInfo:
    if not profile.finite:
        raise InputError(f"The further outcome '{name}' has infinite values. Correct those rows.")
    if not profile.sd:
        found = f"is always {profile.low:g}" if profile.count else "is empty"
        blanks = " If a blank means no, write 0 there." * (0 < profile.count < rows)
        raise InputError(
            f"The further outcome '{name}' {found}, so there is nothing to estimate.{blanks}"
        )
    is_binary = profile.whole and (profile.low, profile.high) == (0, 1)
    return OutcomeInfo(profile.sd, is_binary, has_gaps=profile.count < rows)


def encode_further(column: pd.Series, info: OutcomeInfo) -> Outcome:
    values = numbers(column).astype(np.float64)
    observed = (~np.isnan(values)).astype(np.float32)
    return Outcome(np.nan_to_num(values) / info.unit, observed, np.empty((len(values), 0)))
