"""What each part of `auto` and of the nuisance models earns: the same cohorts, without it.

make peers
python -m benchmarks.ablation
python -m benchmarks.ablation --suites by-risk ihdp --parts by-risk single-index "nuisance index"
python -m benchmarks.ablation --suites rough --rows 700000 --parts "close search"

A part is taken out by a patch. The errors are geometric means over the cohorts, as ratios to those
with every part, so a part that earns its place has figures above 1.
"""

import argparse
import time
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.accuracy import options_for
from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases
from benchmarks.suite import SUITES, make_case
from itr_dask.engine.runner import LocalRunner
from itr_dask.evaluation import aipw_effects
from itr_dask.intake.analysis import Analysis
from itr_dask.methods.auto import procedure
from itr_dask.policy.schema import encode_features
from itr_dask.tables import open_table
from itr_dask.workflows.preparation import prepare
from itr_dask.workflows.train import check_training

SUITED, JUDGED = procedure._suited, procedure.Judged.of


def giving(value):
    return lambda *_, **__: value


def without_member(name):
    def judged(rows, members):
        return JUDGED(rows, {each: members[each] for each in members if each != name})

    return {
        "methods.auto.procedure._suited": lambda *given: [e for e in SUITED(*given) if e != name],
        "methods.auto.procedure.Judged.of": judged,
    }


# These leave the nuisance models as they are.
OF_THE_RULE = {name: without_member(name) for name in procedure.PRIOR} | {
    "log link": {"methods.auto.scaling.Scale.fit": giving(None)},
    "extremes": {"methods.auto.tails.split_off_extremes": giving(None)},
}
PARTS = OF_THE_RULE | {
    "known boxes": {"regression.AdditiveFit.rough_shapes": giving([])},
    "boxes": {"regression.boxes.search._Search.run": giving(None)},
    "hidden pairs and triples": {"regression.boxes.proposals.Proposer.hidden": giving([])},
    "simpler boxes": {"regression.boxes.selection.Stepwise.simplified": lambda s, a, c, *_: c},
    "close search": {"regression.additive._searched_closely": giving(None)},
    "ramps": {"regression.rough_columns._ramps": giving([])},
    "pairs": {"regression.spline.candidates.MOST_PAIRED_SHAPES": 0},
    "levels": {"regression.levels.LEAST_EVIDENCE": np.inf},
    "nuisance trees": {"nuisance.stack.fit_trees": giving(None)},
    "nuisance index": {"nuisance.stack.fit_single_index": giving(None)},
    "shared edges": {"nuisance.cross_fitting.with_shared_edges": lambda stacks, _: stacks},
}


def with_nuisances(case):
    """As training has the cohort before it fits a rule, and the seconds that this took."""
    training = check_training(LocalRunner(), open_table(case.train), options_for(case))
    analysis, started = (
        Analysis(LocalRunner(), training.study, training.options),
        time.process_time(),
    )
    prepare(analysis, training.treatment)
    training.treatment.model_outcomes(analysis)
    return analysis, time.process_time() - started


def measured(case, analysis, seconds):
    cohort, started = analysis.cohort, time.process_time()
    decision = procedure.METHOD.fit(cohort, {})
    seconds += time.process_time() - started
    unit, x = (
        cohort.info.outcome.unit,
        encode_features(analysis.study.schema.features, case.test),
    )
    scores = decision.predict(x)[:, 0] * unit
    effects = np.concatenate(cohort.blocks.map(aipw_effects).collect()) * unit
    se = effects.std() / np.sqrt(len(effects))
    return {
        "regret": case.regret(scores > 0),
        "error": np.sqrt(np.mean((scores - case.benefit) ** 2)),
        "se": se,
        "z": (effects.mean() - case.effect) / se,
        "seconds": seconds,
    }


def run(name, repeat, rows, parts):
    case, results = make_case(name, repeat, rows), {}
    whole = with_nuisances(case)
    for part in ["nothing", *parts]:
        with ExitStack() as stack:
            for target, new in PARTS.get(part, {}).items():
                stack.enter_context(patch(f"itr_dask.{target}", new))
            is_same = part == "nothing" or part in OF_THE_RULE
            results[part] = measured(case, *whole if is_same else with_nuisances(case))
    return {"without": results}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", default=["tables", "general", "rough"])
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--rows", type=int)
    given = parser.parse_args()
    suite_of = {name: suite for suite in given.suites for name in SUITES[suite]}
    cases = [
        {"name": name, "repeat": repeat, "rows": given.rows, "parts": given.parts}
        for repeat in range(given.repeats)
        for name in suite_of
    ]
    runs = pd.DataFrame(
        found
        | {"without": part, "name": case.name, "suite": suite_of[case.name]}
        | {
            f"log {each}": np.log(found[each] / case.without["nothing"][each])
            for each in ("error", "se")
        }
        for case in run_cases("ablation", run, cases).itertuples()
        for part, found in case.without.items()
    )
    parts = runs.groupby("without", sort=False)
    table = runs.pivot_table("regret", "without", "suite", sort=False).assign(
        error=np.exp(parts["log error"].mean()),
        worst_error=np.exp(parts["log error"].max()),
        on=runs.name[parts["log error"].idxmax()].to_numpy(),
        effect_se=np.exp(parts["log se"].mean()),
        effect_covered=parts.z.agg(lambda z: (z.abs() < 1.96).mean()),
        seconds=parts.seconds.mean(),
    )
    print(markdown(table.round(3).reset_index()))


if __name__ == "__main__":
    record(main)
