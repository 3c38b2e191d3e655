"""What an operator does with kubectl and helm."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tests.deploy.chart import CHART, HELM
from tests.kube.commands import TOOLS, run
from tests.kube.images import NAME
from tests.processes import wait_until

REPOSITORY = f"{os.getenv('KUBE_TEST_REGISTRY', 'localhost')}/{NAME}"
INDEX = "batch.kubernetes.io/job-completion-index"
# With requests as large as the limits, two such workers would leave a node of two cores no room.
SMALL = {"resources": {"requests": {"cpu": "100m"}}}
VALUES = {
    "image": {"repository": REPOSITORY, "tag": "current"},
    "worker": {"replicas": 2, "threads": 1, "memory": "1500Mi"},
    "scheduler": {"memory": "1Gi"},
    "client": {"memory": "2Gi"},
    "storage": {"credentialsSecret": "keys"},
    "env": {"DASK_ITR__CHECKPOINT_SECONDS": "1"},
}

# Each look starts kubectl.
eventually = partial(wait_until, seconds=600, pause=1)


def name_of(found):
    return found["metadata"]["name"]


@dataclass(frozen=True)
class Namespace:
    prefix: list[str]
    name: str

    def kubectl(self, *arguments, **options):
        return run(*self.prefix, TOOLS / "bin/kubectl", "-n", self.name, *arguments, **options)

    def helm(self, *arguments, **options):
        return run(*self.prefix, HELM, "-n", self.name, *arguments, **options)

    def get(self, *arguments):
        return json.loads(self.kubectl("get", *arguments, "--output=json"))

    def python(self, pod, program):
        """`program` is its text, or a file of the folder `inside`."""
        if program.endswith(".py"):
            program = (Path(__file__).with_name("inside") / program).read_text()
        return self.kubectl("exec", "--stdin", pod, "--", "python", "-", input=program)

    def evict(self, pod):
        """As `kubectl drain` does."""
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod}}
        path = f"/api/v1/namespaces/{self.name}/pods/{pod}/eviction"
        self.kubectl("create", "--raw", path, "-f", "-", input=json.dumps(eviction))


@dataclass(frozen=True)
class Release:
    namespace: Namespace
    name: str

    @property
    def selector(self):
        return f"app.kubernetes.io/instance={self.name}"

    @property
    def folder(self):
        return f"s3://study/{self.name}"

    def install(self, values, *flags, chart=CHART, small=True):
        """Or upgrade."""
        roles = (
            ["worker"] if values.get("mode") == "ephemeral" else ["worker", "scheduler", "client"]
        )
        merged = VALUES | values | {k: VALUES[k] | values[k] for k in VALUES.keys() & values}
        merged |= {role: SMALL | merged[role] for role in roles if small}
        return self.upgrade(
            "--install", "--values=-", *flags, chart=chart, input=json.dumps(merged)
        )

    def upgrade(self, *flags, chart=CHART, **options):
        return self.namespace.helm("upgrade", self.name, chart, *flags, **options)

    def objects(self, kind, *labels):
        return self.namespace.get(kind, "--selector", ",".join([self.selector, *labels]))["items"]

    def running(self, *labels):
        """The names of such pods."""
        return [
            name_of(pod)
            for pod in self.objects("pods", *labels)
            if pod["status"]["phase"] == "Running" and "deletionTimestamp" not in pod["metadata"]
        ]

    def start(self, schedule, job):
        self.namespace.kubectl("create", "job", job, f"--from=cronjob/{self.name}-{schedule}")
        return job

    def ending(self, job):
        """Complete or Failed, once it is."""

        def ended():
            conditions = self.namespace.get("job", job)["status"].get("conditions", [])
            return {each["type"] for each in conditions} & {"Complete", "Failed"}

        return eventually(ended).pop()

    def last_pod(self, job):
        pods = self.objects("pods", f"batch.kubernetes.io/job-name={job}")
        pods = [pod for pod in pods if pod["metadata"]["labels"].get(INDEX, "0") == "0"]
        return max(pods, key=lambda pod: pod["metadata"]["creationTimestamp"])

    def outcomes(self, job):
        (status,) = self.last_pod(job)["status"]["containerStatuses"]
        return status["state"]["terminated"]["message"].splitlines()

    def log(self, job):
        return self.namespace.kubectl("logs", name_of(self.last_pod(job)), "--container=job")

    def state(self):
        parts = [self.namespace.kubectl("get", "jobs,pods", "--selector", self.selector)]
        for pod in map(name_of, self.objects("pods")):
            with suppress(AssertionError):
                parts += [pod, self.namespace.kubectl("logs", pod, "--all-containers", "--tail=12")]
        return "\n".join(parts)
