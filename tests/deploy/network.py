"""Hosts that each have their own address, as pods do."""

import random
import shutil
import subprocess
import uuid
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass


@dataclass(frozen=True)
class Host:
    address: str
    namespace: str | None = None

    @property
    def prefix(self):
        """Goes before a command, to run it on this host."""
        return ("ip", "netns", "exec", self.namespace) if self.namespace else ()


@contextmanager
def hosts(names):
    """Network namespaces on a bridge with no way out, or loopback where those are not allowed."""
    switch = f"itr-{uuid.uuid4().hex[:8]}"
    with ExitStack() as stack:
        if _add_switch(stack, switch):
            yield {name: _add_host(stack, switch, n) for n, name in enumerate(names, 1)}
        else:
            # The chart's ports are fixed, so two runs at once need different addresses.
            subnet = f"127.{random.randrange(1, 255)}.{random.randrange(255)}"
            yield {name: Host(f"{subnet}.{n}") for n, name in enumerate(names, 1)}


def _ip(arguments):
    subprocess.run(["ip", *arguments.split()], check=True, capture_output=True)


def _add_namespace(stack, name):
    _ip(f"netns add {name}")
    stack.callback(_ip, f"netns delete {name}")


def _add_switch(stack, switch):
    if not shutil.which("ip"):
        return False
    try:
        _add_namespace(stack, switch)
        _ip(f"-n {switch} link add name bridge0 up type bridge")
    except subprocess.CalledProcessError:
        return False
    return True


def _add_host(stack, switch, number):
    namespace, address = f"{switch}-{number}", f"192.0.2.{number}"
    _add_namespace(stack, namespace)
    _ip(f"-n {switch} link add name port{number} type veth peer name eth0 netns {namespace}")
    _ip(f"-n {switch} link set port{number} master bridge0 up")
    _ip(f"-n {namespace} address add {address}/24 dev eth0")
    _ip(f"-n {namespace} link set eth0 up")
    _ip(f"-n {namespace} link set lo up")
    return Host(address, namespace)
