import shutil

import numpy as np
import pytest

import mabs_dask as mabs
from mabs_dask.io.exporting.wording import percent
from mabs_dask.report.verdict import judge
from tests.report.pages import SCRIPT, SECTIONS, Page
from tests.report.results import make_result, make_windows, save, text

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def test_page_is_self_contained_and_shows_labels_as_text(tmp_path):
    labels = text([SCRIPT, "$a_{$", "肿瘤", '"><img src=x>', "a\x01b", "&amp;"])
    result = make_result(6, 6, bootstrap=10).assign_coords(samples=labels, variants=labels)
    result.attrs |= {
        "source": ["https://name:s3cret@example.org/calls.vcf?token=s3cret", SCRIPT],
        "left_out": {SCRIPT: 1234},
        "warnings": [f"Check the input: sample {SCRIPT} is empty."],
    }
    page = Page(mabs.write_report(result, tmp_path / "r.html"))
    assert page.sections == ["verdict", *SECTIONS, "details"]
    assert not {"script", "iframe", "object"} & {tag for tag, _ in page.tags}
    links = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert {*labels, f"sample {SCRIPT} is empty.", f"1,234: {SCRIPT}"} <= set(page.words)
    assert "https://example.org/calls.vcf" in page.words
    assert "s3cret" not in (tmp_path / "r.html").read_text(encoding="utf-8")
    pictures = page.pictures()
    assert len(pictures) == len(SECTIONS)
    for picture in pictures[:2]:
        assert set(labels[:4]) <= set(picture.itertext())


def test_tables_hold_the_result(words_of):
    result = make_result(bootstrap=10)
    result["confidence"][5] = 0.25
    page = words_of(result)
    weights = result.weights.values[1]
    carried = result.sources.values[~result.outlier.values] > 0
    row = [f"{value:.3f}" for value in (weights.mean(), weights.min(), weights.max())]
    row += [f"S{weights.argmax()}", carried[:, 1].sum(), (carried == [0, 1, 0]).all(axis=1).sum()]
    assert "|".join(map(str, ["Component 1", *row])) in page.text
    low, high = result.weight_quantiles.values[[0, 3], 1, 0]
    assert f"{weights[0]:.3f} ({low:.3f} to {high:.3f})".replace("-", "−") in page.words
    assert "Confidence|Outlier|Doubtful in|v5|" in page.text
    assert "The next best number is 4, whose log evidence is 12.5 lower." in page.text


@pytest.mark.parametrize(
    ("attrs", "level", "headline"),
    [
        ({}, "good", "no warnings"),
        ({"expected_wrong": 0.3}, "caution", "single variants are uncertain"),
        ({"converged": False}, "caution", "had not settled"),
        ({"warnings": ["Check the input: a.", "Not identifiable: b."]}, "bad", "Other solutions"),
        ({"warnings": ["Not converged: a.", "Poor fit: b: c."]}, "caution", "but not all"),
        ({"warnings": ["Poor fit: a."], "r_squared": 0.6}, "bad", "does not describe"),
        ({"warnings": ["Of a kind yet to come: a."]}, "caution", "with warnings"),
    ],
)
def test_verdict_follows_the_gravest_warning(attrs, level, headline):
    verdict = judge(make_result().assign_attrs(attrs))
    assert verdict.level == level
    assert headline in verdict.headline
    for (kind, sentence), warning in zip(verdict.warnings, attrs.get("warnings", []), strict=True):
        assert f"{kind}: {sentence}".endswith(warning)


def test_shares_are_not_rounded_to_certainty():
    shares = [0, 0.00004, 0.0125001, 0.5, 0.99996, 1]
    assert list(map(percent, shares)) == ["0%", "< 0.1%", "1.3%", "50%", "> 99.9%", "100%"]


@pytest.mark.parametrize(
    ("shape", "changed"),
    [
        ({"n": 61, "samples": 1, "m": 2, "constraint": "simplex"}, ["projection", "residuals"]),
        ({"n": 1, "samples": 2, "m": 1}, ["sources", "patterns", "projection", "residuals"]),
        (
            {"n": 8, "m": 2, "alphabet": (-3, 1, 3), "constraint": "none", "bootstrap": 9},
            ["sources"],
        ),
    ],
    ids=["one sample", "one of all", "signed"],
)
def test_extreme_shapes(tmp_path, render_only, shape, changed):
    render_only("weights", *changed)
    path = mabs.write_report(make_result(**shape), tmp_path / "r.html")
    page = Page(path)
    assert page.sections == ["verdict", *SECTIONS, "details"]
    assert "nan" not in page.words


