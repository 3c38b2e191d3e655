"""An S3 server of the tests' own, on loopback, with dummy keys."""

import http.client
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.processes import wait_until

SECRET = "a-dummy-secret-for-tests"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def environment(port):
    """For this process and every one that it starts, so that none looks for keys elsewhere."""
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "FSSPEC_S3_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "a-dummy-key",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running_s3(port):
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    server = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: is_listening(port))
        yield
    finally:
        server.kill()
        server.wait()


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
        reply = self.server.on_create(self) if conditional else self.forward()
        self.close_connection = True
        if reply:
            status, headers, body = reply
            self.send_response_only(status)
            for name, value in (headers | {"Connection": "close"}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


@contextmanager
def running_proxy(behind):
    """Its `on_create(request)` answers each conditional create. None drops the connection."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Relayed) as proxy:
        proxy.behind, proxy.on_create = behind, Relayed.forward
        threading.Thread(target=proxy.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
