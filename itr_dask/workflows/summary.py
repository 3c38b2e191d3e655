"""Estimate and check everything that the summary of train and evaluate holds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.cohort import Cohort
from itr_dask.diagnostics.follow_up import check_competing
from itr_dask.diagnostics.verdict import check_departures, doubt_about_gain
from itr_dask.diagnostics.wording import to_notice
from itr_dask.evaluation import (
    SMALLEST_GROUP,
    Estimates,
    Subgroups,
    assess_budgets,
    assess_sensitivity,
    assess_subgroups,
    assess_targeting,
    assess_value,
)
from itr_dask.evaluation.subgroups import FEWEST_ON_ARM
from itr_dask.evaluation.value import gain_over_random
from itr_dask.methods import best_arm
from itr_dask.model.summary import BudgetGain, RuleDescription, Summary, ValidationDescription
from itr_dask.notices import Notice, grouped, standing
from itr_dask.options import CohortOptions
from itr_dask.problems import quoted
from itr_dask.progress import announce
from itr_dask.workflows.diagnosis import diagnose
from itr_dask.workflows.preparation import Prepared


@dataclass(frozen=True)
class Tested:
    """Rows with out-of-sample scores and expected outcomes."""

    rows: Cohort
    # So many rules scored them, each the rows of one fold.
    folds: int
    scheme: str
    # Under a budget: its share, and the same rows with the scores of those left out at zero.
    budget: tuple[float, Cohort] | None = None


def summarise(
    rule: RuleDescription,
    options: CohortOptions,
    prepared: Prepared,
    assigned: Cohort,
    tested: Tested | None,
) -> Summary:
    """`assigned` holds rows with the rule's own scores, from which its shares are counted."""
    cohort, labels = prepared.cohort, prepared.cohort.info.labels
    diagnostics, warnings = diagnose(prepared)
    data, questions = prepared.describe(options), prepared.study.encoder.questions
    estimates = validation = budget = curve = None
    subgroups: dict[str, Subgroups] = {}
    if tested:
        announce("Estimating the rule's value")
        treated = tested.budget[1] if tested.budget else tested.rows
        estimates = assess_value(cohort, treated, tested.folds)
        best, chance = labels.index(estimates.best_arm), data.outcome.is_chance
        subgroups = assess_subgroups(cohort, treated, questions.groupings, best, chance)
        warnings += _small_subgroups(subgroups, len(labels))
        # Where the event is the good one, the competing one can only cost.
        if options.competing and (chance or not options.minimize):
            warnings += map(to_notice, check_competing(treated, best, str(options.event)))
        if estimates.verdict == "single-arm":
            warnings += map(to_notice, check_departures(treated, best))
        clipped_at = prepared.bound if cohort.info.estimates_propensities else 0.0
        find_doubt = partial(doubt_about_gain, treated, clipped_at)
        estimates, warnings = unless_doubted(estimates, warnings, options.accept, find_doubt)
        if tested.budget:
            budget = BudgetGain(tested.budget[0], gain_over_random(treated))
        validation = ValidationDescription(tested.scheme, tested.rows.observed().count())
        net, is_margin = tested.rows.net_of_costs(), rule.score_kind == "margin"
        curve = None if is_margin else assess_budgets(net, tested.folds)
        diagnostics = replace(
            diagnostics,
            targeting=assess_targeting(net, tested.folds, is_margin),
            sensitivity=assess_sensitivity(treated, estimates.gain_over),
        )
    sent = assigned.total(lambda b: np.bincount(best_arm(b.cate), b.weight, len(labels)))
    shares = dict(zip(labels, (sent / sent.sum()).tolist(), strict=True))
    return Summary(
        rule=rule,
        data=data,
        validation=validation,
        estimates=estimates,
        budget=budget,
        shares=shares,
        drivers=None,
        simple_rule=None,
        warnings=grouped(warnings),
        diagnostics=diagnostics,
        accepted=options.accept,
        budget_curve=curve,
        subgroups=subgroups,
        versus=questions.versus,
    )


def unless_doubted(
    estimates: Estimates,
    warnings: list[Notice],
    accepted: list[str],
    find_doubt: Callable[[list[Notice]], object],
) -> tuple[Estimates, list[Notice]]:
    """A doubt turns `personalize` into `single-arm`. `find_doubt` gets the grave warnings."""
    if estimates.verdict == "personalize" and (doubt := find_doubt(standing(warnings, accepted))):
        return replace(estimates, verdict="single-arm"), [*warnings, to_notice(doubt)]
    return estimates, warnings


def _small_subgroups(subgroups: dict[str, Subgroups], arms: int) -> Iterator[Notice]:
    for column, found in subgroups.items():
        thin = [group.level for group in found.groups if len(group.effects) < arms - 1]
        if found.rows_not_shown:
            message = f"Groups of '{column}' with under {SMALLEST_GROUP} rows are not shown."
            yield Notice("small-subgroups", message, [column])
        if thin:
            message = (
                f"In '{column}', an arm has under {FEWEST_ON_ARM} rows in {quoted(thin)}, so its "
                "effect there is not estimated."
            )
            yield Notice("small-subgroups", message, [column])
