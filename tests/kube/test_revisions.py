"""One-off jobs through upgrades and rollbacks."""

from tests.kube import steps
from tests.kube.images import check_out_release
from tests.kube.namespace import eventually, name_of


def only_job(release):
    def settled():
        return len(jobs := release.objects("jobs")) == 1 and name_of(jobs[0])

    return eventually(settled)


def test_a_finished_job_runs_again_only_if_it_is_asked_for_again(namespace, release):
    release.install(first := {"jobs": {"a": steps.simulate(release, "a")}})
    job = only_job(release)
    assert release.ending(job) == "Complete"
    release.install({})
    namespace.helm("rollback", release.name)
    assert release.ending(job) == "Complete"
    assert release.outcomes(job)[0].startswith("simulate: Done before.")

    # Helm also makes a Job again that has passed its lifetime.
    release.install(first | {"client": {"ttlSecondsAfterFinished": 0}})
    eventually(lambda: not release.objects("jobs"))
    release.install(first)
    assert release.ending(job) == "Complete"

    # An upgrade that brings it back asks for it anew.
    release.install({})
    release.install(first)
    assert release.ending(job) == "Failed"
    assert "exists already" in release.outcomes(job)[0]


def test_a_failed_job_can_be_run_again_from_the_step_that_failed(namespace, release):
    own = [steps.simulate(release, name) for name in "ab"]
    files = "import s3fs; s3fs.S3FileSystem()"
    namespace.python("tools", f"{files}.touch('{release.folder}/b/obstacle')")
    release.install({"mode": "ephemeral", "jobs": {"two": {"steps": own}}})
    job = only_job(release)
    assert release.ending(job) == "Failed"

    namespace.python("tools", f"{files}.rm('{release.folder}/b/obstacle')")
    namespace.kubectl("delete", "job", job)
    release.upgrade("--reuse-values")
    assert release.ending(job) == "Complete"
    assert ["Done before" in each for each in release.outcomes(job)] == [True, False]


def test_a_release_of_the_older_chart_upgrades(namespace, release, tmp_path):
    check_out_release("deploy/helm", tmp_path)
    retrain = steps.retrain(release, **{"no-tune": True, "outer-folds": 2})
    values = {
        "image": {"tag": "released"},
        "worker": {"replicas": 1},
        "scheduler": {"cpu": "300m"},
        "client": {"cpu": "600m"},
        "jobs": {"retrain": steps.simulate(release, "a")},
        "retrain": {"schedule": "0 2 1 1 *", "suspend": True, "job": retrain},
    }
    release.install(values, chart=tmp_path / "deploy/helm", small=False)
    job = only_job(release)
    assert release.ending(job) == "Complete"
    made = namespace.get("job", job)["metadata"]["uid"]

    # The chart alone, with the older image. The finished job stays as it is.
    for _ in range(2):
        release.upgrade("--reuse-values", "--wait")
        assert [each["metadata"]["uid"] for each in release.objects("jobs")] == [made]
    run = release.start("retrain", "older")
    assert release.ending(run) == "Complete"
    assert steps.result_in(release.log(run))["promoted"]

    release.install(values | {"image": {"tag": "current"}, "jobs": {}}, "--wait")
    run = release.start("retrain", "newer")
    assert release.ending(run) == "Complete"
    assert "Version 1 is current" in release.outcomes(run)[0]
