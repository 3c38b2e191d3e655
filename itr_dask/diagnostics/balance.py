"""Standardised mean differences (Austin 2009), before and after weighting by 1/π."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.evaluation import means
from itr_dask.notices import Notice, declare
from itr_dask.policy.terms.design import Design, Term
from itr_dask.problems import quoted
from itr_dask.results import SMALLEST_GROUP
from itr_dask.results.diagnostics import Balance

NOT_RANDOMIZED = declare("not-randomized", "grave")
IMBALANCE = declare("imbalance", "caution")

# The chance of a warning for a study that is in truth balanced.
FALSE_ALARM = 0.001
# After estimated weights, a smaller standardised difference is not worth a warning.
NOTABLE = 0.1
COLUMNS_AT_ONCE = 25


def measure_balance(evidence: Evidence) -> tuple[list[Balance], list[Notice]]:
    return assess_balance(evidence.sample, evidence.study.encoder.propensity.constant)


@check(630)
def check_randomization(evidence: Evidence) -> list[Notice]:
    return [each for each in evidence.of(measure_balance)[1] if each.code == NOT_RANDOMIZED]


@check(631, only="arm")
def check_balance(evidence: Evidence) -> list[Notice]:
    """Few patients have a chance of every dose, so bands of doses are never balanced."""
    return [each for each in evidence.of(measure_balance)[1] if each.code == IMBALANCE]


def assess_balance(sample: Cohort, declared_constant: bool) -> tuple[list[Balance], list[Notice]]:
    """Standardised differences: the largest between any two arms, for each feature and level.
    Among the rows that may get any arm."""
    info = sample.info
    terms = tuple(term for term in Design.of(info.features).terms if not _is_private(info, term))
    if info.forbids:
        sample = sample.where(lambda block: np.asarray(block.allowed.all(axis=1)))
    if not (terms and sample.count()):
        return [], []
    before, after, beyond_chance = sample.whole(partial(_differences, info, terms))
    names = [_name(info, term) for term in terms]
    table = list(map(Balance, names, before.tolist(), after.tolist()))
    flagged = (beyond_chance > 0) & (declared_constant | (after > NOTABLE))
    found = [index for index in np.argsort(-after) if flagged[index]]
    columns = list(dict.fromkeys(info.names[terms[index].feature] for index in found))
    listed = [names[index] for index in found]
    return table, [_imbalance(declared_constant, listed, columns)] if found else []


def _is_private(info: CohortInfo, term: Term) -> bool:
    """A report hides a feature's rare levels by the rule's schema, which lacks the confounders."""
    if term.kind != "level" or term.feature < info.visible:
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


def _imbalance(declared_constant: bool, terms: list[str], columns: list[str]) -> Notice:
    if declared_constant:
        message = (
            "The data is declared randomized, but the arms differ beyond chance in "
            f"{quoted(terms)}. If that was measured after assignment, exclude it. If whole "
            "groups were randomized, give --cluster. If assignment was not random, use "
            "--propensity estimate."
        )
        return Notice(NOT_RANDOMIZED, message, columns)
    message = (
        f"Even after weighting, the arms differ by over {NOTABLE} standard deviations in "
        f"{quoted(terms)}. The estimates lean on the outcome models: check the propensities "
        "and the overlap."
    )
    return Notice(IMBALANCE, message, columns)
