"""Learn a rule: check the data, validate the procedure, then apply it to all rows."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, fields, replace
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np
import xgboost

from itr_dask.cohort import Cohort
from itr_dask.cohort.course import FINAL, SIMPLE, TESTED
from itr_dask.cohort.digest import digest
from itr_dask.details.profile import fit_profile
from itr_dask.diagnostics.fingerprint import fingerprint
from itr_dask.engine import Runner
from itr_dask.evaluation import Tested
from itr_dask.evaluation.plans import Plans
from itr_dask.evaluation.sequential import Adviser
from itr_dask.intake.analysis import Analysis, analysing
from itr_dask.intake.capacity import Memory
from itr_dask.intake.known_rule import KnownRule
from itr_dask.intake.loading import survey_study
from itr_dask.intake.study import Study
from itr_dask.methods import Grid, method_named
from itr_dask.model.manifest import Record
from itr_dask.model.rule import FittedRule, StageRule
from itr_dask.options import TrainOptions
from itr_dask.problems import InputError
from itr_dask.runtime.progress import announce
from itr_dask.search import FoldPlan, Space, given_values, plan_folds
from itr_dask.tables import Table
from itr_dask.treatments import Treatment, treatment_for
from itr_dask.treatments.stage_advice import of_learned_rules
from itr_dask.treatments.stages import as_paths
from itr_dask.treatments.treatment import used_features
from itr_dask.workflows.backward import backward
from itr_dask.workflows.checkpoints import NO_CHECKPOINT, Checkpoint
from itr_dask.workflows.pace import expect_training
from itr_dask.workflows.preparation import check_options, check_study, prepare
from itr_dask.workflows.regime_summary import summarise_regime
from itr_dask.workflows.summary import summarise

LIBRARIES = ("itr-dask", "dask", "distributed", "dask-ml", "numpy", "pandas", "pyarrow")


@dataclass(frozen=True)
class Training:
    """A job that has passed every check that needs no fitting, but for that of memory."""

    options: TrainOptions
    treatment: Treatment
    study: Study
    given: Grid
    space: Space
    plan: FoldPlan
    memory: Memory

    def load(self, runner: Runner) -> AbstractContextManager[Analysis]:
        return analysing(runner, self.study, self.options, self.memory)


@dataclass(frozen=True)
class Trained:
    rule: FittedRule
    # The held-out rows with their out-of-sample advice, and without their features.
    validated: Cohort | None


def train(
    runner: Runner, table: Table, options: TrainOptions, checkpoint: Checkpoint = NO_CHECKPOINT
) -> FittedRule:
    training = check_training(runner, table, options)
    with training.load(runner) as analysis:
        return run_training(analysis, training, checkpoint).rule


def check_train_options(options: TrainOptions) -> Grid:
    """Gives the values of --param."""
    check_options(treatment_for(vars(options)), options)
    given = given_values(method_named(options.method), options.param, options.tune)
    if (options.subgroups or options.cut or options.versus) and not options.validate:
        raise InputError("--subgroups, --cut and --versus need the validation. Drop --no-validate.")
    if options.further and not options.validate:
        raise InputError(
            "--also, --limit and --negative-control need the validation. Drop --no-validate."
        )
    return given


def check_training(
    runner: Runner,
    table: Table,
    options: TrainOptions,
    known: KnownRule | None = None,
    every_row_tested: bool = False,
) -> Training:
    given = check_train_options(options)
    treatment, method = treatment_for(vars(options)), method_named(options.method)
    study = survey_study(runner, table, options, treatment.reading, known, asked=options)
    check_study(study, options)
    unused = method.check_features(study.schema.features)
    study = replace(study, notices=[*study.notices, *unused])
    space = Space.of(method, given, study, options.tune)
    searching = len(space.settings) > 1
    plan = plan_folds(
        options, study, searching, options.validate, may_hold_out=not every_row_tested
    )
    copies = method.copies_rows(study, in_folds=searching or options.validate)
    memory = Memory.of(runner, study.info, method.boosts_all, copies)
    expect_training(study, options, space)
    return Training(options, treatment, study, given, space, plan, memory)


def run_training(
    analysis: Analysis, training: Training, checkpoint: Checkpoint = NO_CHECKPOINT
) -> Trained:
    inputs = {
        "data": checkpoint.folder and digest(analysis.cohort),
        "limits on memory": training.memory.thinned_rows,
    }
    with checkpoint.of_job(_for_the_record(training.options), **inputs):
        plan = training.plan.suited_to(analysis.cohort.info.effort)
        learn = _trained_regime if training.options.then else _trained
        return learn(analysis, replace(training, plan=plan))


def _trained(analysis: Analysis, training: Training) -> Trained:
    options, treatment, study = training.options, training.treatment, training.study
    prepare(analysis, treatment)
    learned = treatment.learn(analysis, training.space, training.plan)
    summary = summarise(analysis, treatment, learned.description, learned.tested, learned.policy)
    announce("Explaining the rule", "checks")
    explained = treatment.explain(analysis, learned, training.space.method, summary)
    used = used_features(explained.drivers, analysis.cohort.info)
    record = Record(
        roles=study.encoder.roles,
        schema=study.schema,
        seed=options.seed,
        options=_for_the_record(options) | {"param": training.given},
        versions={name: metadata.version(name) for name in LIBRARIES}
        | {"xgboost": xgboost.__version__},
        summary=replace(summary, drivers=explained.drivers, simple_rule=explained.simple_rule),
        search=learned.search,
        training_rows=fingerprint(analysis.cohort, has_id=options.id is not None),
        recoding=study.recoding,
        profile=fit_profile(study.schema, study.sample.frame, study.encoder.roles.cluster, used),
        simple_tree=explained.simple_tree,
    )
    rule = FittedRule(record, learned.policy, explained.details)
    return Trained(rule, learned.tested.rows if learned.tested else None)


def _trained_regime(course: Analysis, training: Training) -> Trained:
    options, folds, method = training.options, training.plan.outer, training.space.method

    def learn(own: Analysis, treatment: Treatment, stage: int) -> tuple[FittedRule, Adviser]:
        study = own.study
        own.notices += method.check_features(study.schema.features)
        space = Space.of(method, training.given, study, options.tune)
        for_stage = replace(training, treatment=treatment, study=study, space=space)
        return _trained(own, for_stage).rule, of_learned_rules(own)

    rows = fingerprint(course.cohort, has_id=options.id is not None)
    plans = Plans(course.cohort.info.course, (TESTED, SIMPLE) if folds else ())
    first, *later = rules = backward(course, plans, learn)
    held_out = course.cohort.where(lambda b: np.any([fold.holds(b) for fold in folds], axis=0))
    tested = Tested(held_out.persist(), len(folds), training.plan.scheme) if folds else None
    summary = summarise_regime(course, plans, tested, [each.summary for each in rules])
    record = replace(first.record, summary=summary, training_rows=rows)
    course.cohort = course.cohort.map(partial(as_paths, FINAL))
    return Trained(
        replace(first, record=record, later=tuple(map(StageRule.of, later))),
        tested.rows.map(partial(as_paths, TESTED)) if tested else None,
    )


def _for_the_record(options: TrainOptions) -> dict[str, Any]:
    """Not the paths or addresses of a job, which may hold credentials."""
    return {field.name: getattr(options, field.name) for field in fields(TrainOptions)}
