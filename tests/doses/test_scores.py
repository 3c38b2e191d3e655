"""The doubly robust scores, against plain calculations."""

import numpy as np
import pytest

from itr_dask.cohort import Cohort
from itr_dask.engine import LocalRunner
from itr_dask.evaluation import DoseAipw
from itr_dask.intake.analysis import Analysis
from itr_dask.intake.loading import survey_study
from itr_dask.nuisance import DoseModel
from itr_dask.options import TrainOptions
from itr_dask.tables import open_table
from itr_dask.treatments import DoseTreatment
from tests.doses.cohorts import ROLES, dosed, peaked


def scored(frame, model, **given):
    """With `model` as the outcome model, and in the outcome's units."""
    runner, options = LocalRunner(), TrainOptions(**ROLES, **given)
    treatment = DoseTreatment(options)
    study = survey_study(runner, open_table(frame), options, treatment.reading)
    treatment.model_assignment(analysis := Analysis(runner, study, options))
    cohort, density = analysis.cohort, analysis.artefact(DoseModel).density
    block, unit, grid = cohort.whole(lambda block: block), study.info.outcome.unit, density.grid
    curves = np.column_stack([model(frame, dose) for dose in grid.nodes]) / unit
    own = np.tile(grid.at(block.dose.taken[:, None], curves), study.info.groups)
    block = block.with_stage(action=block.dose.having(curves=curves)).with_outcome(expected=own)
    aipw = DoseAipw.of(Cohort.of(block, study.info), density)
    scores = aipw.scores(block, block.dose.chances(density))
    return aipw, scores.plain * unit, scores.smoothed * unit


def nothing(frame, dose):
    return np.zeros(len(frame))


def test_in_a_trial_they_are_local_quadratic_regressions():
    frame = dosed(3000, assign=lambda frame, random: random.integers(0, 41, len(frame)) * 2.5)
    aipw, plain, smoothed = scored(frame, nothing, propensity="randomized")
    assert smoothed == pytest.approx(plain)
    for node in (1, 12, 20, 39):
        offsets, width = frame.mg - 2.5 * node, 100 * aipw.bandwidths[node]
        narrow, wide = (
            np.polyfit(offsets, frame.y, 2, w=np.sqrt(np.maximum(1 - (offsets / h) ** 2, 0)))[-1]
            for h in (width, 2 * width)
        )
        assert plain[:, node].mean() == pytest.approx(2 * narrow - wide, abs=2e-3)


def test_for_a_few_steps_they_are_the_scores_of_arms():
    frame = dosed(900, assign=lambda frame, random: random.choice([0, 25, 50, 100], len(frame)))
    aipw, plain, smoothed = scored(frame, peaked, propensity="randomized")
    for node, dose in enumerate(aipw.grid.nodes):
        got, expected = frame.mg == dose, peaked(frame, dose)
        by_hand = (expected + got * (frame.y - expected) / got.mean()).to_numpy()
        assert plain[:, node] == pytest.approx(by_hand, abs=1e-5)
        assert smoothed[:, node] == pytest.approx(by_hand, abs=1e-4)


def test_the_density_alone_undoes_confounding():
    frame = dosed(20_000, mean=lambda frame, dose: 4 * frame.x2)
    aipw, plain, _ = scored(frame, nothing)
    for dose in (25, 75):
        assert abs(frame.y[np.abs(frame.mg - dose) < 3].mean()) > 0.6
        assert plain[:, aipw.grid.nearest(np.array(dose))].mean() == pytest.approx(0, abs=0.15)


@pytest.mark.slow
def test_a_false_peak_of_the_outcome_model_does_not_raise_the_smoothed_score():
    frame = dosed(20_000, mean=nothing, noise=0.1)
    aipw, plain, smoothed = scored(
        frame, lambda frame, dose: nothing(frame, 0) + (abs(dose - 50) < 2)
    )
    node = aipw.grid.nearest(np.array(50))
    assert plain[:, node].mean() > 0.2
    assert smoothed[:, node].mean() == pytest.approx(0, abs=0.06)
