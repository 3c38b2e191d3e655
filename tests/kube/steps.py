"""Job files for a release's own folder of the store."""

import json

ROLES = {"treatment": "arm", "outcome": "y", "propensity": "randomized"}
# Shared fits that last long enough to be harmed.
SLOWLY = {"n_estimators": 5000, "learning_rate": 0.002, "max_depth": 2}
LONG = {"no-tune": True, "outer-folds": 2, "param": SLOWLY}


def step(command, **options):
    return json.dumps({"command": command} | options)


def retrain(release, data="cohort", **options):
    paths = {"data": f"s3://study/{data}", "registry": f"{release.folder}/registry"}
    return step("retrain", **paths, **ROLES, method="direct-2", json=True, **options)


def score(release):
    paths = {"model": f"{release.folder}/registry", "out": f"{release.folder}/scores/{{date}}"}
    return step("score", data="s3://study/cohort", strict=True, **paths)


def report(release):
    folder = release.folder
    return step("report", model=f"{folder}/registry", out=f"{folder}/{{date}}T{{time}}.html")


def simulate(release, name):
    """Quick, and it fails if it is run twice."""
    return step("simulate", scenario=1, rows=100, out=f"{release.folder}/{name}")


def by_hand(*steps):
    return {"schedules": {"weekly": {"schedule": "0 2 * * 0", "suspend": True, "steps": steps}}}


def result_in(log):
    (result,) = [json.loads(line) for line in log.splitlines() if line.startswith("{")]
    return result
