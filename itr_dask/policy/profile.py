"""How each column was distributed in training, for judging new rows."""

from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.policy.schema import MOST_PLAIN_LEVELS, Feature, Schema
from itr_dask.runtime.caching import cached_property

QUANTILES = (np.arange(100) + 0.5) / 100
# A value is new beyond this share of the training range; or, if that is less, beyond the second
# share of the stretch that the outermost tenth of the rows covered. For 5,000 normal values the
# two are equal.
SLACK, TAIL_SLACK = 0.1, 0.3
# A date so long after training's last is a code for a gap, such as 2099-12-31.
MOST_YEARS_ON = 40


@dataclass(frozen=True)
class Marginal:
    """Models store this."""

    # Of the encoded values, at QUANTILES. Empty if the column was.
    quantiles: tuple[float, ...]
    # Whether whole clusters share a value, as of a hospital.
    is_shared: bool = False
    # The features whose ranks go most with this one's, each with that correlation. Then the
    # correlation with their sum under those weights, and its standard deviation.
    partners: tuple[tuple[int, float], ...] = ()
    link: float = 0.0
    partners_sd: float = 0.0


@dataclass(frozen=True)
class Profile:
    """Models store this. It is empty in those of earlier releases."""

    # Of the features, and then of `conditions`.
    marginals: tuple[Marginal, ...] = ()
    # The numbers that only the restrictions read, among eligible rows.
    conditions: tuple[Feature, ...] = ()
    # Shares of the eligible rows: by arm, those that could not get it; and those that a gap kept
    # from some arm.
    forbidden: dict[str, float] = field(default_factory=dict)
    undecided: float = 0.0

    def columns(self, schema: Schema) -> list["Known"]:
        if not self.marginals:
            return [Known(each, _guessed(each), is_guess=True) for each in schema.features]
        return list(map(Known, (*schema.features, *self.conditions), self.marginals))


@dataclass(frozen=True)
class Known:
    """A column as training knew it. Values are encoded."""

    feature: Feature
    marginal: Marginal
    is_guess: bool = False

    @cached_property
    def quantiles(self) -> Floats:
        return np.array(self.marginal.quantiles, dtype=np.float32)

    @cached_property
    def has_few_values(self) -> bool:
        return len(set(self.marginal.quantiles)) <= MOST_PLAIN_LEVELS

    @property
    def moves_on(self) -> bool:
        """Whether it is a date or a year, which is later in each new cohort."""
        own = self.feature
        is_year = 1900 <= own.low <= own.high <= 2100 and own.low % 1 == own.high % 1 == 0
        return own.kind == "time" or is_year

    def ranks(self, values: Floats) -> Floats:
        """From -0.5 to 0.5, and 0 for a gap."""
        places = sum(self.quantiles.searchsorted(values, side) for side in ("left", "right"))
        return np.where(np.isnan(values), 0, places / (2 * len(QUANTILES)) - 0.5)

    def draws(self, rows: int, random: np.random.Generator) -> Floats:
        if not len(self.quantiles):
            return np.full(rows, np.nan)
        is_gap = random.random(rows) < self.feature.missing_share
        return np.where(is_gap, np.nan, random.choice(self.quantiles, rows))

    def usual_range(self) -> tuple[float, float]:
        """Of a number or a date. Training had nobody like a patient beyond it."""
        own = self.feature
        below = above = SLACK * (own.high - own.low)
        if len(self.quantiles) and not self.is_guess:
            tenths = self.quantiles[[10, -11]].astype(float) + own.offset
            tails = TAIL_SLACK * np.abs(tenths - [own.low, own.high])
            below, above = np.minimum(tails, below).tolist()
        return self._widened(below, above)

    def possible_range(self) -> tuple[float, float]:
        """A population that is older or sicker stays within it."""
        own = self.feature
        bulk = 0.0 if self.is_guess or not len(self.quantiles) else np.ptp(self.quantiles[5:-5])
        margin = float(bulk or own.high - own.low) / 2
        low, high = self._widened(margin, margin)
        year = 365 if own.kind == "time" else 1
        return low, high + self.moves_on * MOST_YEARS_ON * year

    def _widened(self, below: float, above: float) -> tuple[float, float]:
        own, low = self.feature, self.feature.low - below
        if own.kind == "number" and own.low > 0:
            # It was never zero. If it also kept well clear of zero, so must new values.
            tenth = float(self.quantiles[10]) + own.offset if len(self.quantiles) else 0.0
            low = max(low, own.low * (0.5 if own.low > tenth / 5 else 1e-6))
        return low - own.offset, own.high + above - own.offset


def _guessed(feature: Feature) -> Marginal:
    """From the figures that every release has stored."""
    if feature.missing_share == 1:
        return Marginal(())
    low, mean, high = feature.low, feature.mean, feature.high
    if feature.kind == "category":
        reached = np.cumsum(feature.level_shares)
        values = np.searchsorted(reached, QUANTILES * reached[-1]).astype(float)
    elif feature.sd**2 >= 0.99 * (mean - low) * (high - mean):
        values = np.where((high - low) * QUANTILES < high - mean, low, high)
    else:
        values = np.clip(list(map(NormalDist(mean, feature.sd).inv_cdf, QUANTILES)), low, high)
    return Marginal(tuple((values - feature.offset).tolist()))
