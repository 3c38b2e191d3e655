"""Run a job: check what can be checked at once, then bring up the cluster and do the work."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import singledispatch
from typing import Any

from itr_dask.cohort.propensity import Propensity
from itr_dask.engine.cluster import cluster
from itr_dask.engine.runner import ClusterRunner, Runner
from itr_dask.jobs import (
    CompareJob,
    EvaluateJob,
    Job,
    ReproduceJob,
    ScoreJob,
    SimulateJob,
    TrainJob,
)
from itr_dask.methods.catalogue import method_named
from itr_dask.model.folder import check_writable
from itr_dask.model.rule import load
from itr_dask.progress import announce
from itr_dask.search.space import given_values
from itr_dask.simulation import Simulation
from itr_dask.storage import Place
from itr_dask.tables import open_table
from itr_dask.workflows.compare import compare, values_by_method
from itr_dask.workflows.evaluate import evaluate
from itr_dask.workflows.outputs import check_output
from itr_dask.workflows.reproduce import finished_runs, plan_runs, reproduce
from itr_dask.workflows.score import score
from itr_dask.workflows.simulate import simulate
from itr_dask.workflows.train import train

Result = dict[str, Any]


@singledispatch
def run(job: Job) -> Result:
    raise TypeError(f"No workflow for {type(job).__name__}")


@run.register
def _train(job: TrainJob) -> Result:
    given_values(method_named(job.method), job.param, job.tune)
    Propensity.parse(job.propensity)
    check_writable(job.out, job.overwrite)
    with _runner(job) as runner:
        rule = train(runner, open_table(job.data, job.where), job)
    rule.save(job.out, overwrite=job.overwrite)
    return rule.summary_


@run.register
def _evaluate(job: EvaluateJob) -> Result:
    rule = load(job.model)
    Propensity.parse(job.propensity)
    with _runner(job) as runner:
        return evaluate(runner, rule, open_table(job.data, job.where), job)


@run.register
def _score(job: ScoreJob) -> Result:
    rule = load(job.model)
    rule._check_budget(job.budget)
    out = check_output(job.out, job.overwrite, inputs=[job.data, job.model])
    with _runner(job) as runner:
        return score(runner, rule, open_table(job.data, job.where), job, out)


@run.register
def _simulate(job: SimulateJob) -> Result:
    simulation = Simulation(job.scenario, job.features, job.confounding, job.seed)
    out = check_output(job.out, job.overwrite)
    with _runner(job) as runner:
        return simulate(runner, simulation, job, out)


@run.register
def _compare(job: CompareJob) -> Result:
    values_by_method(job)
    Propensity.parse(job.propensity)
    with _runner(job) as runner:
        return compare(runner, open_table(job.data, job.where), job)


@run.register
def _reproduce(job: ReproduceJob) -> Result:
    plan_runs(job)
    out = Place.of(job.out)
    done = finished_runs(job, out)
    with _runner(job) as runner:
        return reproduce(runner, job, out, done)


@contextmanager
def _runner(job: Job) -> Iterator[Runner]:
    announce("Connecting to the workers")
    with cluster(job.scheduler, job.workers) as client:
        yield ClusterRunner(client)
