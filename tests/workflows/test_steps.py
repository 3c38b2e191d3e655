"""What each step fits can be stored, and a job that finds it there fits it no more."""

import pickle
from collections import UserDict

import numpy as np
import pytest
from distributed import Future

from benchmarks.survival import censored_trial
from itr_dask.cohort import Block
from itr_dask.engine import ClusterRunner, LocalRunner, Partitions
from itr_dask.intake.analysis import Analysis
from itr_dask.options import TrainOptions, parse
from itr_dask.results import as_json
from itr_dask.tables import open_table
from itr_dask.workflows.train import check_training, run_training
from tests.cohorts import ROLES, all_rows, observational
from tests.doses import cohorts as doses


class Shelf(UserDict):
    """It holds bytes, as a disk would, and refuses rows and whatever lives on a cluster."""

    def __setitem__(self, name, artefact):
        class Strict(pickle.Pickler):
            def persistent_id(self, part):
                assert not isinstance(part, Future | Partitions | Block), name

        Strict(self).dump(artefact)
        self.data[name] = pickle.dumps(artefact)

    def __getitem__(self, name):
        return pickle.loads(self.data[name])

    def write(self, data):
        pass


def trained(runner, frame, given, shelf):
    options = parse(TrainOptions, ROLES | {"outer_folds": 2} | given)
    training = check_training(runner, open_table(frame), options)
    analysis = Analysis(runner, training.study, options)
    analysis.artefacts = shelf
    rule = run_training(analysis, training).rule
    rows = all_rows(analysis.cohort)
    advice = rule.policy.advise(rows.x, rows.allowed)
    return as_json(rule.summary), advice.action.tolist()


def with_gaps(frame):
    return frame.assign(y=frame.y.where(np.arange(len(frame)) % 9 > 0))


CASES = {
    "trimmed": (
        lambda: with_gaps(observational(900)),
        {"trim": True, "clip": 0.25, "method": "direct-2", "tune": False},
        {"PropensityModel", "Trimming", "ResponseModel", "OutcomeModel", "Rules"},
    ),
    "censored": (
        lambda: censored_trial(500, 0)[0],
        {"event": "event", "horizon": 2, "method": "q-learning"},
        {"RelativeRisks", "PseudoOutcomes", "OutcomeModel"},
    ),
    "doses": (lambda: doses.dosed(600), doses.ROLES, {"DoseIndexModel", "DoseModel"}),
}


def resumes(runner, case, monkeypatch):
    (draw, given, steps), shelf = CASES[case], Shelf()
    first = trained(runner, draw(), given, shelf)
    assert {f"{step}.fit" for step in steps} <= set(shelf)
    monkeypatch.setattr(Shelf, "__setitem__", None)
    assert trained(runner, draw(), given, shelf) == first


@pytest.mark.parametrize("case", CASES)
def test_a_job_gives_the_same_rule_from_its_stored_artefacts(case, monkeypatch):
    resumes(LocalRunner(), case, monkeypatch)


@pytest.mark.slow
def test_so_does_one_on_the_workers(client, too_large_for_a_task, monkeypatch):
    resumes(ClusterRunner(client), "trimmed", monkeypatch)
