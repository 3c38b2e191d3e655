"""Clusters that are unreachable, different, blind to a path, or behind TLS."""

import datetime
import importlib.metadata
import os
import socket

import dask
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from hypothesis import given, strategies

from itr_dask.engine import cluster
from itr_dask.problems import without_credentials
from itr_dask.storage import StoragePath
from tests.cohorts import fit, trial
from tests.object_store import free_port
from tests.processes import running_cluster

TRAINING = ["--treatment", "arm", "--outcome", "y", "--propensity", "randomized"]
ONE_FIT = [*TRAINING, "--method", "direct-2", "--no-tune", "--no-validate", "--json"]
SIMULATE = ["simulate", "--scenario", 1, "--rows", 10, "--out"]


def test_an_unreachable_scheduler(itr, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    address = f"tcp://127.0.0.1:{free_port()}"
    run = itr(*SIMULATE, tmp_path / "d", "--scheduler", address, cluster=False)
    assert run.code == 1
    assert f"No Dask scheduler answers at {address}" in run.err


@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="a setting of Linux")
def test_a_busy_scheduler_gets_the_whole_timeout_to_read(scheduler):
    with dask.config.set({"itr.timeout": 77}), cluster.cluster(scheduler, None) as client:
        own = client.scheduler_comm.comm.stream.socket
        assert own.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) == 77_000


def test_a_cluster_with_another_version(itr, tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.metadata, "version", lambda name: "0.0.1")
    assert "but this is itr-dask 0.0.1" in itr(*SIMULATE, tmp_path / "d").refusal


def test_or_with_other_code_under_the_same_number(itr, tmp_path, other_code):
    assert "but this is itr-dask 0.1.0 (code" in itr(*SIMULATE, tmp_path / "d").refusal


def test_paths_that_only_the_client_can_see(itr, tmp_path):
    """A descriptor's path means something else in every process."""
    trial().to_parquet(tmp_path / "d.parquet")
    folder = os.dup2(os.open(tmp_path, os.O_RDONLY), 900)
    try:
        if not os.path.exists(private := f"/proc/self/fd/{folder}"):
            pytest.skip("needs /proc")
        reading = itr("train", f"{private}/d.parquet", *ONE_FIT, "--out", tmp_path / "m")
        writing = itr(*SIMULATE, f"{private}/out")
    finally:
        os.close(folder)
    assert "cannot see" in reading.refusal
    assert "cannot see" in writing.refusal


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk(itr, tmp_path, monkeypatch):
    def fill_the_disk(self):
        os.makedirs(self.path, exist_ok=True)
        if ".partial-" in self.name:
            os.symlink("/dev/full", f"{self.path}/part-00000.parquet")

    monkeypatch.setattr(StoragePath, "make_folder", fill_the_disk)
    run = itr(*SIMULATE, tmp_path / "d")
    assert (run.code, list(tmp_path.iterdir())) == (1, [])
    assert "No space left on device" in run.err


@pytest.mark.slow
def test_a_model_on_an_object_store(itr, bucket):
    trial().to_parquet(f"{bucket}/d.parquet")
    assert itr("train", f"{bucket}/d.parquet", *ONE_FIT, "--out", f"{bucket}/m").code == 0
    fit(trial(), method="indirect").save(f"{bucket}/m", overwrite=True)
    assert len(StoragePath.of(f"{bucket}/m").names()) == 3
    assert (
        itr("score", f"{bucket}/m", f"{bucket}/*.parquet", "--out", f"{bucket}/out/s.csv").code == 0
    )
    assert StoragePath.of(f"{bucket}/out/s.csv").read().count(b"\n") == 601


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3://key:se/cr+et@bucket/a", "s3://bucket/a"),
        ("s3://key:pa@ss@bucket/x", "s3://bucket/x"),
        ('s3://key:it\'s "a b"?c=d#e@bucket/x', "s3://bucket/x"),
        ("sftp://me@example.org:a://b@host/x", "sftp://host/x"),
        ("s3://k:one@a/x' or 's3://k:t wo@b/y", "s3://a/x' or 's3://b/y"),
        ("tcp://host:8786' or 's3://b/me@home/y", "tcp://host:8786' or 's3://b/me@home/y"),
        ("https://host/a.parquet?signature=secret&x=1", "https://host/a.parquet"),
        ("s3://bucket/part-?.parquet", "s3://bucket/part-?.parquet"),
    ],
)
def test_messages_hold_no_credentials(url, shown):
    assert without_credentials(f"Cannot read '{url}'.") == f"Cannot read '{shown}'."


@given(strategies.text(strategies.characters(exclude_categories=["Cc", "Cs"])))
def test_any_password_is_dropped(password):
    assert without_credentials(f"No 's3://key:{password}@bucket/x'.") == "No 's3://bucket/x'."


def self_signed(path):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=test")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(1)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    path.write_bytes(
        certificate.sign(key, hashes.SHA256()).public_bytes(pem)
        + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    )
    return str(path)


@pytest.mark.slow
def test_tls_to_the_scheduler(itr, tmp_path, monkeypatch, too_large_for_a_task):
    pem = self_signed(tmp_path / "tls.pem")
    names = ["TLS__CA_FILE", *(f"TLS__{role}__CERT" for role in ("SCHEDULER", "WORKER", "CLIENT"))]
    variables = {f"DASK_DISTRIBUTED__COMM__{name}": pem for name in names}
    variables["DASK_DISTRIBUTED__COMM__DEFAULT_SCHEME"] = "tls"
    variables["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] = "True"
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    trial().to_parquet(tmp_path / "d.parquet")
    settings = dask.config.merge(dask.config.config, dask.config.collect_env(variables))
    with dask.config.set(settings), running_cluster(tmp_path, workers=1) as address:
        options = [*ONE_FIT, "--out", tmp_path / "m", "--scheduler", address]
        assert address.startswith("tls://127.0.0.1")
        assert itr("train", tmp_path / "d.parquet", *options, cluster=False).json["rows"] == 600
