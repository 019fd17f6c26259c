"""Purities and segments that are given beside the input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mabs_dask import InputError, InputWarning, convert, fit, read, simulate
from mabs_dask.io.reading import blocks
from tests.io.reading.test_long import PYCLONE, SSM

pytestmark = pytest.mark.filterwarnings("error::mabs_dask.InputWarning")

NAN = np.nan
TABLE = "chrom,pos,A,B\nchr1,5,0.1,0.2\nchr1,10,0.3,0.4\nchrX,7,0.5,0.6\n"
HEADER = "contig,start,end,sample,major,minor\n"


@pytest.mark.parametrize(
    "given",
    [
        "A=0.6, B=80%",
        {"B": 0.8, "A": 60},
        "Sample;ploidy;Purity\nother;2;0,1\nB;2;0,8\nA;3;0,6\n",
        "A\t0.6\nB\t0.8\n",
    ],
)
def test_purity_by_name(save, given):
    given = save(given, "purity.txt") if "\n" in given else given
    data = read(save(TABLE), purity=given, samples="B,A")
    assert_array_equal(data.data_vars["purity"], np.float32([0.8, 0.6]))


def test_purity_for_all_or_for_some(save):
    for given in (0.5, "0.5"):
        assert_array_equal(read(save(TABLE), purity=given).purity, [0.5, 0.5])
    assert_array_equal(read(save(TABLE + ",,,\npurity,,1,1\n"), purity="A=.5").purity, [0.5, 1])
    with pytest.warns(InputWarning, match="gives none for B"):
        assert_array_equal(read(save(TABLE), purity="A=0.5").purity, [0.5, NAN])


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (-0.1, "between 0 and 1"),
        ("A=high", "not 'high'"),
        ("C=0.5", "names 'C', but the samples are A, B"),
        ([0.5, 0.6], "not list"),
        ("sample,purity\nC,0.5\n", "has the samples C"),
        ("sample,purity\nA,0.5\nA,0.6\n", "line 3: '0.6' in column 'purity' is a second"),
        ("sample,x\nA,0.5\n", "needs the columns"),
    ],
)
def test_wrong_purities(save, refusal, given, words):
    given = save(given, "purity.txt") if "\n" in str(given) else given
    assert words in refusal(save(TABLE), purity=given)


@pytest.mark.parametrize("kind", ["text", "converted", "store"])
def test_segments_against_a_search_of_every_one(save, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(blocks, "_BLOCK_ROWS", 64)
    rng = np.random.default_rng(0)
    sites = pd.DataFrame({"chrom": rng.choice(["chr1", "chr2", "chrM"], 200)})
    sites = sites.assign(pos=rng.integers(1, 60, 200), A=0.1, B=0.2, C=0.3)
    segments = [
        (contig, start, end, sample, *sorted(rng.integers(0, 4, 2), reverse=True))
        for contig in "12"
        for sample in "CBAD"
        for start, end in np.sort(rng.choice(60, 6, replace=False)).reshape(3, 2)[::-1]
    ]
    lines = "".join(",".join(map(str, segment)) + "\n" for segment in segments)
    path = save(sites.to_csv(index=False))
    options = {"copy_number": save(HEADER + lines, "cn.csv"), "purity": 0.5, "samples": "C,A"}
    if kind == "store":
        convert(path, path := tmp_path / "in.zarr")
    with pytest.warns(InputWarning) as said:
        data = (
            convert(path, tmp_path / "out", **options)
            if kind == "converted"
            else read(path, **options)
        )
    expected = np.full((2, 200, 2), NAN)
    for contig, start, end, sample, *copies in segments:
        if sample in "CA":
            inside = (sites.chrom == f"chr{contig}") & sites.pos.between(start, end)
            expected[:, inside, "CA".index(sample)] = np.reshape(copies, (2, 1))
    (warning,) = said
    assert f"{np.isnan(expected[0]).any(axis=1).sum()} of 200 variants have no" in str(
        warning.message
    )
    assert (data.major_cn.chunks is None, data.major_cn.dtype) == (kind == "text", np.float32)
    data = pickle.loads(pickle.dumps(data))
    assert_array_equal([data.major_cn, data.minor_cn], expected)
    assert_allclose(data.y, [[0.3, 0.1]] * 200)
    assert_array_equal(data.purity, [0.5, 0.5])


def test_segments_of_all_samples_with_totals_and_normal_copies(save):
    segments = (
        "chrom,loc.start,loc.end,tcn.em,lcn.em,normal\n1,1,10,2,1,2\n1,10,20,3,NA,2\nX,1,9,1,0,1\n"
    )
    options = {"copy_number": save(segments, "cn.csv")}
    data = read(save(TABLE), **options)
    assert_array_equal([data.major_cn, data.normal_cn], [[1, 3, 1], [2, 2, 1]])
    assert read(save(TABLE), diploid_only=True, **options).position.values.tolist() == [5]


def test_sites_that_names_spell(save):
    segments = save("chr,startpos,endpos,nMajor,nMinor\n7,1,99,3,1\n", "cn.csv")
    pyclone = save(PYCLONE.replace("m1", "P1:chr7:50:T"))
    with pytest.warns(InputWarning, match="2 of 3 variants have no segment"):
        assert_array_equal(read(pyclone, copy_number=segments).major_cn, [NAN, 3, NAN])
    save('{"samples": ["D", "R"]}', "p.params.json")
    with pytest.warns(InputWarning, match="3 of 4 variants have no segment"):
        data = read(save(SSM.replace("AR", "7_50"), "p.ssm"), copy_number=segments)
    assert_array_equal(data.major_cn, [NAN, NAN, NAN, 3])
    assert "var_read_prob" not in data


@pytest.mark.parametrize(
    ("segments", "words"),
    [
        (HEADER + "1,1,9,A,1,1\n1,5,20,A,2,1\n1,1,9,B,1,1\n", "line 3: this segment overlaps"),
        (HEADER + "1,9,1,A,1,1\n", "before the segment's start"),
        (HEADER + "1,1,9,Z,1,1\n", "the samples Z, and the input has A, B"),
        (HEADER + "2L,1,9,A,1,1\n2L,1,9,B,1,1\n", "none of the variants lies in"),
        ("contig,start,end,minor\n1,1,9,2\n", "major and minor"),
        ("contig,start,end,total,minor\n1,1,9,2,3\n", "less than the copies of one allele"),
        ("chr,start,end,major,minor,cellular_prevalence\n1,1,9,2,1,40\n", "no share between"),
        (TABLE, "contig, start, end"),
    ],
)
def test_wrong_segments(save, refusal, segments, words):
    assert words in refusal(save(TABLE), copy_number=save(segments, "cn.csv"))


def test_a_sample_without_segments(save):
    with pytest.warns(InputWarning, match="no segments of B"):
        read(save(TABLE), copy_number=save(HEADER + "1,1,10,A,1,1\nX,1,9,A,1,1\n", "cn.csv"))


def test_copy_numbers_can_be_dropped(save, tmp_path, refusal):
    path = save(PYCLONE)
    assert "purity" in convert(path, tmp_path / "out", purity=0.5)
    for given, options in (
        (path, {}),
        (tmp_path / "out", {}),
        (tmp_path / "out", {"min_depth": 2}),
    ):
        assert set(read(given, copy_number=False, **options).data_vars) == {"y", "depth"}
    assert "--no-copy-number" in refusal(path, copy_number=False, diploid_only=True)


def test_23_is_x_only_where_it_can_be_no_autosome(save, refusal):
    def majors(sites, contigs):
        table = "chrom,pos,A,B\n" + "".join(f"{contig},5,0.1,0.2\n" for contig in sites)
        lines = "".join(f"{contig},1,9,{copies},1\n" for copies, contig in enumerate(contigs, 1))
        segments = save("contig,start,end,major,minor\n" + lines, "cn.csv")
        return read(save(table), copy_number=segments).major_cn.values

    assert_array_equal(majors(["chrY", "chrX"], [1, 23, 24]), [3, 2])
    assert_array_equal(majors([23, 1], [1, "X"]), [2, 1])
    assert_array_equal(majors([23, "X"], ["X", 23]), [2, 1])
    with pytest.warns(InputWarning, match="1 of 2 variants have no segment.*on x$"):
        assert_array_equal(majors([23, "X"], [23, 29]), [1, NAN])
    with pytest.raises(InputError, match="23 would stand for X too"):
        majors([23, "X"], [1, 23])


def test_cnvkit_counts_its_starts_from_0(save):
    segments = (
        "chromosome,start,end,gene,log2,cn\n1,4,9,-,0,2\n1,9,10,-,1,4\nX,0,7,-,0,1\nX,7,9,-,0,3\n"
    )
    data = read(save(TABLE), copy_number=save(segments, "a.cns"))
    assert_array_equal([data.major_cn, data.minor_cn], [[2, 4, 1], [0, 0, 0]])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("name", "value"), [("purity", -0.5), ("purity", 60), ("minor_cn", -1)])
def test_a_dataset_with_impossible_numbers_is_refused(name, value, lazy):
    data = simulate(60, 2, n_components=2, structure="tree").compute()
    data[name] = ("samples", [NAN, value]) if name == "purity" else ("variants", [1] * 59 + [value])
    with pytest.raises(InputError, match=f"{name} must .* but has {value}"):
        fit(data.chunk() if lazy else data, alphabet="heterozygous", structure="tree")
