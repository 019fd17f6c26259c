"""Every allele with real support is a row, and a site's depth counts all its reads."""

import numpy as np
import pytest
from scipy.stats import binom

from mabs_dask.io.reading.alleles import ERROR_RATE, has_support


@pytest.mark.parametrize("depth", [3, 10, 150, 10_000, 1_000_000])
def test_support_begins_where_errors_are_unlikely(depth):
    reads = np.arange(depth + 1)
    supported = has_support(reads[:, None], np.array([depth]))
    least = supported.argmax()
    assert supported[least:].all()
    assert binom.sf(least - 1, depth, ERROR_RATE) < 1e-5
    assert binom.sf(least - 2, depth, ERROR_RATE) > 1e-7


def test_support_from_one_sample_or_from_all():
    reads = np.array([[0] * 19 + [12], [3] * 20, [1] * 20, [0] * 20])
    assert has_support(reads, np.full(20, 150)).tolist() == [True, True, False, False]
    assert not has_support(np.zeros(2, int), np.zeros(2, int))
