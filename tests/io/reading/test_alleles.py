"""Every allele with real support is a row, and a site's depth counts all its reads."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom

from mabs_dask import read
from mabs_dask.io.reading.alleles import ERROR_RATE, has_support
from tests.io.reading.test_vcf import GATK, vcf_text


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


@pytest.mark.parametrize(
    "content",
    [
        "c\t5\tA\t49:30:20:1:0:0\t40:0:10:0:0:0\n",
        "chrom,pos,ref,P_A,P_C,P_G,P_T,Q_A,Q_C,Q_G,Q_T\nc,5,A,49,20,1,30,40,10,0,0\n",
        "chrom\tpos\tref\talt\tP.AD\tQ.AD\nc\t5\tA\tT,G,C\t49,30,1,20\t40,0,0,10\n",
        vcf_text(GATK, [("A", "T,G,C", ".", "AD", "49,30,1,20", "40,0,0,10")]),
    ],
)
def test_every_format_gives_each_real_allele_a_row(save, content):
    data = read(save(content))
    assert data.alt.values.tolist() == ["T", "C"]
    assert_allclose(data.y, [[0.3, 0], [0.2, 0.2]], rtol=1e-6)
    assert_array_equal(data.depth, [[100, 50]] * 2)
    assert data.attrs["left_out"] == {"further alleles that look like errors": 1}


def test_a_long_table_of_several_counts_in_a_cell(save):
    lines = (
        "sample\tchrom\tpos\tref\talt\tAD\nP\tc\t5\tA\tT,C\t50,30,20\nQ\tc\t5\tA\tT,C\t40,0,10\n"
    )
    data = read(save(lines))
    assert data.alt.values.tolist() == ["T", "C"]
    assert_allclose(data.y, [[0.3, 0], [0.2, 0.2]], rtol=1e-6)


@pytest.mark.parametrize(
    ("records", "depths"),
    [
        # Split, though one fails FILTER.
        ([("T", ".", "50,30"), ("C", "weak", "50,20")], [100]),
        # Split by --keep-sum, which gives the reference the other's reads.
        ([("T", ".", "70,30"), ("C", ".", "80,20")], [100, 100]),
        ([("T", ".", "50,30"), ("T", ".", "50,30")], [80, 80]),
        # The same reads have both a substitution and an insertion.
        ([("T", ".", "0,50"), ("AG", ".", "0,48")], [50, 48]),
        ([("T", ".", "20,30"), ("AG", ".", "20,30")], [50, 50]),
    ],
)
def test_records_of_one_position(save, records, depths):
    rows = [("A", alt, verdict, "AD", cell) for alt, verdict, cell in records]
    content = vcf_text(GATK, rows, ["S"]).replace("chr1\t2\t", "chr1\t1\t")
    assert read(save(content)).depth.values[:, 0].tolist() == depths


def test_one_files_support_keeps_the_few_reads_of_another(save):
    files = [
        save(vcf_text(GATK, [("A", "T,C,G", ".", "AD", cell)], [name]), f"{name}.vcf")
        for name, cell in (("P", "68,30,1,1"), ("Q", "50,30,20,0"))
    ]
    data = read(files)
    assert data.alt.values.tolist() == ["T", "C"]
    assert_allclose(data.y, [[0.3, 0.3], [0.01, 0.2]], rtol=1e-6)
