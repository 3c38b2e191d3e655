"""The summary of a regime, from those of its stages and from the scores of the whole course."""

from collections.abc import Sequence
from dataclasses import replace

from itr_dask.diagnostics import Evidence, checks_for
from itr_dask.diagnostics.paths import doubt_about
from itr_dask.diagnostics.verdict import GAIN_UNSUPPORTED
from itr_dask.evaluation import Tested
from itr_dask.evaluation.followers import path_shares
from itr_dask.evaluation.plans import Plans
from itr_dask.evaluation.regime_value import RegimeAssessment, Rivalry
from itr_dask.intake.analysis import Analysis
from itr_dask.notices import grouped
from itr_dask.report.question import question
from itr_dask.results import Summary
from itr_dask.results.explanations import SimpleRule
from itr_dask.results.stages import StageGain, choice_label
from itr_dask.results.summary import StageSummary, ValidationDescription
from itr_dask.runtime.progress import announce
from itr_dask.treatments import StageTreatment
from itr_dask.workflows.summary import describe_data


def summarise_regime(
    course: Analysis, plans: Plans, tested: Tested | None, by_stage: Sequence[Summary]
) -> Summary:
    announce("Estimating the regime's value", "checks")
    first, options = by_stage[0], course.options
    found = RegimeAssessment.of(course.cohort, tested, plans) if tested else None
    course.notices = [notice for each in by_stage for notice in each.warnings]
    checks = [each for each in checks_for(StageTreatment.noun) if each.per == "course"]
    warnings = Evidence(course, checks, found).warnings()
    data = describe_data(course.study, options, StageTreatment(), course.study.info)
    summary = replace(
        first,
        question=question(data, first.rule.features, options.treatment, options.where),
        data=data,
        warnings=grouped(warnings),
        stages=[
            _described(stage.treatment, each, course.cohort.count())
            for stage, each in zip(plans.stages, by_stage, strict=True)
        ],
        paths=path_shares(course.cohort),
    )
    if not (tested and found):
        return summary
    is_doubted = any(each.code == GAIN_UNSUPPORTED for each in warnings)
    gains = [
        _gain(*each, summary.trusted)
        for each in zip(found.by_stage, by_stage, found.best_sequence, strict=True)
    ]
    simple = (
        first.simple_rule and found.simple and SimpleRule(first.simple_rule.tree, *found.simple)
    )
    return replace(
        summary,
        validation=ValidationDescription(tested.scheme, found.rows),
        estimates=replace(found.estimates, verdict="single-arm") if is_doubted else found.estimates,
        best_sequence=list(map(choice_label, found.best_sequence)),
        stages=[replace(s, gains=own) for s, own in zip(summary.stages, gains, strict=True)],
        simple_rule=simple,
        diagnostics=replace(first.diagnostics, sequences=found.overlap, regime=found.own_overlap),
    )


def _described(treatment: str, own: Summary, all_rows: int) -> StageSummary:
    data, facing = own.data, sum(each.rows for each in own.diagnostics.overlap.arms.values())
    return StageSummary(
        treatment=treatment,
        rows=data.rows,
        faced=facing / all_rows,
        arms=data.arms,
        costs=data.costs,
        forbid=data.scope.forbid,
        adjust=data.scope.adjust,
        rule=own.rule,
        gains=None,
        shares=own.shares,
        drivers=own.drivers,
        simple_tree=own.simple_rule.tree if own.simple_rule else None,
        diagnostics=own.diagnostics,
    )


def _gain(rivalry: Rivalry, own: Summary, arms: list[str], is_trusted: bool) -> StageGain:
    """`arms` are those of the best sequence."""
    assert own.estimates
    standing = rivalry.standing
    verdict = standing.verdict if is_trusted and not doubt_about(rivalry) else "single-arm"
    as_treated = own.estimates.gain_over[arms[0]]
    return StageGain(
        standing.best_action, standing.gain, standing.gain_over, verdict, arms, as_treated
    )
