"""One stage of a course as a study of its own: the rows that faced it, with their history."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers, by_column
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.cohort.block import RECORDED, Outcome
from itr_dask.cohort.stage import Arm, Stage
from itr_dask.intake.analysis import Analysis
from itr_dask.intake.profiles import NumberProfile
from itr_dask.intake.row_sample import RowSample
from itr_dask.intake.stages import StageLayout
from itr_dask.policy import Feature, Schema
from itr_dask.values.labels import is_blank


def with_history(cohort: Cohort, columns: list[int]) -> Cohort:
    """With only these features, all of which a model may use."""
    features = tuple(cohort.info.features[index] for index in columns)
    levels = max(len(each.levels) for each in features)
    return cohort.map(lambda block: block.with_stage(x=block.x.take(columns, axis=1))).with_info(
        features=features,
        visible=len(features),
        effort=replace(cohort.info.effort, features=len(features), levels=levels),
        placement=replace(cohort.info.placement, features=len(features)),
    )


def facing(course: Analysis, stage: int) -> Analysis:
    """The outcome is that under the rules which are learned already, for the later stages."""
    layout = course.study.encoder.stages[stage]
    rows = course.cohort.where(lambda block: block.visits[stage].faced) if stage else course.cohort
    rows = _as_stage(rows, stage, layout.history, layout.arms.labels)
    rows = rows.with_info(
        visible=len(layout.visible),
        group_costs=layout.info.costs,
        forbids=bool(layout.restrictions.forbidden),
    )
    if rows.count() < course.cohort.count():
        rows = rows.with_info(features=_described(rows))
    weights = rows.total(
        lambda block: np.bincount(block.arm, block.weight, len(layout.arms.labels))
    )
    shares, mean = weights / weights.sum(), weights.sum() / rows.count()
    known = shares[: 0 if rows.info.estimates_propensities else None]
    rows = rows.map(partial(_weighted, mean, known)).persist()
    return _analysis(course, layout, rows, shares, is_first=not stage)


def passing(course: Analysis, stage: int) -> Cohort:
    """Those who were in the study at this stage and did not face it, as a cohort of one arm."""
    rows = course.cohort.where(lambda b: b.visits[stage].reached & ~b.visits[stage].faced)
    rows = rows.map(lambda b: b.with_visit(stage, allowed=np.empty((len(b), 0), dtype=bool)))
    rows = _as_stage(rows, stage, course.study.encoder.stages[stage].history, ("none",))
    return rows.map(partial(_weighted, 1.0, np.ones(1))).with_info(
        group_costs=(0.0,), forbids=False
    )


def _as_stage(rows: Cohort, stage: int, history: list[int], labels: tuple[str, ...]) -> Cohort:
    whole, is_last = rows.info, stage == len(rows.info.course) - 1
    rows = with_history(rows, history).map(partial(_at_stage, stage, is_last)).persist()
    rows = rows.with_info(labels=labels, stage_name=whole.course[stage].treatment)
    seen, ones = rows.total(lambda b: (int(np.count_nonzero(b.response)), int((b.y != 0).sum())))
    outcome = replace(whole.outcome, has_gaps=seen < rows.count())
    outcome = replace(outcome, binary=outcome.binary and is_last)
    clusters = int(_clusters(rows).any(axis=0).sum())
    events = min(ones, seen - ones) if outcome.binary else whole.effort.events
    placement = replace(rows.info.placement, rows=rows.count())
    return replace(rows, fits_in_task=placement.fits_in_task(rows.count())).with_info(
        outcome=outcome,
        further={} if is_last else {RECORDED: whole.outcome},
        effort=replace(rows.info.effort, rows=seen, clusters=clusters, events=events),
        placement=placement,
    )


def _at_stage(stage: int, is_last: bool, block: Block) -> Block:
    assert block.course is not None
    visit, unknown = block.visits[stage], np.empty((len(block), 0))
    stays = block.stays_after(stage).astype(np.float32)
    return block.having(
        stage=Stage(block.x, Arm(visit.arm.clip(0)), unknown, visit.allowed),
        outcome=Outcome(block.course.learned[:, 0].copy(), stays, unknown),
        further={} if is_last else {RECORDED: block.outcome},
        rivals={},
        course=block.course.having(visits={stage: visit}),
    )


def _weighted(mean: float, shares: Floats, block: Block) -> Block:
    rows = block.with_stage(propensity=np.broadcast_to(shares, (len(block), len(shares))))
    return rows if mean == 1 else rows.having(weight=block.weight / mean)


def _clusters(rows: Cohort) -> Integers:
    """Arms by clusters: the rows that have an outcome."""
    arms, clusters = rows.info.groups, rows.info.clusters
    if not clusters:
        return np.zeros((arms, 0), dtype=int)
    cells = rows.total(
        lambda b: np.bincount(b.cluster * arms + b.arm, b.response > 0, arms * clusters)
    )
    return np.asarray(cells.reshape(clusters, arms).T, dtype=int)


def _described(rows: Cohort) -> tuple[Feature, ...]:
    """As they are among these rows. How they are encoded stays as it is."""
    count, found = rows.count(), rows.total(partial(_profiles, rows.info))
    features = []
    for feature, own in zip(rows.info.features, found, strict=True):
        if not isinstance(own, NumberProfile):
            shares = tuple((own / count).tolist())
            gaps = 1 - int(own.sum()) / count
            features.append(replace(feature, missing_share=gaps, level_shares=shares))
        elif own.count:
            mean, low, high = (each + feature.offset for each in (own.mean, own.low, own.high))
            described = replace(feature, mean=mean, sd=own.sd, low=low, high=high)
            features.append(replace(described, missing_share=1 - own.count / count))
        else:
            features.append(Feature(feature.name, feature.kind, 1.0, offset=feature.offset))
    return tuple(features)


def _profiles(info: CohortInfo, block: Block) -> tuple[NumberProfile | Integers, ...]:
    return tuple(
        np.bincount(column[~np.isnan(column)].astype(int), minlength=len(feature.levels))
        if feature.kind == "category"
        else NumberProfile.of(column)
        for feature, column in zip(
            info.features, by_column(block.x, range(len(info.features))), strict=True
        )
    )


def _analysis(
    course: Analysis, layout: StageLayout, rows: Cohort, shares: Floats, is_first: bool
) -> Analysis:
    """What was found in the table as a whole is said at the first stage."""
    whole, info, treatment = course.study, rows.info, layout.options.treatment
    admit, clusters = whole.encoder.admit, whole.encoder.clusters
    per_arm = tuple(np.count_nonzero(_clusters(rows), axis=1).tolist())
    encoder = replace(
        whole.encoder,
        admit=replace(
            admit, roles=replace(admit.roles, treatment=treatment), conditions=layout.conditions
        ),
        info=info,
        propensity=whole.encoder.propensity.for_arms(info.labels, shares),
        clusters=clusters and replace(clusters, per_arm=per_arm, observed=info.effort.clusters),
    )
    features = info.features[: info.visible]
    study = replace(
        whole,
        schema=Schema(features, layout.arms, whole.schema.outcome_levels, layout.restrictions),
        encoder=encoder,
        counts=rows.group_counts()[None],
        observed=rows.observed().group_counts(),
        dropped=whole.dropped if is_first else Counter(),
        sample=among_facing(whole.sample, treatment),
    )
    part = course.of_part(study, layout.options, rows)
    part.notices += course.notices * is_first
    return part


def among_facing(sample: RowSample, treatment: str) -> RowSample:
    rows = np.flatnonzero(~is_blank(sample.frame[treatment]))
    population = round(sample.population * len(rows) / len(sample.frame))
    return replace(sample.taken(rows), population=population)
