"""Estimate and check everything that the summary of train and evaluate holds."""

from collections import Counter
from dataclasses import replace
from functools import partial

from itr_dask.cohort import CohortInfo
from itr_dask.diagnostics import Evidence
from itr_dask.diagnostics.balance import measure_balance
from itr_dask.diagnostics.overlap import measure_overlap
from itr_dask.diagnostics.verdict import GAIN_UNSUPPORTED
from itr_dask.evaluation import Tested
from itr_dask.evaluation.assessment import NEW_COHORT
from itr_dask.evaluation.power import detectable_gain
from itr_dask.intake.analysis import Analysis
from itr_dask.intake.stage_options import qualified
from itr_dask.intake.study import Study
from itr_dask.notices import grouped
from itr_dask.options import CohortOptions
from itr_dask.policy import Policy
from itr_dask.report.question import question
from itr_dask.results import Summary
from itr_dask.results.diagnostics import Diagnostics
from itr_dask.results.summary import (
    DataDescription,
    OutcomeDescription,
    RuleDescription,
    Scope,
    ValidationDescription,
)
from itr_dask.runtime.progress import announce
from itr_dask.treatments import Treatment


def summarise(
    analysis: Analysis,
    treatment: Treatment,
    rule: RuleDescription,
    tested: Tested | None,
    policy: Policy | None = None,
) -> Summary:
    """Without a `policy`, the rows have the rule's own advice already."""
    found = None
    if tested:
        announce("Estimating the rule's value", "checks")
        found = treatment.assess(analysis, tested, rule)
    announce("Checking the cohort", "checks")
    evidence = Evidence(analysis, treatment.checks, found, rule)
    warnings, allocation = evidence.warnings(), treatment.allocation(analysis, policy)
    diagnostics = Diagnostics(evidence.of(measure_overlap)[0], evidence.of(measure_balance)[0])
    data = describe_data(analysis.study, analysis.options, treatment, analysis.cohort.info)
    summary = Summary(
        question=question(data, rule.features, analysis.options.treatment, analysis.options.where),
        rule=rule,
        data=data,
        validation=None,
        estimates=None,
        budget=None,
        shares=allocation.shares,
        drivers=None,
        simple_rule=None,
        warnings=grouped(warnings),
        diagnostics=diagnostics,
        accepted=analysis.options.accept,
        versus=analysis.study.encoder.questions.versus,
        doses=allocation.doses,
        description=treatment.describe(analysis),
    )
    if not (tested and found):
        return summary
    is_doubted = any(each.code == GAIN_UNSUPPORTED for each in warnings)
    detectable = None
    if found.estimates.verdict == "single-arm":
        is_learned = tested.scheme != NEW_COHORT
        detectable = detectable_gain(found.estimates, found.rows / data.rows, is_learned)
    return replace(
        summary,
        detectable_gain=detectable,
        validation=ValidationDescription(tested.scheme, found.rows),
        estimates=replace(found.estimates, verdict="single-arm") if is_doubted else found.estimates,
        budget=found.budget,
        budget_curve=found.budget_curve,
        subgroups=found.subgroups,
        by_risk=found.by_risk,
        also=found.also,
        harms=found.harms,
        diagnostics=replace(diagnostics, targeting=found.targeting, sensitivity=found.sensitivity),
    )


def describe_data(
    study: Study, options: CohortOptions, treatment: Treatment, info: CohortInfo
) -> DataDescription:
    """`info` is that of the rows that were kept."""
    outcome, coding, arms = (
        study.encoder.outcome,
        study.encoder.outcome.coding,
        treatment.arms(info),
    )
    trimmed = Counter({"poor overlap": int(study.observed.sum()) - info.effort.rows})
    costs, scope = dict(zip(arms, info.group_costs, strict=False)), _scope(study, options)
    if info.course and not info.stage_name:
        costs, scope = _of_every_stage(study, options, scope)
    return DataDescription(
        arms=arms,
        reference=next(iter(arms), None),
        propensity=options.propensity,
        outcome=OutcomeDescription(
            options.outcome,
            options.minimize or options.measure == "risk",
            outcome.levels[1] if outcome.levels else None,
            outcome.horizon,
            event_codes=list(coding.events) if coding and coding.events != ("1",) else [],
            competing=list(coding.competing) if coding else [],
            blank_is_zero=options.missing_outcome == "zero",
            positives=list(outcome.positives),
            measure="risk" if options.measure == "risk" else None,
            exposure=options.exposure,
        ),
        costs=costs,
        rows=info.effort.rows,
        rows_dropped=dict(study.dropped + trimmed),
        delta_version=study.delta_version,
        scope=scope,
        unequal_shares=study.unequal_shares if arms else [],
    )


def _of_every_stage(
    study: Study, options: CohortOptions, scope: Scope
) -> tuple[dict[str, float], Scope]:
    """With each arm as COL:ARM."""
    costs: dict[str, float] = {}
    bans: dict[str, str] = {}
    stages = study.encoder.stages
    for stage in stages:
        name = partial(qualified, stage.options.treatment)
        costs |= dict(zip(map(name, stage.arms.labels), stage.info.costs, strict=True))
        bans |= {name(arm): text for arm, text in stage.restrictions.forbidden.items()}
    hidden = [study.info.names[index] for index in stages[-1].hidden]
    return costs, replace(scope, adjust=hidden, forbid=bans, then=options.then)


def _scope(study: Study, options: CohortOptions) -> Scope:
    info, asked, restrictions = study.info, study.encoder.questions.asked, study.schema.restrictions
    return Scope(
        adjust=info.names[info.visible :],
        eligible=restrictions.eligible,
        forbid=restrictions.forbidden,
        estimand=None if options.estimand == "all" else options.estimand,
        limit=asked.limit,
        negative_control=asked.negative_control,
        further={name: "chance" if own.binary else "mean" for name, own in info.further.items()},
        strata=options.strata,
        entry=study.encoder.admit.clock.entry,
        landmark=options.landmark,
        treated_at=options.treated_at,
        origin=study.encoder.admit.clock.origin_name,
        prevalence=options.prevalence,
        instrument=options.instrument,
    )
