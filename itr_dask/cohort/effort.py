"""How hard to work: folds, depths and samples, by the information in the data.

Nothing here knows of workers or memory. Those are for `engine.placement`.
"""

from dataclasses import dataclass
from math import ceil
from typing import Any


@dataclass(frozen=True)
class Rung:
    """A step of successive halving: so many candidates are fitted, each on so many rows."""

    rows: int
    candidates: int


@dataclass(frozen=True)
class Effort:
    """Made once for a cohort, and carried by it to every worker.

    The properties are choices for the whole cohort, so that validation tests the very procedure
    that makes the final rule. The methods take the rows of one fit, which may be a fold or an arm.
    """

    # Those that have an outcome.
    rows: int
    features: int
    # Of the category that has most.
    levels: int
    # Those that have an outcome. Zero if the rows are independent.
    clusters: int
    # Of a censored time, or the rarer answer of a yes/no outcome. Counted once the rows are loaded.
    events: int | None = None

    # The steps of size. From each on, trees may be deeper and fewer folds are enough.
    tiny_rows: int = 3_000
    small_rows: int = 5_000
    bagged_rows: int = 7_500
    large_fold_rows: int = 12_000
    medium_rows: int = 20_000
    fine_bin_rows: int = 50_000
    large_rows: int = 100_000
    # With fewer clusters, a cohort holds little information however many rows it has.
    many_clusters: int = 200

    # The most rows, and the most feature values, that a sample brings into one process.
    sample_rows: int = 100_000
    sample_values: int = 10_000_000
    # Enough to place the knots of a spline, and for its first fit, which is then refined on all.
    spline_rows: int = 10_000
    # Enough to see which features trees use, and when they stop gaining.
    stopping_rows: int = 25_000
    # Trees on fewer feature values than this are quick enough with every feature.
    unscreened_values: int = 150_000
    # Enough to find a leak or a copied row, a tree of depth two, and the mean SHAP values.
    check_rows: int = 20_000
    check_values: int = 4_000_000
    policy_tree_rows: int = 30_000
    # Enough for such a tree to follow a rule's scores, which have no noise.
    taught_rows: int = 10_000
    shap_rows: int = 600
    # Enough to learn where scores vary most, and which values go together.
    detail_rows: int = 5_000
    # A model that only has to be good, not the best, gets this many rows or a twentieth of all.
    ample_rows: int = 200_000
    # That sample needs this many rows of each arm or, for a yes/no outcome, of each arm and answer.
    # With fewer events than this, a cohort cannot spare any from the test of its rule.
    cell_rows: int = 2_000
    # A search skips its remaining folds once it has held out this many rows.
    search_held_rows: int = 300_000
    # The smallest sample of a search.
    first_rung_rows: int = 15_000
    # Enough to rank the candidates. On a small sample, most of the time goes into the bins.
    ranking_bins: int = 64
    # A search's largest sample has at least this many rows. A rule that was fitted on so many is
    # validated as it is, and not fitted again.
    testable_rows: int = 500_000
    # Enough to test a rule, so a larger cohort holds out, and a registry records, a smaller share.
    test_rows: int = 500_000
    # Enough to count each arm's share to a tenth of a point. Scoring all rows can take minutes.
    counted_rows: int = 500_000
    # For doses: enough to learn how patients shift the curve; and the most that test a rule, since
    # each then holds a score for every dose.
    shift_rows: int = 40_000
    dose_test_rows: int = 200_000

    @staticmethod
    def of(rows: int, features: int, levels: int, clusters: int) -> "Effort":
        return Effort(rows, features, levels, clusters)

    def bounded_sample(self, rows: int) -> int:
        return min(rows, self.sample_values // self.features)

    @property
    def is_large(self) -> bool:
        return self.rows >= self.large_rows

    @property
    def few_clusters(self) -> bool:
        return 0 < self.clusters < self.many_clusters

    @property
    def nuisance_folds(self) -> int:
        """With more rows, half of them fit a model nearly as well as four fifths. Not so where
        each level of a category has few."""
        if self.few_clusters or self.rows < 20 * self.levels:
            return 5
        return 2 if self.rows >= self.fine_bin_rows else 3 if self.rows >= self.small_rows else 5

    @property
    def shares_edges(self) -> bool:
        """On many rows, each fold places a true threshold well by itself. Edges that still differ
        are steps along a curve, and moving them would undo the fit."""
        return self.rows < self.fine_bin_rows

    @property
    def validation_folds(self) -> int:
        """Where every row is tested."""
        return 3 if self.rows >= self.small_rows and not self.few_clusters else 5

    @property
    def blend_folds(self) -> tuple[int, int]:
        """How many folds weigh the members of `auto`, and out of how many."""
        if self.few_clusters or self.rows < self.bagged_rows:
            return 5, 5
        used = 1 if self.rows >= self.fine_bin_rows else 2 if self.has_large_folds else 3
        return used, 4 if self.clusters else min(max(self.rows // 15_000, 5), 8)

    @property
    def has_large_folds(self) -> bool:
        """Whether two folds have enough rows to weigh the members of `auto`."""
        return self.rows >= self.large_fold_rows and not self.few_clusters

    @property
    def dose_degree(self) -> int:
        """Of the polynomial in the dose whose coefficients may differ between patients."""
        return 3 if self.rows < self.tiny_rows else 5 if self.rows < self.small_rows else 7

    @property
    def tree_levels(self) -> int:
        """Trees would fit the noise of a category with more levels."""
        return min(max(self.rows // 200, 32), 1_000)

    @property
    def screening_rows(self) -> int:
        return min(max(self.rows // 20, self.stopping_rows), self.sample_rows)

    @property
    def search_folds(self) -> int:
        """The paper's ten, as long as they are cheap."""
        return 10 if self.rows < self.small_rows else 5 if self.rows < self.medium_rows else 3

    @property
    def searched_rows(self) -> int:
        """Of a search's largest sample. Beyond the upper bound, its rule gains less from more rows
        than the held-out ones can show."""
        return min(max(self.rows // 4, self.testable_rows), 2 * self.testable_rows)

    def search_rungs(self, rows: int, candidates: int, fewest_rows: int) -> list[Rung]:
        """Each rung has a third of the candidates of the one before, and four times its rows."""
        sizes = [min(rows, self.searched_rows)]
        fewest_rows = max(fewest_rows, self.first_rung_rows)
        sizes[0] = max(sizes[0], min(fewest_rows, rows))
        while 3 ** (len(sizes) - 1) < candidates and sizes[0] >= 2 * fewest_rows:
            sizes.insert(0, max(sizes[0] // 4, fewest_rows))
        return [Rung(size, ceil(candidates / 3**step)) for step, size in enumerate(sizes)]

    def rounds_factor(self, searched_rows: int) -> int:
        """With less noise, boosting gains for longer: the best number of rounds about doubles from
        a search's largest sample to a cohort that is several times as large."""
        return 2 if self.rows >= 3 * searched_rows else 1

    @property
    def holdout_parts(self) -> int | None:
        """One part in this many validates a large cohort alone. None where folds must."""
        few_events = self.events is not None and self.events < self.cell_rows
        if self.is_large and not (self.few_clusters or few_events):
            return min(max(self.rows // self.test_rows, 4), 10)
        return None

    def search_rows(self, rows: int, for_rule: bool) -> tuple[int, int]:
        """For boxes and ramps: the rows of the search among all features, and of that among up to
        20. A nuisance model only has to be good."""
        wide = self.sample_rows if for_rule else max(rows // 4, self.medium_rows)
        narrow = min(rows if for_rule else rows // 10, self.sample_values // 20)
        return self.bounded_sample(min(wide, self.sample_rows)), narrow

    def ample(self, rows: int) -> int:
        return max(self.ample_rows, int(0.05 * rows))

    @property
    def boosting_grid(self) -> dict[str, list[Any]]:
        """For the paper's methods. More rows support deeper trees and more of them."""
        # On a very large cohort, a fast rate was at best as good as a slow one. But it is worse by
        # less than the noise of the value, so a search would often pick it.
        rates = [0.1, 0.3] if self.rows < 2 * self.testable_rows else [0.12]
        return {
            "max_depth": [1, 2, 3] if self.rows < self.medium_rows else [2, 4, 6],
            "learning_rate": rates,
            "n_estimators": [10, 25, 50, 100, 200][: 4 if self.rows < self.small_rows else 5],
        }

    @property
    def boosting_bins(self) -> int:
        """On few rows, the time goes into the bins, and finer ones would only fit noise."""
        return 64 if self.rows < self.small_rows else 256

    def nuisance_trees(self, rows: int) -> dict[str, float]:
        """On many rows, a threshold that both nuisance models miss by half a bin biases an effect,
        so the bins are fine; a higher learning rate pays for them."""
        tiny, fine = rows < self.tiny_rows, rows >= self.fine_bin_rows
        return {
            "learning_rate": 0.3 if fine else 0.15,
            "max_bin": 64 if tiny else 1024 if fine else 128,
        }

    def r_learner_trees(self, rows: int) -> dict[str, float]:
        """The CATE is faint beside the noise, so fewer rows get slower trees."""
        if rows >= self.fine_bin_rows:
            quick = {"n_estimators": 300, "learning_rate": 0.3, "max_depth": 4, "max_bin": 1024}
            return quick | {"min_child_weight": 100, "reg_lambda": 50}
        slow = {"n_estimators": 150, "learning_rate": 0.15, "max_depth": 4, "max_bin": 256}
        return slow | {"min_child_weight": 40, "reg_lambda": 10}
