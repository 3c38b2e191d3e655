"""A release that nobody harms."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.deploy.test_chart import EVERY_OPTION
from tests.kube import steps
from tests.kube.namespace import eventually, name_of

ZONE = "Pacific/Kiritimati"


def test_a_schedule_retrains_scores_and_reports_and_then_refuses_a_spoilt_export(
    namespace, release
):
    def values(data):
        own = [steps.retrain(release, data), steps.score(release), steps.report(release)]
        schedule = {"schedule": "* * * * *", "timeZone": ZONE, "failOnRefusal": True, "steps": own}
        return {
            "mode": "ephemeral",
            "tls": {"secret": "certificates"},
            "schedules": {"a": schedule},
        }

    release.install(values("cohort"))
    (first,) = eventually(lambda: release.objects("jobs"))
    namespace.kubectl("patch", f"cronjob/{release.name}-a", "--patch", '{"spec":{"suspend":true}}')
    job = name_of(first)
    assert release.ending(job) == "Complete"
    assert [name_of(each) for each in release.objects("pods")] == [name_of(release.last_pod(job))]

    log = release.log(job)
    result = steps.result_in(log)
    assert (result["promoted"], result["training_workers"]) == (True, 2)
    assert "settings" in log
    stamp = first["metadata"]["annotations"]["batch.kubernetes.io/cronjob-scheduled-timestamp"]
    due = datetime.fromisoformat(stamp).astimezone(ZoneInfo(ZONE))
    retrained, scored, reported = release.outcomes(job)
    assert retrained.startswith("retrain: Version 1 is promoted")
    assert scored.startswith("score: Scored 120,000 rows")
    assert reported == f"report: Written to {release.folder}/{due:%Y-%m-%dT%H%M%S}.html"
    agreement = f"""if True:
        import pandas as pd
        scores = pd.read_parquet("{release.folder}/scores/{due:%Y-%m-%d}").recommended.to_numpy()
        print((scores == (pd.read_parquet("s3://study/cohort").x1 > 0)).mean())
    """
    assert float(namespace.python("tools", agreement)) > 0.98

    # Helm must not contest the patch.
    release.install(values("spoilt"))
    assert namespace.get(f"cronjob/{release.name}-a")["spec"]["suspend"]
    second = release.start("a", "spoilt")
    assert release.ending(second) == "Failed"
    shown = namespace.kubectl("describe", "pods", f"--selector=job-name={second}")
    assert "retrain: Refused: Version 2 is stored but not promoted" in shown
    assert release.outcomes(second)[1:] == ["score: Not run.", "report: Not run."]
    assert len(release.objects("pods")) == 2


def served(namespace, pod, path):
    program = f"""if True:
        import http.client, os
        connection = http.client.HTTPConnection(os.environ["POD_IP"], 8787)
        connection.request("GET", "{path}")
        print(connection.getresponse().status)
    """
    return namespace.python(pod, program) == "200"


def test_a_standing_cluster_is_confined_and_serves_only_what_is_asked_for(namespace, release):
    for wanted in (False, True):
        release.install(
            {"metrics": {"enabled": wanted}, "dashboard": {"enabled": wanted}}, "--wait"
        )
        (scheduler,) = release.running("app.kubernetes.io/component=scheduler")
        worker, _ = release.running("app.kubernetes.io/component=worker")
        pages = [(scheduler, "/metrics"), (scheduler, "/status"), (worker, "/metrics")]
        assert [served(namespace, *page) for page in pages] == [wanted] * 3
    assert json.loads(namespace.python(worker, "confinement.py")) == {
        "Uid": "10001",
        "Gid": "10001",
        "CapBnd": "0000000000000000",
        "NoNewPrivs": "1",
        "Seccomp": "2",
        "writing": ["EROFS", "EROFS"],
        "memory": 1500 * 2**20,
    }


@pytest.mark.parametrize("mode", ["bundled", "ephemeral"])
def test_helm_test(namespace, release, mode):
    assert f"helm test --namespace {namespace.name}" in release.install({"mode": mode})
    said = namespace.helm("test", release.name, *["--logs"] * (mode == "bundled"))
    log = said if mode == "bundled" else release.log(f"{release.name}-test")
    assert "2 of 2 workers shared a fit." in log


def test_the_api_server_takes_every_option(namespace, release):
    values = (
        EVERY_OPTION | steps.by_hand(job := steps.simulate(release, "a")) | {"jobs": {"a": job}}
    )
    manifest = json.loads(release.install(values, "--dry-run=server", "--output=json"))["manifest"]
    namespace.kubectl(
        "create", "--dry-run=server", "--warnings-as-errors", "-f", "-", input=manifest
    )


def test_the_image_has_the_small_xgboost_alone(namespace):
    listed = namespace.kubectl("exec", "tools", "--", "pip", "freeze").split()
    assert [each.split("==")[0] for each in listed if "xgboost" in each or "nvidia" in each] == [
        "xgboost-cpu"
    ]
