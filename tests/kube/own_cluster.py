"""A Kubernetes of one node that is cut off from the machine, and leaves nothing on it.

It has its own namespaces for the network, mounts, processes and cgroups, and no route out. This is
the part that runs outside them; `node.py` runs inside.
"""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from tests.kube import images
from tests.processes import ROOT, wait_until

CGROUPS = Path("/sys/fs/cgroup")
NAMESPACES = ["--net", "--mount", "--pid", "--ipc", "--uts", "--cgroup"]


@contextmanager
def own_cluster():
    """Yields the words that run a command against it."""
    assert (CGROUPS / "memory").is_dir(), (
        "The test's own cluster needs cgroup v1. To use another, see docs/development.md."
    )
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="itr-kube-")))
        images.save(folder / "images.tar")
        groups = [stack.enter_context(_cgroup(each, folder.name)) for each in _hierarchies()]
        log = stack.enter_context(open(folder / "node.log", "w+"))
        command = ["unshare", *NAMESPACES, "--kill-child", "--mount-proc"]
        command += [sys.executable, "-m", "tests.kube.node", folder]
        starter = psutil.Popen(
            command,
            cwd=ROOT,
            env={"PATH": "/usr/sbin:/usr/bin"},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            preexec_fn=lambda: [(each / "cgroup.procs").write_text("0") for each in groups],
        )
        stack.callback(_end, starter)
        wait_until(lambda: (folder / "ready").exists() or starter.poll() is not None, 600)
        assert starter.poll() is None, (folder / "node.log").read_text()
        (first,) = starter.children()
        yield ["nsenter", "--net", f"--target={first.pid}", "env", f"KUBECONFIG={folder}/config"]


def _end(starter):
    """With the first process of its namespace go all the others, and all their mounts."""
    with suppress(psutil.NoSuchProcess):
        for first in starter.children():
            first.kill()
    starter.wait(120)


def _hierarchies():
    """This process's own group in each hierarchy."""
    for line in Path("/proc/self/cgroup").read_text().split():
        _, controllers, path = line.split(":", 2)
        if (root := CGROUPS / controllers.removeprefix("name=")) != CGROUPS and root.is_dir():
            yield root / path.lstrip("/")


@contextmanager
def _cgroup(parent, name):
    (group := parent / name).mkdir()
    try:
        # A new cpuset starts with no processors.
        for setting in ("cpuset.cpus", "cpuset.mems"):
            if (parent / setting).exists():
                (group / setting).write_text((parent / setting).read_text())
        yield group
    finally:
        for folder, _, _ in os.walk(group, topdown=False):
            os.rmdir(folder)
