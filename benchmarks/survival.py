"""Coverage of the arms' restricted mean survival times, where censoring biases Kaplan-Meier.

python -m benchmarks.survival
"""

import numpy as np
import pandas as pd

from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases
from itr_dask.engine.runner import LocalRunner
from itr_dask.options import TrainOptions
from itr_dask.results import as_json
from itr_dask.tables import open_table
from itr_dask.workflows.train import train

HORIZON = 2.0


def censored_trial(rows, seed):
    """The cohort, and each row's uncensored time under each arm. The frail drop out sooner, and
    more so in arm 1. Event times are log-normal, so their hazards are not proportional."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.uniform(-1, 1, (rows, 5))).add_prefix("x")
    arm = random.integers(2, size=rows)
    base = 0.3 + frame.x0.to_numpy() + 0.7 * random.normal(size=rows)
    times = np.exp(np.column_stack([base, base + 0.1 + 0.8 * frame.x1]))
    leaves = random.exponential(size=rows) / np.exp(-1.5 - 1.2 * frame.x0 + 0.5 * arm)
    time = times[np.arange(rows), arm]
    return frame.assign(arm=arm, y=np.minimum(time, leaves), event=(time <= leaves) * 1), times


def kaplan_meier_mean(time, event, horizon):
    points = np.unique(time[(event == 1) & (time < horizon)])
    hazard = [((time == t) & (event == 1)).sum() / (time >= t).sum() for t in points]
    return float(np.diff([0, *points, horizon]) @ np.cumprod([1, *(1 - np.array(hazard))]))


def one_study(repeat):
    frame, _ = censored_trial(2_000, repeat)
    roles = {"treatment": "arm", "outcome": "y", "event": "event", "horizon": HORIZON}
    options = TrainOptions(**roles, propensity="randomized", method="q-learning")
    values = as_json(train(LocalRunner(), open_table(frame), options).summary)["arm_values"]
    result = {}
    for arm, rows in frame.groupby("arm"):
        result[f"km_{arm}"] = kaplan_meier_mean(rows.y.to_numpy(), rows.event.to_numpy(), HORIZON)
        result |= {f"{key}_{arm}": value for key, value in values[str(arm)].items()}
    return result


def main():
    runs = run_cases("survival", one_study, [{"repeat": repeat} for repeat in range(200)])
    truths = np.minimum(censored_trial(4_000_000, 10**6)[1], HORIZON).mean(axis=0)
    table = [
        {
            "arm": arm,
            "truth": truth,
            "Kaplan-Meier's bias": runs[f"km_{arm}"].mean() - truth,
            "our bias": runs[f"estimate_{arm}"].mean() - truth,
            "standard error": runs[f"se_{arm}"].mean(),
            "coverage": ((runs[f"low_{arm}"] < truth) & (truth < runs[f"high_{arm}"])).mean(),
        }
        for arm, truth in enumerate(truths)
    ]
    print(markdown(pd.DataFrame(table).round(3)))


if __name__ == "__main__":
    record(main)
