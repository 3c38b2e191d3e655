"""Standardised mean differences (Austin 2009), before and after weighting by 1/π."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.diagnostics.columns import all_columns
from itr_dask.diagnostics.randomization import not_randomized
from itr_dask.evaluation import means
from itr_dask.notices import Notice, declare
from itr_dask.policy.terms.design import Design, Term
from itr_dask.problems import quoted
from itr_dask.results import SMALLEST_GROUP
from itr_dask.results.diagnostics import Balance

IMBALANCE = declare("imbalance", "caution")

# The chance of a warning for a study that is in truth balanced.
FALSE_ALARM = 0.001
# After estimated weights, a smaller standardised difference is not worth a warning.
NOTABLE = 0.1
COLUMNS_AT_ONCE = 25


@dataclass(frozen=True)
class Imbalance:
    """The features or levels in which the arms differ beyond chance, and their columns."""

    terms: list[str]
    columns: list[str]


def measure_balance(evidence: Evidence) -> tuple[list[Balance], Imbalance | None]:
    return assess_balance(evidence.sample, evidence.study.encoder.propensity.constant)


@check(630, per="stage")
def check_randomization(evidence: Evidence) -> Iterator[Notice]:
    if (found := evidence.of(measure_balance)[1]) and evidence.study.encoder.propensity.constant:
        chief = evidence.of(all_columns).columns[evidence.info.names.index(found.columns[0])]
        finding = f"the arms differ beyond chance in {quoted(found.terms)}"
        yield not_randomized(evidence, finding, chief, found.columns)


@check(631, only="arm", per="stage")
def check_balance(evidence: Evidence) -> Iterator[Notice]:
    """Few patients have a chance of every dose, so bands of doses are never balanced."""
    if (
        found := evidence.of(measure_balance)[1]
    ) and not evidence.study.encoder.propensity.constant:
        message = (
            f"Even after weighting, the arms differ by over {NOTABLE} standard deviations in "
            f"{quoted(found.terms)}. The estimates lean on the outcome models: check the "
            "propensities and the overlap."
        )
        yield Notice(IMBALANCE, message, found.columns)


def assess_balance(
    sample: Cohort, declared_constant: bool
) -> tuple[list[Balance], Imbalance | None]:
    """Standardised differences: the largest between any two arms, for each feature and level.
    Among the rows that may get any arm."""
    info = sample.info
    terms = tuple(term for term in Design.of(info.features).terms if not _is_private(info, term))
    if info.forbids:
        sample = sample.where(lambda block: np.asarray(block.allowed.all(axis=1)))
    if not (terms and sample.count()):
        return [], None
    before, after, beyond_chance = sample.whole(partial(_differences, info, terms))
    names = [_name(info, term) for term in terms]
    table = list(map(Balance, names, before.tolist(), after.tolist()))
    flagged = (beyond_chance > 0) & (declared_constant | (after > NOTABLE))
    found = [index for index in np.argsort(-after) if flagged[index]]
    columns = list(dict.fromkeys(info.names[terms[index].feature] for index in found))
    listed = [names[index] for index in found]
    return table, Imbalance(listed, columns) if found else None


def _is_private(info: CohortInfo, term: Term) -> bool:
    """A report hides a feature's rare levels by the rule's schema, which lacks the confounders and
    the columns of later decisions."""
    if term.kind != "level" or (term.feature < info.visible and not info.course):
        return False
    return (
        info.features[term.feature].level_shares[int(term.at)] * info.effort.rows < SMALLEST_GROUP
    )


def _name(info: CohortInfo, term: Term) -> str:
    feature = info.features[term.feature]
    if term.kind == "level":
        return f"{feature.name} = {feature.levels[int(term.at)]}"
    return f"{feature.name} is missing" if term.kind == "missing" else feature.name


def _differences(info: CohortInfo, terms: tuple[Term, ...], block: Block) -> Floats:
    """Rows: before weighting, after it, and whether the latter is beyond chance."""
    pairs = list(combinations(np.unique(block.group), 2))
    tail = FALSE_ALARM / (2 * len(terms) * max(len(pairs), 1))
    starts = range(0, len(terms), COLUMNS_AT_ONCE)
    designs = [Design(terms[start : start + COLUMNS_AT_ONCE]) for start in starts]
    return np.hstack(
        [_compare(info, d.matrix(block.x)[:, 1:], block, pairs, tail) for d in designs]
    )


def _compare(
    info: CohortInfo, columns: Floats, block: Block, pairs: list[tuple[Any, Any]], tail: float
) -> Floats:
    def moments(arm: int) -> tuple[Floats, Floats, Floats, Floats]:
        """The arm's plain mean and variance, its weighted mean, and each row's pull on that."""
        plain, inverse = (np.where(block.group == arm, w, 0) for w in (block.weight, ipw))
        mean, weighted = plain @ columns / plain.sum(), inverse @ columns / inverse.sum()
        pull = (inverse / block.weight / inverse.sum())[:, None] * (columns - weighted)
        return mean, plain @ (columns - mean) ** 2 / plain.sum(), weighted, pull

    ipw = block.weight * info.estimand.tilt(block) / block.received(block.propensity)
    rows = Cohort.of(block, info)
    result = np.zeros((3, columns.shape[1]))
    for pair in pairs:
        (mean, variance, weighted, pull), other = map(moments, pair)
        spread = np.sqrt(np.maximum((variance + other[1]) / 2, 1e-12))
        noise = means(rows, partial(_constant, (pull - other[3]) * block.weight.sum()))
        # A level that one small arm happens to lack shows no noise there; the floor allows for it.
        weights = (block.weight[block.group == arm] for arm in pair)
        shares = sum(weight @ weight / weight.sum() ** 2 for weight in weights)
        se = np.sqrt(np.maximum(np.diag(noise.covariance), columns.var(axis=0) * shares))
        gap = np.abs(weighted - other[2])
        beyond_chance = gap > noise.quantile(1 - tail) * se + 1e-9
        result = np.maximum(result, [np.abs(mean - other[0]) / spread, gap / spread, beyond_chance])
    return result


def _constant(values: Floats, block: Block) -> Floats:
    return values
