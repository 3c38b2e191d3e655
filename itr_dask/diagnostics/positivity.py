"""Positivity: is there a group that never gets an arm, or whose outcome is never seen?

The models only rank the rows. The evidence is the count: among the rows ranked least likely to get
the arm, how many did.
"""

import shlex
from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.cohort.estimand import Estimand, Everyone
from itr_dask.diagnostics.check import POSITIVITY_RANK, Evidence, check
from itr_dask.diagnostics.groups import Group, find_group, who
from itr_dask.diagnostics.leaks import find_leaks
from itr_dask.diagnostics.overlap import POOR_OVERLAP
from itr_dask.evaluation import aipw_effects, means
from itr_dask.notices import Notice, declare
from itr_dask.nuisance import ResponseModel
from itr_dask.nuisance.trimming import overlaps
from itr_dask.results import Interval
from itr_dask.results.rounding import interval

NO_OVERLAP = declare("no-overlap", "grave")
OUTCOME_NEVER_SEEN = declare("outcome-never-seen", "grave")

LEFT_BEFORE_VISIT = "If they had left before a visit, leave all of its columns blank."

# A smooth model leaves some rows of such a group at 0.1, so the rest are taken from here on.
FAIR_PROPENSITY = 0.2
# With more of the rows in such groups, too few are left for any estimand.
MOST_UNNEEDED = 0.95


@check(POSITIVITY_RANK, only="arm", per="stage")
def check_positivity(evidence: Evidence) -> list[Notice]:
    cohort, info = evidence.cohort, evidence.info
    groups = evidence.sample.whole(partial(_groups_without_arm, info, Everyone()))
    if not groups:
        return []
    if info.estimand != Everyone():
        needed = evidence.sample.whole(partial(_groups_without_arm, info, info.estimand))
        if not needed and sum(each.share for each in groups.values()) < MOST_UNNEEDED:
            return [_unneeded(groups, info.estimand.name)]
        groups = needed or groups
    if info.course:
        return [_no_overlap_at_stage(groups, info)]
    counts = cohort.group_counts()
    bound = float(f"{FAIR_PROPENSITY * min(1, 2.2 * counts.min() / counts.sum()):.2g}")
    overlapping = cohort.where(partial(overlaps, bound))
    left, effects = overlapping.group_counts(), {}
    # A leak ruins the effect among the comparable rows too, so none is quoted.
    if info.outcome.model and left.min() >= 10 and not evidence.of(find_leaks):
        found = means(overlapping, aipw_effects)
        effects = {
            arm: found.interval(i, info.outcome.unit) for i, arm in enumerate(info.labels[1:])
        }
    offer = _other_questions(groups, info)
    return [_no_overlap(groups, float(left.sum() / counts.sum()), bound, effects, offer)]


@check(110, per="stage")
def check_response(evidence: Evidence) -> list[Notice]:
    model = evidence.analysis.artefact(ResponseModel)
    return never_seen(evidence.sample, model, evidence.roles.outcome) if model else []


def never_seen(sample: Cohort, model: ResponseModel, column: str) -> list[Notice]:
    info = sample.info
    group = sample.whole(lambda b: find_group(info, b, b.response > 0, model.probability(b)))
    return [_outcome_never_seen(column, group, bool(info.course))] if group else []


def _groups_without_arm(info: CohortInfo, estimand: Estimand, block: Block) -> dict[str, Group]:
    """Among the rows that may get it, and that the estimand needs on it."""
    if not (info.knows_all_propensities and np.ptp(block.propensity, axis=0).any()):
        return {}
    groups = {}
    for arm, label in enumerate(info.labels):
        rows, chance = estimand.needing(arm, block)
        own = block[rows := rows & block.may_get[:, arm]]
        if len(own) and (group := find_group(info, own, own.arm == arm, chance[rows])):
            share = group.share * rows.mean()
            groups[label] = replace(group, share=share, rows=round(share * info.placement.rows))
    return groups


def _no_overlap(
    # For each arm concerned, the rows that all but never received it.
    groups: dict[str, Group],
    # The share of rows with a fair propensity for every arm, that bound, and the effects there.
    overlap_share: float,
    bound: float,
    effects: dict[str, Interval],
    offer: str,
) -> Notice:
    found = [f"of arm '{arm}' is {interval(each)}" for arm, each in effects.items()]
    message = f"Some patients cannot be compared: {_never(groups)}. "
    message += "For them the estimates are guesses. "
    if effects:
        message += (
            f"Among the {overlap_share:.0%} of rows that could have got any arm, the effect "
            f"{', and '.join(found)}. To learn a rule for those alone, give --trim --clip "
            f"{bound:.2g}, or narrow the cohort with --where."
        )
    else:
        message += "Exclude any feature that follows from the treatment, or use --where."
    columns = [column for group in groups.values() for column, _ in group.traits]
    return Notice(NO_OVERLAP, message + offer, columns)


def _no_overlap_at_stage(groups: dict[str, Group], info: CohortInfo) -> Notice:
    message = (
        f"Some patients cannot be compared: {_never(groups)}. For them the estimates are guesses."
        f"{_bans(groups, info)} If they had no choice at all, leave their treatment blank."
    )
    return Notice(NO_OVERLAP, message, [c for group in groups.values() for c, _ in group.traits])


def _never(groups: dict[str, Group]) -> str:
    never = [f"{who(group)} all but never got arm '{arm}'" for arm, group in groups.items()]
    return "; ".join(never[:3])


def _bans(groups: dict[str, Group], info: CohortInfo) -> str:
    stage = f"{info.stage_name}:" if info.stage_name else ""
    bans = [
        f"--forbid {shlex.quote(f'{stage}{arm}={each.condition}')}"
        for arm, each in groups.items()
        if each.condition
    ]
    return f" If they may not get that arm, say so with {' '.join(bans)}." if bans else ""


def _other_questions(groups: dict[str, Group], info: CohortInfo) -> str:
    if info.has_offers:
        return ""
    offer = _bans(groups, info)
    if info.estimand != Everyone():
        return offer
    only_treated = info.groups == 2 and info.labels[0] not in groups
    return f"{offer} --estimand {'treated' if only_treated else 'overlap'} does not need them."


def _unneeded(groups: dict[str, Group], estimand: str) -> Notice:
    message = (
        f"The results say nothing of some patients, whom --estimand {estimand} does not need: "
        f"{_never(groups)}. For them the rule is a guess."
    )
    return Notice(POOR_OVERLAP, message, [c for group in groups.values() for c, _ in group.traits])


def _outcome_never_seen(column: str, group: Group, is_course: bool) -> Notice:
    message = (
        f"The outcome '{column}' is all but never recorded for {who(group)}, so for them the "
        "estimates are guesses. "
    )
    message += (
        LEFT_BEFORE_VISIT
        if is_course
        else "Exclude any feature that was recorded after treatment began, or leave those rows "
        "out with --where or --missing-outcome drop."
    )
    return Notice(OUTCOME_NEVER_SEEN, message, [column, *(c for c, _ in group.traits)])
