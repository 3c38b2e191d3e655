"""Do some groups of rows get the arms in another ratio than their propensities say?

The groups are the levels of a category, numbers that may be codes, periods of a date, and stretches
of the file. Each may have too few rows to show it. But if the propensities are right, the arm
residuals of two rows of one group are unrelated, so their products sum to about zero over all
groups. This is the score test for a random effect (Commenges and Jacqmin-Gadda 1997). The products
of one row's arm residual and the others' outcome residuals estimate the bias.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, CohortInfo
from itr_dask.diagnostics.balance import check_randomization
from itr_dask.diagnostics.calibration import PROPENSITY_MISMATCH
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.diagnostics.columns import CHECK_DESIGN, Column, Columns, all_columns
from itr_dask.diagnostics.randomization import not_randomized
from itr_dask.diagnostics.swaying_ids import ID_CONFOUNDER
from itr_dask.notices import Notice
from itr_dask.regression import pooled_features

FALSE_ALARM = 0.001
PERIODS = 8
# The bias that is grave, in standard errors of the effect. Half of it is worth a caution. For a
# column that may well follow from the arm, it takes twice as much.
MATERIAL = 1.2
# A column that was left out may well follow from the arm, unless it was known before.
_EARLIER = re.compile(
    r"\b(site|cent(re|er)|clinic|hospital|facility|pharmacy|practice|provider|store|country|district"
    r"|region|block|strat\w*|wave|batch|cohort)( ?(id|no|nr|num|number|code|name))?$"
    r"|\b(enrol|recruit)|^((calendar|study|entry|rand\w*|start) )?(period|year|month|week|quarter)$"
)
_LATER = re.compile(
    r"\b(end\w*|last|lst\w*|dea(d|th)|dth\w*|died|disch\w*|dsch\w*|stop\w*|event|follow\w*|fu|exit"
    r"|final|prog\w*|relapse|recur\w*|cens\w*|outcome|complet\w*|withdr\w*|resp\w*|next|return\w*"
    r"|readmi\w*|purchase\w*|conver\w*|churn\w*|cancel\w*|adt|\w*e[nd]?dtc?)\b"
)


@dataclass(frozen=True)
class _Grouping:
    # None for the order of the rows.
    column: Column | None
    group: Integers
    # Whether only what a smooth trend in the column leaves counts.
    is_doubtful: bool = False


@check(620, per="stage")
def check_swaying_groups(evidence: Evidence) -> Iterator[Notice]:
    info, found = evidence.info, evidence.of(all_columns)
    if not (info.knows_all_propensities and len(found.block)):
        return
    groupings = list(_groupings(evidence, found))
    unbalanced = [name for each in evidence.of(check_randomization) for name in each.columns]
    for each in groupings:
        bias = _bias(info, found.block, each, evidence.cohort.count(), len(groupings))
        if bias is None:
            continue
        # The check of balance has said it already.
        if each.column and each.column.name in unbalanced:
            continue
        notice, is_feature = _notice(evidence, each.column), each.column and each.column.is_used
        material = MATERIAL * (1 + each.is_doubtful)
        if bias > material or (is_feature and not info.estimates_propensities):
            yield notice
        elif bias > material / 2 and notice.severity == "grave":
            yield replace(notice, code=CHECK_DESIGN)


def _groupings(evidence: Evidence, found: Columns) -> Iterator[_Grouping]:
    info, block = evidence.info, found.block
    pooled = {info.names[index] for index in pooled_features(info)}
    dates = [each for each in found.columns if each.kind == "time"]
    for column in found.columns:
        if column.kind == "category" and column.is_used:
            # Balance is checked for the levels of the others.
            if column.name in pooled and not info.estimates_propensities:
                yield _Grouping(column, _levels(column.values))
        elif column.is_used:
            if column.kind == "time" and not info.estimates_propensities:
                yield _Grouping(column, _periods(column.values))
            elif _may_be_codes(column, fewest=3):
                yield _Grouping(column, _levels(column.values))
        elif len(column.present) >= 0.95 * len(block) and not column.is_named(_LATER):
            yield from _left_out(column, dates, block)
    if not _was_sorted(block):
        yield _Grouping(None, _periods(1.0 * block.row))


def _left_out(column: Column, dates: list[Column], block: Block) -> Iterator[_Grouping]:
    if column.kind == "time":
        # A date of birth aside, an earlier date is nearer to the start.
        gaps = (column.values - each.values for each in dates)
        if not any(np.mean(gap >= 0) > 0.95 and 0 < np.nanmean(gap) < 3650 for gap in gaps):
            yield _Grouping(column, _periods(column.values))
    elif column.is_named(_EARLIER):
        is_coded = column.kind == "category" or _may_be_codes(column, fewest=2)
        yield _Grouping(column, (_levels if is_coded else _periods)(column.values))
    elif column.kind == "number" and _may_be_codes(column, fewest=8):
        # Amounts that only one arm has, such as doses, are no strata.
        group = _levels(column.values)
        shares = np.bincount(group, block.group == 0) / np.bincount(group).clip(1)
        if np.mean((shares[group] % 1) == 0) < 0.2:
            yield _Grouping(column, group, is_doubtful=True)


def _may_be_codes(column: Column, fewest: int) -> bool:
    values = column.present
    if column.kind != "number" or (values[:16] % 1).any() or (values % 1).any():
        return False
    return fewest <= len(np.unique(values)) <= len(values) / 3


def _levels(values: Floats) -> Integers:
    return np.unique(values, return_inverse=True)[1]


def _periods(values: Floats) -> Integers:
    return np.searchsorted(np.sort(values)[np.arange(1, PERIODS) * len(values) // PERIODS], values)


def _was_sorted(block: Block) -> bool:
    """By the arm or by the outcome, perhaps within groups. The order then follows from them."""
    seen = block[block.response > 0]
    outcomes = [seen.y] if seen.follow_up is None else [seen.followed.time, seen.followed.status]
    for values in (block.group, *outcomes, *(each.value for each in seen.further.values())):
        steps = np.sign(np.diff(1.0 * values))
        # What neighbours would show if each stretch of the file were in random order.
        stretches = np.array_split(values, min(4 * PERIODS, max(len(values) // 20, 1)))
        expected = sum(
            len(each) - (np.bincount(_levels(each)) ** 2).sum() / max(len(each), 1)
            for each in stretches
        )
        changes = np.count_nonzero(steps)
        if np.ptp(values) and (
            changes <= 0.7 * expected or expected < 1 or abs(steps.sum()) > 0.5 * changes + 3
        ):
            return True
    return False


def _bias(info: CohortInfo, block: Block, by: _Grouping, rows: int, tests: int) -> float | None:
    """The largest, in standard errors of the effect on all `rows`. None if the groups do not
    sway any arm beyond chance."""
    weight, arms = block.weight * info.estimand.tilt(block), range(info.groups == 2, info.groups)
    errors = block.residual if block.outcome_hat.shape[1] else _plain_residuals(block)
    # The rows of a cluster may share their arm by design, so they count as one.
    unit = (
        _levels(by.group * float(info.clusters) + block.cluster)
        if info.clusters
        else np.arange(len(block))
    )
    group = np.zeros(unit.max() + 1, dtype=int)
    group[unit] = by.group
    mass, error = np.bincount(unit, weight), np.bincount(unit, weight * errors)
    others = np.bincount(group, mass)[group] - mass
    around = (np.bincount(group, error)[group] - error) / np.where(others > 1e-9, others, np.inf)
    biases = []
    for arm in arms:
        surprise = weight * block.group_residuals[:, arm] * block.may_get[:, arm]
        if by.is_doubtful:
            trend = np.vander(stats.rankdata(by.group) / len(block), 4)
            surprise -= trend @ np.linalg.lstsq(trend, surprise)[0]
        own = np.bincount(unit, surprise)
        z = abs(own @ around) / np.sqrt(own**2 @ around**2 + 1e-300)
        if 2 * min(_likeness(group, own), 2 * special.ndtr(-z)) < FALSE_ALARM / tests / len(arms):
            se = np.sqrt(np.sum((surprise * errors) ** 2) * len(block) / rows + 1e-300)
            biases.append(float(abs(own @ around) / se) if z > 2 else 0.0)
    return max(biases, default=None)


def _plain_residuals(block: Block) -> Floats:
    rows = np.bincount(block.group, block.response).clip(1e-9)
    means = np.bincount(block.group, block.response * block.y) / rows
    return np.asarray((block.y - means[block.group]) * block.response)


def _likeness(level: Integers, residual: Floats | Integers) -> float:
    """The p-value, from a chi-square as skewed as the levels' sizes make the sum."""
    squared = residual * residual
    sums, squares, fourths = (np.bincount(level, each) for each in (residual, squared, squared**2))
    variances = 2 * np.maximum(squares**2 - fourths, 0)
    if variances.sum() < 1e-9:
        return 1.0
    z = np.sum(sums**2 - squares) / np.sqrt(variances.sum())
    freedom = variances.sum() ** 3 / np.sum(variances**1.5) ** 2
    return float(special.chdtrc(freedom, max(freedom + z * np.sqrt(2 * freedom), 0)))


def _notice(evidence: Evidence, column: Column | None) -> Notice:
    names, propensity = [column.name] if column else [], evidence.study.encoder.propensity
    where = f"'{column.name}'" if column else "the order of the rows"
    if propensity.constant:
        return not_randomized(evidence, f"their ratio changes with {where}", column, names)
    if propensity.columns:
        message = (
            f"The ratio of the arms changes with {where} more than the propensities given can "
            "explain. If whole groups were assigned together, give --cluster. Otherwise use "
            "--propensity estimate, with a column for those groups among the features."
        )
        return Notice(PROPENSITY_MISMATCH, message, names)
    start = f"Both the arm and the outcome change with {where}"
    if not column:
        advice = "If it stands for a date or a site, add that as a feature."
        return Notice(ID_CONFOUNDER, f"{start}, which is not adjusted for. {advice}")
    if column.is_used:
        advice = f"If its numbers are codes, give --categorical {column.name}."
        return Notice(
            "left-out-confounder", f"{start}, more than the models follow. {advice}", names
        )
    advice = "If it was known before treatment, the estimates are confounded: name it in --adjust."
    return Notice("unused-confounder", f"{start}, which is not adjusted for. {advice}", names)
