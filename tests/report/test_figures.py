import matplotlib
import numpy as np
import pytest

import mabs_dask as mabs
from mabs_dask import report
from tests.report.pages import panel, shades_at, texts
from tests.report.results import make_result, make_windows, save, text


def read_map(figure, axes=0):
    """The values in a map, read off as a person does: by the colours in its key."""
    key = figure.legends[0]
    pairs = zip(key.get_patches(), key.get_texts(), strict=False)
    values = {
        tuple(patch.get_facecolor()): float(label.get_text().replace("fitted", "nan").split()[1])
        for patch, label in pairs
    }
    image = figure.axes[axes].images[0].get_array()
    return np.array([[values[tuple(cell)] for cell in row] for row in image]).T


def test_weights_are_stacked_to_one_over_their_intervals():
    result = make_result(bootstrap=10)
    figure = report.plot_weights(result)
    layers = figure.axes[0].containers
    heights = np.array([[bar.get_height() for bar in layer] for layer in layers])
    np.testing.assert_allclose(heights, np.vstack([result.weights, result.background]))
    np.testing.assert_allclose([bar.get_y() + bar.get_height() for bar in layers[-1]], 1)
    outer, inner = (
        np.array(c.get_segments())[..., 1].T for c in panel(figure, "Component 1").collections
    )
    np.testing.assert_allclose(outer, result.weight_quantiles[[0, 3], 1])
    np.testing.assert_allclose(inner, result.weight_quantiles[[1, 2], 1])


def test_signed_weights_have_a_panel_each():
    result = make_result(alphabet=(-1, 1), constraint="none")
    figure = report.plot_weights(result)
    for axes, weights in zip(figure.axes, result.weights.values, strict=True):
        np.testing.assert_allclose([bar.get_height() for bar in axes.containers[0]], weights)
        assert axes.get_ylim()[0] < weights.min()
    assert "Background" not in texts(figure)


@pytest.mark.parametrize("alphabet", [(0, 0.5), (1, 0, 0.5), (-3, -1, 1, 3)])
def test_map_shows_the_sources(alphabet):
    result = make_result(17, alphabet=alphabet, bootstrap=10)
    figure = report.plot_sources(result)
    np.testing.assert_array_equal(read_map(figure), result.sources)
    doubtful = (result.agreement < 1) & ~result.outlier
    np.testing.assert_array_equal(
        figure.axes[0].lines[0].get_xydata(), np.argwhere(doubtful.values)
    )
    assert not figure.axes[0].texts
    bars = panel(figure, "Confidence").containers[0]
    np.testing.assert_allclose([bar.get_height() for bar in bars], result.confidence)


def test_grouping_keeps_each_name_with_its_row():
    result = make_result(17)
    figure = report.plot_sources(result, order="pattern")
    names = [label.get_text() for label in figure.axes[-1].get_xticklabels()]
    shown = read_map(figure)
    np.testing.assert_array_equal(shown, result.sources.sel(variants=names))
    assert shown.tolist() == sorted(result.sources.values.tolist(), reverse=True)


def test_map_of_chosen_rows_shows_those_rows():
    part = make_result(3000).isel(variants=slice(2500, 2510)).drop_vars("variants")
    figure = report.plot_sources(part)
    np.testing.assert_array_equal(read_map(figure), part.sources)
    assert "chr2:25010" in texts(figure)


def test_patterns_are_counted():
    result = make_result(300)
    figure = report.plot_patterns(result)
    inliers = result.sources.values[~result.outlier.values]
    for bar, pattern in zip(figure.axes[0].containers[0], read_map(figure, 1), strict=True):
        assert bar.get_height() == (inliers == pattern).all(axis=1).sum()


def test_projection_keeps_the_distances_between_centres():
    result = make_result(200, m=2, alphabet=(0, 1), gaps=0.1)
    result["bias"] = ("samples", np.arange(6.0))
    result["preview_y"] += result.bias
    points, _, centres = (
        line.get_xydata() for line in report.plot_projection(result).axes[0].lines
    )

    def distances(a, b):
        return np.linalg.norm(a[:, None] - b, axis=-1)

    true = result.pattern_values.values @ result.weights.values
    found = np.sort(distances(centres, centres), axis=None)
    np.testing.assert_allclose(found, np.sort(distances(true, true), axis=None), atol=1e-9)
    assert distances(points, centres).min(axis=1).max() < 0.1


