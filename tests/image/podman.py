"""Run podman and buildah, with the test's own settings and a store of images of its own."""

import os
import subprocess
from pathlib import Path

# The base, the wheels and the layers stay here, so that a second run is quick.
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "itr-dask-image-test"
STORE = ["--root", CACHE / "store", "--runroot", "/run/itr-dask-image-test"]
SETTINGS = {"CONTAINERS_CONF": str(Path(__file__).with_name("containers.conf"))}


def run(*command, with_errors=False):
    """The command's standard output, and if asked its standard error too."""
    done = subprocess.run(
        [*map(str, command)],
        env=os.environ | SETTINGS,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT if with_errors else subprocess.PIPE,
        text=True,
        timeout=1800,
    )
    assert done.returncode == 0, f"{done.args}\n{done.stdout}\n{done.stderr}"
    return done.stdout.strip()


def podman(*arguments, **options):
    return run("podman", *STORE, *arguments, **options)


def buildah(*arguments):
    return run("buildah", *STORE, *arguments)
