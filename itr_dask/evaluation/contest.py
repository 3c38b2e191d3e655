"""The verdict between a rule and the choices that are the same for everyone."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, PerRow
from itr_dask.evaluation.means import Means, average
from itr_dask.results import Interval, Verdict

# In standard errors. A choice with this lead over every other does not owe it to chance.
CLEAR_LEAD = 3.0


@dataclass(frozen=True)
class Standing:
    """The fields are those of `Estimates`. The verdict goes by the intervals alone."""

    best_action: str
    gain: Interval
    verdict: Verdict
    gain_over: dict[str, Interval]
    best_action_gain_over: dict[str, Interval]


@dataclass(frozen=True)
class Contest:
    everyone: Cohort
    # The rows with out-of-sample advice. Those in different `folds` got it from different rules.
    tested: Cohort
    folds: int
    # Both are net of costs, with a column for each choice: its score, and the rule's less that.
    scores: PerRow
    gains: PerRow
    # The best of a regime's many sequences owes more to chance than that of a few arms. So the
    # interval is stretched even where the regime wins, and that alone makes it wide enough: see
    # `benchmarks.regimes`.
    among_sequences: bool = False

    def standing(self, rivals: Mapping[int, str], single: Means | None = None) -> Standing:
        """`rivals` has the labels by column. `single` starts with the means of the scores."""
        single, unit = single or average(self.everyone, self.scores), self._unit
        best = max(rivals, key=lambda column: single.mean[column])
        gain = average(self.tested, self.gains)
        gain_over = {label: gain.interval(column, unit) for column, label in rivals.items()}
        beats_all = all(interval.low > 0 for interval in gain_over.values())
        leads = {label: _lead(single, best, c, unit) for c, label in rivals.items() if c != best}
        is_clearly_best = all(lead.estimate > CLEAR_LEAD * lead.se for lead in leads.values())
        over_best = gain_over[rivals[best]]
        if self.folds > 1 and not is_clearly_best and (self.among_sequences or not beats_all):
            over_best = self._allowing_for_selection(over_best, list(rivals))
        verdict: Verdict = "personalize" if beats_all else "single-arm"
        return Standing(rivals[best], over_best, verdict, gain_over, leads)

    @property
    def _unit(self) -> float:
        return abs(self.tested.info.outcome.unit)

    def _allowing_for_selection(self, gain: Interval, columns: list[int]) -> Interval:
        """Among nearly equal arms, the plain interval makes any rule seem to lose, for two reasons.

        The arm that looks best owes that to the very rows which test the rule. Against the arm that
        was best on each fold's training rows, the gain is too high instead (van Hasselt 2013), so
        the interval is stretched to hold both. And rules that are fitted to noise make the folds
        depend on each other: each pair of rows counts twice, which can double the variance.
        """
        folds, scores, gains = self.folds, self.scores, self.gains
        estimand = self.everyone.info.estimand

        def sums_by_fold(block: Block) -> Floats:
            terms = block.weight * estimand.terms(block, scores).T
            return np.column_stack([np.bincount(block.unit % folds, each, folds) for each in terms])

        sums = self.everyone.total(sums_by_fold)
        rivals = np.take(columns, (sums.sum(axis=0) - sums)[:, columns].argmax(axis=1))
        fair = average(
            self.tested, lambda b: np.take_along_axis(gains(b), rivals[b.unit % folds, None], 1)
        )
        other, z = fair.interval(0, self._unit), fair.quantile(0.975)
        reach = z if self.among_sequences else sqrt(2) * z
        low = gain.estimate - reach * gain.se
        high = max(each.estimate + reach * each.se for each in (gain, other))
        return Interval((low + high) / 2, (high - low) / (2 * z), low, high)


def _lead(single: Means, best: int, other: int, unit: float) -> Interval:
    columns = np.eye(len(single.mean))
    lead = single.mean[best] - single.mean[other]
    return single.linearised(lead, columns[best] - columns[other], unit)
