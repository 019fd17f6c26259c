import numpy as np
import pytest

from mabs_dask import InputError
from mabs_dask.model.alphabet import parse_alphabet
from mabs_dask.model.patterns.lattice import all_letters, max_components
from tests.support import all_patterns


@pytest.mark.parametrize(
    ("given", "letters"),
    [
        ("binary", [0, 1]),
        (" Diploid", [0, 0.5, 1]),
        ("heterozygous", [0, 0.5]),
        ("3, -1,0.5", [-1, 0.5, 3]),
        (np.array([2, 1]), [1, 2]),
        ({0.5, 0}, [0, 0.5]),
    ],
)
def test_alphabets_are_sorted_numbers(given, letters):
    assert parse_alphabet(given).tolist() == letters


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([1], "at least two"),
        ("1,1", "at least two"),
        ([0, 1, 1], "repeats"),
        ([0, np.inf], "finite"),
        ("haploid", "real numbers"),
        (None, "real numbers"),
        ([0, 1j], "real numbers"),
    ],
)
def test_bad_alphabets_are_named(given, cause):
    with pytest.raises(InputError, match=cause):
        parse_alphabet(given)


def test_patterns_are_numbered_with_the_first_component_fastest():
    np.testing.assert_array_equal(
        np.array([-1, 0, 2])[all_letters(3, 3)], all_patterns((-1, 0, 2), 3)
    )


def test_the_limit_is_65536_patterns():
    assert [max_components(np.arange(k)) for k in (2, 3, 4, 256, 257)] == [16, 10, 8, 2, 1]
