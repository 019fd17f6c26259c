"""The stacked figure, the page and the export of a fit to a panel."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num

import mabs_dask as mabs
from mabs_dask.cli._summary import summary
from mabs_dask.report.groups import plot_stack, with_dates
from tests.pipeline.lineages import barcodes, clades, sample
from workflows.scenarios.panels import dataset

EAST = {"a": 0.2, "b": 0.4, "c": 0.9, "d": 0.5}
DATES = {"c": "2024-03-01", "a": "2024-01-01", "b": "2024-01-01", "elsewhere": "soon"}


@pytest.fixture(scope="module")
def result():
    panel = barcodes()
    cases = [sample(panel, {"east.55": x, "north.7": 1 - x}) for x in EAST.values()]
    data = dataset(cases, panel).assign_coords(samples=list(EAST))
    return mabs.fit(data, alphabet="binary", known=panel, groups=clades(panel))


def drawn(figure, x, y):
    """The layer at this point."""
    layers = figure.axes[0].collections
    return [each.get_label() for each in layers if each.get_paths()[0].contains_point((x, y))]


def test_a_date_has_the_mean_of_its_samples_and_an_undated_sample_no_bar(result):
    figure = plot_stack(with_dates(result, DATES))
    for date, share in {"2024-01-01": 0.3, "2024-03-01": 0.9}.items():
        day = date2num(np.datetime64(date))
        assert [drawn(figure, day, share + x) for x in (-0.02, 0.02)] == [["east"], ["north"]]
    assert drawn(figure, date2num(np.datetime64("2024-01-31")), 0.5) == []
    assert drawn(plot_stack(result), 3, 0.48) == ["east"]


def test_the_page_the_summary_and_the_export_give_the_groups(result, tmp_path):
    table = pd.DataFrame({"site": "x", "Collection date": DATES.values(), "name": DATES.keys()})
    table.to_csv(dates := tmp_path / "samples.csv", index=False)
    page = mabs.write_report(result, tmp_path / "page.html", dates=dates).read_text()
    for words in (
        "The shares by group",
        "not drawn: d.",
        "2024-03-01",
        "east.55 0.",
        "300 lineages",
    ):
        assert words in page
    assert "each group's share of each sample" in summary(result)
    (file,) = mabs.export(result, groups=tmp_path / "groups.csv")
    exported = pd.read_csv(file, index_col="sample")
    assert exported["east"].to_dict() == pytest.approx(EAST, abs=0.015)
    assert {"east_error", "panel_coverage", "unexplained_share"} < set(exported)


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ({"a": "01/02/2024"}, "'01/02/2024' is no date such as"),
        ({"z": "2024-01-01"}, "names none of the samples"),
        (pd.DataFrame({"sample": ["a"], "day": ["2024-01-01"]}), "one column named date"),
        (pd.Series(["2024-01-01", "2024-01-02"], ["a", "a"]), "gives a more than one date"),
    ],
)
def test_dates_that_cannot_be_used_are_refused(result, dates, message):
    with pytest.raises(mabs.InputError, match=message):
        with_dates(result, dates)
