"""Designs in which a row's arm is not simply the one that its treatment column names."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from itr_dask.arrays import Integers
from itr_dask.cohort.stage import Action, Offer
from itr_dask.intake.arms import describe_arms
from itr_dask.intake.partial_ranks import beyond_columns
from itr_dask.intake.profiles import LevelProfile
from itr_dask.intake.readings import ArmReading, Look, Reading
from itr_dask.intake.row_sample import RowSample
from itr_dask.notices import Notice
from itr_dask.policy.schema import Arms
from itr_dask.problems import InputError, quoted
from itr_dask.values import labels
from itr_dask.values.numbers import numbers

# Says who declined, once the treatment's own column holds the offer. No file has such a name.
DECLINED = "\0declined"


@dataclass(frozen=True)
class LandmarkReading(ArmReading):
    """Whoever began treatment after the landmark was still on the reference arm then."""

    treated_at: str
    landmark: float
    # None before the survey, or if there are no rows.
    reference: str | None = None

    def surveyed(self, column: str, look: Look, reference: str | None) -> "LandmarkReading":
        found = look(lambda frame: LevelProfile.of(frame[column]))
        if not found.counts:
            return self
        reference, *others = describe_arms(column, found, "", reference)[0].labels
        waited = look(
            lambda frame: labels.count(frame[column][numbers(frame[self.treated_at]) > 0])
        )
        never = [arm for arm in others if labels.find(arm, list(waited)) is None]
        if never and labels.find(reference, list(waited)) is not None:
            raise InputError(
                f"By '{self.treated_at}', treatment began in the reference arm '{reference}', and "
                f"never in '{never[0]}'. Name the arm that means no treatment in --reference."
            )
        return replace(self, reference=reference)

    def grouped(self, column: str, frame: pd.DataFrame) -> pd.DataFrame:
        if self.reference is None:
            return frame
        began, arm = numbers(frame[self.treated_at]), frame[column]
        is_treated = labels.encode(arm, [self.reference]) == labels.UNSEEN
        if len(undated := arm[is_treated & np.isnan(began)]):
            raise InputError(
                f"'{self.treated_at}' is blank in rows of arm "
                f"'{labels.spelling(undated.iloc[0])}'. If that arm means no treatment, name it in "
                "--reference. Otherwise fill in those rows, or leave them out with --where."
            )
        codes, spellings = labels.factorize(arm)
        codes[is_treated & (began > self.landmark)] = len(spellings)
        return frame.assign(**{column: np.array([*spellings, self.reference], dtype=object)[codes]})

    def groups(
        self, column: pd.Series, found: LevelProfile, reference: str | None, known: Arms | None
    ) -> tuple[Arms, list[Notice]]:
        if len({*map(labels.key, found.counts)}) == 1:
            raise InputError(
                f"By '{self.treated_at}', nobody who was still followed at the landmark had begun "
                "treatment. Give a later --landmark."
            )
        return super().groups(column, found, self.reference, known)


@dataclass(frozen=True)
class OfferReading(ArmReading):
    """A row's group is the arm that its value of the instrument encourages."""

    instrument: str
    # The arms, the reference first, and that value for each. Empty before the survey.
    arms: tuple[str, ...] = ()
    offers: tuple[str, ...] = ()
    # Whether confounding has turned the plain comparison of the offers round.
    is_reversed: bool = False

    def surveyed(self, column: str, look: Look, reference: str | None) -> "OfferReading":
        taken, offered = look(
            lambda frame: (LevelProfile.of(frame[column]), LevelProfile.of(frame[self.instrument]))
        )
        if not taken.counts:
            return self
        arms = describe_arms(column, taken, "", reference)[0].labels
        offers = tuple(labels.merge(self.instrument, offered.counts)[0])
        for name, found in ((column, arms), (self.instrument, offers)):
            if len(found) != 2:
                raise InputError(
                    f"--instrument needs two values in '{name}', which has {quoted(found)}. "
                    "Check the column, or keep two of them with --where."
                )
        reading = replace(self, arms=arms, offers=offers)
        rows = look(lambda frame: Counter(reading._cells(column, frame)))
        uptake = [rows[offer, 1] / (rows[offer, 0] + rows[offer, 1]) for offer in (0, 1)]
        is_in_order = (uptake[1] >= uptake[0]) != self.is_reversed
        return reading if is_in_order else replace(reading, offers=offers[::-1])

    def reconsidered(
        self, sample: RowSample, column: str, features: Sequence[str], strata: Sequence[str]
    ) -> Reading | None:
        offer = labels.encode(sample.frame[column], self.arms)
        both = pd.DataFrame({"offer": offer, "taken": offer ^ sample.frame[DECLINED]}, dtype=float)
        if strata:
            within = both.groupby([sample.values(name) for name in strata], dropna=False)
            left = (both - within.transform("mean")).to_numpy()
        else:
            left = beyond_columns(sample, features, both.to_numpy())
        products = left.prod(axis=1)
        if self.is_reversed or products.sum() >= -2 * np.sqrt(products @ products):
            return None
        return OfferReading(self.instrument, is_reversed=True)

    def _cells(self, column: str, frame: pd.DataFrame) -> dict[tuple[int, int], int]:
        offer, arm = self._codes(column, frame)
        return {(z, a): int(np.sum((offer == z) & (arm == a))) for z, a in np.ndindex(2, 2)}

    def _codes(self, column: str, frame: pd.DataFrame) -> tuple[Integers, Integers]:
        offer = labels.encode(frame[self.instrument], self.offers)
        return offer, labels.encode(frame[column], self.arms)

    def grouped(self, column: str, frame: pd.DataFrame) -> pd.DataFrame:
        if not self.arms or DECLINED in frame:
            return frame
        offer, arm = self._codes(column, frame)
        # Other labels occur only in rows without an outcome, which are then left out.
        named = np.array([*self.arms, DECLINED], dtype=object)
        group = named[np.where(np.minimum(offer, arm) < 0, 2, offer)]
        return frame.assign(**{column: group, DECLINED: offer != arm})

    def assigned(self, arms: Arms) -> tuple[str, ...]:
        return self.offers

    def action(self, frame: pd.DataFrame, group: Integers) -> Action:
        return Offer(group, frame[DECLINED].to_numpy(bool))
