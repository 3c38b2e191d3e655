"""Apply a policy to the partitions of a table."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Mask, row_slices
from itr_dask.intake.conditions import Conditions, unseen
from itr_dask.notices import Notice
from itr_dask.policy import Policy, Restrictions, Schema
from itr_dask.policy.details.patients import Details, Patients
from itr_dask.policy.details.support import Familiar, Flaw
from itr_dask.policy.profile import Known
from itr_dask.policy.schema import as_rows
from itr_dask.policy.tally import Encoded, FeatureTally
from itr_dask.problems import InputError, quoted
from itr_dask.runtime.caching import cached_property

RECOMMENDED, SUPPORTED, REASON = "recommended", "supported", "reason"


@dataclass(frozen=True)
class ScoreTally:
    # Of the eligible rows.
    features: FeatureTally
    # Rows by the arm or dose recommended.
    sent: Counter[str]
    unsupported: int
    ineligible: int = 0
    # Rows that a gap kept from the rule or from an arm, and those of them that are eligible.
    undecided: int = 0
    undecided_arms: int = 0
    # For each column that can forbid an arm, the rows with a level that training never saw.
    unseen: Counter[str] = field(default_factory=Counter)

    def __add__(self, other: "ScoreTally") -> "ScoreTally":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return ScoreTally(*(ours + theirs for ours, theirs in pairs))

    @property
    def rows(self) -> int:
        return self.features.rows + self.ineligible


@dataclass(frozen=True)
class Choice:
    """For some rows."""

    # Arms by number, or doses; and the rows that get them.
    action: Any
    is_given: Mask
    # The output's columns of numbers.
    figures: dict[str, Floats]
    # For each row, its place among the `reasons`, of which the first is None.
    flaw: Any
    reasons: list[str | None]


@dataclass(frozen=True, kw_only=True)
class Scorer(ABC):
    schema: Schema
    policy: Policy
    details: Details | None
    # The features, and then the other numbers that the restrictions read.
    known: Sequence[Known]
    # Whether a row without support gets no recommendation.
    withholds: bool = False
    # The label of the action to recommend to everyone, whatever the policy advises.
    single: str | None = None
    # The arms to give in its place where it is forbidden, in order, if not as in `where_allowed`.
    instead: Sequence[str] = ()
    # Whether nobody gets a recommendation.
    abstains: bool = False
    detailed: bool = False
    # The name of that column.
    reason: str = REASON

    @abstractmethod
    def columns(self) -> list[tuple[str, str]]:
        """The name of each output column, and what it holds."""

    def _support_columns(self) -> list[tuple[str, str]]:
        return [(name, "the details") for name in (SUPPORTED, self.reason) if self.detailed]

    @cached_property
    def conditions(self) -> Conditions:
        return Conditions.of(self.schema.restrictions, self.schema.arms.labels)

    @cached_property
    def familiar(self) -> Familiar:
        assert self.details
        return Familiar(self.details.support, self.known[: len(self.schema.features)])

    def __call__(self, frame: pd.DataFrame, partition: int = 0) -> tuple[pd.DataFrame, ScoreTally]:
        """The output columns, under the frame's own index. A row that is not eligible has gaps."""
        conditions = self.conditions
        if not (conditions.eligible or conditions.forbidden):
            return self._score(frame, partition)
        kept = conditions.admits(frame)
        scored, tally = self._score(eligible := frame[kept], partition)
        if conditions.excludes:
            scored = scored.set_axis(np.flatnonzero(kept)).reindex(range(len(frame)))
            if self.detailed:
                scored = scored.fillna({SUPPORTED: False} if self.details else {})
                scored.loc[~kept, self.reason] = self.why_excluded(frame[~kept])
            scored = scored.set_axis(frame.index)
        undecided = conditions.undecided(frame)
        return scored, replace(
            tally,
            ineligible=int((~kept).sum()),
            undecided=int(undecided.sum()),
            undecided_arms=int(undecided[kept].sum()),
            unseen=self.count_unseen(eligible),
        )

    def count_unseen(self, eligible: pd.DataFrame) -> Counter[str]:
        return +Counter({name: int(rows.sum()) for name, rows in self._unseen(eligible).items()})

    def why_excluded(self, frame: pd.DataFrame) -> Any:
        given = self.schema.restrictions
        banned = f"every arm is forbidden: {'; '.join(given.forbidden.values())}"
        is_eligible = Conditions(self.conditions.eligible).admits(frame)
        return np.where(is_eligible, banned, f"not eligible: needs {given.eligible}")

    def encoded(self, eligible: pd.DataFrame) -> Encoded:
        return Encoded.of([each.feature for each in self.known], eligible)

    def patients(self, encoded: Encoded, eligible: pd.DataFrame) -> Patients:
        x = as_rows(encoded.columns[: len(self.schema.features)])
        return self.having_features(x, encoded.unseen, eligible)

    def having_features(self, x: Floats, new: dict[int, Mask], eligible: pd.DataFrame) -> Patients:
        """Of the frame, only the columns that the restrictions read are needed."""
        doubts = [
            (rows, f"'{name}' can forbid an arm, and has a value that training never saw")
            for name, rows in self._unseen(eligible).items()
        ]
        return Patients(x, new, self.conditions.allowed(eligible), doubts, self.details)

    def _unseen(self, eligible: pd.DataFrame) -> dict[str, Mask]:
        known = (each for each in self.schema.restrictions.columns if each.level_shares)
        return {each.name: unseen(eligible[each.name], each.levels) for each in known}

    def choose(self, rows: Patients, partition: int = 0) -> Choice:
        action, figures, lacking = self._advise(rows, partition)
        flaws = [*self.unfamiliar(rows), *lacking] if self.detailed or self.withholds else lacking
        flaw = np.zeros(len(action), dtype=np.int32)
        for index in range(len(flaws), 0, -1):
            flaw[flaws[index - 1][0]] = index
        is_given = (flaw == 0) if self.withholds else ~np.isnan(action)
        reasons = [None, *(why for _, why in flaws)]
        if self.abstains:
            is_given[:], reasons[0] = False, "nothing was shown to beat usual care"
        return Choice(action, is_given, figures, flaw, reasons)

    def unfamiliar(self, rows: Patients) -> list[Flaw]:
        if not self.details:
            return []
        found: dict[str, Mask] = {}
        for part in row_slices(*rows.x.shape):
            new = {index: own[part] for index, own in rows.unseen.items()}
            for own, why in self.familiar.flaws(rows.x[part], new):
                if why not in found:
                    found[why] = np.zeros(len(rows.x), dtype=bool)
                found[why][part] |= own
        # In an order that does not depend on the other rows.
        ordered = sorted(found, key=lambda why: (" has a level " not in why, why))
        return [*((found[why], why) for why in ordered), *rows.doubts]

    def _score(self, eligible: pd.DataFrame, partition: int) -> tuple[pd.DataFrame, ScoreTally]:
        rows = self.patients(encoded := self.encoded(eligible), eligible)
        choice = self.choose(rows, partition)
        values = {RECOMMENDED: self.decoded(choice), **choice.figures}
        if self.detailed:
            supported = choice.flaw == 0 if self.details else [None] * len(eligible)
            values[SUPPORTED] = pd.array(supported, "boolean")
            values[self.reason] = pd.array(choice.reasons, "str").take(choice.flaw)
        scored = pd.DataFrame({name: values[name] for name, _ in self.columns()}, eligible.index)
        features = [each.feature for each in self.known]
        return scored, ScoreTally(
            FeatureTally.of(features, eligible, encoded, rows.allowed),
            self._counted(choice.action[choice.is_given]),
            int(np.count_nonzero(choice.flaw)),
        )

    @abstractmethod
    def _advise(self, rows: Patients, partition: int) -> tuple[Any, dict[str, Floats], list[Flaw]]:
        """The actions, the figures, and the rows whose treatments training lacked."""

    @abstractmethod
    def decoded(self, choice: Choice) -> Any:
        """The column of recommendations."""

    @abstractmethod
    def label(self, action: Any) -> Any:
        """One recommendation, as a plain value."""

    @abstractmethod
    def _counted(self, given: Any) -> Counter[str]: ...

    @abstractmethod
    def changed(self, x: Floats, other: Floats, allowed: Mask) -> Mask:
        """The rows that would get another recommendation with the `other` features."""

    @abstractmethod
    def choices(self) -> str:
        """What it chooses among, for a repr."""

    @abstractmethod
    def shares(self, tally: ScoreTally) -> dict[str, float]: ...

    @abstractmethod
    def moved(self, now: Mapping[str, float], then: Mapping[str, float]) -> tuple[float, str]:
        """The most that a share recommended differs from training's, and that in words."""

    @abstractmethod
    def _unsupported(self, rows: str) -> Notice: ...

    def beside(self, copied: Mapping[str, str]) -> "Scorer":
        """`copied` maps further output columns to where they come from."""
        # Jobs that kept a column of this name ran before there was one of ours.
        scorer = replace(self, reason=f"{SUPPORTED}_{REASON}") if REASON in copied else self
        sources = dict(copied)
        for name, source in scorer.columns():
            if name in sources:
                raise InputError(
                    f"The output would have two columns named '{name}': one from {sources[name]} "
                    f"and one from {source}. Rename the column in the data, or leave it out."
                )
            sources[name] = source
        return scorer

    def notices(self, tally: ScoreTally) -> list[Notice]:
        found = tally.features.notices(self.known)
        if tally.unsupported and not self.abstains:
            found.append(self._unsupported(f"{tally.unsupported:,} of {tally.rows:,} rows"))
        if tally.ineligible:
            rows = f"{tally.ineligible:,} of {tally.rows:,} rows"
            message = f"{rows} are not eligible, and get no recommendation."
            found.append(Notice("ineligible-rows", message))
        doubts = about_doubts(self.schema.restrictions, tally.rows, tally.undecided, tally.unseen)
        return [*found, *doubts]


def about_doubts(
    restrictions: Restrictions, rows: int, undecided: int, unseen: Mapping[str, int]
) -> Iterator[Notice]:
    """About the rows of which it is unclear what they may get."""
    if undecided:
        names = [each.name for each in restrictions.columns]
        message = (
            f"For {undecided:,} of {rows:,} rows, a gap in {quoted(names)} leaves open "
            "whether they are eligible, or may get an arm. They count as if not."
        )
        yield Notice("undecided-rows", message, names)
    for name, count in unseen.items():
        message = (
            f"In {count:,} of {rows:,} rows, '{name}' has a value that training never saw. "
            "If that is another code for one that forbids an arm, they may be given that arm. "
            "--cautious gives them no recommendation."
        )
        yield Notice("unmatched-condition", message, [name])
