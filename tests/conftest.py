import json
import os
import signal
import sys
import uuid
from dataclasses import dataclass

# Small matrices only lose from threads, and the workers need the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("DASK_SCHEDULER_ADDRESS", None)
os.environ.pop("ITR_DEBUG", None)
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

import fsspec
import pytest
from distributed import Client

from itr_dask.cli.app import build_app
from tests import object_store
from tests.cohorts import resize
from tests.processes import running_cluster

# A shell starts a background job with Ctrl-C ignored, and some tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)

S3_PORT = object_store.free_port()
os.environ.update(object_store.environment(S3_PORT))
# On import, fsspec took the port of the process that started this one for pytest-xdist.
fsspec.config.set_conf_env(fsspec.config.conf)


@pytest.fixture(scope="session")
def scheduler(tmp_path_factory):
    """The address of one cluster of two workers, which all tests share."""
    with running_cluster(tmp_path_factory.mktemp("cluster"), workers=2) as address:
        yield address


@pytest.fixture
def client(scheduler):
    with Client(scheduler) as client:
        yield client


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    if not object_store.MINIO:
        pytest.skip("needs MinIO, a real S3 server: run .ci/install-minio")
    with object_store.running_minio(S3_PORT, tmp_path_factory.mktemp("minio")):
        yield


@pytest.fixture
def bucket(s3_server):
    name = uuid.uuid4().hex
    fsspec.filesystem("s3").mkdir(name)
    return f"s3://{name}"


@pytest.fixture
def proxy(bucket, monkeypatch):
    """From here on, this process reaches the tests' S3 server through the proxy."""
    with object_store.running_proxy(S3_PORT) as proxy:
        address = f"http://127.0.0.1:{proxy.server_port}"
        monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": address})
        yield proxy


@pytest.fixture(params=["disk", "s3"])
def anywhere(request, tmp_path):
    """An empty folder, on the disk or on the tests' own object store."""
    if request.param == "s3":
        return request.getfixturevalue("bucket")
    (tmp_path / "store").mkdir()
    return str(tmp_path / "store")


@pytest.fixture
def too_large_for_a_task(monkeypatch):
    """Sends a cohort of any size down the path of a large one."""
    resize(monkeypatch, task_bytes=0)


@pytest.fixture
def other_code(monkeypatch, tmp_path_factory):
    """This process seems to have another build of the package than the cluster has."""
    (file := tmp_path_factory.mktemp("package") / "__init__.py").touch()
    monkeypatch.setattr(sys.modules["itr_dask"].__spec__, "origin", str(file))


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    @property
    def refusal(self):
        """The one message of a run that ended with exit code 2."""
        assert (self.code, self.out) == (2, ""), self.err
        assert "Traceback" not in self.err
        return self.err[self.err.index("Error: ") :]


@pytest.fixture
def itr(scheduler, capfd):
    """Runs the command line in this process, which saves its imports, on the shared cluster."""

    def run(*arguments, cluster=True):
        capfd.readouterr()
        where = ["--scheduler", scheduler] if cluster else []
        with pytest.raises(SystemExit) as end:
            build_app()([*map(str, arguments), *where], prog_name="itr")
        return Finished(end.value.code, *capfd.readouterr())

    return run
