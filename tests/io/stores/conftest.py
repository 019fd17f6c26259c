"""Servers on loopback to write stores to, and the stores of earlier releases."""

import json
import logging
import os
import secrets
import shutil
import socket
import threading
from dataclasses import dataclass

import pytest

from mabs_dask.io.stores import remote_site
from mabs_dask.io.stores.places import as_place


@dataclass(frozen=True)
class Bucket:
    url: str
    options: dict

    def __truediv__(self, name):
        return f"{self.url}/{name}"

    @property
    def flags(self):
        texts = {k: x if isinstance(x, str) else json.dumps(x) for k, x in self.options.items()}
        return [f"--storage-option={key}={text}" for key, text in texts.items()]

    def contents(self, folder=""):
        place = as_place(self.url, self.options) / folder
        return {key: (place / key).read_bytes() for key in place.keys()}  # noqa: SIM118


@pytest.fixture(scope="module")
def s3_server():
    """The options that reach moto. A request made without them goes to a port that is deaf.

    Subprocesses and workers inherit these settings, so nothing ever leaves this machine.
    """
    pytest.importorskip("s3fs")
    moto = pytest.importorskip("moto.server")
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with socket.socket() as deaf, pytest.MonkeyPatch.context() as patch:
        deaf.bind(("127.0.0.1", 0))
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
            patch.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{deaf.getsockname()[1]}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_MAX_ATTEMPTS": "1",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        server = moto.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        yield {
            "endpoint_url": endpoint,
            "key": "dummyk3y",
            "secret": "s3cr3tw0rd",
            # On a busy machine, moto may answer later than s3fs would wait.
            "config_kwargs": {"connect_timeout": 120, "read_timeout": 120},
        }
        server.stop()


@pytest.fixture
def s3(s3_server):
    bucket = Bucket(f"s3://test-{secrets.token_hex(4)}", s3_server)
    with as_place(bucket.url, bucket.options).reached() as (system, path):
        system.mkdir(path)
    return bucket


@pytest.fixture
def memory():
    bucket = Bucket(f"memory://{secrets.token_hex(4)}", {})
    yield bucket
    as_place(bucket.url).remove()


@pytest.fixture
def ftp(tmp_path):
    """A file system with real folders, whose connections serve one thread each."""
    servers = pytest.importorskip("pyftpdlib.servers")
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.ioloop import IOLoop

    class Handler(FTPHandler):
        authorizer = DummyAuthorizer()

    (tmp_path / "served").mkdir()
    Handler.authorizer.add_user("me", "s3cr3tw0rd", str(tmp_path / "served"), perm="elradfmw")
    logging.getLogger("pyftpdlib").addHandler(logging.NullHandler())
    server, ended = servers.FTPServer(("127.0.0.1", 0), Handler, IOLoop()), threading.Event()

    def serve():
        while not ended.is_set():
            server.serve_forever(timeout=0.05, blocking=False, handle_exit=False)
        server.close_all()

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    yield Bucket(f"ftp://me:s3cr3tw0rd@127.0.0.1:{server.address[1]}/work", {})
    ended.set()
    thread.join()


@pytest.fixture
def quick_takeover(monkeypatch):
    """The lock of a killed run is given up at once."""
    monkeypatch.setattr(remote_site, "_MISSED_BEATS", 0)


@pytest.fixture(scope="module")
def stores(request, tmp_path_factory):
    """A folder with what is in the test module's `ARCHIVE`."""
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(request.path.with_name(request.module.ARCHIVE), folder, filter="data")
    return folder
