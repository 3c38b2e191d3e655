"""Does a kubelet's work with `podman run`: every flag comes from the rendered pod.

`podman kube play` cannot stand in: see docs/kubernetes.md.
"""

import os
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack
from pathlib import Path

from dask.utils import parse_bytes

from tests.deploy.chart import command_line, environment
from tests.deploy.node import PROBE, port_number
from tests.image.podman import podman
from tests.processes import wait_until


class Container:
    def __init__(self, name, spec, host):
        self.name, self.spec, self.host = name, spec, host

    def is_running(self):
        return podman("inspect", "--format", "{{.State.Running}}", self.name) == "true"

    def wait(self):
        """Its exit code."""
        return int(podman("wait", self.name))

    def logs(self):
        return podman("logs", self.name, with_errors=True)

    def python(self, script):
        """Runs a script of inside/ beside the container's own process. Returns its output."""
        source = (Path(__file__).with_name("inside") / script).read_text()
        return podman("exec", self.name, "python", "-c", source)

    def wait_for_probes(self):
        def answers(probe):
            assert self.is_running(), self.logs()
            request = self.spec[probe]["httpGet"]
            port = port_number(self.spec, request["port"])
            command = [sys.executable, "-Sc", PROBE, self.host.address, str(port), request["path"]]
            return not subprocess.run([*self.host.prefix, *command], capture_output=True).returncode

        wait_until(lambda: answers("startupProbe") or time.sleep(1), seconds=180)
        assert answers("readinessProbe")
        assert answers("livenessProbe")


class Node(ExitStack):
    """Removes its containers on exit. Takes the same arguments as the node of tests/deploy."""

    def __init__(self, folder, files, claims, services):
        super().__init__()
        self.folder, self.files, self.claims, self.services = folder, files, claims, services

    def start(self, host, pod, container):
        name = f"{container['name']}-{uuid.uuid4().hex[:8]}"
        variables = environment(container, host.address)
        program, *arguments = command_line(container, variables)
        self.callback(podman, "rm", "--force", "--ignore", "--time", 0, name)
        podman(
            *["run", "--detach", "--name", name, "--pull", "never", "--entrypoint", program],
            *[f"--env={key}={value}" for key, value in variables.items()],
            *_confinement(pod, container),
            *self._network(host),
            *self._mounts(host, pod, container),
            container["image"],
            *arguments,
        )
        return Container(name, container, host)

    def _network(self, host):
        assert host.namespace, "the image test needs the right to make network namespaces"
        # The hosts file stands in for the cluster's DNS.
        names = self.services | {host.namespace: host.address}
        return [
            f"--network=ns:/run/netns/{host.namespace}",
            f"--hostname={host.namespace}",
            "--http-proxy=false",
            *[f"--add-host={name}:{address}" for name, address in names.items()],
        ]

    def _mounts(self, host, pod, container):
        volumes = {volume["name"]: volume for volume in pod["volumes"]}
        for mount in container["volumeMounts"]:
            folder = self._lay_out(host, volumes[mount["name"]], pod["securityContext"]["fsGroup"])
            access = "ro" if mount.get("readOnly") else "rw"
            yield f"--volume={folder}:{mount['mountPath']}:{access}"

    def _lay_out(self, host, volume, group):
        """A volume belongs to root, and the pod reaches it through its fsGroup."""
        if claim := volume.get("persistentVolumeClaim"):
            folder = self.claims[claim["claimName"]]
        else:
            folder = self.folder / host.address / volume["name"]
        folder.mkdir(parents=True, exist_ok=True)
        os.chown(folder, 0, group)
        folder.chmod(0o2770)
        if source := volume.get("configMap") or volume.get("secret"):
            for name, text in self.files[source.get("name") or source["secretName"]].items():
                (folder / name).write_text(text)
                (folder / name).chmod(source.get("defaultMode", 0o644))
        return folder


def _confinement(pod, container):
    user, rights = pod["securityContext"], container["securityContext"]
    limits = container["resources"]["limits"]
    memory = parse_bytes(limits["memory"])
    return [
        f"--user={user['runAsUser']}:{user['runAsGroup']}",
        f"--group-add={user['fsGroup']}",
        f"--read-only={rights['readOnlyRootFilesystem']}",
        # Podman would otherwise add writable folders that Kubernetes does not.
        "--read-only-tmpfs=false",
        *[f"--cap-drop={name}" for name in rights["capabilities"]["drop"]],
        *([] if rights["allowPrivilegeEscalation"] else ["--security-opt=no-new-privileges"]),
        f"--cpus={limits['cpu']}",
        f"--memory={memory}",
        f"--memory-swap={memory}",
    ]
