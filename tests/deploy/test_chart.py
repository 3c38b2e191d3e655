"""The chart in each mode, as helm renders it."""

import copy
import os
import re
import subprocess
import sys
import tomllib
from functools import cache

import pytest
import yaml

from itr_dask.options.job_files import read_steps
from tests.deploy.chart import (
    CHART,
    containers,
    environment,
    helm,
    mappings,
    needs_tools,
    only,
    pod_spec,
    pod_specs,
    render,
)
from tests.deploy.schemas import objections
from tests.object_store import free_port
from tests.processes import ROOT

pytestmark = [needs_tools, pytest.mark.slow]

JOB = (ROOT / "jobs" / "train.yaml").read_text()
ONE_OFF = {"jobs": {"train": JOB}}
SCHEDULED = {"retrain": {"schedule": "0 2 * * 0", "job": JOB}}
WEEKLY = {"schedule": "0 2 * * 0", "steps": [JOB]}
PEER = {"namespaceSelector": {"matchLabels": {"team": "analysis"}}}
MONITOR = {"podSelector": {"matchLabels": {"app": "prometheus"}}}
NEAR = {"topologyKey": "zone", "labelSelector": {"matchLabels": {"app": "store"}}}
EVERY_OPTION = {
    "image": {"repository": "team/itr", "tag": "7", "pullSecrets": ["pull"]},
    "worker": {
        "replicas": 5,
        "threads": 4,
        "memory": "12Gi",
        "scratch": {"sizeLimit": "50Gi"},
        "podLabels": {"tier": "spot"},
        "nodeSelector": {"pool": "large"},
        "extraVolumes": [{"name": "own", "emptyDir": {}}],
        "extraVolumeMounts": [{"name": "own", "mountPath": "/own"}],
    },
    "client": {"cpu": "500m", "deadlineSeconds": 2_000_000, "ttlSecondsAfterFinished": 0},
    "timeoutSeconds": 60,
    "storage": {"credentialsSecret": "keys", "claim": "cohorts", "mountPath": "/cohorts"},
    "tls": {"secret": "certificates"},
    "networkPolicy": {"allowFrom": [PEER], "allowHttpFrom": [MONITOR]},
    "env": {"AWS_REGION": "eu-west-1", "OPENBLAS_NUM_THREADS": "3"},
    "serviceAccountName": "itr",
    "nodeSelector": {"pool": "batch"},
    "tolerations": [{"key": "batch", "operator": "Exists"}],
    "affinity": {"podAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [NEAR]}},
    "priorityClassName": "batch",
    "podLabels": {"team": "rules", "tier": "steady"},
    "podAnnotations": {"example.org/owner": "The rules team"},
    "extraVolumes": [{"name": "roots", "configMap": {"name": "roots"}}],
    "extraVolumeMounts": [{"name": "roots", "mountPath": "/etc/ssl/own", "readOnly": True}],
}


def weekly(**changes):
    return {"schedules": {"weekly": WEEKLY | changes}}


def external(address):
    return {"mode": "external", "scheduler": {"address": address}}


SETUPS = {
    "defaults": {},
    "bundled": ONE_OFF | SCHEDULED,
    "external": ONE_OFF | SCHEDULED | external("tcp://dask:8786"),
    "operator": ONE_OFF | {"mode": "operator"},
    "ephemeral": ONE_OFF | SCHEDULED | {"mode": "ephemeral"},
    "ephemeral-full": ONE_OFF | SCHEDULED | EVERY_OPTION | {"mode": "ephemeral"},
    "bundled-full": ONE_OFF | SCHEDULED | EVERY_OPTION,
    "external-full": ONE_OFF | SCHEDULED | EVERY_OPTION | external("tls://dask:8786"),
    "operator-full": ONE_OFF | SCHEDULED | EVERY_OPTION | {"mode": "operator"},
}
FULL = [name for name in SETUPS if name.endswith("-full")]


@cache
def rendered(setup):
    return render(SETUPS[setup])


def refusal(values, release="trial"):
    run = helm("template", release, values=values)
    assert run.returncode != 0, "helm accepted it"
    return run.stderr


@pytest.mark.parametrize("setup", SETUPS)
def test_helm_and_the_schemas_accept_it(setup):
    lint = helm("lint", "--strict", values=SETUPS[setup])
    assert lint.returncode == 0, lint.stdout + lint.stderr
    assert [problem for each in rendered(setup) for problem in objections(each)] == []


@pytest.mark.parametrize(
    ("setup", "kind", "fault"),
    [
        ("bundled", "CronJob", {"concurrencyPolicy": "Forbidden"}),
        ("bundled", "CronJob", {"timezone": "Etc/UTC"}),
        ("bundled", "Job", {"backoffLimit": "2"}),
        ("operator", "DaskJob", {"schedule": "0 2 * * 0"}),
    ],
)
def test_the_validation_notices_a_fault(setup, kind, fault):
    manifest = copy.deepcopy(only(kind, rendered(setup)))
    manifest["spec"] |= fault
    assert next(iter(fault)) in " ".join(objections(manifest))


@pytest.mark.parametrize(
    ("setup", "kinds"),
    [
        ("defaults", ["Deployment", "Deployment", "Service"]),
        ("bundled", ["CronJob", "Deployment", "Deployment", "Job", "Service"]),
        ("external", ["CronJob", "Job"]),
        ("operator", ["DaskJob", "Service"]),
        ("ephemeral", ["CronJob", "Job", "Service"]),
    ],
)
def test_what_each_mode_installs(setup, kinds):
    found = [each["kind"] for each in rendered(setup)]
    assert sorted(found) == sorted([*kinds, "ConfigMap", "NetworkPolicy"])


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"mode": "local"}, "/mode"),
        ({"workers": {"replicas": 3}}, "'workers' not allowed"),
        ({"worker": {"replicas": 0}}, "/worker/replicas"),
        ({"worker": {"threads": 1.5}}, "/worker/threads"),
        ({"worker": {"memory": "8GB"}}, "/worker/memory"),
        ({"client": {"cpu": "two"}}, "/client/cpu"),
        ({"image": {"pullPolicy": "always"}}, "/image/pullPolicy"),
        ({"jobs": {"My_job": JOB}}, "My_job"),
        ({"jobs": {"train": {"command": "train"}}}, "/jobs/train"),
        ({"jobs": {"x" * 39: JOB}}, "over 43 characters"),
        # An empty peer would be refused by Kubernetes only at the install.
        ({"networkPolicy": {"allowFrom": [{}]}}, "/networkPolicy/allowFrom"),
        ({"mode": "external"}, "scheduler.address together"),
        ({"scheduler": {"address": "tcp://dask:8786"}}, "scheduler.address together"),
        (external("dask"), "/scheduler/address"),
        (external("tls://dask:8786"), "needs tls.secret"),
        (external("tcp://dask:8786") | {"tls": {"secret": "certificates"}}, "cannot use it"),
        ({"retrain": {"schedule": "0 2 * * 0"}}, "retrain.job together"),
        ({"retrain": {"job": JOB}}, "retrain.job together"),
        (SCHEDULED | {"schedules": {"retrain": WEEKLY}}, "the same CronJob"),
        (weekly(timeZone="Europe/Londn"), "no time zone Europe/Londn"),
        ({"retrain": {"timeZone": "Local"}}, "no time zone Local"),
        (weekly(schedule="0 2 * * 5-1"), "5-1 runs backward"),
        (weekly(schedule=""), "/schedules/weekly/schedule"),
        (weekly(steps=[]), "/schedules/weekly/steps"),
        (weekly(steps=[{"command": "train"}]), "/schedules/weekly/steps/0"),
        (weekly(steps=[JOB, "score.yaml"]), "Step 2 of schedules.weekly names no command"),
        (weekly(steps=["command: score"], failOnRefusal=True), "needs a step"),
        ({"schedules": {"x" * 47: WEEKLY}}, "over 51 characters"),
        (
            {"schedules": {"x" * 46: WEEKLY}, "mode": "ephemeral", "worker": {"replicas": 10}},
            "over 50 characters",
        ),
        ({"storage": {"mountPath": "/tmp"}}, "mountPath cannot be /tmp"),
        ({"storage": {"mountPath": "/etc/itr/files/"}}, "mountPath cannot be"),
        ({"storage": {"mountPath": "/opt"}}, "mountPath cannot be"),
        ({"storage": {"claim": "My Data"}}, "/storage/claim"),
        ({"env": {"POD_IP": "1"}}, "env.POD_IP is set by the chart"),
        ({"env": {"A=B": "1"}}, "A=B"),
        ({"client": {"cpu": "0.0"}}, "/client/cpu"),
        ({"client": {"resources": {"requests": {"cpu": "1500m"}}}}, "above the limit of 1"),
        ({"worker": {"resources": {"requests": {"memory": "9G"}}}}, "above the limit of 8Gi"),
        ({"worker": {"scratch": {"sizeLimit": "1Gi", "volume": {"emptyDir": {}}}}}, "own size"),
        ({"podLabels": {"app.kubernetes.io/name": "x"}}, "set by the chart"),
        ({"podLabels": {"team": "two words"}}, "/podLabels/team"),
        ({"tolerations": [{"operator": "exists"}]}, "/tolerations/0/operator"),
        ({"extraVolumes": [{"name": "scratch", "emptyDir": {}}]}, "name scratch is taken"),
        ({"extraVolumeMounts": [{"name": "a", "mountPath": "/a"}]}, "no volume of the"),
        ({"mode": "ephemeral", "client": {"podLabels": {"a": "b"}}}, "Set worker.podLabels"),
        (SCHEDULED | {"mode": "operator", "client": {"priorityClassName": "a"}}, "Set worker"),
        (external("tcp://dask:8786") | {"metrics": {"enabled": True}}, "starts no cluster"),
    ],
)
def test_bad_values_are_refused(values, said):
    assert said in refusal(values)


