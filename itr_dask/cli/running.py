"""Run a job: check what can be checked at once, then bring up the cluster and do the work."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import singledispatch

from itr_dask.engine import ClusterRunner, Runner
from itr_dask.engine.cluster import cluster
from itr_dask.engine.preflight import is_visible, require_same_version, require_visible
from itr_dask.experiments.reproduce import Reproduced, finished_runs, plan_runs, reproduce
from itr_dask.experiments.scenarios import Simulation
from itr_dask.experiments.simulate import Simulated, simulate
from itr_dask.model import folder
from itr_dask.notices import grouped
from itr_dask.options import jobs
from itr_dask.problems import InputError
from itr_dask.registry.listing import Listing, list_registry
from itr_dask.registry.log import Registry, read_rule
from itr_dask.results import Summary
from itr_dask.runtime.progress import announce
from itr_dask.storage import StoragePath, publishing
from itr_dask.tables import open_table
from itr_dask.workflows.checkpoints import Finished, checkpointing
from itr_dask.workflows.compare import Compared, check_compare_options, compare
from itr_dask.workflows.dry_run import DryRun, dry_run
from itr_dask.workflows.evaluate import check_evaluate_options, evaluate
from itr_dask.workflows.export import Exported, export
from itr_dask.workflows.outputs import check_output
from itr_dask.workflows.report import Written, check_reported, report, reported
from itr_dask.workflows.retrain import require_validation, retrain
from itr_dask.workflows.saving import save_model
from itr_dask.workflows.score import check_score_options, score
from itr_dask.workflows.tracking import log_retraining, log_run, require_mlflow
from itr_dask.workflows.train import check_train_options, train

Result = (
    Summary | Finished | Listing | Exported | Written | Simulated | Compared | Reproduced | DryRun
)


@singledispatch
def run(job: jobs.Job) -> Result:
    raise TypeError(f"No workflow for {type(job).__name__}")


@run.register
def _train(job: jobs.TrainJob) -> Result:
    check_train_options(job)
    require_mlflow(job.mlflow)
    if job.dry_run:
        with _runner(job, job.data) as runner:
            return dry_run(runner, open_table(job.data, job.where, job.sheet), job)
    out = StoragePath.of(job.out)
    folder.check_writable(out, job.overwrite)
    with checkpointing(job.checkpoint, "train", [job.data, job.out]) as checkpoint:
        with _runner(job, job.data) as runner:
            rule = train(runner, open_table(job.data, job.where, job.sheet), job, checkpoint)
        save_model(out, rule, job.overwrite)
    warnings = grouped([*rule.summary.warnings, *log_run(job.mlflow, rule)])
    return Finished(replace(rule.summary, warnings=warnings), checkpoint.resumed)


@run.register
def _retrain(job: jobs.RetrainJob) -> Result:
    check_train_options(job)
    require_mlflow(job.mlflow)
    require_validation(job)
    registry = Registry.at(job.registry, may_be_new=True)
    keeping = checkpointing(job.checkpoint, "retrain", [job.data, job.registry])
    with keeping as checkpoint, _runner(job, job.data) as runner:
        table = open_table(job.data, job.where, job.sheet)
        result = retrain(runner, registry, table, job, checkpoint)
    warnings = grouped([*result.warnings, *log_retraining(job.mlflow, registry, result)])
    summary = replace(result.summary, warnings=warnings)
    return Finished(replace(result, summary=summary), checkpoint.resumed)


@run.register
def _registry(job: jobs.RegistryJob) -> Result:
    registry = Registry.at(job.registry)
    if (job.action == "promote") != (job.version is not None):
        raise InputError("Give a VERSION with promote, and none with list or rollback.")
    if job.version:
        registry.promote(job.version)
    elif job.action == "rollback":
        registry.rollback()
    return list_registry(registry, registry.entries())


@run.register
def _evaluate(job: jobs.EvaluateJob) -> Result:
    rule = read_rule(job.model)
    check_evaluate_options(rule, job)
    check_reported(job)
    with _runner(job, job.data) as runner:
        summary = evaluate(runner, rule, open_table(job.data, job.where, job.sheet), job)
    return reported(rule, summary, job)


@run.register
def _score(job: jobs.ScoreJob) -> Result:
    rule = read_rule(job.model).at(job.stage)
    check_score_options(rule, job)
    place = check_output(job.out, inputs=[job.data, job.model])
    with (
        checkpointing(job.checkpoint, "score", [job.data, job.model, job.out]) as checkpoint,
        publishing(place, job.overwrite, resumes=bool(job.checkpoint)) as out,
        _runner(job, job.data) as runner,
    ):
        table = open_table(job.data, job.where, job.sheet)
        return Finished(score(runner, rule, table, job, out, checkpoint), checkpoint.resumed)


@run.register
def _export(job: jobs.ExportJob) -> Result:
    return export(job)


@run.register
def _report(job: jobs.ReportJob) -> Result:
    return report(job)


@run.register
def _simulate(job: jobs.SimulateJob) -> Result:
    simulation = Simulation(job.scenario, job.features, job.confounding, job.seed)
    with publishing(check_output(job.out), job.overwrite) as out, _runner(job) as runner:
        return simulate(runner, simulation, job, out)


@run.register
def _compare(job: jobs.CompareJob) -> Result:
    check_compare_options(job)
    with _runner(job, job.data) as runner:
        return compare(runner, open_table(job.data, job.where, job.sheet), job)


@run.register
def _reproduce(job: jobs.ReproduceJob) -> Result:
    plan_runs(job)
    out = StoragePath.of(job.out)
    done = finished_runs(job, out)
    with _runner(job) as runner:
        return reproduce(runner, job, out, done)


@contextmanager
def _runner(job: jobs.ClusterJob, data: str | None = None) -> Iterator[Runner]:
    announce("Connecting to the workers")
    with cluster(job.scheduler, job.workers) as client:
        runner = ClusterRunner(client)
        # A cluster started just now shares this process's packages and files.
        if client.cluster is None:
            require_same_version(client)
            # Of a glob, the folder before its first wildcard.
            root = re.sub(r"[^/\\]*[*?[].*", "", data or "")
            if root and is_visible(place := StoragePath.of(root)):
                require_visible(client, place)
        yield runner
