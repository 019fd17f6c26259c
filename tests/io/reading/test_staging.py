"""Inputs that are no plain file: pipes, zip files and web servers. And the limits on all."""

import gzip
import io
import os
import sys
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import openpyxl
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

from mabs_dask import convert, read
from mabs_dask.io.reading import text
from mabs_dask.io.reading.tables import workbook
from tests.io.reading.test_damaged import FILES

pytestmark = pytest.mark.filterwarnings("error::mabs_dask.InputWarning")

KINDS = ["table", "maf", "sync", "vcf"]


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


@pytest.mark.parametrize("kind", KINDS)
def test_standard_input_and_zip_files(save, monkeypatch, kind):
    content, expected = FILES[kind].encode(), read(save(FILES[kind]))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(content))))
    xr.testing.assert_equal(read("-"), expected)
    for member in (content, gzip.compress(content)):
        archive = zipped({"d/": "", "d/input": member, "__MACOSX/d/._input": "x"})
        xr.testing.assert_equal(read(save(archive)), expected)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read_once_and_a_device_never(tmp_path, save, refusal):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_text, args=[FILES["table"]], daemon=True).start()
    assert_array_equal(convert(pipe, tmp_path / "out").y, read(save(FILES["table"])).y)
    assert "a device" in refusal(os.devnull)


def test_zip_files_that_cannot_be_read(save, refusal):
    assert "2 files (a.csv, b.csv); unpack" in refusal(save(zipped({"a.csv": "", "b.csv": ""})))
    archive = bytearray(zipped({"a.csv": FILES["table"] * 999}))
    archive[60] ^= 0xFF
    assert refusal(save(bytes(archive))).count("input.txt") == 1


class Plain(SimpleHTTPRequestHandler):
    """As `python -m http.server`, which serves no ranges."""

    def log_message(self, *_):
        pass


class Lengthless(Plain):
    def send_header(self, name, value):
        if name != "Content-Length":
            super().send_header(name, value)


class Unlisted(Plain):
    def list_directory(self, _):
        self.send_error(403)


class Cutting(Plain):
    def copyfile(self, source, target):
        target.write(source.read(-1)[:-20])


@pytest.fixture
def serve(tmp_path):
    pytest.importorskip("aiohttp")
    servers = []

    def start(handler):
        server = ThreadingHTTPServer(("127.0.0.1", 0), partial(handler, directory=tmp_path))
        server.handle_error = lambda *_: None
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        servers.append(server)
        return f"http://127.0.0.1:{server.server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


SERVERS = pytest.mark.parametrize(
    ("handler", "prefix"), [(Plain, ""), (Lengthless, ""), (Unlisted, ""), (Plain, "simplecache::")]
)


@SERVERS
def test_files_on_a_web_server(save, serve, handler, prefix):
    root = prefix + serve(handler)
    # Longer than the 5 MB that fsspec asks for at a time.
    large = "id,A,B\n" + "".join(f"{'v' * 3500}{i},0.5,0.25\n" for i in range(2000))
    save('{"samples": ["D", "R"]}', "pairtree.params.json")
    for name, content in {**{k: FILES[k] for k in (*KINDS, "pairtree")}, "large": large}.items():
        path = save(content, f"{name}.txt")
        xr.testing.assert_equal(read(f"{root}/{name}.txt"), read(path))


@SERVERS
def test_stores_on_a_web_server(save, serve, tmp_path, handler, prefix):
    root = prefix + serve(handler)
    stored = convert(save(FILES["maf"]), tmp_path / "converted")
    xr.testing.assert_equal(read(f"{root}/converted").compute(), stored.compute())
    y = np.random.default_rng(0).random((40, 3))
    zarr.create_group(tmp_path / "bare").create_array("y", data=y, chunks=(5, 3), shards=(20, 3))
    assert_array_equal(read(f"{root}/bare").y, y)


def test_a_download_that_fails_is_never_a_shorter_table(save, serve, refusal):
    save(FILES["table"], "table.csv")
    assert "cannot be opened" in refusal(f"{serve(Cutting)}/table.csv")
    assert "no such file" in refusal(f"{serve(Plain)}/other.csv")


@pytest.mark.parametrize("start", ["", "id,A\nv,0.5\n", FILES["sync"], FILES["vcf"]], ids=range(4))
def test_the_limit_on_empty_lines(save, refusal, start):
    packed = gzip.compress(start.encode()) + gzip.compress(b"\n" * 10**7) * 20
    assert "limit of 2,000,000 empty lines" in refusal(save(packed))


def test_the_limits_on_a_workbook(save, refusal, monkeypatch):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["id", "A"], ["HUGE", 0.5], ["v", 0.25]):
        book.active.append(row)
    book.save(content)
    with zipfile.ZipFile(content) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}

    def changed(old, new):
        return save(zipped({name: part.replace(old, new) for name, part in parts.items()}))

    assert "cell is longer than the limit" in refusal(changed(b"HUGE", b"x" * 2 * text.MAX_LINE))
    assert "limit of 1,048,576 rows" in refusal(changed(b'<row r="3"', b'<row r="2000000000"'))
    monkeypatch.setattr(workbook, "MAX_HELD_BYTES", 1000)
    assert "save the sheet as CSV" in refusal(save(content.getvalue()))