@pytest.mark.parametrize("release", ["x" * 45, "2nd", "a.b"])
def test_a_release_name_that_would_make_invalid_objects(release):
    assert "The release's name must" in refusal({}, release)


@pytest.mark.parametrize(
    "schedule",
    ["nightly", "0 2 * *", "0 0 2 * * 0", "*/0 * * * *", "60 2 * * *", "0 2 0 * *", "0 2 * * 1-7"],
)
def test_a_bad_schedule_is_refused(schedule):
    said = refusal({"retrain": {"schedule": schedule, "job": JOB}})
    assert re.search("retrain[./]schedule", said)


@pytest.mark.parametrize("schedule", ["59 23 31 12 6", "*/15 0-8/2,22 1,15 * 1-5"])
def test_a_retraining_keeps_its_schedule_and_never_overlaps(schedule):
    spec = only("CronJob", render({"retrain": {"schedule": schedule, "job": JOB}}))["spec"]
    assert (spec["schedule"], spec["concurrencyPolicy"]) == (schedule, "Forbid")


def test_a_schedule_has_its_steps_in_one_file(tmp_path):
    steps = ["---\ncommand: report\nmodel: m\nout: '{date}.html'", f"{JOB}\n", "  command: score"]
    objects = render(weekly(steps=steps, timeZone="America/Port-au-Prince"))
    assert only("CronJob", objects)["metadata"]["name"] == "trial-weekly"
    (file := tmp_path / "steps.yaml").write_text(
        only("ConfigMap", objects)["data"]["schedule-weekly.yaml"]
    )
    assert [each.command for each in read_steps(str(file), [], {})] == ["report", "train", "score"]


