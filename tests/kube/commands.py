"""Run a program that must succeed."""

import subprocess

from tests.processes import ROOT

TOOLS = ROOT / ".venv-kube"


def run(*command, **options):
    """Its standard output."""
    command = [*map(str, command)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=1800, **options)
    assert done.returncode == 0, f"{' '.join(command)}\n{done.stdout}\n{done.stderr}"
    return done.stdout.strip()
