"""What every trial report has: patients, outcomes and baseline features by arm.

These are plain counts and means of the rows, with no weights.
"""

from collections.abc import Iterator

import numpy as np

from itr_dask.arrays import Floats, by_column
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.cohort.block import RECORDED
from itr_dask.cohort.follow_up import CENSORED, COMPETING, EVENT
from itr_dask.explanation.event_curves import event_curves
from itr_dask.intake.study import Study
from itr_dask.policy import Feature
from itr_dask.policy.schema import NO_FEATURE
from itr_dask.results import SMALLEST_GROUP
from itr_dask.results.description import ArmOutcomes, BaselineLine, Description, Kind

MOST_FEATURES, MOST_LEVELS = 30, 8


def describe_cohort(cohort: Cohort, study: Study) -> Description:
    info, encoder = cohort.info, study.encoder
    labels = encoder.admit.reading.assigned(study.schema.arms)
    recorded = cohort.about(RECORDED) if RECORDED in info.further else cohort
    columns, unit = _shown_features(info), recorded.info.outcome.unit
    outcomes, *sums = recorded.total(
        lambda block: (
            _outcome_sums(info.groups, unit, block),
            *_feature_sums(info, columns, block),
        )
    )
    arms = [_arm_outcomes(study, *each) for each in outcomes.T.tolist()]
    pairs = zip(columns, sums, strict=True)
    baseline = [line for index, own in pairs for line in _lines(info.features[index], own)]
    horizon = encoder.outcome.horizon
    curves = event_curves(cohort, encoder.admit.clock.start, horizon) if horizon else []
    return Description(
        dict(zip(labels, arms, strict=True)), baseline, dict(zip(labels, curves, strict=False))
    )


def _shown_features(info: CohortInfo) -> list[int]:
    """Of many, first those that predict the outcome."""
    usable = [i for i, each in enumerate(info.features) if each != NO_FEATURE]
    predictors = info.outcome.model.predictors if info.outcome.model else ()
    return sorted(sorted(usable, key=lambda index: index not in predictors)[:MOST_FEATURES])


def _outcome_sums(arms: int, unit: float, block: Block) -> Floats:
    """By arm, in the order that `_arm_outcomes` takes them."""
    seen, y = block.response > 0, block.y * unit
    status = np.full(len(block), -1) if block.follow_up is None else block.follow_up.status
    exposure = 0 * y if block.exposure is None else block.exposure
    columns = [y, y**2, exposure, *(status == each for each in (EVENT, COMPETING, CENSORED))]
    weights = [None, seen, *(seen * each for each in columns)]
    return np.array([np.bincount(block.group, each, arms) for each in weights], dtype=float)


def _arm_outcomes(study: Study, *sums: float) -> ArmOutcomes:
    rows, seen, total, squares, exposure, *endings = sums
    coding, counts = study.encoder.outcome, (int(rows), int(seen))
    if coding.coding:
        events, competing, censored = endings
        return ArmOutcomes(
            *counts, events, competing if coding.coding.competing else None, censored
        )
    if coding.levels or coding.is_rate:
        return ArmOutcomes(*counts, round(total, 6), exposure=exposure if coding.is_rate else None)
    if seen < SMALLEST_GROUP:
        return ArmOutcomes(*counts)
    return ArmOutcomes(*counts, mean=total / seen, sd=_sd(seen, total, squares))


def _sd(rows: float, total: float, squares: float) -> float:
    return float(np.sqrt(max(squares - total**2 / rows, 0) / (rows - 1)))


def _feature_sums(info: CohortInfo, columns: list[int], block: Block) -> Iterator[Floats]:
    """Each has a column for each arm. First come the gaps. Then a category has its levels, and a
    number the count, the sum and the squares of its distances from the mean, and its zeros
    and ones."""
    arms, group = info.groups, block.group.astype(int)
    indicators = np.eye(arms)[group]
    for index, values in zip(columns, by_column(block.x, columns), strict=True):
        feature, gaps = info.features[index], np.isnan(values)
        if feature.kind == "category":
            cells = np.where(gaps, 0, values + 1).astype(int) * arms + group
            yield (
                np.bincount(cells, minlength=(len(feature.levels) + 1) * arms).reshape(-1, arms)
                * 1.0
            )
        else:
            centred = np.where(gaps, 0, values.astype(float) + (feature.offset - feature.mean))
            yield (
                np.array([gaps, ~gaps, centred, centred**2, values == 0, values == 1]) @ indicators
            )


def _lines(feature: Feature, sums: Floats) -> Iterator[BaselineLine]:
    def counted(kind: Kind, level: str | None, rows: Floats) -> BaselineLine:
        return BaselineLine(feature.name, kind, level, rows.astype(int).tolist())

    gaps, rest = sums[0], sums[1:]
    if feature.kind == "category":
        commonest = np.argsort(-rest.sum(axis=1), kind="stable")[:MOST_LEVELS]
        shown = sorted(each for each in commonest if rest[each].sum() >= SMALLEST_GROUP)
        yield from (counted("level", feature.levels[each], rest[each]) for each in shown)
        if (others := np.delete(rest, shown, axis=0)).any():
            yield counted("other levels", None, others.sum(axis=0))
    elif not feature.offset and (rest[0] == rest[3] + rest[4]).all() and feature.kind == "number":
        if (ones := rest[4]).sum() >= SMALLEST_GROUP:
            yield counted("level", "1", ones)
    else:
        arms = [each if each[0] >= SMALLEST_GROUP else None for each in rest[:3].T.tolist()]
        means = [feature.mean + each[1] / each[0] if each else None for each in arms]
        sds = [_sd(*each) if each else None for each in arms]
        yield BaselineLine(
            feature.name, feature.kind, None, rest[0].astype(int).tolist(), means, sds
        )
    if gaps.any():
        yield counted("missing", None, gaps)
