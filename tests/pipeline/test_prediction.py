import dask.array as da
import numpy as np
import pandas as pd
import pytest

import mabs_dask as mabs
from tests.support import gaussian, sequenced


@pytest.mark.parametrize("method", ["em", "lloyd", "combimin"])
@pytest.mark.parametrize("counts", [False, True])
def test_the_fitted_rows_are_predicted_as_they_were_labelled(tmp_path, method, counts):
    truth = gaussian(0, 2000, 8, 3, 0.15)
    truth = sequenced(truth, 0, 30) if counts else truth
    result = truth.fit(method=method, output=tmp_path / "out.zarr")
    predicted = mabs.predict(tmp_path / "out.zarr", truth.y, depth=truth.depth)
    np.testing.assert_array_equal(predicted, result["sources"])
    np.testing.assert_allclose(predicted["confidence"], result["confidence"], atol=0.01)


def test_new_rows_may_be_lazy_gappy_and_without_depth():
    truth = sequenced(gaussian(0, 3000, 12, 3, 0), 0, 300)
    result = truth.fit(truth.y[:1000], depth=truth.depth[:1000])
    rest = truth.y[1000:].copy()
    rest[:, 0], rest[7] = np.nan, 50
    predicted = mabs.predict(result, da.from_array(rest, 300))
    assert isinstance(predicted.data, da.Array)
    assert predicted.dims == ("variants", "components")
    assert np.flatnonzero(predicted["outlier"]).tolist()[:1] == [7]
    assert np.mean(predicted.values[:, truth.match(result).order] != truth.sources[1000:]) < 0.002


def test_samples_are_matched_by_name():
    truth = gaussian(0, 500, 4, 2, 0.03)
    frame = pd.DataFrame(truth.y, columns=list("abcd"))
    result = truth.fit(frame)
    shuffled = frame.assign(extra=1.0)[[*"dbca", "extra"]]
    np.testing.assert_array_equal(mabs.predict(result, shuffled), result["sources"])
    for data, cause in [
        (frame[["a", "b"]], "lacks the fitted samples c, d"),
        (truth.y[:, :3], "has 3 samples, but the fit had 4"),
        (truth.y + np.inf, "infinite"),
    ]:
        with pytest.raises(mabs.InputError, match=cause):
            mabs.predict(result, data)


@pytest.mark.parametrize(
    ("change", "category", "advice"),
    [
        (lambda y: 100 * y, mabs.InputWarning, "--percent"),
        (lambda y: y[:, ::-1], mabs.FitWarning, "in their order"),
    ],
)
def test_new_rows_are_checked_as_fitted_ones_are(change, category, advice):
    truth = gaussian(0, 500, 8, 3, 0.02)
    result = truth.fit()
    assert mabs.predict(result, truth.y).attrs["warnings"] == []
    with pytest.warns(category, match=advice):
        assert advice in mabs.predict(result, change(truth.y)).attrs["warnings"][0]
