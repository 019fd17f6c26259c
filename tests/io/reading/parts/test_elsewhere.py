"""Parts on a cluster, and at URLs."""

import logging
import os
import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import pytest
import xarray as xr

from mabs_dask import InputError, InputWarning, convert, open_cluster, read
from mabs_dask.io.reading.running import check_stopped, reporting, run_all
from tests.io.reading.parts.calls import (
    assert_rows,
    expected,
    only,
    random_records,
    stages_run,
    vcf_bytes,
    write,
)


@pytest.fixture(scope="module")
def client():
    with open_cluster({"type": "local", "n_workers": 1, "threads_per_worker": 2}) as client:
        yield client


@pytest.fixture
def news(caplog):
    caplog.set_level(logging.WARNING, "mabs_dask.cluster")
    return lambda: [r.getMessage() for r in caplog.records if r.name == "mabs_dask.cluster"]


def test_the_command_runs_its_parts_on_a_cluster(client, cli, records, tmp_path, news):
    files = [
        write(tmp_path / "late", vcf_bytes(only(records[200:], "AB"), "AB"), "bgzf"),
        write(tmp_path / "early", vcf_bytes(only(records[:200], "AB"), "AB"), "plain"),
    ]
    profile = tmp_path / "cluster.yaml"
    profile.write_text(f"type: existing\naddress: {client.scheduler.address}\n")
    outcome = cli("convert", *files, "-o", tmp_path / "out", "--cluster", profile)
    assert (outcome.status, news()) == (0, [])
    assert re.findall(r"s\] (\w+)", outcome.err) == ["survey", "read", "write"]
    assert {"survey", "read", "write"} <= stages_run(client)
    assert_rows(read(tmp_path / "out"), *expected(only(records, "AB"), "AB"))

    copy = convert(tmp_path / "out", tmp_path / "copy", region="chrX")
    assert_rows(copy, expected(only(records[400:], "AB"), "AB")[0])
    other = write(tmp_path / "other", vcf_bytes(only(records[::2], "C"), "C"), "bgzf")
    with pytest.warns(InputWarning, match="not listed"):
        joined = read([*files, other])
    assert "match" in stages_run(client)
    assert (joined.samples.values.tolist(), news()) == (["A", "B", "C"], [])


def test_workers_that_cannot_see_the_file(client, records, tmp_path, news):
    """A file in this process's memory is one that no other can see."""
    url, content = f"memory://{tmp_path.name}.vcf", vcf_bytes(records)
    with fsspec.open(url, "wb") as file:
        file.write(content)
    assert_rows(convert(url, tmp_path / "out"), *expected(records))
    assert news() == [
        f"A worker could not read its part, so this process did: {url}: no such file or folder"
    ]
    fsspec.filesystem("memory").rm(url)


def test_a_worker_gives_the_warnings_and_errors_of_one_stream(client, save, records, refusal):
    lines = vcf_bytes(records).splitlines(keepends=True)
    lines[400] = lines[550] = b"chrX\t5\n"
    assert "line 401: 2 fields" in refusal(save(b"".join(lines)))
    # The accent comes too late to be seen in opening the table.
    rows = [f"{n},{'g' * 400},0.5,0.25\n" for n in range(1, 6000)] + ["9999,é,0.5,0.25\n"]
    tables = [
        save(f"chrom,pos,gene,A,B\n{''.join(f'{c},{row}' for row in own)}".encode("cp1252"), c)
        for c, own in (("chr1", rows), ("chr2", rows[:2]))
    ]
    with pytest.warns(InputWarning, match="chr1 is not UTF-8") as said:
        data = read(tables)
    assert data.attrs["warnings"] == [str(each.message) for each in said]
    assert data.gene.values[-3] == "é"


def test_a_file_that_changes_while_it_is_read(records, tmp_path):
    path = write(tmp_path / "calls", vcf_bytes(records), "plain")
    with reporting(lambda *_: os.utime(path, (0, 0))), pytest.raises(InputError, match="changed"):
        convert(path, tmp_path / "out")
    assert os.listdir(tmp_path) == ["calls"]


def test_an_error_stops_the_tasks_that_are_running(monkeypatch):
    monkeypatch.setattr("mabs_dask.io.reading.running.active_client", lambda: None)
    monkeypatch.setattr("dask.system.CPU_COUNT", 2)
    started = threading.Event()

    def failing():
        started.wait()
        raise InputError("first")

    def endless():
        while not started.set():
            check_stopped()

    with pytest.raises(InputError, match="first"):
        run_all("read", [failing, endless])


class Whole(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


class Ranges(Whole):
    def do_GET(self):
        asked, path = self.headers["Range"], self.translate_path(self.path)
        if not (asked and os.path.isfile(path)):
            return super().do_GET()
        start, end = map(int, re.findall(r"\d+", asked))
        with open(path, "rb") as file:
            content = file.read()[start : end + 1]
        self.server.sent += len(content)
        self.send_response(206)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)


@pytest.mark.parametrize("handler", [Whole, Ranges])
def test_a_region_from_a_web_server(tmp_path, monkeypatch, handler):
    pytest.importorskip("aiohttp")
    monkeypatch.undo()
    records = random_records(30)
    # Incompressible records on other contigs, which a server with ranges need not send.
    filler = b"".join(
        b"chrY\t%d\t%s\tA\tC\t.\t.\t.\tAD\t.\t.\t.\n" % (n, os.urandom(1500).hex().encode())
        for n in range(1, 1000)
    )
    path = write(tmp_path / "calls.vcf.gz", vcf_bytes(records) + filler, "bgzf tbi")
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(handler, directory=tmp_path))
    server.sent, server.handle_error = 0, lambda *_: None
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    try:
        data = read(f"http://127.0.0.1:{server.server_port}/{path.name}?key=1", region="chr10")
    finally:
        server.shutdown()
        server.server_close()
    xr.testing.assert_equal(data, read(path, region="chr10"))
    assert_rows(data, expected(records[10:20])[0])
    assert data.attrs["left_out"]["rows outside the region"] == 20 + 999
    assert (0 < server.sent < path.stat().st_size / 2) == (handler is Ranges)
