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
from itr_dask.methods.decision import best_arm
from itr_dask.model.rule import Rule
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


def objection_to_comparing(incumbent: Rule, challenger: Rule) -> str | None:
    old, new = incumbent.summary_, challenger.summary_
    if {*map(labels.key, old["arms"])} != {*map(labels.key, new["arms"])}:
        return "its arms differ from the current version's"
    if old["outcome"]["minimize"] != new["outcome"]["minimize"]:
        return "--minimize differs from the current version's"
    return None


def compare(
    incumbent: Incumbent, challenger: Rule, validated: Cohort, margin: float | None
) -> dict[str, Any]:
    """`validated` holds the challenger's out-of-sample scores, and what the incumbent knows."""
    facts = validated.facts
    positions = [
        labels.find(arm, facts.schema.arms.labels) for arm in incumbent.rule.summary_["arms"]
    ]
    position = np.array(positions, dtype=int)
    changed = means(validated, partial(_changed, challenger, position)).mean[0]
    recalled = validated.blocks.map(partial(_recalled, incumbent.memory, position)).persist()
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


def _recalled(memory: Memory, position: Integers, block: Block) -> tuple[Block, int]:
    """The comparable rows, with the arm to judge the incumbent by in place of its scores."""
    arm, seen, comparable = memory.recall(
        block.known_hashes, block.row, best_arm(block.known_score)
    )
    rows = block.having(x=block.x[:, :0], known_score=position[arm][:, None])[comparable]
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
