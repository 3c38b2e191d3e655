import numpy as np
import pytest

from itr_dask.experiments.scenarios import Simulation

DELTA = {
    1: "3 * (x1 <= 0.5) * ((x2 > -0.5) * 1 - 1) + 1",
    2: "1.3 * (x2 - 2 * x1**2 + 0.3)",
    3: "0.2 + x1**2 + x2**2 - x3**2 - x4**2",
    4: "3.8 * (0.8 - x1**2 - x2**2)",
    5: "1 - x1**3 + exp(x3**2 + x5) + 0.6 * x6 - (x7 + x8)**2",
}


@pytest.mark.parametrize("scenario", DELTA)
def test_the_papers_formula_leaves_standard_normal_noise(scenario):
    frame = Simulation(scenario, 8).rows(0, 50_000)
    noise = frame.eval(f"outcome - (1 + 2 * x1 + x2 + x3 / 2) - ({DELTA[scenario]}) * treatment")
    assert (noise.mean(), noise.std()) == pytest.approx((0, 1), abs=0.015)
    assert (frame.x8.mean(), frame.x8.var()) == pytest.approx((0, 1 / 3), abs=0.01)
    assert set(frame.treatment) == {-1, 1}
    assert abs(frame.treatment.mean()) < 0.015


def test_confounding_ties_the_arm_to_the_outlook():
    frames = [Simulation(2, 3, confounding=strength).rows(0, 20_000) for strength in (0, 1, 3)]
    none, some, much = (np.corrcoef(frame.x1, frame.treatment)[0, 1] for frame in frames)
    assert abs(none) < 0.02 < 0.2 < some < much
