"""The project's own image, run as the chart says. See `make image-test`."""

import json
import re
import shutil

import pandas as pd
import pytest

from itr_dask.registry.log import Registry
from tests.cohorts import trial, write_parts
from tests.image.build import IMAGE, REPOSITORY, TAG, build_image
from tests.image.podman import podman
from tests.image.release import running_release

# Enough for the workers to share the fit, and for that fit to outlast a checkpoint and a kill.
ROWS, ROUNDS = 120_000, 300
RETRAIN = f"""\
command: retrain
data: /data/cohort
registry: /data/out/registry
treatment: arm
outcome: y
propensity: randomized
method: direct-2
no-tune: true
outer-folds: 2
param: {{n_estimators: {ROUNDS}, max_depth: 2, learning_rate: 0.02}}
json: true
"""
SCORE = "{command: score, model: /data/out/registry, data: /data/cohort, out: /data/out/scores}"
REPORT = "{command: report, model: /data/out/registry, out: /data/out/report.html}"
VALUES = {
    "image": {"repository": REPOSITORY, "tag": TAG},
    "worker": {"replicas": 2, "threads": 1, "memory": "3Gi"},
    "storage": {"claim": "cohorts"},
    "tls": {"secret": "certificates"},
    "retrain": {"schedule": "0 2 * * 0", "job": RETRAIN},
    "jobs": {"score": SCORE, "report": REPORT},
    "env": {"DASK_ITR__CHECKPOINT_SECONDS": "1"},
}
COHORT = trial(ROWS)


@pytest.fixture(scope="module")
def image_bytes():
    size = build_image()
    print(f"\nThe image has {size / 1e6:,.0f} MB.")
    return size


@pytest.fixture(scope="module")
def installed(image_bytes, tmp_path_factory):
    with running_release(VALUES, tmp_path_factory.mktemp("node")) as release:
        write_parts(COHORT, release.volume / "cohort", [ROWS // 4] * 4)
        yield release


@pytest.fixture
def release(installed):
    shutil.rmtree(installed.volume / "out", ignore_errors=True)
    return installed


def assert_confined(container, gibibytes):
    assert json.loads(container.python("confinement.py")) == {
        "Uid": "10001",
        "Gid": "10001",
        "CapBnd": "0000000000000000",
        "NoNewPrivs": "1",
        "Seccomp": "2",
        "writing": ["EROFS", "EROFS"],
        "memory": gibibytes * 2**30,
    }


def finish(job):
    assert job.wait() == 0, job.logs()
    return job.logs()


def assert_promoted_and_scored(release, log):
    (result,) = [json.loads(line) for line in log.splitlines() if line.startswith("{")]
    assert (result["promoted"], result["verdict"], result["rows"]) == (True, "personalize", ROWS)
    assert Registry.at(str(release.volume / "out/registry")).last().current.number == 1

    finish(release.start_job("score"))
    scores = pd.read_parquet(release.volume / "out/scores")
    assert (scores.recommended.to_numpy() == (COHORT.x1 > 0)).mean() > 0.99
    return result


def test_the_image_has_the_small_xgboost_alone(image_bytes):
    listed = podman("run", "--rm", "--network=none", "--entrypoint=pip", IMAGE, "freeze")
    assert re.findall(r"^(?:xgboost|nvidia)[\w-]*", listed, re.MULTILINE) == ["xgboost-cpu"]
    assert image_bytes < 1.4e9


def test_confined_containers_promote_a_model_and_score_a_cohort(release):
    job = release.start_job("retrain")
    assert_confined(job, gibibytes=4)
    assert_confined(release.scheduler, gibibytes=2)
    for worker in release.workers:
        assert_confined(worker, gibibytes=3)

    log = finish(job)
    assert "resumes from round" not in log
    assert assert_promoted_and_scored(release, log)["training_workers"] == 2
    # Matplotlib wants somewhere to write.
    finish(release.start_job("report"))
    assert "<img" in (release.volume / "out/report.html").read_text()


def test_a_worker_killed_during_the_fit_costs_only_the_rounds_since_the_checkpoint(release):
    job, victim = release.start_job("retrain"), release.workers[0]
    release.scheduler.python("await_checkpoint.py")
    podman("kill", victim.name)
    assert victim.wait() == 137
    # As its Deployment would.
    podman("start", victim.name)

    log = finish(job)
    resumed = re.search(r"resumes from round (\d+)", log)
    assert resumed, log
    assert 0 < int(resumed[1]) < ROUNDS
    print(f"\nThe fit {resumed[0]} of {ROUNDS}.")
    assert_promoted_and_scored(release, log)
    victim.wait_for_probes()


def test_every_container_ends_when_kubernetes_asks(release):
    """A first process ignores SIGTERM unless it handles it. Last, since it ends the cluster."""
    job = release.start_job("retrain")
    release.scheduler.python("await_checkpoint.py")
    codes = []
    for container in [job, *release.workers, release.scheduler]:
        # After its grace period Kubernetes kills, and the code would be 137.
        podman("stop", "--time", 30, container.name)
        codes.append(container.wait())
    assert codes == [130, 0, 0, 0]
