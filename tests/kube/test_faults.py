"""What clusters do to a run."""

import re
import time

import pytest

from tests.kube import steps
from tests.kube.namespace import INDEX, eventually

PODS = {
    "bundled": {
        each: f"app.kubernetes.io/component={each}" for each in ("worker", "job", "scheduler")
    },
    "ephemeral": {"worker": f"{INDEX}=1", "job": f"{INDEX}=0", "scheduler": f"{INDEX}=0"},
}


def during_a_fit(release, mode, role):
    """A pod of that role, once a shared fit has made some way."""
    eventually(lambda: release.running(PODS[mode]["job"]))
    (scheduler,) = eventually(lambda: release.running(PODS[mode]["scheduler"]))
    release.namespace.python(scheduler, "await_checkpoint.py")
    return release.running(PODS[mode][role])[0]


@pytest.mark.parametrize("mode", PODS)
def test_a_run_outlives_a_worker_its_own_pod_and_the_scheduler(namespace, release, mode):
    own = steps.by_hand(steps.simulate(release, "first"), steps.retrain(release, **steps.LONG))
    # The one retry is for the scheduler.
    release.install(own | {"mode": mode, "client": {"retries": 1}})
    job = release.start("weekly", release.name)

    namespace.kubectl("delete", "pod", during_a_fit(release, mode, "worker"))
    eventually(lambda: "A shared fit broke off" in release.log(job), seconds=90)
    namespace.evict(evicted := during_a_fit(release, mode, "job"))
    namespace.kubectl("wait", "--for=delete", f"pod/{evicted}")
    scheduler = during_a_fit(release, mode, "scheduler")
    assert "Going on from the checkpoint" in release.log(job)
    assert not namespace.get("job", job)["status"].get("failed")
    namespace.kubectl("delete", "pod", scheduler)

    assert release.ending(job) == "Complete"
    log = release.log(job)
    assert re.search(r"resumes from round [1-9]", log)
    assert steps.result_in(log)["training_workers"] == 2
    simulated, retrained = release.outcomes(job)
    assert simulated.startswith("simulate: Done before.")
    assert retrained.startswith("retrain: Version 1 is promoted")


@pytest.mark.parametrize("mode", PODS)
def test_an_upgrade_loses_no_run(namespace, release, mode):
    own = steps.by_hand(steps.retrain(release, **steps.LONG), steps.report(release))
    release.install(values := own | {"mode": mode})
    job = release.start("weekly", release.name)
    during_a_fit(release, mode, "job")
    release.install(values | {"image": {"tag": "next"}})

    assert release.ending(job) == "Complete"
    assert ("goes on in its own pod" in release.log(job)) == (mode == "bundled")
    assert release.outcomes(job)[0].startswith("retrain: Version 1 is promoted")


def test_every_pod_ends_within_seconds_when_all_stop_together(namespace, release):
    release.install({"jobs": {"long": steps.retrain(release, **steps.LONG)}})
    during_a_fit(release, "bundled", "job")
    namespace.helm("uninstall", release.name)
    started = time.monotonic()
    eventually(lambda: not release.objects("pods"))
    # Kubernetes kills after 30.
    assert time.monotonic() - started < 15
