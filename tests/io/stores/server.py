"""moto's S3 server on 127.0.0.1, behind a layer that records requests and fails those that a test picks."""

import io
import logging
import socket
import threading
from typing import NamedTuple

KEY_ID, SECRET, TOKEN = "DUMMYKEYID4711", "dummy/secret+4712", "dummy-token-4713"
REGION = "us-east-1"
_DENIAL = "<Error><Code>AccessDenied</Code><Message>Denied to {who}</Message></Error>"


class Request(NamedTuple):
    method: str
    path: str
    query: str
    span: range | None
    agent: str


class Server:
    """`fault` sees each request first. It may answer "deny", "drop", "cut" (halfway), or None to serve it."""

    def __init__(self):
        import boto3
        from moto.server import create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
        self.requests, self.fault = [], lambda request: None
        self._moto, self._lock = create_backend_app("s3"), threading.Lock()
        self._server = make_server("127.0.0.1", 0, self._serve, threaded=True)
        self.endpoint = f"http://127.0.0.1:{self._server.server_port}"
        keys = {"aws_access_key_id": KEY_ID, "aws_secret_access_key": SECRET, "aws_session_token": TOKEN}
        self.options = {"aws_endpoint_url": self.endpoint, "aws_region": REGION, "max_retries": 0, **keys}
        self.client = boto3.client("s3", endpoint_url=self.endpoint, region_name=REGION, **keys)
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self):
        self.client.close()
        self._server.shutdown()
        self._server.server_close()

    def put(self, bucket, key, content):
        """Straight into moto, which spares a request for each of a thousand objects."""
        from moto.core import DEFAULT_ACCOUNT_ID
        from moto.s3.models import s3_backends

        with self._lock:
            s3_backends[DEFAULT_ACCOUNT_ID]["aws"].put_object(bucket, key, content)

    def _serve(self, environ, start_response):
        first, _, last = environ.get("HTTP_RANGE", "").removeprefix("bytes=").partition("-")
        span = range(int(first), int(last) + 1) if first and last else None
        line = (environ[name] for name in ("REQUEST_METHOD", "PATH_INFO", "QUERY_STRING"))
        request = Request(*line, span, environ.get("HTTP_USER_AGENT", ""))
        self.requests.append(request)
        fault, connection = self.fault(request), environ["werkzeug.socket"]
        if fault == "deny":
            start_response("403 Forbidden", [("Content-Type", "application/xml")])
            # As real stores do, it quotes what it was sent.
            yield _DENIAL.format(who=f"{KEY_ID} with {TOKEN}").encode()
            return
        if fault != "drop":
            with self._lock:
                body = b"".join(self._moto(environ, start_response))
            yield body[: len(body) // 2] if fault == "cut" else body
        if fault:
            connection.shutdown(socket.SHUT_RDWR)
            raise ConnectionResetError


class Bucket:
    def __init__(self, server, name):
        self.server, self.name, self.url, self.options = server, name, f"s3://{name}", server.options
        self.flags = [f"--storage-option={key}={value}" for key, value in self.options.items()]
        server.client.create_bucket(Bucket=name)

    def put(self, key, content, **settings):
        """Store bytes, or a frame as Parquet, and return the URL."""
        if not isinstance(content, bytes):
            content.write_parquet(stream := io.BytesIO(), **settings)
            content = stream.getvalue()
        self.server.put(self.name, key, content)
        return f"{self.url}/{key}"

    def get(self, key):
        return self.server.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def names(self):
        listed = self.server.client.list_objects_v2(Bucket=self.name).get("Contents", [])
        return [item["Key"] for item in listed if not item["Key"].endswith("/")]

    def bytes_read(self, key=""):
        reads = (item for item in self.server.requests if item.method == "GET" and item.span)
        return sum(len(item.span) for item in reads if item.path.startswith(f"/{self.name}/{key}"))


def assert_no_secret(text):
    assert not [secret for secret in (KEY_ID, SECRET, TOKEN) if secret in text]