def test_residuals_leave_out_gaps_and_show_a_shifted_sample():
    result = make_result(300, gaps=0.2)
    result["preview_y"][:, 2] += 0.3
    result["preview_y"][:, 4] = np.nan
    figure = report.plot_residuals(result)
    counts = panel(figure, "Residuals, and a normal curve").patches[0].get_data().values
    assert counts.sum() == result.preview_y.count()
    samples, medians = panel(figure, "Residuals in each sample").lines[-1].get_data()
    assert list(samples) == [0, 1, 2, 3, 5]
    np.testing.assert_allclose(medians, [0, 0, 0.3, 0, 0], atol=0.01)


def test_evidence_marks_the_best_number(tmp_path):
    result = make_result().drop_dims("candidates").assign_coords(candidates=[4, 2, 3])
    result["evidence"] = ("candidates", [-8, -900, 0.0])
    tried, best = panel(report.plot_evidence(save(result, tmp_path / "r.zarr")), "Evidence").lines
    assert tried.get_xydata().tolist() == [[2, -900], [3, 0], [4, -8]]
    assert best.get_xydata().tolist() == [[3, 0]]


def test_windows():
    result = make_windows()
    image = panel(report.plot_weights(result), "Component 2").images[0]
    # The second contig's axis goes on where the first one's ends, and begins at its first variant.
    middles = (result.window_start + result.window_end).values / 2 - [0, 0, 0, 9, 9, 9]
    np.testing.assert_allclose(shades_at(image, middles), result.weights[:, 2].T)
    bars = report.plot_weights(result, window=3).axes[0].containers[1]
    np.testing.assert_allclose([bar.get_height() for bar in bars], result.weights[3, 1])
    np.testing.assert_array_equal(
        read_map(report.plot_sources(result, window=2)), result.sources[40:60]
    )
    figure = report.plot_windows(result)
    plain, warned = panel(figure, "Typical\nresidual").lines
    np.testing.assert_array_equal(plain.get_ydata(), result.window_rmse[[0, 3, 4, 5]])
    np.testing.assert_allclose(warned.get_xdata(), middles[2], atol=5)
    np.testing.assert_allclose(panel(figure, "Not fitted").lines[0].get_xdata(), middles[1], atol=5)


def test_labels_are_not_markup_and_nothing_global_changes():
    labels = text(["$a_{$", r"$\nope$", "<script>", "x" * 500])
    result = make_result(4, 4, 1).assign_coords(samples=labels, variants=labels)
    windows = make_windows(4, m=1).assign_coords(samples=labels)
    windows["window_contig"] = ("windows", labels)
    before = dict(matplotlib.rcParams)
    figures = [
        report.plot_weights(result),
        report.plot_sources(result),
        report.plot_weights(windows),
    ]
    for figure in figures:
        figure.draw_without_rendering()
        assert set(labels[:3]) <= set(texts(figure))
        assert figure.canvas.manager is None
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda: report.plot_weights(np.ones((2, 2))), "expected a result"),
        (lambda: report.plot_weights(make_result(), window=0), "only to a result"),
        (lambda: report.plot_weights(make_windows(), window=6), "0 to 5"),
        (lambda: report.plot_sources(make_windows(), window=1), "too few variants"),
        (lambda: report.plot_sources(make_result(), order="size"), "'input' or 'pattern'"),
        (lambda: report.plot_windows(make_result()), "not fitted in windows"),
        (lambda: report.plot_patterns(make_windows()), "in windows keep no"),
        (lambda: report.plot_evidence(make_windows()), "in windows keep no"),
        (lambda: report.plot_residuals(make_result().drop_dims("preview")), "no preview_y"),
    ],
)
def test_refusals(draw, cause):
    with pytest.raises(mabs.InputError, match=cause):
        draw()
