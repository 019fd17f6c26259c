"""Calls of a VCF, of VCF Zarr and of sgkit."""

import numpy as np
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_array_equal

pytest.importorskip("cyvcf2")


def test_every_kind_of_call(joined, sites, vcf):
    data = sites("1 10 A T", "1 20 C G")
    known = vcf("a b c d e", "1 10 A T 0/0 0|1 1/1 1 ./.", "1 20 C G ./1 . 0 1|0 0/0/1/1")
    found = joined(data, known, "diploid")
    assert found["known"].dims == ("variants", "known_components")
    assert found["known"].dtype == np.float32
    assert list(found["known_components"].values) == list("abcde")
    assert_array_equal(found["known"], [[0, 0.5, 1, 1, nan], [nan, nan, 0, 0.5, 0.5]])
    assert found.attrs["known_sites"] == {"matched": 2, "half-missing calls": 1}


@pytest.mark.parametrize(
    ("alphabet", "letters", "lost"),
    [
        ("binary", [[0, nan, 1], [1, nan, 0]], {"heterozygous calls that are no letter": 2}),
        (
            "heterozygous",
            [[0, 0.5, nan], [nan, 0.5, 0]],
            {"homozygous calls that are no letter": 2},
        ),
        ("0,1,2", [[0, 1, 2], [2, 1, 0]], {}),
        ("-1,0,1", [[-1, 0, 1], [1, 0, -1]], {}),
    ],
)
def test_calls_in_each_alphabet(joined, sites, vcf, alphabet, letters, lost):
    known = vcf("a b c", "1 10 A T 0/0 0/1 1/1", "1 20 G C 0/0 0/1 1/1")
    found = joined(sites("1 10 A T", "1 20 C G"), known, alphabet)
    assert_array_equal(found["known"], letters)
    assert found.attrs["known_sites"] == {"matched": 1, "matched with swapped alleles": 1, **lost}
    assert ("taken as unknown" in str(found.attrs.get("warnings"))) == bool(lost)


RECORDS = (
    "1 10 A T,G 0/0 1/1 2/2",
    "1 20 CT C,GT 0/0 1/1 2/2",
    "1 30 A . 0/0 0/0 ./.",
    "1 40 A AT 0/0 1/1 0/0",
    "!1 50 A T 1/1 1/1 1/1",
    "1 60 A C 0/0 1/1 0/0",
    "1 60 A G 0/0 0/0 1/1",
    "2 10 A T,<NON_REF> 1/1 0/0 2/2",
    "2 99 A T 0/0 0/0 0/0",
)
EXPECTED = {
    "chr2 10 a t": [1, 0, nan],
    "chr1 10 A G": [0, 0, 1],
    "chr1 10 G T": [0, 1, 0],
    "chr1 20 C G": [0, 0, 1],
    "chr1 30 A C": [0, 0, nan],
    "chr1 40 AT A": [nan, nan, nan],  # a deletion, where known has an insertion
    "chr1 50 A T": [nan, nan, nan],
    "chr1 60 A G": [0, 0, 1],
    "chr1 60 A T": [nan, nan, nan],
}
COUNTS = {
    "matched": 6,
    "with other alleles": 2,
    "only in the data": 1,
    "only in known": 1,
    "calls of an unnamed allele": 1,
    "known records that fail FILTER": 1,
}


def test_alleles_are_matched(joined, sites, vcf):
    data, known = sites(*EXPECTED), vcf("a b c", *RECORDS)
    found = joined(data, known)
    assert_array_equal(found["known"], list(EXPECTED.values()))
    assert found.attrs["known_sites"] == COUNTS


def test_vcf_zarr_gives_what_its_vcf_does(joined, sites, vcf, tmp_path):
    convert = pytest.importorskip("bio2zarr.vcf").convert
    store = tmp_path / "known.vcz"
    # Without an index, bio2zarr takes one contig a file.
    files = [
        vcf("a b c", *(x for x in RECORDS if x.lstrip("!")[0] == contig), name=f"{contig}.vcf")
        for contig in "12"
    ]
    convert(files, store, variants_chunk_size=4, worker_processes=0)
    for known in (store, xr.open_zarr(store, consolidated=False)):
        found = joined(sites(*EXPECTED), known)
        assert_array_equal(found["known"], list(EXPECTED.values()))
        assert found.attrs["known_sites"] == COUNTS
        assert list(found["known_components"].values) == list("abc")


def test_bare_genotypes_go_by_row(joined):
    calls = np.array([[[0, 0], [0, 1]], [[1, -2], [-1, -1]], [[2, 2], [1, 1]]])
    found = joined(np.zeros((3, 2)), calls, "diploid")
    assert_array_equal(found["known"], [[0, 0.5], [1, nan], [nan, 1]])


def test_data_without_alleles_takes_no_record_of_several(joined, sites, vcf):
    found = joined(sites("1 10", "1 20"), vcf("a b", "1 10 A T,G 1 2", "1 20 A T 0 1"))
    assert_array_equal(found["known"], [[nan, nan], [0, 1]])
    assert found.attrs["known_sites"] == {"matched": 1, "repeated or ambiguous": 1}


def test_files_by_chromosome_and_by_strain(joined, sites, vcf):
    files = [
        vcf("a b", "1 10 A T 0 1", name="one.vcf"),
        vcf("b a", "2 10 A T 0 1", name="two.vcf"),
        vcf("c", "2 10 T A 0", name="c.vcf"),
    ]
    found = joined(sites("1 10 A T", "2 10 A T"), files)
    assert list(found["known_components"].values) == list("abc")
    assert_array_equal(found["known"], [[0, 1, nan], [1, 0, 1]])


def test_a_strain_that_lists_only_its_own_variants(joined, sites, vcf):
    rows = [f"1 {position} A T" for position in range(1, 31)]
    found = joined(sites(*rows), vcf("a", *(f"{row} 1" for row in rows[:25])))
    assert "never calls the reference allele for a" in found.attrs["warnings"][0]


def test_a_vcf_without_genotypes(refused, sites, vcf):
    path = vcf("a", "1 10 A T 7")
    path.write_text(path.read_text().replace("GT", "DP"))
    assert "no genotypes (GT)" in refused(sites("1 10 A T"), path)
    assert "no column of genotypes" in refused(sites("1 10 A T"), _without_samples(path))
    assert "FILTER" in refused(sites("1 10 A T"), vcf("a", "!1 10 A T 1"))


def _without_samples(path):
    lines = ["\t".join(line.split("\t")[:8]) for line in path.read_text().splitlines()]
    path.write_text("\n".join(lines) + "\n")
    return path


def test_real_strains_match_their_mixtures(joined, public_data):
    folder = public_data / "malaria_mixture"
    found = joined(folder / "four_mixtures.vcf.gz", folder / "strains.tsv")
    assert found.attrs["known_sites"]["matched"] == found.sizes["variants"]
    assert found["known_components"].values[0] == "threeD7"
    pure = found["y"].sel(samples="PG0415-C").values
    assert np.nanmean(np.abs(pure - found["known"].values[:, 3])) < 0.02
