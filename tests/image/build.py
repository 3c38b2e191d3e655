"""Build the project's Dockerfile without a container registry."""

import hashlib
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

from tests.image.podman import CACHE, buildah, podman, run
from tests.processes import ROOT

REPOSITORY, TAG = "localhost/itr-dask", "test"
IMAGE = f"{REPOSITORY}:{TAG}"
BASE = "localhost/itr-dask-base:bookworm"


def build_image():
    """Returns the image's size in bytes, unpacked."""
    CACHE.mkdir(parents=True, exist_ok=True)
    if not podman("images", "--quiet", BASE):
        _make_base()
    buildah(
        *["build", "--layers", "--pull-never", "--isolation", "chroot", "--tag", IMAGE],
        *["--build-arg", f"BASE={BASE}", "--volume", f"{_wheels()}:/wheels:ro", ROOT],
    )
    podman("image", "prune", "--force")
    return int(podman("image", "inspect", "--format", "{{.Size}}", IMAGE))


def _make_base():
    """Stands in for the Dockerfile's own base: the same Debian, with Debian's Python 3.11."""
    packages = "python3,python3-venv,python-is-python3,passwd"
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder) / "base.tar"
        run("mmdebstrap", "--variant=minbase", f"--include={packages}", "bookworm", archive)
        variables = ["PATH=/usr/sbin:/usr/bin", "PIP_NO_INDEX=1", "PIP_FIND_LINKS=/wheels"]
        podman("import", *[f"--change=ENV {each}" for each in variables], archive, BASE)


def _wheels():
    """A folder with all that the Dockerfile installs, so that the build needs no network."""
    package = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extras = package["project"]["optional-dependencies"]
    wanted = [
        *package["build-system"]["requires"],
        *[each.replace("xgboost", "xgboost-cpu") for each in package["project"]["dependencies"]],
        *extras["excel"],
        *extras["s3"],
    ]
    constraints, folder = ROOT / "constraints.txt", CACHE / "wheels"
    done = folder / hashlib.sha256(f"{wanted}{constraints.read_text()}".encode()).hexdigest()
    if not done.exists():
        shutil.rmtree(folder, ignore_errors=True)
        run(
            *[sys.executable, "-m", "pip", "download", "--dest", folder, *wanted],
            *["--constraint", constraints, "--python-version", "3.11", "--only-binary", ":all:"],
        )
        done.touch()
    return folder
