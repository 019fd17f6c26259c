"""To those who may read a bucket but not list it, S3 answers 403 for a key that is not there."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mabs_dask as mabs
from tests.support import gaussian

TRUTH = gaussian(0, 300, 4, 2, 0.02)
DENIED = b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"


@pytest.fixture
def options(s3_server, tmp_path):
    """Those that reach the files of `tmp_path` as the objects of s3://bucket."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            path = tmp_path / unquote(urlsplit(self.path).path).removeprefix("/bucket").lstrip("/")
            status, body = (200, path.read_bytes()) if path.is_file() else (403, DENIED)
            if status == 200 and (span := self.headers["Range"]):
                first, last = span.removeprefix("bytes=").split("-")
                status, body = 206, body[int(first) : int(last or len(body)) + 1]
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else body)

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield {
            "storage_options": s3_server
            | {"endpoint_url": f"http://127.0.0.1:{server.server_port}"}
        }
        server.shutdown()


def test_a_file_and_its_data_store_are_read(options, tmp_path):
    pd.DataFrame(TRUTH.y, columns=list("abcd")).to_csv(tmp_path / "y.csv", index=False)
    mabs.convert(tmp_path / "y.csv", tmp_path / "y.zarr")
    for name in ("y.csv", "y.zarr"):
        assert_allclose(mabs.read(f"s3://bucket/{name}", **options)["y"], TRUTH.y, rtol=1e-6)


def test_a_result_opens_whole(options, tmp_path):
    result = TRUTH.fit(TRUTH.y, constraint="simplex", output=tmp_path / "out.zarr")
    assert not result["background"].any()  # which Zarr would not write
    xr.testing.assert_equal(mabs.open_result("s3://bucket/out.zarr", **options), result)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_chunk_that_is_refused_is_never_taken_for_fill(options, tmp_path, zarr_format):
    data = xr.Dataset({"y": (("variants", "samples"), TRUTH.y)})
    data.to_zarr(tmp_path / "y.zarr", zarr_format=zarr_format)
    lazy = mabs.read("s3://bucket/y.zarr", **options)["y"]
    assert_allclose(lazy, TRUTH.y, rtol=1e-6)
    (tmp_path / "y.zarr/y" / {2: "0.0", 3: "c/0/0"}[zarr_format]).unlink()
    with pytest.raises((mabs.InputError, mabs.RunError), match="leave to list the bucket"):
        np.asarray(lazy)


@pytest.mark.parametrize("opener", [mabs.read, mabs.open_result])
def test_what_may_not_be_read_is_refused_as_such(options, opener):
    with pytest.raises(mabs.InputError, match=r"Access Denied|Forbidden"):
        opener("s3://bucket/none.zarr", **options)