def test_a_role_adds_labels_and_volumes_and_replaces_its_placement():
    objects = rendered("bundled-full")
    templates = {
        each["template"]["spec"]["containers"][0]["name"]: each["template"]
        for each in mappings(objects)
        if "template" in each
    }
    for name, template in templates.items():
        spec, labels = template["spec"], template["metadata"]["labels"]
        own = ("spot", "large", True) if name == "worker" else ("steady", "batch", False)
        volumes = [each["name"] for each in spec["volumes"]]
        assert (labels["tier"], spec["nodeSelector"]["pool"], "own" in volumes) == own
        assert (labels["team"], spec["priorityClassName"]) == ("rules", "batch")
        assert "roots" in volumes
    assert len(templates) == 3


def test_a_worker_is_told_the_size_of_its_scratch_volume():
    spec = pod_spec("worker", rendered("bundled-full"))
    assert spec["volumes"][0] == {"name": "scratch", "emptyDir": {"sizeLimit": "50Gi"}}
    assert environment(spec["containers"][0])["DASK_ITR__DISK_LIMIT"] == "50Gi"
    volume = {"persistentVolumeClaim": {"claimName": "fast"}}
    spec = pod_spec("worker", render({"worker": {"scratch": {"volume": volume}}}))
    assert spec["volumes"][0] == {"name": "scratch"} | volume


def test_dask_is_told_the_limit_and_not_the_request():
    resources = {"requests": {"cpu": 0.25}, "limits": {"memory": "3G"}}
    (worker,) = pod_spec("worker", render({"worker": {"resources": resources}}))["containers"]
    assert worker["resources"] == {
        "requests": {"cpu": 0.25, "memory": "3G"},
        "limits": {"cpu": "2", "memory": "3G"},
    }
    assert "--memory-limit=3G" in worker["args"]


def test_a_job_file_arrives_as_it_was_written():
    text = '  # é {{ x }}\noutcome: y\nreference: No\nwhere: site == "010"\n\n'
    assert only("ConfigMap", render({"jobs": {"a": text}}))["data"]["job-a.yaml"] == text


@pytest.mark.parametrize(("mode", "kind"), [("bundled", "Job"), ("operator", "DaskJob")])
def test_a_job_is_renamed_only_when_it_changes(mode, kind):
    def name(values):
        return only(kind, render(ONE_OFF | {"mode": mode} | values))["metadata"]["name"]

    assert name({}) == name(SCHEDULED | {"worker": {"memory": "1Gi"}})
    assert name({}) != name({"jobs": {"train": JOB + "seed: 1\n"}})
    assert name({}) == name({"client": {"retries": 9, "ttlSecondsAfterFinished": 60}})
    assert name({}) != name({"client": {"memory": "6Gi"}})
    assert name({}) != name({"image": {"tag": "7"}})


