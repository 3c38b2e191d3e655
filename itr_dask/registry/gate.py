"""May a newly trained rule replace the current one?"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort, labels
from itr_dask.cohort.tally import FeatureTally
from itr_dask.evaluation import Interval, aipw_scores, means, under_rule
from itr_dask.explanation.drivers import MOST_DRIVERS, leading_drivers
from itr_dask.methods import best_arm
from itr_dask.model.rule import FittedRule
from itr_dask.model.summary import Summary
from itr_dask.problems import quoted
from itr_dask.registry.drift import Drift
from itr_dask.registry.out_of_fold import OutOfFoldRecord

FEWEST_ROWS = 50
# The default margin, in standard deviations of the outcome, is this over the root of the rows,
# within these bounds. More rows can tell smaller losses from noise.
MARGIN_FACTOR, LEAST_MARGIN, LARGEST_MARGIN = 3.0, 0.005, 0.05


@dataclass(frozen=True)
class Incumbent:
    number: int
    rule: FittedRule
    out_of_fold: OutOfFoldRecord


@dataclass(frozen=True)
class Comparison:
    against: int
    rows: int
    rows_seen_by_current: int
    changed_share: float
    difference: Interval | None
    margin: float | None


@dataclass(frozen=True)
class Ruling:
    promoted: bool
    reason: str
    comparison: Comparison | None = None
    drift: list[Drift] | None = None


def objection_to_comparing(
    incumbent: FittedRule, challenger: FittedRule, tally: FeatureTally
) -> str | None:
    """`tally` is of the incumbent's features in the new cohort."""
    old, new = incumbent.summary.data, challenger.summary.data
    if {*map(labels.key, old.arms)} != {*map(labels.key, new.arms)}:
        return "its arms differ from the current version's"
    for name, value in vars(old.outcome).items():
        if labels.key(value) != labels.key(getattr(new.outcome, name)):
            return f"its outcome differs from the current version's, in '{name}'"
    # On a broken column the current rule would look bad, and any other better.
    used = _features_that_matter(incumbent.summary)
    if spoilt := [name for name in tally.spoilt(incumbent.record.schema.features) if name in used]:
        return f"the values of {quoted(spoilt)} are largely missing, new or on another scale"
    return None


def _features_that_matter(summary: Summary) -> list[str]:
    named = [driver.feature for driver in leading_drivers(summary.drivers or [], 1 / 20)]
    # If even the last of a full list matters, so may those that it had no room for.
    return summary.rule.features if summary.drivers is None or len(named) == MOST_DRIVERS else named


def compare(
    incumbent: Incumbent,
    challenger: FittedRule,
    cohort: Cohort,
    validated: Cohort,
    margin: float | None,
) -> Comparison:
    """`validated` holds the challenger's out-of-sample scores, and what the incumbent knows."""
    info = validated.info
    position = np.array([labels.find(arm, info.labels) for arm in incumbent.rule.summary.data.arms])
    changed = means(cohort, partial(_changed, challenger, position)).mean[0]
    ids_kept = _ids_are_kept(incumbent.out_of_fold, validated)
    recalled = validated.blocks.map(
        partial(_recalled, incumbent.out_of_fold, ids_kept, position)
    ).persist()
    rows, seen = recalled.map(lambda part: (len(part[0]), part[1])).total()
    comparison = Comparison(incumbent.number, rows, seen, float(changed), None, margin)
    if rows < FEWEST_ROWS:
        return comparison
    paired = replace(validated, blocks=recalled.map(lambda part: part[0])).net_of_costs()
    unit = abs(info.outcome_unit)
    default = unit * float(np.clip(MARGIN_FACTOR / np.sqrt(rows), LEAST_MARGIN, LARGEST_MARGIN))
    difference = means(paired, _difference).interval(0, unit)
    return replace(comparison, difference=difference, margin=default if margin is None else margin)


def _changed(challenger: FittedRule, position: Integers, block: Block) -> Floats:
    differs = best_arm(challenger.decision.cate(block.x)) != position[best_arm(block.known_cate)]
    return np.asarray(differs[:, None], dtype=float)


def _ids_are_kept(out_of_fold: OutOfFoldRecord, validated: Cohort) -> bool:
    """Is a known id with other features the same patient, edited? If so, its arm and outcome
    nearly always stay. If not, ids are reused or the visit is a new one, and the row is new."""
    edited, same = validated.total(
        lambda b: np.sum(out_of_fold.edited(b.known_hashes, b.row), axis=1)
    )
    return bool(same > 0.9 * edited)


def _recalled(
    out_of_fold: OutOfFoldRecord, ids_kept: bool, position: Integers, block: Block
) -> tuple[Block, int]:
    """The comparable rows, with the arm to judge the incumbent by in place of its scores."""
    arm, seen = out_of_fold.recall(block.known_hashes, block.row, best_arm(block.known_cate))
    comparable = out_of_fold.covers(block.known_hashes)
    if ids_kept:
        comparable &= ~out_of_fold.edited(block.known_hashes, block.row)[0]
    rows = block.having(known_cate=position[arm][:, None])[comparable]
    return rows, int(seen[comparable].sum())


def _difference(block: Block) -> Floats:
    scores = aipw_scores(block)
    return under_rule(block, scores) - np.take_along_axis(scores, block.known_cate.astype(int), 1)


def decide(old: Summary, new: Summary, comparison: Comparison) -> tuple[bool, str]:
    if comparison.difference is None or comparison.margin is None:
        return False, f"only {comparison.rows} rows can compare it with the current version"
    if _leaks(new) - _leaks(old):
        return False, "its data has a new possible leak"
    if comparison.difference.low > 0:
        return True, "it is better than the current version"
    if comparison.difference.low < -comparison.margin:
        return False, "it may be worse than the current version by more than the margin"
    # On spoilt data every rule looks alike, so being no worse there is not enough.
    if (old.verdict, new.verdict) == ("personalize", "single-arm"):
        why = "it shows no gain from personalizing, as the current version did, and is not better"
        return False, why
    return True, "it is not worse than the current version, beyond the margin"


def _leaks(summary: Summary) -> set[str]:
    """A warning stored without its columns stands for any of the rule's features."""
    leaks = (each for each in summary.warnings if each.code == "possible-leak")
    return {column for each in leaks for column in each.columns or summary.rule.features}
