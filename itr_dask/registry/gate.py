"""May a newly trained rule replace the current one?"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import labels
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.evaluation.means import Interval, means
from itr_dask.evaluation.scores import doubly_robust, under_rule
from itr_dask.explanation.drivers import MOST_DRIVERS
from itr_dask.methods.decision import best_arm
from itr_dask.model.drift import FeatureTally
from itr_dask.model.rule import Rule
from itr_dask.problems import quoted
from itr_dask.registry.memory import Memory

FEWEST_ROWS = 50
# The default margin, in standard deviations of the outcome, is this over the root of the rows,
# within these bounds. More rows can tell smaller losses from noise.
MARGIN_FACTOR, LEAST_MARGIN, LARGEST_MARGIN = 3.0, 0.005, 0.05


@dataclass(frozen=True)
class Incumbent:
    number: int
    rule: Rule
    memory: Memory


def objection_to_comparing(incumbent: Rule, challenger: Rule, tally: FeatureTally) -> str | None:
    """`tally` is of the incumbent's features in the new cohort."""
    old, new = incumbent.summary_, challenger.summary_
    if {*map(labels.key, old["arms"])} != {*map(labels.key, new["arms"])}:
        return "its arms differ from the current version's"
    for name in ("column", "minimize", "positive", "horizon"):
        if labels.key(old["outcome"][name]) != labels.key(new["outcome"][name]):
            return f"its outcome differs from the current version's, in '{name}'"
    # On a broken column the current rule would look bad, and any other better.
    used = _features_that_matter(incumbent)
    if spoilt := [name for name in tally.spoilt(incumbent._record.schema.features) if name in used]:
        return f"the values of {quoted(spoilt)} are largely missing, new or on another scale"
    return None


def _features_that_matter(rule: Rule) -> list[str]:
    if (drivers := rule.summary_["drivers"]) is None:
        return rule._record.schema.names
    sizes = {each["feature"]: sum(each["importance"].values()) for each in drivers}
    named = [name for name, size in sizes.items() if size >= max(sizes.values()) / 20]
    # If even the last of a full list matters, so may those that it had no room for.
    return rule._record.schema.names if len(named) == MOST_DRIVERS else named


def compare(
    incumbent: Incumbent, challenger: Rule, cohort: Cohort, validated: Cohort, margin: float | None
) -> dict[str, Any]:
    """`validated` holds the challenger's out-of-sample scores, and what the incumbent knows."""
    facts = validated.facts
    positions = [
        labels.find(arm, facts.schema.arms.labels) for arm in incumbent.rule.summary_["arms"]
    ]
    position = np.array(positions, dtype=int)
    changed = means(cohort, partial(_changed, challenger, position)).mean[0]
    ids_kept = _ids_are_kept(incumbent.memory, validated)
    recalled = validated.blocks.map(
        partial(_recalled, incumbent.memory, ids_kept, position)
    ).persist()
    rows, seen = recalled.map(lambda part: (len(part[0]), part[1])).total()
    comparison = {
        "against": incumbent.number,
        "rows": rows,
        "rows_seen_by_current": seen,
        "changed_share": float(changed),
        "difference": None,
        "margin": margin,
    }
    if rows < FEWEST_ROWS:
        return comparison
    paired = Cohort(
        recalled.map(lambda part: part[0]), facts, validated.fits_in_task
    ).net_of_costs()
    unit = abs(facts.outcome_unit)
    default = unit * float(np.clip(MARGIN_FACTOR / np.sqrt(rows), LEAST_MARGIN, LARGEST_MARGIN))
    difference = means(paired, _difference).interval(0, unit)
    return comparison | {"difference": difference, "margin": default if margin is None else margin}


def _changed(challenger: Rule, position: Integers, block: Block) -> Floats:
    differs = (
        best_arm(challenger._decision.scores(block.x)) != position[best_arm(block.known_score)]
    )
    return np.asarray(differs[:, None], dtype=float)


def _ids_are_kept(memory: Memory, validated: Cohort) -> bool:
    """Is a known id with other features the same patient, edited? If so, its arm and outcome
    nearly always stay. If not, ids are reused or the visit is a new one, and the row is new."""
    edited, same = validated.total(lambda b: np.sum(memory.edited(b.known_hashes, b.row), axis=1))
    return bool(same > 0.9 * edited)


def _recalled(
    memory: Memory, ids_kept: bool, position: Integers, block: Block
) -> tuple[Block, int]:
    """The comparable rows, with the arm to judge the incumbent by in place of its scores."""
    arm, seen = memory.recall(block.known_hashes, block.row, best_arm(block.known_score))
    comparable = memory.covers(block.known_hashes)
    if ids_kept:
        comparable &= ~memory.edited(block.known_hashes, block.row)[0]
    rows = block.having(known_score=position[arm][:, None])[comparable]
    return rows, int(seen[comparable].sum())


def _difference(block: Block) -> Floats:
    scores = doubly_robust(block)
    return under_rule(block, scores) - np.take_along_axis(scores, block.known_score.astype(int), 1)


def decide(incumbent: Rule, challenger: Rule, comparison: dict[str, Any]) -> tuple[bool, str]:
    difference: Interval | None = comparison["difference"]
    if difference is None:
        return False, f"only {comparison['rows']} rows can compare it with the current version"
    if _leaks(challenger) - _leaks(incumbent):
        return False, "its data has a new possible leak"
    if difference["low"] > 0:
        return True, "it is better than the current version"
    if difference["low"] < -comparison["margin"]:
        return False, "it may be worse than the current version by more than the margin"
    # On spoilt data every rule looks alike, so being no worse there is not enough.
    if (incumbent.summary_["verdict"], challenger.summary_["verdict"]) == (
        "personalize",
        "single-arm",
    ):
        return (
            False,
            "it shows no gain from personalizing, as the current version did, and is not better",
        )
    return True, "it is not worse than the current version, beyond the margin"


def _leaks(rule: Rule) -> set[str]:
    return {
        each["message"] for each in rule.summary_["warnings"] if each["code"] == "possible-leak"
    }
