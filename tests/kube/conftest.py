"""A cluster, and in it a namespace with an object store. See `make kube-test`."""

import json
import os
import secrets
import time
from contextlib import nullcontext
from pathlib import Path

import pytest

from tests.engine.test_connections import self_signed
from tests.kube import images
from tests.kube.namespace import REPOSITORY, Namespace, Release
from tests.kube.own_cluster import own_cluster

# Set only by someone who wants the cluster of KUBECONFIG used.
REGISTRY = os.getenv("KUBE_TEST_REGISTRY")
COHORTS = """
import numpy as np, pandas as pd, s3fs
s3fs.S3FileSystem().mkdir("study")
random = np.random.default_rng(0)
for part in range(4):
    rows = pd.DataFrame(random.uniform(-1, 1, (30_000, 3)), columns=["x1", "x2", "x3"])
    rows["arm"] = random.integers(0, 2, len(rows))
    rows["y"] = rows.x2 + 2 * np.sign(rows.x1) * (rows.arm - 0.5) + random.normal(0, 1, len(rows))
    rows.to_parquet(f"s3://study/cohort/{part}.parquet")
    # As if sorted in a spreadsheet, with one column left behind.
    rows.assign(y=rows.y.to_numpy()[::-1]).to_parquet(f"s3://study/spoilt/{part}.parquet")
"""


def pod(name, tag, command):
    confined = {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}}
    user = {"runAsNonRoot": True, "runAsUser": 10001, "seccompProfile": {"type": "RuntimeDefault"}}
    container = {"name": name, "image": f"{REPOSITORY}:{tag}", "command": command.split()}
    container |= {"securityContext": confined | user, "envFrom": [{"secretRef": {"name": "keys"}}]}
    return {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {"name": name, "labels": {"app": name}},
        "spec": {"containers": [container], "terminationGracePeriodSeconds": 1},
    }


def add_secrets(namespace, folder):
    password = secrets.token_hex()
    keys = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": password}
    keys |= {"AWS_ENDPOINT_URL": "http://minio:9000", "AWS_EC2_METADATA_DISABLED": "true"}
    keys |= {"MINIO_ROOT_USER": "test", "MINIO_ROOT_PASSWORD": password}
    keys |= {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off"}
    pem = Path(self_signed(folder / "tls.pem")).read_text()
    certificate, end, key = pem.partition("-----END CERTIFICATE-----\n")
    tls = {"ca.crt": certificate + end, "tls.crt": certificate + end, "tls.key": key}
    for name, data in {"keys": keys, "certificates": tls}.items():
        secret = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}}
        namespace.kubectl("create", "-f", "-", input=json.dumps(secret | {"stringData": data}))


def add_store(namespace):
    namespace.kubectl("wait", "--for=create", "serviceaccount/default")
    minio = pod("minio", "minio", "minio server /tmp/store --certs-dir /tmp/certs")
    for each in (minio, pod("tools", "current", "sleep infinity")):
        namespace.kubectl("create", "-f", "-", input=json.dumps(each))
    namespace.kubectl("expose", "pod/minio", "--port=9000")
    namespace.kubectl("wait", "--for=condition=Ready", "pod/minio", "pod/tools", "--timeout=5m")
    namespace.python("tools", COHORTS)


@pytest.fixture(scope="session")
def namespace(tmp_path_factory):
    # With localhost, the nodes have been given the images already.
    if REGISTRY != "localhost":
        images.build_images()
    if REGISTRY not in (None, "localhost"):
        images.push(REGISTRY)
    with nullcontext([]) if REGISTRY else own_cluster() as prefix:
        namespace = Namespace(prefix, f"itr-test-{secrets.token_hex(3)}")
        namespace.kubectl("create", "namespace", namespace.name)
        try:
            level = "pod-security.kubernetes.io/enforce=restricted"
            namespace.kubectl("label", "namespace", namespace.name, level)
            add_secrets(namespace, tmp_path_factory.mktemp("secrets"))
            add_store(namespace)
            yield namespace
        finally:
            namespace.kubectl("delete", "namespace", namespace.name, "--wait=false")


@pytest.fixture
def release(namespace):
    release = Release(namespace, f"rules-{time.monotonic_ns() % 10**6}")
    yield release
    # Shown if the test fails.
    print(release.state())
    namespace.helm("uninstall", release.name, "--ignore-not-found")
    namespace.kubectl("delete", "jobs,pods", "--selector", release.selector)
