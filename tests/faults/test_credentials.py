import base64
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import yaml

import mabs_dask as mabs
from mabs_dask.io.stores.store import write_dataset
from tests.faults.helpers import FLAGS, MABS, contents

SECRET = "s3cr3tw0rd"
BASIC = base64.b64encode(f"me:{SECRET}".encode()).decode()


class Guarded(SimpleHTTPRequestHandler):
    """Serves those who know the secret, and fails on a chunk of `broken.zarr`."""

    def send_head(self):
        if SECRET not in self.path and BASIC not in self.headers.get("Authorization", ""):
            return self.send_error(403)
        if "broken.zarr/y/c/1" in self.path:
            return self.send_error(500)
        return super().send_head()

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    pytest.importorskip("aiohttp")
    folder = tmp_path_factory.mktemp("served")
    data = mabs.simulate(200, 4, n_components=2, alphabet="binary", output=folder / "y.zarr")
    data["y"].to_pandas().to_csv(folder / "y.csv")
    write_dataset(data[["y"]].chunk(variants=100), folder / "broken.zarr")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Guarded, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def assert_clean(text):
    assert SECRET not in text
    assert BASIC not in text


@pytest.mark.parametrize(
    "url",
    [
        "http://me:{secret}@{host}/y.zarr",
        "http://me:{secret}@{host}/y.csv",
        "http://{host}/y.csv?token={secret}",
    ],
)
def test_no_credential_reaches_the_result_or_the_report(cli, host, tmp_path, url):
    output = tmp_path / "out.zarr"
    fitted = cli("fit", url.format(secret=SECRET, host=host), "-o", output, *FLAGS)
    assert fitted.status == 0, fitted.err
    assert cli("report", output).status == 0
    (source,) = mabs.open_result(output).attrs["source"]
    assert source.startswith(f"http://{host}/y.")
    assert_clean(fitted.out + fitted.err + str(contents(tmp_path)))


@pytest.mark.parametrize(
    "url", ["http://me:{secret}@{host}/broken.zarr", "http://{host}/missing.csv?token={secret}"]
)
def test_no_credential_reaches_an_error(cli, host, tmp_path, url):
    outcome = cli("fit", url.format(secret=SECRET, host=host), "-o", tmp_path / "out.zarr", *FLAGS)
    assert outcome.status != 0
    assert host in outcome.err
    assert_clean(outcome.err + str(contents(tmp_path)))


def test_no_credential_reaches_the_logs_of_a_job(host, queue_profile, tmp_path):
    tmp_path.joinpath("cluster.yaml").write_text(yaml.safe_dump(queue_profile))
    url = f"http://me:{SECRET}@{host}/broken.zarr"
    command = [*MABS, "fit", url, "-o", "out.zarr", *FLAGS, "--cluster", "cluster.yaml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    logs = "".join(path.read_text() for path in Path(queue_profile["log_directory"]).iterdir())
    assert done.returncode == 1
    assert "broken.zarr" in logs, done.stderr
    assert_clean(logs + done.stderr)
