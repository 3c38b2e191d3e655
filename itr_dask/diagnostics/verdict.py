"""Reasons to doubt the interval of a rule's gain, and so to withhold `personalize`."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort
from itr_dask.diagnostics.check import VERDICT_RANK, Evidence, check
from itr_dask.evaluation import ArmAssessment, Assessment, average, gains, under_rule
from itr_dask.notices import Notice, declare, standing
from itr_dask.policy import where_allowed
from itr_dask.problems import quoted

GAIN_UNSUPPORTED = declare("gain-unsupported", "caution")
FEW_DEPARTURES = declare("few-departures", "note")

# A gain that rests on fewer rows than this has no trustworthy interval.
FEWEST_DEPARTURES = 20


def unsupported_gain(why: str) -> Notice:
    """With this warning, the verdict is `single-arm`."""
    return Notice(GAIN_UNSUPPORTED, f"The verdict is single-arm despite the gain: {why}.")


def gain_stands(evidence: Evidence) -> bool:
    """Whether the intervals show one, and no grave warning explains it."""
    return _shows_gain(evidence) and not evidence.of(check_trust)


def _shows_gain(evidence: Evidence) -> bool:
    found = evidence.assessed(Assessment)
    return found is not None and found.estimates.verdict == "personalize"


@check(VERDICT_RANK, per="course")
def check_trust(evidence: Evidence) -> Iterator[Notice]:
    grave = standing(evidence.warnings(before=VERDICT_RANK), evidence.analysis.options.accept)
    if grave and _shows_gain(evidence):
        yield unsupported_gain(f"the warning {grave[0].code} may explain it")


@check(VERDICT_RANK + 1, only="arm")
def check_gain(evidence: Evidence) -> list[Notice]:
    if not ((found := evidence.assessed(ArmAssessment)) and gain_stands(evidence)):
        return []
    clipped_at = evidence.analysis.bound if evidence.info.estimates_propensities else 0.0
    return doubts_about_gain(found.scored, clipped_at, list(found.estimates.gain_over))


def doubts_about_gain(scored: Cohort, clipped_at: float, rivals: Sequence[str]) -> list[Notice]:
    """`clipped_at` is the bound on estimated propensities, and zero for known ones."""
    arms = list(map(scored.info.labels.index, rivals))
    if (departures := _departures(scored)[arms]).min() < FEWEST_DEPARTURES:
        return [_few_departures(rivals[int(departures.argmin())], int(departures.min()))]
    supported = average(scored.net_of_costs(), partial(_gains_with_overlap, clipped_at))
    weak = [
        label for arm, label in zip(arms, rivals, strict=True) if supported.interval(arm).low <= 0
    ]
    return [_gain_without_overlap(weak)] if weak else []


@check(820, only="arm")
def check_departures(evidence: Evidence) -> Iterator[Notice]:
    """For the gain that a `single-arm` verdict shows. With no departure, it shows none."""
    if (found := evidence.assessed(ArmAssessment)) and not _shows_gain(evidence):
        rows = int(_departures(found.scored)[found.best])
        if 0 < rows < FEWEST_DEPARTURES:
            yield _gain_on_few_rows(found.estimates.best_action, rows)


def _departures(scored: Cohort) -> Integers:
    """For each arm, the rows to which the rule gives another than if that were given to all."""
    arms = np.arange(scored.info.groups)

    def count(block: Block) -> Integers:
        same = where_allowed(block.recommended[:, None] == arms, block.allowed)
        return np.asarray((~same).sum(axis=0))

    return scored.observed().total(count)


def _gains_with_overlap(clipped_at: float, block: Block) -> Floats:
    """Where a propensity was clipped, the score is little more than the outcome model, whose
    errors the rule may share. Such rows count as no gain."""
    single = where_allowed(block.propensity, block.allowed)
    overlap = (single > clipped_at) & (under_rule(block, block.propensity) > clipped_at)
    return gains(block) * overlap


def _gain_on_few_rows(arm: str, rows: int) -> Notice:
    message = (
        f"The rule gives arm '{arm}' to all but {rows} of the rows that tested it. "
        "Its gain rests on those few, so that interval may be too narrow."
    )
    return Notice(FEW_DEPARTURES, message)


def _few_departures(arm: str, rows: int) -> Notice:
    return unsupported_gain(
        f"the rule departs from arm '{arm}' in only {rows} of the rows that tested it"
    )


def _gain_without_overlap(arms: list[str]) -> Notice:
    return unsupported_gain(
        f"its gain over {quoted(arms)} rests on rows that almost never receive one of the "
        "arms compared, where the outcome models are guessing"
    )