@pytest.mark.usefixtures("unrendered")
def test_optional_variables_may_be_absent(tmp_path):
    result = make_result()[["weights", "sources"]].reset_coords(drop=True)
    result = result.drop_vars(["variants", "samples"])
    result.attrs = {"alphabet": [0, 0.5]}
    page = Page(mabs.write_report(result, tmp_path / "r.html"))
    assert page.sections == ["verdict", "weights", "genotypes", "details"]


def spoil_rows(store, result, keep=()):
    """Damage every chunk with a `variants` dimension, so that reading one is an error."""
    for name, variable in result.variables.items():
        for chunk in (store / name / "c").rglob("*") if "variants" in variable.dims else ():
            if chunk.is_file() and chunk.relative_to(store / name / "c").parts[0] not in keep:
                chunk.write_bytes(b"damaged")


@pytest.mark.usefixtures("unrendered")
def test_a_large_result_has_no_row_read(cli, tmp_path):
    result = make_result(2100, 2, 2, bootstrap=10)
    store = save(result, tmp_path / "out.zarr", 1050)
    spoil_rows(store, result)
    outcome = cli("report", store)
    assert (outcome.status, outcome.out, outcome.err) == (0, f"wrote {tmp_path / 'out.html'}\n", "")
    assert "2,000 of the 2,100 variants, chosen at random" in Page(tmp_path / "out.html").text


def test_many_windows_make_a_small_page_from_few_rows(tmp_path):
    result = make_windows(5000, rows=2, samples=2, m=2)
    result["window_message"][1000:] = "Poor fit: try more."
    store = save(result, tmp_path / "out.zarr", 5000)
    spoil_rows(store, result, keep=["0"])
    path = mabs.write_report(store, tmp_path / "r.html")
    page = Page(path)
    assert page.sections == ["verdict", "weights", "windows", "genotypes", "details"]
    assert "4,002 of 5,000 windows need care" in page.words
    assert "4,001 with the warning “Poor fit”" in page.text
    assert "1|chr1:30–40|2|Not fitted: too few variants" in page.text
    assert path.stat().st_size < 300_000
    names = mabs.report.plot_sources(store, window=3).axes[-1].get_xticklabels()
    assert [name.get_text() for name in names] == ["v6", "v7"]


@pytest.mark.usefixtures("unrendered")
def test_no_window_fitted(tmp_path):
    result = make_windows().isel(windows=[1], variants=slice(20, 40))
    result.attrs["rmse"] = np.nan
    page = Page(mabs.write_report(result, tmp_path / "r.html"))
    assert "No window could be fitted" in page.words
    assert "genotypes" not in page.sections


@pytest.mark.usefixtures("undrawn")
def test_command_keeps_what_exists(cli, tmp_path):
    store = save(make_result()[["weights", "sources"]], tmp_path / "out.zarr")
    path = tmp_path / "mine.html"
    path.write_text("mine")
    outcome = cli("report", store, "-o", path)
    assert (outcome.status, path.read_text()) == (2, "mine")
    assert "--overwrite" in outcome.err
    for target, cause in [("calls.vcf", "ends in .html"), ("out.zarr/r.html", "inside the Zarr")]:
        outcome = cli("report", store, "-o", tmp_path / target, "--overwrite")
        assert outcome.status == 2
        assert cause in outcome.err
    assert cli("report", store, "-o", path, "--overwrite").status == 0
    assert Page(path).sections[0] == "verdict"
    shutil.rmtree(store)
    assert "no such result" in cli("report", store).err


def test_a_prediction_has_no_report(tmp_path):
    with pytest.raises(mabs.InputError, match="prediction has no report"):
        mabs.write_report(make_result().assign_attrs(mabs_kind="prediction"), tmp_path / "r.html")


def test_what_read_counts_add_is_shown(words_of):
    result = make_result().assign(
        price=("candidates", [7.5, 31.0]), sample_overdispersion=("samples", np.full(6, 0.0123))
    )
    result.attrs |= {"likelihood": "reads", "error_rate": 0.0004, "stray_share": 0.12}
    result.attrs |= {"overdispersion": 0.0123}
    result.attrs |= {"erased_below": 0, "calibrated": False, "established": "A fourth is noise."}
    page = words_of(result)
    for words in (
        "4|−12.5|31",
        "A fourth is noise.",
        "a price for each: 31 for the next.",
        "|0.0123|",
        "wrong allele|0.04%",
        "stray reads|12%",
        "fraction of|none found",
        "cannot be read as a probability",
    ):
        assert words in page.text
