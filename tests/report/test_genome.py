"""Windows along the genome."""

import numpy as np
import pytest

from mabs_dask import report
from mabs_dask.report.windows.genome import COLUMNS, genome_of
from tests.report.pages import panel, shades_at, texts
from tests.report.results import make_founders, make_windows, text

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

# In Mb. The first contig has no variants from 3 to 8, and the second begins at 20.
PLACES = [("2L", 0, 1), ("2L", 1, 2), ("2L", 2, 3), ("2L", 8, 10), ("X", 20, 21), ("X", 21, 26)]
MIDDLES = [0.5, 1.5, 2.5, 9, 10.5, 13.5]


def placed(result, places=PLACES):
    contigs, starts, ends = zip(*places, strict=True)
    return result.assign(
        window_contig=("windows", text(contigs)),
        window_start=("windows", (np.array(starts) * 1e6).round().astype(int) + 1),
        window_end=("windows", (np.array(ends) * 1e6).round().astype(int)),
    )


def ticks(axes, minor=False):
    labels = axes.get_xticklabels(minor=minor)
    return {round(label.get_position()[0], 6): label.get_text() for label in labels}


def test_windows_stand_at_their_megabases():
    result = placed(make_windows(m=1))
    figure = report.plot_weights(result)
    shown = shades_at(panel(figure, "Component 0").images[0], [*MIDDLES, 3.1, 7.9])
    np.testing.assert_allclose(shown[:, :6], result["weights"][:, 0].T)
    assert np.isnan(shown[:, 6:]).all()
    axes = panel(figure, "Background")
    assert axes.get_xlabel() == "Position on each contig (Mb)"
    assert ticks(axes) == {at: str(at if at < 10 else at + 10) for at in range(17)}
    assert ticks(axes, minor=True) == {5: "2L", 13: "X"}
    plain = panel(report.plot_windows(result), "Typical\nresidual").lines[0]
    np.testing.assert_allclose(plain.get_xdata(), np.delete(MIDDLES, [1, 2]))


@pytest.mark.parametrize(
    ("result", "label", "tick"),
    [
        (placed(make_windows(1), [("3R", 10, 10.2)]), "Position on 3R (Mb)", (10.1, "10.1")),
        (placed(make_windows(1), [("phage", 0, 0.03)]), "Position on phage (kb)", (20, "20")),
        (make_windows(1).drop_vars("position"), "Row", (100, "100")),
    ],
)
def test_the_unit_suits_the_positions(result, label, tick):
    axes = report.plot_windows(result).axes[-1]
    assert axes.get_xlabel() == label
    assert tick in ticks(axes).items()


def test_narrow_windows_are_averaged_and_a_lone_one_is_not_lost():
    places = [("1", i / 4, (i + 1) / 4) for i in range(8)] + [("1", COLUMNS - 0.01, COLUMNS)]
    values = np.array([1, 2, np.nan, 6, 0, 0, 0, 4, 7])[:, None]
    (shown,) = genome_of(placed(make_windows(9), places)).in_columns(values)
    np.testing.assert_allclose(shown, [3, 1, *[np.nan] * (COLUMNS - 3), 7])


def test_of_thousands_of_contigs_only_the_long_are_named():
    places = [("main", 0, 20)] + [(f"scaffold{i}", 0, 0.01) for i in range(2000)]
    figure = report.plot_windows(placed(make_windows(2001, rows=1), places))
    assert ticks(figure.axes[-1], minor=True) == {10: "main"}


def test_each_founders_frequency_is_drawn_under_its_name(words_of):
    result = placed(make_founders(["$a_{$", "B2", "unknown_1"], known=2, samples=2))
    result["weights"][:, 1] *= 0
    figure = report.plot_weights(result)
    assert [axes.get_ylabel() for axes in figure.axes] == ["$a_{$", "unknown_1 (new)", "Background"]
    assert {"S0", "S1"} <= set(texts(figure))
    for line, weights in zip(figure.axes[0].lines, result["weights"].values[:, 0].T, strict=True):
        x, y = line.get_data()
        np.testing.assert_allclose(y[np.searchsorted(x, MIDDLES)], weights)
    page = words_of(result)
    assert "|B2|known, absent|" in page.text
    assert f"|S{result['weights'].values[0, 0].argmax()}, 2L:1–1,000,000|B2|" in page.text


def test_founders_that_are_all_absent_still_have_a_figure():
    result = make_founders(["A"], known=1, samples=1).drop_vars("background")
    result["weights"] *= 0
    assert [axes.get_ylabel() for axes in report.plot_weights(result).axes] == ["A (absent)"]


def test_very_many_founders_share_a_map_of_their_means():
    names = [f"F{i}" for i in range(25)]
    result = placed(make_founders(names, known=25, rows=2)).drop_vars("background")
    axes = report.plot_weights(result).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == names
    means = result["weights"].mean("samples").T
    np.testing.assert_allclose(shades_at(axes.images[0], MIDDLES), means)
