"""Setting known beside the data: arrays, results, order, size, and what is said of a poor match."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_array_equal

from mabs_dask.io.reading.objects import align_samples
from mabs_dask.io.stores.stamps import stamp
from mabs_dask.pipeline.session import open_session
from mabs_dask.pipeline.windows.layout import in_genome_order

DIMS = ("variants", "components")
ROWS = [f"chr1 {10 * i} A C" for i in range(1, 11)]


def frame(rows, values=1):
    table = pd.DataFrame(map(str.split, rows), columns=["chrom", "pos", "ref", "alt"])
    return table.assign(x=values)


def test_arrays_go_by_row(joined, tmp_path):
    letters = np.array([[0, 1], [1, nan], [0, 0]])
    np.save(tmp_path / "known.npy", letters)
    da.from_array(letters).to_zarr(tmp_path / "known.zarr")
    masked = np.ma.masked_invalid(letters)
    for known in (letters.tolist(), masked, da.from_array(letters, 1), *tmp_path.iterdir()):
        for data in (np.zeros((3, 4)), da.zeros((3, 4))):
            found = joined(data, known)
            assert_array_equal(found["known"], letters)
            assert "known_components" not in found.coords
            assert (found["known"].chunks is None) == (found["y"].chunks is None)


def test_a_data_array_is_matched_by_its_coordinates(joined, sites):
    coords = {"CHROM": ("variants", ["1", "1"]), "POS": ("variants", [20, 10])}
    known = xr.DataArray([[1, 1], [0, 1]], coords | {"components": ["p", "q"]}, DIMS)
    for given in (known, known.T, known.chunk(1)):
        found = joined(sites(*ROWS[:2]), given)
        assert_array_equal(found["known"], [[0, 1], [1, 1]])
        assert list(found["known_components"].values) == ["p", "q"]
    one = joined(sites(*ROWS[:2]), known.sel(components="p"))
    assert list(one["known_components"].values) == ["p"]


def test_rows_that_differ_in_number(refused):
    assert "has 4 rows and the data 3" in refused(np.zeros((3, 2)), np.zeros((4, 2)))
    assert "has 4 rows and the data 3" in refused(np.zeros((3, 2)), pd.DataFrame(np.zeros((4, 2))))
    assert "transpose" in refused(np.zeros((3, 2)), np.zeros((2, 3)))
    assert "7 at row 3, column 2" in refused(np.zeros((3, 2)), [[0, 1], [0, 1], [0, 7]])


@pytest.mark.parametrize("doubt", ["confidence", "entry_confidence"])
def test_a_result_gives_what_it_is_sure_of(joined, sites, tmp_path, doubt):
    by_entry = doubt == "entry_confidence"
    result = sites(*ROWS[:3]).drop_vars("y").assign_coords(components=["p", "unknown_1"])
    result = result.assign_attrs(stamp("result")).assign(
        sources=(DIMS, [[0, 1], [1, 1], [1, 0]]),
        outlier=("variants", [False, False, True]),
        confidence=("variants", [1, 0.6, 1]),
    )
    if by_entry:
        result[doubt] = DIMS, [[1, 1], [1, 0.6], [1, 1]]
    result.to_zarr(tmp_path / "result.zarr", zarr_format=2)
    predicted = result.set_coords([doubt, "outlier"])["sources"]
    for known in (result, predicted, tmp_path / "result.zarr"):
        found = joined(sites(*ROWS[2::-1]), known)
        assert_array_equal(found["known"], [[nan, nan], [1 if by_entry else nan, nan], [0, 1]])
        assert list(found["known_components"].values) == ["p", "unknown_1"]
        assert found.attrs["known_sites"]["entries of low confidence"] == 4 - by_entry


def test_repeated_sites(joined, sites):
    known = frame([ROWS[0], ROWS[0], ROWS[1], ROWS[1]], [1, 1, 0, 1]).assign(z=[nan, 0, 1, 1])
    found = joined(sites(ROWS[1], ROWS[0], ROWS[0]), known)
    assert_array_equal(found["known"], [[nan, 1], [1, 0], [1, 0]])
    assert found.attrs["known_sites"] == {"matched": 2, "repeated or ambiguous": 1}


def test_a_dosage_without_alleles_is_not_given_to_two(joined, sites):
    data = sites("1 10 A C", "1 10 A G", "1 20 A C")
    found = joined(data, pd.DataFrame({"chrom": 1, "pos": [10, 20], "x": 1}))
    assert_array_equal(found["known"][:, 0], [nan, nan, 1])


@pytest.mark.parametrize("n", [4, 400])
def test_equal_lists_of_repeated_labels_go_by_row(joined, n):
    index, letters = ["TP53", "KRAS"] * (n // 2), np.arange(n) // 2 % 2
    found = joined(pd.DataFrame(np.zeros((n, 2)), index), pd.DataFrame({"x": letters}, index))
    assert_array_equal(found["known"][:, 0], letters)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda x: x.assign(chrom="NC_1.1"), "contigs are chr1, and its own NC_1.1"),
        (lambda x: x.assign(pos=x["pos"].astype(int) - 1), "off by one"),
        (lambda x: x.assign(pos=x["pos"].astype(int) + 5), "one build"),
        (lambda x: x.assign(ref="T", alt="G"), "other strand"),
        (lambda x: x.assign(alt="T"), "other alleles"),
        (lambda x: x.assign(x=nan), "all are missing"),
    ],
)
def test_no_match_names_its_cause(refused, sites, change, cause):
    assert cause in refused(sites(*ROWS), change(frame(ROWS)))


def test_other_labels_are_shown(refused):
    data = pd.DataFrame(np.zeros((2, 2)), ["rs1", "rs2"])
    message = refused(data, pd.DataFrame({"x": [0, 1]}, ["m1", "m2"]))
    assert "like 'rs1', and its own like 'm1'" in message


def test_positions_alone_need_one_contig(refused, sites):
    known = pd.DataFrame({"pos": [10], "x": [1]})
    assert "known has positions but no contigs" in refused(sites("1 10", "2 20"), known)


def test_a_poor_match_warns(joined, sites):
    found = joined(sites(*ROWS), frame(ROWS[:3]))
    assert "matches only 3 of the data's 10" in found.attrs["warnings"][0]
    assert "warnings" not in joined(sites(*ROWS), frame(ROWS[:7])).attrs


def test_known_follows_the_rows_and_outlives_other_samples(joined, sites):
    data = sites(*ROWS[::-1]).assign_coords(
        samples=["s", "t"], known=("variants", list("abcdefghij"))
    )
    letters = np.arange(10) % 3 % 2
    found = joined(data, frame(ROWS, letters))
    assert_array_equal(in_genome_order(found)["known"][:, 0], letters)
    assert found["known_label"].values[0] == "a"
    turned = align_samples(joined(data.chunk(), frame(ROWS, letters)), data.isel(samples=[1, 0]))
    assert_array_equal(turned["known"][:, 0], letters[::-1])
    assert turned["known"].chunks[0] == turned["y"].chunks[0]


def test_large_inputs_in_another_order_go_through_a_store(joined, tmp_path, monkeypatch):
    monkeypatch.setattr("mabs_dask.io.reading.blocks.IN_MEMORY_CELLS", 100)
    monkeypatch.setattr("mabs_dask.io.reading.known.panel._PIECE_ROWS", 130)
    monkeypatch.setattr("mabs_dask.io.reading.blocks._BLOCK_ROWS", 301)
    rng = np.random.default_rng(0)
    letters, order = rng.integers(0, 2, (1200, 3)), rng.permutation(1200)

    def placed(values, rows, dims):
        coords = {"contig": ("variants", rows // 500), "position": ("variants", rows % 500)}
        return xr.DataArray(values, coords, dims).chunk(variants=301)

    data = placed(np.zeros((1000, 2)), np.arange(1000), ("variants", "samples"))
    found = joined(data, placed(letters[order], order, DIMS), scratch=tmp_path)
    assert found["known"].chunks == ((301, 301, 301, 97), (3,))
    assert_array_equal(found["known"], letters[:1000])
    assert found.attrs["known_sites"] == {"matched": 1000, "only in known": 200}
    assert [path.name for path in tmp_path.glob("*/*")] == ["known.zarr"]


def test_the_output_may_not_be_known(refused, tmp_path):
    da.zeros((3, 1)).to_zarr(store := tmp_path / "known.zarr")
    assert "input" in refused(np.zeros((3, 2)), store, output=store)
    assert da.from_zarr(store).shape == (3, 1)


def test_checkpoints_belong_to_the_genotypes(sites):
    def identity(known):
        given = {"overwrite": False, "progress": None, "storage_options": None}
        with open_session(
            sites(*ROWS), None, None, None, "result", known=known, alphabet="binary", **given
        ) as session:
            return session.identity()

    assert identity(frame(ROWS)) == identity(frame(ROWS[::-1]))
    others = [frame(ROWS), frame(ROWS, 0), frame(ROWS).rename(columns={"x": "z"}), None]
    assert len({str(identity(known)) for known in others}) == len(others)


def test_workers_must_see_a_store_but_not_a_table(joined, tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr("mabs_dask.pipeline.session.check_visible", lambda x, _: asked.extend(x))
    da.zeros((3, 1)).to_zarr(store := tmp_path / "known.zarr")
    (table := tmp_path / "known.csv").write_text("x\n0\n1\n0\n")
    for known in (store, table):
        joined(np.zeros((3, 2)), known)
    assert asked == [store]
