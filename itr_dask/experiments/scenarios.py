"""The five scenarios of Wang, Fu and Loh: Y = μ(X) + δ(X)·A + noise, with A of -1 or 1."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats
from itr_dask.problems import InputError

FEATURES_NEEDED = {1: 3, 2: 3, 3: 4, 4: 3, 5: 8}
# Rows are drawn in batches of this size, so a cohort is the same however it is partitioned.
BATCH_ROWS = 10_000


def common_effect(x: Floats) -> Floats:
    return 1 + 2 * x[:, 0] + x[:, 1] + 0.5 * x[:, 2]


def interaction(scenario: int, x: Floats) -> Floats:
    """δ(X), half the benefit of arm 1 over arm -1."""
    x1, x2, x3, *rest = x.T
    delta: Floats
    if scenario == 1:
        delta = np.where((x1 <= 0.5) & (x2 <= -0.5), -2.0, 1.0)
    elif scenario == 2:
        delta = 1.3 * (x2 - 2 * x1**2 + 0.3)
    elif scenario == 3:
        delta = 0.2 + x1**2 + x2**2 - x3**2 - rest[0] ** 2
    elif scenario == 4:
        delta = 3.8 * (0.8 - x1**2 - x2**2)
    else:
        x5, x6, x7, x8 = rest[1:5]
        delta = 1 - x1**3 + np.exp(x3**2 + x5) + 0.6 * x6 - (x7 + x8) ** 2
    return delta


def true_propensity(confounding: float, x: Floats) -> Floats:
    """Not in the paper. Rows with a better outlook are treated more often, and not linearly."""
    index = x[:, 0] + 0.5 * x[:, 1] + 0.5 * x[:, 2] + 0.5 * (x[:, 0] ** 2 - 1 / 3)
    propensity: Floats = (1 + np.tanh(confounding * index / 2)) / 2
    return propensity


@dataclass(frozen=True)
class Simulation:
    scenario: int
    features: int
    confounding: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.features < (needed := FEATURES_NEEDED[self.scenario]):
            raise InputError(
                f"Scenario {self.scenario} uses {needed} features. Give --features {needed} "
                "or more."
            )

    def rows(self, start: int, stop: int) -> pd.DataFrame:
        first = start // BATCH_ROWS
        batches = range(first, max(first + 1, -(-stop // BATCH_ROWS)))
        x, treatment, outcome = map(np.concatenate, zip(*map(self._batch, batches), strict=True))
        wanted = slice(start - first * BATCH_ROWS, stop - first * BATCH_ROWS)
        frame = pd.DataFrame(x[wanted], columns=[f"x{i + 1}" for i in range(self.features)])
        return frame.assign(treatment=treatment[wanted], outcome=outcome[wanted])

    def _batch(self, index: int) -> tuple[Floats, Floats, Floats]:
        random = np.random.default_rng([self.seed, index])
        x = 2 * random.random((BATCH_ROWS, self.features), dtype=np.float32) - 1
        treated = random.random(BATCH_ROWS) < true_propensity(self.confounding, x)
        treatment = np.where(treated, 1, -1)
        mean = common_effect(x) + interaction(self.scenario, x) * treatment
        return x, treatment, mean + random.standard_normal(BATCH_ROWS)
