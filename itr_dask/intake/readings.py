"""How the treatment's column is read: as arms, or as doses."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import pandas as pd

from itr_dask.arrays import Integers
from itr_dask.cohort.stage import Action, Arm, Dose
from itr_dask.intake.arms import describe_arms, require_same_arms
from itr_dask.intake.doses import fit_grid, read_doses
from itr_dask.intake.profiles import LevelProfile
from itr_dask.intake.row_sample import RowSample
from itr_dask.notices import Notice
from itr_dask.options import DoseOptions
from itr_dask.policy import Advice, ArmAdvice, DoseAdvice, Feature
from itr_dask.policy.doses.grid import DoseGrid
from itr_dask.policy.schema import Arms
from itr_dask.problems import InputError, quoted
from itr_dask.values import labels

T = TypeVar("T")
# Holds the doses, once the treatment's own column holds their bands. No file has such a name.
DOSE = "\0dose"


class Look(Protocol):
    """A pass over the rows that have an outcome, which adds up what it finds in each partition."""

    def __call__(self, find: Callable[[pd.DataFrame], T], /) -> T: ...


class Reading(ABC):
    @abstractmethod
    def as_features(
        self, column: str, categorical: Collection[str], known: Arms | None
    ) -> list[Feature]:
        """What tells the table how the column was read before. `known` are a rule's groups."""

    def surveyed(self, column: str, look: Look, reference: str | None) -> "Reading":
        """With whatever must be known of the column before its rows can be grouped."""
        return self

    def reconsidered(
        self, sample: RowSample, column: str, features: Sequence[str], strata: Sequence[str]
    ) -> "Reading | None":
        """Another reading to survey the table with, if the features show this one to be wrong."""
        return None

    def grouped(self, column: str, frame: pd.DataFrame) -> pd.DataFrame:
        """With the label of each row's group in the column."""
        return frame

    @abstractmethod
    def groups(
        self, column: pd.Series, found: LevelProfile, reference: str | None, known: Arms | None
    ) -> tuple[Arms, list[Notice]]:
        """`column` is empty, and gives the name and the type."""

    def assigned(self, arms: Arms) -> tuple[str, ...]:
        """The labels of the groups, as --propensity names them."""
        return arms.labels

    @abstractmethod
    def action(self, frame: pd.DataFrame, group: Integers) -> Action: ...

    @abstractmethod
    def rival(self, column: pd.Series, arms: Sequence[str]) -> Advice:
        """From the column of --versus."""


@dataclass(frozen=True)
class ArmReading(Reading):
    def as_features(
        self, column: str, categorical: Collection[str], known: Arms | None
    ) -> list[Feature]:
        return [Feature(column, "category", 0.0, levels=known.labels)] if known else []

    def groups(
        self, column: pd.Series, found: LevelProfile, reference: str | None, known: Arms | None
    ) -> tuple[Arms, list[Notice]]:
        if known:
            require_same_arms(str(column.name), found, known)
            return known, []
        return describe_arms(str(column.name), found, _stored_type(column.dtype), reference)

    def action(self, frame: pd.DataFrame, group: Integers) -> Action:
        return Arm(group)

    def rival(self, column: pd.Series, arms: Sequence[str]) -> Advice:
        codes = labels.encode(column, arms)
        if (codes < 0).any():
            unknown = sorted(labels.count(column[codes == labels.UNSEEN]))
            raise _bad_rival(column, quoted(unknown) or "blanks", f"one of the arms {quoted(arms)}")
        return ArmAdvice.of(codes)


@dataclass(frozen=True)
class DoseReading(Reading):
    options: DoseOptions
    # None before the survey, or if there are no rows, which that then explains.
    grid: DoseGrid | None = None

    def as_features(
        self, column: str, categorical: Collection[str], known: Arms | None
    ) -> list[Feature]:
        if column in categorical:
            raise InputError(
                f"'{column}' is given as --categorical, but with --dose it is an amount. "
                "If its numbers are codes for arms, drop --dose."
            )
        return []

    def surveyed(self, column: str, look: Look, reference: str | None) -> "DoseReading":
        sample = look(lambda frame: RowSample.of(pd.DataFrame({DOSE: read_doses(frame[column])})))
        doses = sample.values(DOSE)
        return replace(self, grid=fit_grid(column, doses, self.options)) if len(doses) else self

    def grouped(self, column: str, frame: pd.DataFrame) -> pd.DataFrame:
        if self.grid is None or DOSE in frame:
            return frame
        doses = read_doses(frame[column])
        bands = pd.Categorical.from_codes(self.grid.band(doses), pd.Index(self.grid.bands.labels))
        return frame.assign(**{column: bands, DOSE: doses})

    def groups(
        self, column: pd.Series, found: LevelProfile, reference: str | None, known: Arms | None
    ) -> tuple[Arms, list[Notice]]:
        assert self.grid
        return self.grid.bands, []

    def action(self, frame: pd.DataFrame, group: Integers) -> Action:
        return Dose(frame[DOSE].to_numpy(float), group)

    def rival(self, column: pd.Series, arms: Sequence[str]) -> Advice:
        if labels.is_blank(column).any():
            raise _bad_rival(column, "blanks", "a dose")
        return DoseAdvice(read_doses(column).astype(float))


def _bad_rival(column: pd.Series, found: str, wanted: str) -> InputError:
    return InputError(
        f"The --versus column '{column.name}' has {found}, but must give every row {wanted}. "
        "Correct those rows, or leave them out with --where."
    )


def _stored_type(dtype: object) -> str:
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    return str(pd.api.types.infer_dtype(pd.Series([], dtype=dtype)))