@pytest.mark.parametrize("setup", SETUPS)
def test_every_pod_is_restricted(setup):
    for spec in pod_specs(rendered(setup)):
        assert spec["automountServiceAccountToken"] is False
        assert spec["securityContext"]["runAsNonRoot"] is True
        assert spec["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        for container in containers(spec):
            assert container["securityContext"] == {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
            }


@pytest.mark.parametrize("setup", FULL)
def test_every_container_has_the_same_image_storage_and_settings(setup):
    for spec in pod_specs(rendered(setup)):
        volumes = {volume["name"]: volume for volume in spec["volumes"]}
        for container in containers(spec):
            at = {mount["mountPath"]: volumes[mount["name"]] for mount in container["volumeMounts"]}
            variables = environment(container)
            assert container["image"] == "team/itr:7"
            assert container["envFrom"] == [{"secretRef": {"name": "keys"}}]
            assert at["/cohorts"]["persistentVolumeClaim"] == {"claimName": "cohorts"}
            assert at["/etc/itr/tls"]["secret"]["secretName"] == "certificates"
            assert "emptyDir" in at[variables["HOME"]]
            assert variables.items() >= EVERY_OPTION["env"].items()
            assert variables["DASK_SCHEDULER_ADDRESS"].startswith("tls://")
            assert variables["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] == "True"
            assert variables["DASK_ITR__TIMEOUT"] == "60"
            assert variables["DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL"] == "60s"


def test_jobs_dial_the_external_scheduler():
    (container,) = pod_spec("job", only("CronJob", rendered("external")))["containers"]
    assert environment(container)["DASK_SCHEDULER_ADDRESS"] == "tcp://dask:8786"


def test_a_worker_is_given_what_dask_is_told():
    (worker,) = pod_spec("worker", rendered("bundled-full"))["containers"]
    size = {"cpu": "4", "memory": "12Gi"}
    assert worker["resources"] == {"requests": size, "limits": size}
    assert {"--nthreads=4", "--memory-limit=12Gi"} <= set(worker["args"])


def pod_labels(objects):
    for each in objects:
        if each["kind"] == "DaskJob":
            yield from (m["metadata"]["labels"] for m in mappings(each["spec"]) if "metadata" in m)
        elif each["kind"] == "CronJob":
            yield each["spec"]["jobTemplate"]["spec"]["template"]["metadata"]["labels"]
        elif pod_specs(each):
            yield each["spec"]["template"]["metadata"]["labels"]


@pytest.mark.parametrize("setup", SETUPS)
def test_only_the_release_and_named_peers_reach_its_pods(setup):
    policy = only("NetworkPolicy", rendered(setup))["spec"]
    ours = policy["podSelector"]
    assert ours["matchLabels"]["app.kubernetes.io/instance"] == "trial"
    for labels in pod_labels(rendered(setup)):
        assert labels.items() >= ours["matchLabels"].items()
    allowed = [{"from": [{"podSelector": ours}], "ports": [{"protocol": "TCP"}]}]
    if setup in FULL:
        allowed.append({"from": [PEER], "ports": [{"protocol": "TCP", "port": 8786}]})
        allowed.append({"from": [MONITOR], "ports": [{"protocol": "TCP", "port": 8787}]})
    assert policy["ingress"] == allowed


def test_the_policy_can_be_turned_off():
    kinds = [each["kind"] for each in render({"networkPolicy": {"enabled": False}})]
    assert "NetworkPolicy" not in kinds


def test_the_service_selects_the_scheduler_alone():
    selector = only("Service", rendered("bundled"))["spec"]["selector"]
    chosen = [each for each in pod_labels(rendered("bundled")) if each.items() >= selector.items()]
    assert [each["app.kubernetes.io/component"] for each in chosen] == ["scheduler"]


def test_the_chart_and_the_image_agree():
    package = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == package["version"]
    user = pod_spec("worker", rendered("defaults"))["securityContext"]
    assert f"\nUSER {user['runAsUser']}:{user['runAsGroup']}\n" in (ROOT / "Dockerfile").read_text()


def test_a_scheduler_that_never_comes_fails_the_wait():
    address = f"tcp://127.0.0.1:{free_port()}"
    variables = os.environ | {"DASK_SCHEDULER_ADDRESS": address, "DASK_ITR__TIMEOUT": "1"}
    command = [sys.executable, CHART / "files" / "wait_for_cluster.py", "1"]
    run = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=60)
    assert run.returncode == 1
    assert run.stderr.startswith(f"No Dask scheduler answers at {address}")
