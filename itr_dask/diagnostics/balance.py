"""Standardised mean differences (Austin 2009), before and after weighting by 1/π."""

from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.diagnostics.evidence import Imbalance
from itr_dask.evaluation import means
from itr_dask.regression import Design, Term

# The chance of a warning for a study that is in truth balanced.
FALSE_ALARM = 0.001
# After estimated weights, a smaller standardised difference is not worth a warning.
NOTABLE = 0.1
COLUMNS_AT_ONCE = 100


@dataclass(frozen=True)
class Balance:
    feature: str
    before: float
    after: float


def assess_balance(
    sample: Cohort, declared_constant: bool
) -> tuple[list[Balance], list[Imbalance]]:
    """Standardised differences: the largest between any two arms, for each feature and level."""
    info = sample.info
    terms = Design.of(info.schema.features).terms
    if not terms:
        return [], []
    before, after, beyond_chance = sample.whole(partial(_differences, info, terms))
    names = [_name(info, term) for term in terms]
    table = list(map(Balance, names, before.tolist(), after.tolist()))
    flagged = (beyond_chance > 0) & (declared_constant | (after > NOTABLE))
    found = [index for index in np.argsort(-after) if flagged[index]]
    columns = list(dict.fromkeys(info.schema.names[terms[index].feature] for index in found))
    imbalance = Imbalance(declared_constant, [names[index] for index in found], columns)
    return table, [imbalance] if found else []


def _name(info: CohortInfo, term: Term) -> str:
    feature = info.schema.features[term.feature]
    if term.kind == "level":
        return f"{feature.name} = {feature.levels[int(term.at)]}"
    return f"{feature.name} is missing" if term.kind == "missing" else feature.name


def _differences(info: CohortInfo, terms: tuple[Term, ...], block: Block) -> Floats:
    """Rows: before weighting, after it, and whether the latter is beyond chance."""
    pairs = list(combinations(np.unique(block.arm), 2))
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
        plain, inverse = (np.where(block.arm == arm, w, 0) for w in (block.weight, ipw))
        mean, weighted = plain @ columns / plain.sum(), inverse @ columns / inverse.sum()
        pull = (inverse / block.weight / inverse.sum())[:, None] * (columns - weighted)
        return mean, plain @ (columns - mean) ** 2 / plain.sum(), weighted, pull

    ipw, rows = block.weight / block.received(block.propensity), Cohort.of(block, info)
    result = np.zeros((3, columns.shape[1]))
    for pair in pairs:
        (mean, variance, weighted, pull), other = map(moments, pair)
        spread = np.sqrt(np.maximum((variance + other[1]) / 2, 1e-12))
        noise = means(rows, partial(_constant, (pull - other[3]) * block.weight.sum()))
        # A level that one small arm happens to lack shows no noise there; the floor allows for it.
        weights = (block.weight[block.arm == arm] for arm in pair)
        shares = sum(weight @ weight / weight.sum() ** 2 for weight in weights)
        se = np.sqrt(np.maximum(np.diag(noise.covariance), columns.var(axis=0) * shares))
        gap = np.abs(weighted - other[2])
        beyond_chance = gap > noise.quantile(1 - tail) * se + 1e-9
        result = np.maximum(result, [np.abs(mean - other[0]) / spread, gap / spread, beyond_chance])
    return result


def _constant(values: Floats, block: Block) -> Floats:
    return values
