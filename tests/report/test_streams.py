"""Complex results through the command line: the summary, the page and the exports."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import mabs_dask as mabs
from mabs_dask.cli import mabs as command_line
from mabs_dask.report import plot_constellations, plot_weights
from workflows.scenarios import pools_and_radio as radio

CASE = radio.burst(np.random.default_rng(0), 400, 5, 2, radio.qam(4), 20)


def run(*words):
    done = CliRunner().invoke(command_line, [*map(str, words)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("radio")
    np.save(folder / "y.npy", CASE.y)
    np.save(folder / "pilots.npy", CASE.symbols[:6])
    flags = ("--alphabet", "qpsk", "--constraint", "none", "--known", folder / "pilots.npy")
    return folder, run("fit", folder / "y.npy", *flags, "-o", folder / "out.zarr")


def test_the_summary_and_the_page_give_each_stream(fitted):
    folder, summary = fitted
    sigma = mabs.open_result(folder / "out.zarr")["sigma"].values
    decibels = 10 * np.log10((np.abs(CASE.channel) ** 2 / sigma**2).sum(1))
    said = [float(line.split()[1]) for line in summary.splitlines() if " dB" in line]
    np.testing.assert_allclose(said, decibels, atol=0.2)
    run("report", folder / "out.zarr", "-o", folder / "out.html")
    page = (folder / "out.html").read_text()
    assert "order of their pilots" in page
    assert "order of their pilots" in summary
    assert "genotype" not in page


def test_each_panel_has_its_stream_about_the_symbols_that_were_sent(fitted):
    figure = plot_constellations(fitted[0] / "out.zarr")
    for axes, sent in zip(figure.axes, CASE.symbols.T, strict=True):
        assert np.abs(axes.lines[0].get_xydata() @ [1, 1j] - sent).max() < 0.4
    with pytest.raises(mabs.InputError, match="plot_constellations"):
        plot_weights(fitted[0] / "out.zarr")


def test_exports_and_predictions_keep_complex_values(fitted):
    folder = fitted[0]
    result = mabs.open_result(folder / "out.zarr")
    run("export", folder / "out.zarr")
    run("predict", folder / "out.zarr", folder / "y.npy", "-o", folder / "again.zarr")
    mabs.export(result, frequencies=folder / "fitted.csv", netcdf=folder / "out.nc")

    def read(name, columns):
        return pd.read_csv(folder / name, sep=None, engine="python")[columns].map(complex).values

    streams = ["component_0", "component_1"]
    assert np.array_equal(read("out.sources.tsv", streams), CASE.symbols)
    assert np.array_equal(read("out.weights.tsv", streams).T, result["weights"])
    clean = CASE.symbols @ result["weights"].values
    np.testing.assert_allclose(read("fitted.csv", list("01234")), clean, rtol=1e-6)
    assert np.array_equal(mabs.open_result(folder / "again.zarr")["sources"], CASE.symbols)
    xr.testing.assert_identical(mabs.open_result(folder / "out.nc"), result)
    with pytest.raises(mabs.InputError, match="complex symbols"):
        mabs.export(result, vcf=folder / "out.vcf")
