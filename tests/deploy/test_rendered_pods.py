"""The chart's own commands, environment and job file, run as real processes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from itr_dask.registry.log import Registry
from tests.cohorts import trial
from tests.deploy.chart import CHART, needs_tools, only, pod_spec, render
from tests.deploy.network import hosts
from tests.deploy.node import Node, port_number
from tests.engine.test_connections import self_signed
from tests.object_store import free_port

pytestmark = pytest.mark.slow

# From this size on the workers share the fit, through the tracker inside the scheduler.
ROWS = 100_000
RETRAIN = """\
command: retrain
data: /data/cohort.parquet
registry: /data/registry
treatment: arm
outcome: y
propensity: randomized
method: direct-2
no-tune: true
outer-folds: 2
param: {n_estimators: 5}
json: true
"""
WORKERS = ["worker-1", "worker-2"]
SMALL = {
    "worker": {"replicas": len(WORKERS), "threads": 1, "memory": "2Gi"},
    "storage": {"claim": "cohorts"},
    "timeoutSeconds": 90,
}
SETUPS = {
    "cron-job-with-tls": {
        "retrain": {"schedule": "0 2 * * 0", "job": RETRAIN},
        "tls": {"secret": "certificates"},
    },
    "dask-job": {"mode": "operator", "jobs": {"first": RETRAIN}},
}


def scheduler_service(objects):
    """Its name and its one port. For a DaskJob, as the operator would create it."""
    (found,) = [each for each in objects if each["kind"] in ("Service", "DaskJob")]
    name, spec = found["metadata"]["name"], found["spec"]
    if found["kind"] == "DaskJob":
        name, spec = f"{name}-scheduler", spec["cluster"]["spec"]["scheduler"]["service"]
    (port,) = spec["ports"]
    return name, port


def stored_files(objects, folder):
    pem = Path(self_signed(folder / "tls.pem")).read_text()
    certificate, end, key = pem.partition("-----END CERTIFICATE-----\n")
    config_map = only("ConfigMap", objects)
    return {
        config_map["metadata"]["name"]: config_map["data"],
        "certificates": {"ca.crt": certificate + end, "tls.crt": certificate + end, "tls.key": key},
    }


def start_cluster(node, network, objects, service_port):
    scheduler, worker = pod_spec("scheduler", objects), pod_spec("worker", objects)
    pods = []
    for name, spec in {"scheduler": scheduler, **dict.fromkeys(WORKERS, worker)}.items():
        host, (container,) = network[name], spec["containers"]
        pods.append((host, container, node.start_container(host, spec, container)))

    # A Service forwards only to a pod that is ready.
    node.wait_for_probes(*pods[0])
    target_port = port_number(scheduler["containers"][0], service_port["targetPort"])
    ends = network["service"].address, service_port["port"], network["scheduler"].address
    script = Path(__file__).with_name("service.py")
    node.start(network["service"], [sys.executable, script, *map(str, [*ends, target_port])])
    for pod in pods[1:]:
        node.wait_for_probes(*pod)


@needs_tools
@pytest.mark.parametrize("setup", SETUPS)
def test_the_rendered_pods_promote_a_model(setup, tmp_path):
    objects = render(SMALL | SETUPS[setup])
    volume = tmp_path / "volume"
    volume.mkdir()
    trial(ROWS).to_parquet(volume / "cohort.parquet")
    files = stored_files(objects, tmp_path)
    service_name, service_port = scheduler_service(objects)
    job = pod_spec("job", objects)

    with (
        hosts(["service", "scheduler", "client", *WORKERS]) as network,
        Node(
            tmp_path, files, {"cohorts": volume}, {service_name: network["service"].address}
        ) as node,
    ):
        # Kubernetes may start the job before its cluster.
        waiting = node.start_container(network["client"], job, *job["initContainers"])
        start_cluster(node, network, objects, service_port)
        assert waiting.wait(timeout=200) == 0, node.logs()
        running = node.start_container(network["client"], job, *job["containers"])
        assert running.wait(timeout=300) == 0, node.logs()

    log = (tmp_path / f"{network['client'].address}.log").read_text()
    result = json.loads(log.splitlines()[-1])
    assert (result["promoted"], result["verdict"]) == (True, "personalize")
    assert (result["rows"], result["training_workers"]) == (ROWS, len(WORKERS))
    assert Registry.at(str(volume / "registry")).last().current.number == 1


def test_a_scheduler_that_never_comes_fails_the_wait():
    address = f"tcp://127.0.0.1:{free_port()}"
    variables = os.environ | {"DASK_SCHEDULER_ADDRESS": address, "DASK_ITR__TIMEOUT": "1"}
    command = [sys.executable, CHART / "files" / "wait_for_cluster.py", "1"]
    run = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=60)
    assert run.returncode == 1
    assert run.stderr.startswith(f"No Dask scheduler answers at {address}")
