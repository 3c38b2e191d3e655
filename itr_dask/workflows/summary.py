"""Estimate and check everything that the summary of train and evaluate holds."""

from collections import Counter
from dataclasses import replace

from itr_dask.diagnostics import Evidence
from itr_dask.diagnostics.balance import measure_balance
from itr_dask.diagnostics.overlap import measure_overlap
from itr_dask.diagnostics.verdict import GAIN_UNSUPPORTED
from itr_dask.evaluation import Tested
from itr_dask.intake.analysis import Analysis
from itr_dask.notices import grouped
from itr_dask.policy import Policy
from itr_dask.results import Summary
from itr_dask.results.diagnostics import Diagnostics
from itr_dask.results.summary import (
    DataDescription,
    OutcomeDescription,
    RuleDescription,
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
        announce("Estimating the rule's value")
        found = treatment.assess(analysis, tested, rule)
    announce("Checking the cohort")
    evidence = Evidence(analysis, treatment.checks, found)
    warnings, allocation = evidence.warnings(), treatment.allocation(analysis, policy)
    diagnostics = Diagnostics(evidence.of(measure_overlap)[0], evidence.of(measure_balance)[0])
    summary = Summary(
        rule=rule,
        data=describe_data(analysis, treatment),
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
    )
    if not (tested and found):
        return summary
    is_doubted = any(each.code == GAIN_UNSUPPORTED for each in warnings)
    return replace(
        summary,
        validation=ValidationDescription(tested.scheme, found.rows),
        estimates=replace(found.estimates, verdict="single-arm") if is_doubted else found.estimates,
        budget=found.budget,
        budget_curve=found.budget_curve,
        subgroups=found.subgroups,
        diagnostics=replace(diagnostics, targeting=found.targeting, sensitivity=found.sensitivity),
    )


def describe_data(analysis: Analysis, treatment: Treatment) -> DataDescription:
    study, options, info = analysis.study, analysis.options, analysis.cohort.info
    outcome, coding, arms = (
        study.encoder.outcome,
        study.encoder.outcome.coding,
        treatment.arms(info),
    )
    trimmed = Counter({"poor overlap": int(study.observed.sum()) - info.effort.rows})
    return DataDescription(
        arms=arms,
        reference=next(iter(arms), None),
        propensity=options.propensity,
        outcome=OutcomeDescription(
            options.outcome,
            info.outcome.unit < 0,
            outcome.levels[1] if outcome.levels else None,
            options.horizon,
            event_codes=list(coding.events) if coding and coding.events != ("1",) else [],
            competing=list(coding.competing) if coding else [],
            blank_is_zero=options.missing_outcome == "zero",
            positives=list(outcome.positives),
            measure="risk" if options.measure == "risk" else None,
        ),
        costs=dict(zip(arms, info.group_costs, strict=False)),
        rows=info.effort.rows,
        rows_dropped=dict(study.dropped + trimmed),
        delta_version=study.delta_version,
    )
