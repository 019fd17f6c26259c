"""The report and the exports of real fits, which keeps them in step with the store's format."""

import re

import numpy as np
import pandas as pd
import pytest

import mabs_dask as mabs
from mabs_dask.cli._summary import summary
from mabs_dask.report import plot_sources, plot_weights
from tests.io.exporting.test_vcf import bcftools
from tests.report.pages import SECTIONS, Page, texts

WEIGHTS = np.array([[0.7, 0.2, 0.5, 0.85], [0.3, 0.8, 0.5, 0.15]])


@pytest.fixture(scope="module")
def calls(tmp_path_factory):
    """A VCF of two diploids mixed in four samples, and their genotypes as VCF writes them."""
    rng = np.random.default_rng(0)
    copies = rng.integers(3, size=(300, 2))
    alt = rng.binomial(1000, (copies / 2 @ WEIGHTS).clip(0, 1))
    path = tmp_path_factory.mktemp("calls") / "calls.vcf"
    lines = [
        "##fileformat=VCFv4.2",
        "##contig=<ID=chr1>",
        "##contig=<ID=chr2>",
        '##FORMAT=<ID=AD,Number=R,Type=Integer,Description="Reads">',
        "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT <script> =1+1 c d".replace(" ", "\t"),
    ]
    for row, reads in enumerate(alt):
        site = [
            f"chr{1 + (row >= 299)}",
            str(row + 1),
            f"rs{row}",
            "C",
            "T",
            ".",
            "PASS",
            ".",
            "AD",
        ]
        lines.append("\t".join(site + [f"{1000 - count},{count}" for count in reads]))
    path.write_text("\n".join(lines) + "\n")
    return path, np.array(["0/0", "0/1", "1/1"])[copies]


def fit(cli, calls, store, *options):
    arguments = ("--alphabet", "diploid", "-m", 2, "--constraint", "simplex", *options)
    outcome = cli("fit", calls[0], "-o", store, *arguments)
    assert outcome.status == 0, outcome.err
    return store


def exported(cli, store):
    assert cli("export", store).status == 0
    path = store.with_suffix(".sources.vcf")
    bcftools("view", path)
    return np.array([line.split() for line in bcftools("query", "-f", "%ID[ %GT]\n", path)])


@pytest.mark.usefixtures("unrendered")
def test_from_vcf_to_report_and_back_to_vcf(cli, calls, tmp_path):
    store = fit(cli, calls, tmp_path / "out.zarr", "--bootstrap", 3)
    assert cli("report", store).status == 0
    page = Page(tmp_path / "out.html")
    assert page.sections == ["verdict", *SECTIONS, "details"]
    assert {"calls.vcf", "300 variants × 4 samples", "<script>"} <= set(page.words)

    found = exported(cli, store)
    assert list(found[:, 0]) == [f"rs{row}" for row in range(300)]
    np.testing.assert_array_equal(found[:, 1:], calls[1])
    weights = pd.read_csv(tmp_path / "out.weights.tsv", sep="\t")
    assert list(weights["sample"]) == ["<script>", "'=1+1", "c", "d"]
    np.testing.assert_allclose(weights[["component_0", "component_1"]].T, WEIGHTS, atol=0.01)

    outcome = cli("predict", store, calls[0], "-o", tmp_path / "new.zarr")
    assert outcome.status == 0, outcome.err
    np.testing.assert_array_equal(exported(cli, tmp_path / "new.zarr"), found)


@pytest.mark.usefixtures("unrendered")
def test_windows(cli, calls, tmp_path):
    store = fit(cli, calls, tmp_path / "out.zarr", "--window", "150bp")
    page = Page(mabs.write_report(store, tmp_path / "out.html"))
    assert page.sections == ["verdict", "weights", "windows", "genotypes", "details"]
    found = exported(cli, store)
    np.testing.assert_array_equal(found[:299, 1:], calls[1][:299])
    assert list(found[299]) == ["rs299", "./.", "./."]
    windows = pd.read_csv(tmp_path / "out.windows.tsv", sep="\t")
    assert list(windows["fitted"]) == [True, True, False]
    assert f"Not fitted: {windows['message'][2]}" in page.words
    assert "window_message" not in page.text


@pytest.mark.usefixtures("unrendered")
def test_known_components_keep_their_names_from_fit_to_page_and_files(calls, tmp_path):
    given = np.char.count(calls[1][:, :1], "1") / 2
    known = pd.DataFrame(given, [f"rs{row}" for row in range(300)], ["<donor 1>"])
    store = tmp_path / "out.zarr"
    result = mabs.fit(calls[0], alphabet="diploid", n_components=2, known=known, output=store)
    assert "1 known, 1 newly found" in summary(result)
    assert "wrong in the 1 genotyped component" in summary(result)
    page = Page(mabs.write_report(store, tmp_path / "out.html"))
    assert re.search(r"\|<donor 1>\|known(\|[^|]+){4}\|given\|unknown_1\|new\|", page.text)
    assert "300 had a match" in page.text
    mabs.export(store)
    weights = pd.read_csv(tmp_path / "out.weights.tsv", sep="\t")
    np.testing.assert_allclose(weights[["<donor 1>", "unknown_1"]].T, WEIGHTS, atol=0.01)
    lines = bcftools("query", "-s", "<donor 1>", "-f", "[%GT %GQ]\n", tmp_path / "out.sources.vcf")
    assert lines == [f"{call} 99" for call in calls[1][:, 0]]


@pytest.mark.filterwarnings("ignore::mabs_dask.FitWarning")
def test_seventeen_variants_are_named(public_data):
    table = public_data / "breast_cancer" / "vaf.csv"
    result = mabs.fit(table, alphabet="heterozygous", n_components=2)
    given = pd.read_csv(table, index_col=0)
    assert set(given.columns) <= set(texts(plot_weights(result)))
    assert set(given.index) <= set(texts(plot_sources(result)))
