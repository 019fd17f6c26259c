"""Files that follow their tool's specification in its less usual corners."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from mabs_dask import InputWarning, convert, read
from mabs_dask.pipeline.session import open_session
from tests.io.reading.test_vcf import vcf_text

pytestmark = pytest.mark.filterwarnings("error::mabs_dask.InputWarning")

NAN = np.nan
SPECS = Path(__file__).parents[2] / "cases/specs"
COUNTS = SPECS / "counts.tsv"


def test_more_counts_than_alleles_are_not_guessed_at(save):
    twin = save((SPECS / "ad_too_long.vcf").read_text().replace("\tS", "\tT"), "twin.vcf")
    with pytest.warns(InputWarning, match=r"left out 2 records .*\(AD\)"):
        data = read(SPECS / "ad_too_long.vcf")
    assert (data.position.item(), data.depth.values.tolist()) == (200, [[100, 100]])
    with pytest.warns(InputWarning, match="left out 4 records"):
        read([SPECS / "ad_too_long.vcf", twin])


@pytest.mark.parametrize(
    ("fields", "cells", "sound"),
    [("AD", "5,3", "5,3"), ("RD:AD", "5:3", "5:3"), ("RO:AO", "5:3", "5:3")],
)
def test_nor_are_fewer(save, fields, cells, sound):
    records = [("A", "C,G", ".", fields, cells), ("A", "C,<NON_REF>", ".", fields, sound)]
    with pytest.warns(InputWarning, match="left out 1 records"):
        data = read(save(vcf_text(dict.fromkeys(fields.split(":"), "."), records, ["S"])))
    assert (data.position.item(), data.y.item()) == (2, 0.375)


def test_a_lone_count_among_pairs_is_not_the_alternatives():
    data = read(SPECS / "ad_reference_only.vcf")
    assert_allclose(data.y, [[0.375, NAN], [0.4, 0.1]], rtol=1e-6)


def test_a_file_that_changes_what_ad_holds_is_refused(save, refusal, monkeypatch):
    monkeypatch.setattr("mabs_dask.io.reading.vcf.opening._BATCH_BYTES", 100)
    records = [("A", "C", ".", "AD:DP", "7:7")] * 30 + [("A", "C", ".", "AD:DP", "4,3:7")]
    assert "Number=R" in refusal(save(vcf_text({"AD": ".", "DP": 1}, records, ["S"])))


def test_dp4_cannot_tell_two_alleles_apart():
    data = read(SPECS / "dp4_two_alleles.vcf")
    assert (data.position.item(), data.y.item(), data.depth.item()) == (200, np.float32(0.4), 100)
    assert data.attrs["left_out"] == {"records that count several alleles together, as DP4 does": 1}


@pytest.mark.parametrize("form", ["NAME", "{NAME}", "{NAME}:1-200", "NAME:1-200", "NAME:100"])
def test_a_contig_with_colons(form):
    data = read(SPECS / "colon_contig.vcf", region=form.replace("NAME", "HLA-A*01:01:01:01"))
    assert (data.contig.item(), data.y.item()) == ("HLA-A*01:01:01:01", 0.375)


def test_a_maf_may_have_the_variant_first_and_a_filter():
    data = read(SPECS / "first_allele.maf")
    assert data.alt.values.tolist() == ["C", "T"]
    assert_allclose(data.y, [[0.375, 0.125], [0.4, 0.1]], rtol=1e-6)
    assert data.attrs["left_out"]["rows that fail FILTER"] == 2
    assert read(SPECS / "first_allele.maf", keep_filtered=True).sizes["variants"] == 3


def test_midas2_gives_one_sample_by_base():
    data = read(SPECS / "midas2_sample.snps.tsv")
    assert data.alt.values.tolist() == ["C", "T", "T"]
    assert_array_equal(data.depth, [[40], [50], [20]])
    assert_allclose(data.y * data.depth, [[10], [30], [2]], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "contigs"), [("purple.cnv.tsv", "12X"), ("battenberg_subclones.txt", "1X")]
)
def test_diploid_is_about_two_copies_in_all_cells(name, contigs):
    data = read(COUNTS, copy_number=SPECS / name, diploid_only=True)
    assert data.contig.values.tolist() == list(contigs)


def test_cnvkit():
    data = read(COUNTS, copy_number=SPECS / "cnvkit.call.cns")
    assert_array_equal([data.major_cn, data.minor_cn], [[1, 1, 2, 1], [1, 0, 1, 1]])


@pytest.mark.parametrize("name", ["battenberg_subclones.txt", "titan.segs.txt"])
def test_a_second_state_and_its_share_are_kept(name, tmp_path):
    data = read(COUNTS, copy_number=SPECS / name)
    for variable, values in {
        "major_cn": [1, 1, 2, 1],
        "minor_cn": [1, 1, 1, 1],
        "second_major_cn": [NAN, 1, NAN, NAN],
        "second_minor_cn": [NAN, 0, NAN, NAN],
        "second_share": [0, 0.4, 0, 0],
    }.items():
        assert_allclose(data.data_vars[variable].squeeze(), values, rtol=1e-6)
    convert(COUNTS, tmp_path / "out", copy_number=SPECS / name)
    xr.testing.assert_equal(read(tmp_path / "out").compute(), data)
    assert set(read(tmp_path / "out", copy_number=False).data_vars) == {"y", "depth"}


@pytest.mark.parametrize(
    ("more", "last"), [("", [1, 0]), ("29\tr5\t0\t9\tG\tT\t2\t0\n", [NAN, NAN])]
)
def test_plinks_23_is_x_unless_there_are_more_autosomes(save, more, last):
    known = save((SPECS / "known.traw").read_text() + more)
    given = {"overwrite": False, "progress": None, "storage_options": None, "alphabet": "binary"}
    with open_session(COUNTS, None, None, None, "result", known=known, **given) as session:
        assert_array_equal(session.data["known"], [[1, 0], [0, 1], [1, 1], last])
        assert session.data.attrs["known_sites"]["matched"] == (3 if more else 4)


def test_text_in_place_of_one_bases_counts_is_named(save, refusal):
    content = "pos,count_a,count_c,count_g,count_t,major_freq,minor_freq\n1,3,1,0 x,0,0.75,0.25\n"
    assert "'0 x' in column 'count_g'" in refusal(save(content + "2,0,1,9 x,0,0.9,0.1\n"))
