"""Measure a rule on a new cohort, with nuisance models fitted to that cohort."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from itr_dask.cohort import Block
from itr_dask.cohort.block import KNOWN
from itr_dask.cohort.course import TESTED
from itr_dask.diagnostics.fingerprint import check_training_rows
from itr_dask.engine import Runner, with_xgboost
from itr_dask.evaluation import Tested
from itr_dask.evaluation.assessment import NEW_COHORT
from itr_dask.evaluation.plans import Plans
from itr_dask.evaluation.sequential import Adviser
from itr_dask.intake.analysis import Analysis, analysing
from itr_dask.intake.capacity import Memory
from itr_dask.intake.loading import survey_study
from itr_dask.intake.outcome import OutcomeCoding
from itr_dask.intake.restrictions import by_label, given_restrictions
from itr_dask.model.rule import FittedRule
from itr_dask.options import CohortOptions, EvaluateOptions
from itr_dask.policy import ArmAdvice
from itr_dask.policy.tally import FeatureTally
from itr_dask.problems import InputError, quoted
from itr_dask.results import Summary
from itr_dask.search import require_arm_sizes
from itr_dask.tables import Table
from itr_dask.treatments import Treatment, treatment_for
from itr_dask.treatments.stage_advice import of_known_rule
from itr_dask.values.labels import key
from itr_dask.values.numbers import YES_NO
from itr_dask.workflows.backward import backward
from itr_dask.workflows.inheritance import options_for, with_further_outcomes
from itr_dask.workflows.preparation import check_options, check_study, prepare
from itr_dask.workflows.regime_summary import summarise_regime
from itr_dask.workflows.summary import summarise


def evaluate(runner: Runner, rule: FittedRule, table: Table, options: EvaluateOptions) -> Summary:
    check_evaluate_options(rule, options)
    cohort_options, notices = options_for(rule, table, options)
    treatment = treatment_in(rule, cohort_options)
    options, lacking = with_further_outcomes(rule, table, options)
    notices += lacking
    with load_scored(runner, rule, table, cohort_options, options) as analysis:
        notices += analysis.study.tally.notices(rule.columns)
        notices += check_training_rows(rule.record.training_rows, analysis.cohort)
        analysis.notices[:0] = notices
        if rule.later:
            return _tested_regime(analysis, rule)
        return _tested(analysis, treatment, rule, options.budget)


def _tested(
    analysis: Analysis, treatment: Treatment, rule: FittedRule, budget: float | None = None
) -> Summary:
    prepare(analysis, treatment)
    tested = treatment.test(analysis, rule.policy, rule.summary.rule, budget)
    return summarise(analysis, treatment, rule.summary.rule, tested)


def _tested_regime(course: Analysis, regime: FittedRule) -> Summary:
    def test(own: Analysis, treatment: Treatment, stage: int) -> tuple[Summary, Adviser]:
        rule = regime.stages[stage]
        if stage:
            tally = FeatureTally.of(rule.record.schema.features, own.study.sample.frame)
            own.notices += tally.notices(rule.columns)
        own.cohort = own.cohort.map(partial(_as_known_at, stage))
        return _tested(own, treatment, rule), of_known_rule

    plans = Plans(course.cohort.info.course, [TESTED])
    by_stage = backward(course, plans, test)
    return summarise_regime(course, plans, Tested(course.cohort, 1, NEW_COHORT), by_stage)


def _as_known_at(stage: int, block: Block) -> Block:
    """This cohort may forbid more than training did."""
    known = block.visits[stage].known
    assert known is not None
    return block.having(advice=ArmAdvice.by(known.cate, block.allowed))


def check_evaluate_options(rule: FittedRule, options: EvaluateOptions) -> None:
    check_options(treatment_for(rule.record.options), options)
    rule.check_budget(options.budget)
    if options.minimize and options.maximize:
        raise InputError("--minimize and --maximize contradict each other. Give only one.")
    if options.maximize and rule.summary.data.outcome.measure:
        raise InputError("--maximize cannot be used with --measure risk, where lower is better.")


def treatment_in(rule: FittedRule, options: CohortOptions) -> Treatment:
    """The new cohort may have an instrument where that of training had none, or the reverse."""
    return treatment_for(rule.record.options | {"instrument": options.instrument})


@contextmanager
def load_scored(
    runner: Runner, rule: FittedRule, table: Table, options: CohortOptions, given: EvaluateOptions
) -> Iterator[Analysis]:
    schema, treatment = rule.record.schema, treatment_in(rule, options)
    if not rule.later:
        both = by_label(given_restrictions(options), schema.arms.labels)
        schema = replace(schema, restrictions=replace(both, columns=schema.restrictions.columns))
    known = replace(with_xgboost(rule.known), id=options.id, schema=schema)
    study = survey_study(runner, table, options, treatment.reading, known, known.schema.arms, given)
    require_arm_sizes(study, {})
    if given.positive is None and not rule.summary.data.outcome.positives:
        _require_same_coding(rule, study.encoder.outcome, options.outcome)
    check_study(study, options)
    memory = Memory.of(runner, study.info, boosts_all=False, copies_rows=False)
    with analysing(runner, study, options, memory) as analysis:
        analysis.cohort = analysis.cohort.map(_as_known)
        yield analysis


def _as_known(block: Block) -> Block:
    """The rule that exists is the one to be tested."""
    return block.having(advice=block.rivals[KNOWN], hashes=block.known_hashes)


def _require_same_coding(rule: FittedRule, outcome: OutcomeCoding, column: str) -> None:
    """Of 0 and 1, the label 1 is the event; of 1 and 2, it may well not be."""
    trained, found = rule.record.schema.outcome_levels, outcome.levels
    if outcome.positives:
        raise InputError(
            f"The outcome '{column}' has more than two values, but in training it had only "
            f"{quoted(trained)}. Say which count as 1 with --positive, or which are --missing."
        )
    meanings = [[YES_NO.get(key(label), key(label)) for label in each] for each in (trained, found)]
    if trained and meanings[0] != meanings[1]:
        raise InputError(
            f"The outcome '{column}' has the values {quoted(found)}, but in training it had "
            f"{quoted(trained)}. Say with --positive which one now stands for '{trained[1]}'."
        )
