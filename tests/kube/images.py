"""Build the project's Dockerfile, and the test's other images, without a container registry."""

import hashlib
import os
import shutil
import sys
import tempfile
import tomllib
from contextlib import contextmanager
from pathlib import Path

from tests.kube.commands import run
from tests.object_store import MINIO
from tests.processes import ROOT

# The base, the wheels and the layers stay here, so that a second run is quick.
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "itr-dask-kube-test"
NAME, BASE = "itr-dask-test", "localhost/base:bookworm"
# `next` stands for a later version, and `released` has the code of an earlier one.
TAGS = ("current", "next", "released", "minio", "pause")
RELEASED = "6f24d86"
PACKAGES = "/opt/itr/lib/python3.11/site-packages"


def buildah(*arguments):
    return run("buildah", "--root", CACHE / "store", "--runroot", CACHE / "run", *arguments)


def image(tag):
    return f"localhost/{NAME}:{tag}"


def build_images():
    CACHE.mkdir(parents=True, exist_ok=True)
    if BASE not in buildah("images", "--format", "{{.Name}}:{{.Tag}}"):
        _make_base()
    buildah(
        *["build", "--layers", "--pull-never", "--isolation", "chroot", "--tag", image("current")],
        *["--build-arg", f"BASE={BASE}", "--volume", f"{_wheels()}:/wheels:ro", ROOT],
    )
    with _derived(image("current"), image("next")) as (_, root):
        Path(f"{root}{PACKAGES}/itr_dask/later.py").write_text("# A change of the code.\n")
    with _derived(image("current"), image("released")) as (_, root):
        shutil.rmtree(f"{root}{PACKAGES}/itr_dask")
        check_out_release("itr_dask", f"{root}{PACKAGES}")
    with _derived(BASE, image("minio")) as (_, root):
        shutil.copy(MINIO, f"{root}/usr/bin/minio")
    with _derived(BASE, image("pause")) as (container, _):
        buildah("config", "--entrypoint", '["sleep", "infinity"]', "--cmd", "", container)
    buildah("rmi", "--prune")


def check_out_release(path, folder):
    with tempfile.NamedTemporaryFile() as archive:
        run("git", "-C", ROOT, "archive", "--output", archive.name, RELEASED, path)
        run("tar", "--extract", "--file", archive.name, "--directory", folder)


def push(registry):
    for tag in TAGS:
        buildah("push", image(tag), f"docker://{registry}/{NAME}:{tag}")


def save(archive):
    """In one archive, so that they share their layers."""
    with tempfile.TemporaryDirectory() as layout:
        for tag in TAGS:
            buildah("push", "--disable-compression", image(tag), f"oci:{layout}:{image(tag)}")
        run("tar", "--create", "--file", archive, "--directory", layout, ".")


@contextmanager
def _derived(source, name):
    """Yields a container, and the folder of its files."""
    container = buildah("from", "--pull-never", source)
    try:
        yield container, buildah("mount", container)
        buildah("commit", "--quiet", container, name)
    finally:
        buildah("rm", container)


def _make_base():
    """Stands in for the Dockerfile's own base: the same Debian, with Debian's Python 3.11."""
    packages = "python3,python3-venv,python-is-python3,passwd,tzdata"
    variables = ["PATH=/usr/sbin:/usr/bin", "PIP_NO_INDEX=1", "PIP_FIND_LINKS=/wheels"]
    with _derived("scratch", BASE) as (container, root), tempfile.TemporaryDirectory() as folder:
        archive = Path(folder) / "base.tar"
        run("mmdebstrap", "--variant=minbase", f"--include={packages}", "bookworm", archive)
        run("tar", "--extract", "--file", archive, "--directory", root, "--exclude=./dev/*")
        buildah("config", *[f"--env={each}" for each in variables], container)


def _wheels():
    """A folder with all that the Dockerfile installs, so that the build needs no network."""
    package = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extras = package["project"]["optional-dependencies"]
    wanted = [
        *package["build-system"]["requires"],
        *[each.replace("xgboost", "xgboost-cpu") for each in package["project"]["dependencies"]],
        *[each for extra in ("excel", "monitoring", "s3") for each in extras[extra]],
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
