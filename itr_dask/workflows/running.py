"""Run a job: check what can be checked at once, then bring up the cluster and do the work."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import singledispatch
from typing import Any

from itr_dask import jobs
from itr_dask.cohort.propensity import Propensity
from itr_dask.engine.cluster import cluster
from itr_dask.engine.preflight import require_same_version, require_visible
from itr_dask.engine.runner import ClusterRunner, Runner
from itr_dask.methods.catalogue import method_named
from itr_dask.model.folder import check_writable
from itr_dask.model.rule import load
from itr_dask.options import TrainOptions
from itr_dask.problems import InputError
from itr_dask.progress import announce
from itr_dask.registry.log import Registry
from itr_dask.search.space import given_values
from itr_dask.simulation import Simulation
from itr_dask.storage import Place
from itr_dask.tables import open_table
from itr_dask.workflows.compare import compare, values_by_method
from itr_dask.workflows.evaluate import evaluate
from itr_dask.workflows.outputs import check_output
from itr_dask.workflows.report import report
from itr_dask.workflows.reproduce import finished_runs, plan_runs, reproduce
from itr_dask.workflows.retrain import require_validation, retrain
from itr_dask.workflows.score import score
from itr_dask.workflows.simulate import simulate
from itr_dask.workflows.train import train

Result = dict[str, Any]


@singledispatch
def run(job: jobs.Job) -> Result:
    raise TypeError(f"No workflow for {type(job).__name__}")


@run.register
def _train(job: jobs.TrainJob) -> Result:
    _check_options(job)
    check_writable(Place.of(job.out), job.overwrite)
    with _runner(job, job.data) as runner:
        rule = train(runner, open_table(job.data, job.where), job)
    rule.save(job.out, overwrite=job.overwrite)
    return rule.summary_


@run.register
def _retrain(job: jobs.RetrainJob) -> Result:
    _check_options(job)
    require_validation(job)
    registry = Registry.at(job.registry, may_be_new=True)
    with _runner(job, job.data) as runner:
        return retrain(runner, registry, open_table(job.data, job.where), job)


@run.register
def _registry(job: jobs.RegistryJob) -> Result:
    registry = Registry.at(job.registry)
    if (job.action == "promote") != (job.version is not None):
        raise InputError("Give a VERSION with promote, and none with list or rollback.")
    if job.version:
        registry.promote(job.version)
    elif job.action == "rollback":
        registry.rollback()
    return registry.describe()


@run.register
def _evaluate(job: jobs.EvaluateJob) -> Result:
    rule = load(job.model)
    Propensity.parse(job.propensity)
    with _runner(job, job.data) as runner:
        return evaluate(runner, rule, open_table(job.data, job.where), job)


@run.register
def _score(job: jobs.ScoreJob) -> Result:
    rule = load(job.model)
    rule._check_budget(job.budget)
    out = check_output(job.out, job.overwrite, inputs=[job.data, job.model])
    with _runner(job, job.data) as runner:
        return score(runner, rule, open_table(job.data, job.where), job, out)


@run.register
def _report(job: jobs.ReportJob) -> Result:
    return report(job)


@run.register
def _simulate(job: jobs.SimulateJob) -> Result:
    simulation = Simulation(job.scenario, job.features, job.confounding, job.seed)
    out = check_output(job.out, job.overwrite)
    with _runner(job) as runner:
        return simulate(runner, simulation, job, out)


@run.register
def _compare(job: jobs.CompareJob) -> Result:
    values_by_method(job)
    Propensity.parse(job.propensity)
    with _runner(job, job.data) as runner:
        return compare(runner, open_table(job.data, job.where), job)


@run.register
def _reproduce(job: jobs.ReproduceJob) -> Result:
    plan_runs(job)
    out = Place.of(job.out)
    done = finished_runs(job, out)
    with _runner(job) as runner:
        return reproduce(runner, job, out, done)


def _check_options(options: TrainOptions) -> None:
    given_values(method_named(options.method), options.param, options.tune)
    Propensity.parse(options.propensity)


@contextmanager
def _runner(job: jobs.ClusterJob, data: str | None = None) -> Iterator[Runner]:
    announce("Connecting to the workers")
    with cluster(job.scheduler, job.workers) as client:
        runner = ClusterRunner(client)
        # A cluster started just now shares this process's packages and files.
        if client.cluster is None:
            require_same_version(client)
            # Of a glob, the folder before its first wildcard.
            folder = re.sub(r"[^/]*[*?[].*", "", data or "")
            if folder and (place := Place.of(folder)).exists():
                require_visible(client, place)
        yield runner
