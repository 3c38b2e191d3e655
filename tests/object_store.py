"""MinIO, a real S3 server, on loopback and with dummy keys. A proxy adds rare replies."""

import http.client
import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import botocore.session

from tests.processes import ROOT, wait_until

MINIO = shutil.which("minio", path=f"{ROOT}/.venv-minio/bin{os.pathsep}{os.environ['PATH']}")
KEY, SECRET = "a-dummy-key", "a-dummy-secret-for-tests"


def free_port():
    """Not one that the system hands out, or a cluster could take it before the server does."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", 15_000 + secrets.randbelow(15_000)))
            return probe.getsockname()[1]


def environment(port):
    """For this process and every one that it starts, so that none looks for keys elsewhere."""
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "FSSPEC_S3_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def _running(command, is_ready, **settings):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    server = subprocess.Popen(command, env=os.environ | settings, **quiet)
    try:
        wait_until(is_ready)
        yield
    finally:
        server.kill()
        server.wait()


def running_minio(port, folder):
    def is_ready():
        connection = http.client.HTTPConnection("127.0.0.1", port)
        with closing(connection), suppress(OSError):
            connection.request("GET", "/minio/health/cluster")
            return connection.getresponse().status == 200

    command = [MINIO, "server", folder / "data", "--certs-dir", folder / "certs"]
    off = dict.fromkeys(["MINIO_UPDATE", "MINIO_BROWSER", "MINIO_CALLHOME_ENABLE"], "off")
    keys = {"MINIO_ROOT_USER": KEY, "MINIO_ROOT_PASSWORD": SECRET}
    return _running([*command, "--address", f"127.0.0.1:{port}"], is_ready, **off, **keys)


def running_moto(port):
    """It checks no signature, so a proxy may change a request on its way."""
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    return _running(command, lambda: is_listening(port))


def aws_client(service):
    endpoint = os.environ["AWS_ENDPOINT_URL"]
    return botocore.session.Session().create_client(service, endpoint_url=endpoint)


def user_who_may(actions, under):
    """fsspec's settings for a user with these rights alone, to the objects under a URL."""
    bucket, _, prefix = under.removeprefix("s3://").partition("/")
    on_objects = [f"s3:{action}" for action in actions if action != "ListBucket"]
    rights = [{"Action": on_objects, "Resource": [f"arn:aws:s3:::{bucket}/{prefix}*"]}]
    if "ListBucket" in actions:
        within = {"StringLike": {"s3:prefix": [f"{prefix}*"]}}
        rights.append(
            {
                "Action": ["s3:ListBucket"],
                "Resource": [f"arn:aws:s3:::{bucket}"],
                "Condition": within,
            }
        )
    policy = {"Version": "2012-10-17", "Statement": [{"Effect": "Allow"} | r for r in rights]}
    keys = aws_client("sts").assume_role(
        RoleArn="arn:minio:iam:::role/tests", RoleSessionName="tests", Policy=json.dumps(policy)
    )["Credentials"]
    return {
        "endpoint_url": os.environ["AWS_ENDPOINT_URL"],
        "key": keys["AccessKeyId"],
        "secret": keys["SecretAccessKey"],
        "token": keys["SessionToken"],
    }


def error_reply(status, code):
    body = f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()
    return status, {"Content-Length": str(len(body))}, body


class Relayed(BaseHTTPRequestHandler):
    """One request on its way to the tests' S3 server."""

    protocol_version = "HTTP/1.1"

    def forward(self):
        connection = http.client.HTTPConnection("127.0.0.1", self.server.behind)
        try:
            connection.request(self.command, self.path, self.body, dict(self.headers))
            reply = connection.getresponse()
            return reply.status, dict(reply.getheaders()), reply.read()
        finally:
            connection.close()

    def relay(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        conditional = self.command == "PUT" and "If-None-Match" in self.headers
        reply = (self.server.on_create if conditional else self.server.on_other)(self)
        self.close_connection = True
        if reply:
            status, headers, body = reply
            self.send_response_only(status)
            if headers.pop("Transfer-Encoding", None):
                headers["Content-Length"] = str(len(body))
            for name, value in (headers | {"Connection": "close"}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


@contextmanager
def running_proxy(behind):
    """Its `on_create(request)` answers each conditional create, and its `on_other` the rest.
    None drops the connection."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Relayed) as proxy:
        proxy.behind, proxy.on_create, proxy.on_other = behind, Relayed.forward, Relayed.forward
        threading.Thread(target=proxy.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
