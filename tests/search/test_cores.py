"""The search's threads and its progress."""

import re

import dask
import pytest
import xarray as xr

import mabs_dask as mabs
from tests.support import gaussian, sequenced


def test_any_number_of_threads_gives_the_same_bits():
    truth, results = sequenced(gaussian(0, 40_000, 8, 2, 0), 0, 25), []
    for threads in (1, 3):
        with dask.config.set(num_workers=threads):
            results.append(truth.fit(sample_rows=20_000))
    xr.testing.assert_equal(*results)


@pytest.mark.parametrize("structure", ["free", "clusters"])
def test_the_search_tells_the_m_in_hand_and_its_evidence(structure):
    data = mabs.simulate(300, 6, n_components=3, mean_depth=300, structure=structure)
    calls = []
    settings = {"alphabet": data.attrs["alphabet"], "structure": structure}
    result = mabs.fit(data, progress=lambda *call: calls.append(call), **settings)
    news = calls[calls.index(("search", 0, 1)) + 1 : calls.index(("search", 1, 1))]
    matches = [re.fullmatch(r"search: m = (\d+)(?:, log evidence (.+))?", x) for x, *_ in news]
    assert all(matches)
    evidence = {int(x[1]): float(x[2].replace(",", "")) for x in matches if x[2]}
    assert max(evidence, key=evidence.get) == result.sizes["components"] == 3
