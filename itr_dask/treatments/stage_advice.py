"""What the rules of one stage advise, for the step back to the stage before."""

from functools import partial

import numpy as np

from itr_dask.arrays import Integers
from itr_dask.cohort import Block
from itr_dask.cohort.course import FINAL, SIMPLE, TESTED
from itr_dask.evaluation.sequential import Adviser, StageAdvice
from itr_dask.explanation.simple_rule import SimpleTrees
from itr_dask.intake.analysis import Analysis
from itr_dask.policy import ArmAdvice, Decision
from itr_dask.policy.simple import Node, recommend
from itr_dask.treatments.arm_rules import Rules


def of_learned_rules(analysis: Analysis) -> Adviser:
    rules, trees = analysis.artefact(Rules), analysis.artefact(SimpleTrees)
    assert rules
    if not (rules.validation and trees):
        return partial(_advised, [rules.final], [], 1)
    decisions = [rules.final, *rules.validation.decisions]
    return partial(_advised, decisions, trees.tested, rules.validation.folds[0].count)


def _advised(decisions: list[Decision], trees: list[Node], folds: int, block: Block) -> StageAdvice:
    advice = (ArmAdvice.by(each.predict(block.x), block.allowed) for each in decisions)
    final, *by_fold = arms = [each.action for each in advice]
    if not by_fold:
        return StageAdvice({FINAL: final}, arms)

    def unseen(choices: list[Integers]) -> Integers:
        """Where one part is held out, its rule serves for the other rows too."""
        own = np.minimum(block.unit % folds, len(choices) - 1)
        return np.asarray(np.array(choices)[own, np.arange(len(block))])

    wanted = unseen([recommend(tree, block.x) for tree in trees])
    simple = ArmAdvice.wanting(wanted, block.propensity.shape[1], block.allowed).action
    return StageAdvice({FINAL: final, TESTED: unseen(by_fold), SIMPLE: simple}, arms)


def of_known_rule(block: Block) -> StageAdvice:
    """The rows have its advice, and it saw none of them."""
    return StageAdvice(dict.fromkeys((FINAL, TESTED), block.recommended), [block.recommended])
