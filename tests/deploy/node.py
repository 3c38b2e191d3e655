"""Does a kubelet's work: runs a rendered pod's containers, as processes of this environment."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from tests.deploy.chart import command_line, environment
from tests.processes import wait_until

PROBE = """
import http.client, sys
connection = http.client.HTTPConnection(sys.argv[1], int(sys.argv[2]), timeout=10)
connection.request("GET", sys.argv[3])
sys.exit(connection.getresponse().status != 200)
"""


class Node(ExitStack):
    """Ends its processes on exit. `files` holds the content of each ConfigMap and Secret by name,
    `claims` the folder of each claim, and `services` the address of each Service."""

    def __init__(self, folder, files, claims, services):
        super().__init__()
        self.folder, self.files, self.claims, self.services = folder, files, claims, services

    def start(self, host, command, **options):
        with open(self.folder / f"{host.address}.log", "ab") as log:
            process = subprocess.Popen([*host.prefix, *command], stdout=log, stderr=log, **options)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def logs(self):
        return "\n".join(f"{log.name}:\n{log.read_text()}" for log in self.folder.glob("*.log"))

    def start_container(self, host, spec, container):
        localize = self._mount(host, spec, container)
        rendered = environment(container, host.address)
        variables = {name: localize(value) for name, value in rendered.items()}
        # In place of the cluster's DNS.
        variables["DASK_SCHEDULER_ADDRESS"] = re.sub(
            "(?<=//)[^:]+", lambda name: self.services[name[0]], variables["DASK_SCHEDULER_ADDRESS"]
        )
        program, *arguments = map(localize, command_line(container, rendered))
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("DASK_", "AWS_"))}
        command = [Path(sys.executable).with_name(program), *arguments]
        return self.start(host, command, env=inherited | variables, cwd=self.folder)

    def wait_for_probes(self, host, container, process):
        def answers(request):
            assert process.poll() is None, self.logs()
            port = port_number(container, request["port"])
            probe = [sys.executable, "-Sc", PROBE, host.address, str(port), request["path"]]
            return subprocess.run([*host.prefix, *probe], capture_output=True).returncode == 0

        wait_until(lambda: answers(container["startupProbe"]["httpGet"]))
        assert answers(container["readinessProbe"]["httpGet"])
        assert answers(container["livenessProbe"]["httpGet"])

    def _mount(self, host, spec, container):
        """Lays out the volumes, and returns a function that points a text's paths at them."""
        volumes = {volume["name"]: volume for volume in spec["volumes"]}
        mounts = {mount["mountPath"]: volumes[mount["name"]] for mount in container["volumeMounts"]}
        folders = {path: self._folder(host, volume) for path, volume in mounts.items()}

        def localize(text):
            paths = "|".join(map(re.escape, folders))
            return re.sub(rf"(?<![\w/])({paths})\b", lambda path: str(folders[path[0]]), text)

        for path, volume in mounts.items():
            for name, text in self._content(volume).items():
                (folders[path] / name).write_text(localize(text) if "configMap" in volume else text)
        return localize

    def _folder(self, host, volume):
        if "persistentVolumeClaim" in volume:
            return self.claims[volume["persistentVolumeClaim"]["claimName"]]
        folder = self.folder / host.address / volume["name"]
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def _content(self, volume):
        if "configMap" in volume:
            return self.files[volume["configMap"]["name"]]
        return self.files[volume["secret"]["secretName"]] if "secret" in volume else {}


def port_number(container, name):
    (number,) = [port["containerPort"] for port in container["ports"] if port["name"] == name]
    return number
