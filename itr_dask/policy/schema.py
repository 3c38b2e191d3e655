"""What the columns of a cohort are, and how they become numbers. Models store this."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Integers, Mask, row_slices
from itr_dask.problems import InputError
from itr_dask.values import labels
from itr_dask.values.numbers import days, numbers

FLOAT32_MAX = float(np.finfo(np.float32).max)
# A category with more levels gets random effects, in place of indicators and boxes. With more
# than the second number, no other model can use it.
MOST_PLAIN_LEVELS, MOST_UNPOOLED_LEVELS = 16, 1_000


@dataclass(frozen=True)
class Feature:
    name: str
    kind: Literal["number", "time", "category"]
    missing_share: float
    # Numbers and times. Times are days since 1970.
    mean: float = 0.0
    sd: float = 0.0
    low: float = 0.0
    high: float = 0.0
    # Subtracted before the step to float32, which would blur 1,000,000,001 and 1,000,000,002.
    offset: float = 0.0
    # Categories.
    levels: tuple[str, ...] = ()
    level_shares: tuple[float, ...] = ()

    @property
    def needs_pooling(self) -> bool:
        """Whether it has too many levels for trees or indicators, whatever the rows."""
        return len(self.levels) > MOST_UNPOOLED_LEVELS

    @property
    def may_be_absent(self) -> bool:
        return self.needs_pooling or self == NO_FEATURE

    def column_in(self, frame: pd.DataFrame) -> pd.Series:
        is_absent = self.may_be_absent and self.name not in frame
        return pd.Series(None, frame.index, "string") if is_absent else frame[self.name]

    def encode(self, column: pd.Series) -> Floats:
        if self.kind == "category":
            codes = labels.encode(column, self.levels)
            return np.where(codes >= 0, codes, np.nan)
        values = days(column) if self.kind == "time" else numbers(column)
        return values.astype(np.float64) - self.offset if self.offset else values


# Stands in where a study has none, so that every model still has a column.
NO_FEATURE = Feature("(none)", "number", missing_share=1.0)


@dataclass(frozen=True)
class Arms:
    # The reference comes first.
    labels: tuple[str, ...]
    # The type that recommendations are given in.
    kind: Literal["integer", "number", "boolean", "text"]

    def decode_or_gap(self, arm: Integers, present: Mask) -> Any:
        """In a type that can hold gaps, whether or not there are any."""
        kinds = {"integer": "Int64", "number": "float64", "boolean": "boolean", "text": "str"}
        return pd.Series(self.decode(arm), dtype=kinds[self.kind]).where(present).array

    def decode(self, arm: Integers) -> Any:
        if self.kind == "text":
            return pd.array(self.labels, dtype="str").take(arm)
        if self.kind == "boolean":
            return np.array([labels.key(label) == "true" for label in self.labels])[arm]
        convert = int if self.kind == "integer" else float
        return np.array([convert(label) for label in self.labels])[arm]


@dataclass(frozen=True)
class Restrictions:
    """Conditions in the language of --where."""

    eligible: str | None = None
    # By the label of the arm.
    forbidden: dict[str, str] = field(default_factory=dict)
    # Those that they read. As its levels, a column has the values that they name and, if it can
    # forbid an arm by one of those, the others that training had.
    columns: tuple[Feature, ...] = ()


@dataclass(frozen=True)
class Schema:
    features: tuple[Feature, ...]
    arms: Arms
    # For an outcome with two labels: the one that counts as 0, then the one that counts as 1.
    outcome_levels: tuple[str, ...] = ()
    restrictions: Restrictions = field(default_factory=Restrictions)

    @property
    def inputs(self) -> list[Feature]:
        """The features, and the other columns that the restrictions read."""
        return [*self.features, *(c for c in self.restrictions.columns if c.name not in self.names)]

    @property
    def names(self) -> list[str]:
        return [feature.name for feature in self.features]

    def needed(self, available: Collection[str]) -> list[str]:
        """The columns to read for scoring. A feature of very many levels may be absent, and then
        counts as missing: jobs that were written when it could be no feature do not supply it."""
        present = {*available, *(each.name for each in self.restrictions.columns)}
        return [f.name for f in self.inputs if f.name in present or not f.may_be_absent]


def encode_features(features: Sequence[Feature], frame: pd.DataFrame) -> Floats:
    return as_rows(encode_columns(features, frame))


def encode_columns(features: Sequence[Feature], frame: pd.DataFrame) -> list[Floats]:
    """One set of category codes serves every partition: with codes of their own, partitions
    would silently train a wrong model."""
    return [_as_float32(feature, feature.column_in(frame)) for feature in features]


def as_rows(columns: Sequence[Floats]) -> Floats:
    x = np.empty((len(columns[0]), len(columns)), dtype=np.float32)
    for rows in row_slices(*x.shape):
        x[rows] = np.array([column[rows] for column in columns]).T
    return x


def _as_float32(feature: Feature, column: pd.Series) -> Floats:
    with np.errstate(over="ignore"):
        encoded = feature.encode(column).astype(np.float32, copy=False)
    if np.isinf(encoded).any():
        raise infinite_feature(feature.name)
    return encoded


def infinite_feature(name: str) -> InputError:
    return InputError(
        f"The feature '{name}' has values that are infinite or beyond {FLOAT32_MAX:.1e}. "
        "Replace them with missing values, or rescale the column."
    )
