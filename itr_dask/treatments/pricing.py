"""Keep a rule within the limits on harms, by giving each harm a price.

The most benefit for a given mean harm comes from the arm with the highest τ(x) - λ · η(x), where τ
and η are the CATEs on the outcome and on the harm, and the price λ is the Lagrange multiplier of
the limit. Each rule, the final one and that of each validation fold, gets the lowest price at which
it meets the limit on its own training rows, by their AIPW scores.

A rule seems less harmful on those rows than it is. That optimism is measured where a fold's rule
and the final one disagree, inside the fold against outside it, and is taken off the limit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask, RowArrays
from itr_dask.cohort import Block, Cohort, CohortInfo, Fold
from itr_dask.engine import Partitions
from itr_dask.evaluation import aipw_scores
from itr_dask.evaluation.harms import SAFETY
from itr_dask.evaluation.means import Terms, ratios
from itr_dask.methods import method_named
from itr_dask.policy import ArmAdvice, Decision
from itr_dask.results.estimates import TradeOff
from itr_dask.runtime.progress import announce

# The search tries so many prices at once, and then as many between the two that enclose the limit.
POINTS, ROUNDS = 12, 3
# A price is u / (1 - u) times the typical benefit for a unit of harm, for u up to this.
HIGHEST = 0.998
# With several limits, each price is set in turn, so many times over.
SWEEPS = 4


@dataclass(frozen=True)
class Pricing:
    # For each rule, the final one first: its estimate of each harm.
    harms: list[list[Decision]]
    # Rules by limits, in the units of Outcome.value. Infinite where no price is enough.
    prices: Floats
    # For each limit.
    curves: list[list[TradeOff]]

    @staticmethod
    def fit(
        cohort: Cohort, limits: Mapping[str, float], folds: list[Fold], benefits: list[Decision]
    ) -> "Pricing":
        """`benefits` holds the final rule, and then that of each fold."""
        announce("Weighing benefit against harm")
        by_limit = [cohort.for_fitting(name).each(_fit_harm, [None, *folds]) for name in limits]
        harms = list(map(list, zip(*by_limit, strict=True)))
        sample = cohort.net_of_costs().with_outcomes(cohort.info.effort.test_rows)
        make = partial(_Rows.of, cohort.info, list(limits), folds, benefits, harms)
        search = _Search.of(sample.blocks.map(make).persist(), cohort.info, limits)
        first = search.prices(np.zeros(search.scales.shape), np.ones(len(limits)))
        prices = search.prices(*search.corrections(first))
        return Pricing(harms, prices, [search.curve(prices, each) for each in range(len(limits))])

    def priced(self, benefits: Sequence[Decision]) -> list[Decision]:
        """A rule that no price brings within the limits gives everyone the reference arm."""
        rules = []
        for benefit, harms, prices in zip(benefits, self.harms, self.prices, strict=True):
            if np.isinf(prices).any():
                rules.append(Decision((), 0 * benefit.intercept))
            else:
                costs = (harm.scaled(-p) for harm, p in zip(harms, prices, strict=True) if p)
                rules.append(sum(costs, benefit))
        return rules


def _fit_harm(cohort: Cohort, fold: Fold | None) -> Decision:
    auto = method_named("auto")
    return auto.fit_without(fold, cohort, {}) if fold else auto.fit(cohort, {})


@dataclass(frozen=True)
class _Rows(RowArrays):
    # Rows by rules by outcomes by arms other than the reference. The benefit is the first outcome.
    cates: Floats
    # Rows by outcomes by arms: the estimand's terms for the gain over the reference.
    excess: Floats
    mass: Floats
    weight: Floats
    cluster: Integers
    allowed: Mask
    # The rule that did not see the row, or else the final one.
    unseen_by: Integers

    @staticmethod
    def of(
        info: CohortInfo,
        names: list[str],
        folds: list[Fold],
        benefits: list[Decision],
        harms: list[list[Decision]],
        block: Block,
    ) -> "_Rows":
        rules = [[benefit, *own] for benefit, own in zip(benefits, harms, strict=True)]
        cates = np.array([[each.predict(block.x) for each in own] for own in rules])
        outcomes = [block.outcome, *(block.further[name] for name in names)]
        terms = np.array(
            [info.estimand.terms(block.having(outcome=o), aipw_scores) for o in outcomes]
        )
        unseen_by = sum((1 + index) * fold.holds(block) for index, fold in enumerate(folds))
        return _Rows(
            cates.transpose(2, 0, 1, 3),
            (terms - terms[:, :, :1]).transpose(1, 0, 2),
            info.estimand.mass(block),
            block.weight,
            block.cluster,
            block.allowed,
            np.asarray(unseen_by),
        )

    def under(self, rule: int, prices: Floats) -> Floats:
        """Rows by outcomes: the excess under a rule at these prices."""
        if np.isinf(prices).any():
            return self.excess[:, :, 0]
        net = np.einsum("ijk,j->ik", self.cates[:, rule], np.r_[1, -prices])
        return np.asarray(
            self.excess[np.arange(len(self)), :, ArmAdvice.by(net, self.allowed).action]
        )

    def terms(self, numerators: Floats) -> Terms:
        return Terms(numerators, self.mass, self.weight, self.cluster)


@dataclass(frozen=True)
class _Search:
    rows: Partitions[_Rows]
    info: CohortInfo
    # For each limit: the unit of its outcome, and its amount in that.
    units: Floats
    amounts: Floats
    # Rules by limits: the typical benefit for a unit of harm.
    scales: Floats

    @staticmethod
    def of(rows: Partitions[_Rows], info: CohortInfo, limits: Mapping[str, float]) -> "_Search":
        sizes = rows.total_of(lambda part: np.abs(part.cates).sum(axis=(0, 3))) + 1e-12
        units = np.array([info.further[name].unit for name in limits])
        return _Search(
            rows, info, units, list(limits.values()) / units, sizes[:, :1] / sizes[:, 1:]
        )

    def prices(self, optimism: Floats, inflation: Floats) -> Floats:
        """`optimism` is rules by limits. `inflation` is of each standard error, as by clusters."""
        prices: Floats = np.zeros(self.scales.shape)
        limits = range(len(self.amounts))

        def meet(limit: int, tried: Floats) -> Mask:
            mass, sums, squares = self.rows.total_of(partial(_own_sums, limit, tried))
            doubt = SAFETY * inflation[limit] * np.sqrt(squares) / mass
            return np.asarray(
                sums / mass + doubt + optimism[:, [limit]] * (squares > 0) <= self.amounts[limit]
            )

        for sweep, limit in product(range(SWEEPS if len(limits) > 1 else 1), limits):
            low, high = np.zeros(len(prices)), np.full(len(prices), HIGHEST)
            for _ in range(ROUNDS):
                places, rules = np.linspace(low, high, POINTS).T, np.arange(len(prices))
                met = meet(limit, self._varied(prices, limit, places))
                first = np.where(met.any(axis=1), met.argmax(axis=1), POINTS - 1)
                low, high = places[rules, np.maximum(first - 1, 0)], places[rules, first]
            found = self._varied(prices, limit, high[:, None])[:, 0]
            # Toward the end, a price only rises, so that the others' limits stay met.
            prices = np.maximum(prices, 1.02 * found) if sweep >= SWEEPS - 2 else found
        is_met = np.all([meet(limit, prices[:, None]) for limit in limits], axis=(0, 2))
        return np.where(is_met[:, None], prices, np.inf)

    def _varied(self, prices: Floats, limit: int, places: Floats) -> Floats:
        """Rules by places by limits."""
        tried = np.nan_to_num(prices, posinf=0)[:, None].repeat(places.shape[1], axis=1)
        tried[:, :, limit] = self.scales[:, [limit]] * places / (1 - places)
        return tried

    def corrections(self, prices: Floats) -> tuple[Floats, Floats]:
        """The optimism and the inflation, at these prices."""
        masses, sums = self.rows.total_of(partial(_disagreement, prices))
        optimism = (sums[:, 0] / masses[:, :1] - sums[:, 1] / masses[:, 1:]).mean(axis=0)
        terms = self.rows.map(lambda part: part.terms(part.under(0, prices[0])[:, 1:]))
        plain = replace(self.info, clusters=0)
        own, independent = (np.diag(ratios(terms, info).covariance) for info in (self.info, plain))
        inflation = self.info.design_effect * (own + 1e-30) / (independent + 1e-30)
        # It falls as the rows grow, and the final rule has more of them.
        shares = np.r_[masses[:, 1].sum() / masses.sum(), np.ones(len(masses))]
        return np.outer(shares, optimism.clip(0)), np.sqrt(inflation)

    def curve(self, prices: Floats, limit: int) -> list[TradeOff]:
        """On the held-out rows."""
        places = np.tile(np.linspace(0, HIGHEST, POINTS + 4), (len(prices), 1))
        found = ratios(
            self.rows.map(partial(_held_out, limit, self._varied(prices, limit, places))), self.info
        )
        return [
            TradeOff(
                found.interval(at + 1, self.units[limit]),
                found.interval(at, abs(self.info.outcome.unit)),
            )
            for at in range(0, len(found.mean), 2)
        ]


def _own_sums(limit: int, tried: Floats, rows: _Rows) -> tuple[Floats, Floats, Floats]:
    """Rules by prices tried, on each rule's training rows: the mass, the harm and its squares."""
    mass, sums, squares = np.zeros((3, *tried.shape[:2]))
    for rule, own in enumerate(tried):
        weight = rows.weight * ((rows.unseen_by != rule) | (rule == 0))
        harms = np.array([weight * rows.under(rule, prices)[:, 1 + limit] for prices in own])
        mass[rule], sums[rule], squares[rule] = weight @ rows.mass, harms.sum(1), (harms**2).sum(1)
    return mass, sums, squares


def _disagreement(prices: Floats, rows: _Rows) -> tuple[Floats, Floats]:
    """For each fold, inside it and outside: the mass, and its rule's harms less the final one's."""
    final, masses, sums = rows.under(0, prices[0]), [], []
    for rule in range(1, len(prices)):
        sides = rows.weight * np.array([rows.unseen_by == rule, rows.unseen_by != rule])
        masses.append(sides @ rows.mass)
        sums.append(sides @ (rows.under(rule, prices[rule]) - final)[:, 1:])
    return np.array(masses), np.array(sums)


def _held_out(limit: int, tried: Floats, rows: _Rows) -> Terms:
    """For each price tried, the benefit and then the harm."""
    parts = []
    for rule in range(1, len(tried)):
        own = rows[rows.unseen_by == rule]
        parts.append(
            own.terms(np.hstack([own.under(rule, p)[:, [0, 1 + limit]] for p in tried[rule]]))
        )
    return Terms.join(parts)
