"""PyClone, MAF and Pairtree, and joining one file per sample."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mabs_dask import InputWarning, read

pytestmark = pytest.mark.filterwarnings("error::mabs_dask.InputWarning")

PYCLONE = """\
sample_id\talt_counts\tmutation_id\tref_counts\tmajor_cn\tminor_cn\tnormal_cn
R1\t10\tm2\t30\t1\t1\t2
R1\t1000\tm1\t3000\t2\t0\t2
R2\t0\tm1\t8\t1\t1\t2
R2\t5\tm3\t5\t1\t1\t2
"""
SSM = """\
id\tname\tvar_reads\ttotal_reads\tvar_read_prob
s0\tTP53\t1,0\t4,0\t0.501
s1\tTP53\t2,2\t4,8\t0.5,0.5
s2\tjunk\t1,1\t2,2\t0.5
s3\tAR\t4,4\t4,8\t0.999
"""


@pytest.mark.parametrize(
    "content",
    [
        PYCLONE,
        PYCLONE.replace("sample_id", "Sample ID").replace("\t", ";"),
        "Exported today\n\n" + PYCLONE + "Total\t1015\t\t3043\t5\t3\t8\n",
        PYCLONE.replace("1000", "1,000").replace("3000", "3 000.0"),
        PYCLONE.replace("\t30\t", "\t3.0e1\t").replace("R2\t0\tm1", "R2 \t0\t m1"),
    ],
)
def test_pyclone_vi_masks_absent_cells(save, content):
    data = read(save(content))
    assert data.variants.values.tolist() == ["m2", "m1", "m3"]
    assert data.samples.values.tolist() == ["R1", "R2"]
    assert_array_equal(data.y, [[0.25, np.nan], [0.25, 0], [np.nan, 0.5]])
    assert_array_equal(data.depth, [[40, 0], [4000, 8], [0, 10]])


@pytest.mark.parametrize("mark", ",.")
def test_a_count_can_only_have_a_thousands_mark(save, mark):
    data = read(save(PYCLONE.replace("3000", f"3{mark}001").replace("1000", f"1{mark}000")))
    assert data.depth.sel(variants="m1", samples="R1") == 4001


def test_rows_that_are_not_diploid(save):
    path = save(PYCLONE.replace("8\t1\t1", "8\t2\t1") + "R1\t1\tm3\t1\t1\t1\t2\n")
    assert read(path).y.shape == (3, 2)
    data = read(path, diploid_only=True)
    assert data.variants.values.tolist() == ["m2", "m3"]
    assert data.attrs["left_out"] == {"rows that are not diploid": 1}
    assert read(path, samples="R1").y.shape == (3, 1)


def test_repeated_lines(save, refusal):
    again = PYCLONE + PYCLONE.splitlines(keepends=True)[1]
    assert read(save(again)).attrs["left_out"] == {"repeated lines": 1}
    assert "line 6: 'm2' occurs twice" in refusal(save(PYCLONE + "R1\t11\tm2\t30\t1\t1\t2\n"))


def test_faults_in_long_tables(save, refusal):
    assert "more than one sample" in refusal(save(PYCLONE.replace("0\tm1\t8", "0\tm4\t8")))
    assert "no column alt_counts" in refusal(save(PYCLONE.replace("alt_counts", "other")))
    assert "line 5: '' in column 'mutation_id'" in refusal(save(PYCLONE.replace("m3", "")))
    assert "not a whole number" in refusal(save(PYCLONE.replace("\t8\t", "\t8.5\t")))
    assert "--transpose is for" in refusal(save(PYCLONE), transpose=True)
    assert "--format maf" in refusal(save(PYCLONE), format="maf")
    for other in ("r2", "R2.", "Ｒ２"):
        with pytest.warns(InputWarning, match=f"R2, {other} differ only in letter case"):
            read(save(PYCLONE.replace("R2\t5", f"{other}\t5")))


def test_pyclone_has_a_file_for_each_sample(save):
    header = "mutation_id\tref_counts\tvar_counts\n"
    files = [
        save(header + "a\t3\t1\nb\t1\t1\n", "P.tsv"),
        save(header + "c\t1\t0\na\t0\t2\n", "M.tsv"),
    ]
    data = read(files)
    assert data.samples.values.tolist() == ["P", "M"]
    assert data.variants.values.tolist() == ["a", "b", "c"]
    assert_array_equal(data.y, [[0.25, 1], [0.5, np.nan], [np.nan, 0]])


def test_tables_are_joined_by_site_and_sorted(save, refusal):
    header = "chrom,pos,ref,alt,vaf,depth\n"
    one = save(header + "2,9,A,T,0.5,10\n1,5,C,G,0.25,4\n", "one.csv")
    two = save(header + "1,5,C,A,0.1,10\n1,5,C,G,0.75,8\n2,3,G,C,1,2\n", "two.csv")
    data = read([one, two])
    sites = list(zip(data.contig.values, data.position.values, data.alt.values, strict=True))
    assert sites == [("2", 3, "C"), ("2", 9, "T"), ("1", 5, "G"), ("1", 5, "A")]
    assert_array_equal(data.depth, [[0, 2], [10, 0], [4, 8], [0, 10]])
    assert "no contig column" in refusal([one, save("id,A\nv,0.5\n")])
    assert "with and without" in refusal([one, save("chrom,pos,ref,alt,A\n1,5,C,G,0.5\n")])
    assert "neither sites nor row labels" in refusal([save("0.5,0.1\n0.2,0.3\n"), one])


def test_maf_of_several_samples(save):
    data = read(
        save(
            "#version 2.4\nChromosome\tStart_Position\tReference_Allele\tTumor_Seq_Allele2\t"
            "Tumor_Sample_Barcode\tt_depth\tt_ref_count\tt_alt_count\n"
            "7\t20\tA\tT\tT1\t9\t6\t2\n7\t10\t-\tG\tT2\t4\t.\t1\n7\t20\tA\tT\tT2\t10\t5\t\n"
        )
    )
    assert data.position.values.tolist() == [10, 20]
    assert_array_equal(data.y, [[np.nan, 0.25], [0.25, 0.5]])
    assert_array_equal(data.depth, [[0, 4], [8, 10]])


def test_pairtree(save, refusal):
    path = save(SSM, "p.1.ssm")
    with pytest.warns(InputWarning, match=r"p\.1\.params\.json cannot be found"):
        assert read(path, diploid_only=True).samples.values.tolist() == [0, 1]
    save(json.dumps({"samples": ["D", "R"], "garbage": ["s2"]}), "p.1.params.json")
    data = read(path)
    assert_array_equal(data.var_read_prob, np.float32([[0.501] * 2, [0.5] * 2, [0.999] * 2]))
    assert data.samples.values.tolist() == ["D", "R"]
    assert data["name"].values.tolist() == ["TP53", "TP53", "AR"]
    assert_array_equal(data.y, [[0.25, np.nan], [0.5, 0.25], [1, 0.5]])
    assert data.attrs["left_out"] == {"rows listed as garbage": 1}
    assert "line 3: '4' in column" in refusal(save(SSM.replace("2,2\t4,8", "2,2\t4"), path.name))
    assert "more than" in refusal(save(SSM.replace("2,2\t4", "5,2\t4"), path.name))
    save("{", "p.1.params.json")
    assert "not JSON" in refusal(path)
