"""The chart's rendered objects, running as containers that each have their own address."""

import subprocess
import sys
from contextlib import contextmanager

from tests.deploy import service
from tests.deploy.chart import pod_spec, render
from tests.deploy.network import hosts
from tests.deploy.node import port_number
from tests.deploy.test_rendered_pods import scheduler_service, stored_files
from tests.image.pods import Node


class Release:
    def __init__(self, objects, node, network, volume):
        self.objects, self.node, self.network, self.volume = objects, node, network, volume
        self.scheduler = self._start("scheduler", "scheduler")
        self.workers = [self._start("worker", host) for host in network if "worker" in host]

    def start_job(self, name):
        """`name` is "retrain", for the CronJob, or a key of the chart's `jobs`."""
        jobs = [each for each in self.objects if each["kind"] in ("Job", "CronJob")]
        pod = pod_spec("job", [job for job in jobs if f"-{name}" in job["metadata"]["name"]])
        waiting = self.node.start(self.network["client"], pod, *pod["initContainers"])
        assert waiting.wait() == 0, waiting.logs()
        return self.node.start(self.network["client"], pod, *pod["containers"])

    def _start(self, component, host):
        pod = pod_spec(component, self.objects)
        return self.node.start(self.network[host], pod, *pod["containers"])


@contextmanager
def running_release(values, folder):
    objects, volume = render(values), folder / "volume"
    name, port = scheduler_service(objects)
    workers = [f"worker-{number}" for number in range(values["worker"]["replicas"])]
    files, claims = stored_files(objects, folder), {values["storage"]["claim"]: volume}
    with (
        hosts(["service", "scheduler", "client", *workers]) as network,
        Node(folder, files, claims, {name: network["service"].address}) as node,
    ):
        release = Release(objects, node, network, volume)
        # A Service forwards only to a pod that is ready.
        release.scheduler.wait_for_probes()
        target_port = port_number(release.scheduler.spec, port["targetPort"])
        ends = network["service"].address, port["port"], network["scheduler"].address, target_port
        command = [*network["service"].prefix, sys.executable, service.__file__, *map(str, ends)]
        forwarder = node.enter_context(subprocess.Popen(command))
        node.callback(forwarder.kill)
        for worker in release.workers:
            worker.wait_for_probes()
        yield release
