"""VCF, BCF and the stores that bio2zarr makes from them."""

import gzip
import pickle
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
import zarr
from bio2zarr import vcf as bio2zarr
from numpy.testing import assert_array_equal

from mabs_dask import read

NAN = np.nan
GATK = {"AD": "R"}
RECORDS = [
    ("A", "T", "PASS", "AD", "120,120", "30,10"),
    ("C", "G,T", ".", "AD", "6,1,2", "2,0,2"),
    ("G", "A", "weak", "AD", "1,1", "1,1"),
    ("T", "C,<NON_REF>", "PASS", "AD", ".,12,0", "3,1,9"),
    ("T", ".", "PASS", "AD", "7", "9"),
    ("A", "AT", "PASS", "AD", ".", "0,4"),
    ("A", "G", "PASS", "AD", "0,0", "0,0"),
]
CALLERS = {
    "varscan": ({"RD": 1, "AD": 1}, [("A", "T", "PASS", "RD:AD", "3:1", "4:4")]),
    "vardict": ({"RD": 2, "AD": "R"}, [("A", "T", "PASS", "AD:RD", "3,1:2,1", "4,4:1,3")]),
    "freebayes": ({"RO": 1, "AO": "A"}, [("A", "C,T", "PASS", "RO:AO", "2:1,1", "4:0,4")]),
    "strelka": (
        dict.fromkeys(["AU", "CU", "GU", "TU"], 2),
        [("G", "C", "PASS", "AU:CU:GU:TU", "1,9:1,5:2,7:0,0", "0,0:4,6:4,9:0,0")],
    ),
    "cellsnp-lite": ({"AD": 1, "DP": 1}, [("A", "T", "PASS", "AD:DP", "1:4", "4:8")]),
    "AD of each alternative": (
        {"AD": "A", "DP": 1},
        [("A", "C,T", "PASS", "AD:DP", "1,1:4", "0,4:8")],
    ),
    "strands": ({"ADF": "R", "ADR": "R"}, [("A", "T", "PASS", "ADF:ADR", "1,1:2,0", "0,1:4,3")]),
    "DP4": ({"DP4": 4}, [("A", "T", "PASS", "DP4", "1,2,1,0", "0,4,1,3")]),
    "local alleles": (
        {"LAA": ".", "LAD": "."},
        [("A", "C,G,T", "PASS", "LAA:LAD", "3:3,1", "1,3:3,1,4")],
    ),
    "a caller for each cell": (
        {"AD": "R", "RO": 1, "AO": "A"},
        [("A", "T", "PASS", "AD:RO:AO", "3,1:.:.", ".:4:4")],
    ),
    "varscan beside gatk": ({"AD": ".", "RD": 1}, [("A", "T", "PASS", "AD:RD", "3,1:.", "4:4")]),
    "half a convention beside a whole one": (
        {"AD": "R", "RO": 1, "AO": "A"},
        [("A", "T", "PASS", "AD:RO:AO", "9,.:3:1", "4,4:1:1")],
    ),
    "a spanning deletion": (GATK, [("A", "*,T", "PASS", "AD", "0,3,1", "1,3,4")]),
    "strelka indel": ({"TAR": 2, "TIR": 2}, [("G", "GC", "PASS", "TAR:TIR", "3,8:1,9", "4,5:4,7")]),
}


def vcf_text(fields, records, samples=("N", "T"), kind="Integer"):
    lines = ["##fileformat=VCFv4.2", "##contig=<ID=chr1>", '##FILTER=<ID=weak,Description="w">']
    for name, number in fields.items():
        lines.append(f'##FORMAT=<ID={name},Number={number},Type={kind},Description="d">')
    lines.append("\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *samples]))
    for position, (ref, alt, verdict, *calls) in enumerate(records, 1):
        lines.append("\t".join(["chr1", str(position), ".", ref, alt, ".", verdict, ".", *calls]))
    return "\n".join(lines) + "\n"


def rewrite(path, name, mode):
    cyvcf2 = pytest.importorskip("cyvcf2")
    reader = cyvcf2.VCF(str(path))
    writer = cyvcf2.Writer(str(path.with_name(name)), reader, mode=mode)
    for record in reader:
        writer.write_record(record)
    writer.close()
    return path.with_name(name)


def to_vcz(path, folder, **settings):
    pytest.importorskip("cyvcf2")  # which bio2zarr reads with
    bio2zarr.convert([path], folder / "calls.vcz", worker_processes=0, **settings)
    return folder / "calls.vcz"


def assert_same(store, path, **options):
    lazy, eager = read(store, **options), read(path, **options)
    assert lazy.attrs["left_out"] == eager.attrs["left_out"]
    assert all(v.chunks for v in lazy.variables.values() if "variants" in v.dims)
    xr.testing.assert_equal(pickle.loads(pickle.dumps(lazy)).compute(), eager)


def test_filter_alleles_and_missing_counts(save):
    data = read(save(vcf_text(GATK, RECORDS)))
    assert data.position.values.tolist() == [1, 2, 4, 6]
    assert data.alt.values.tolist() == ["T", "T", "C", "AT"]
    assert_array_equal(
        data.y, [[0.5, 0.25], np.float32([2 / 9, 0.5]), np.float32([NAN, 1 / 13]), [NAN, 1]]
    )
    assert_array_equal(data.depth, [[240, 40], [9, 4], [0, 13], [0, 4]])
    assert data.attrs["left_out"] == {
        "rows that fail FILTER": 1,
        "rows with no alternative allele": 1,
        "further alleles that look like errors": 1,
        "cells with one of two counts missing": 1,
        "rows with no usable reads": 1,
    }
    everything = read(save(vcf_text(GATK, RECORDS)), keep_filtered=True, keep_invariant=True)
    assert everything.position.values.tolist() == [1, 2, 3, 4, 5, 6]
    assert everything.depth.values[4].tolist() == [7, 9]


@pytest.mark.parametrize("caller", CALLERS)
def test_each_caller(save, caller):
    data = read(save(vcf_text(*CALLERS[caller])))
    assert_array_equal(data.y, [[0.25, 0.5]])
    assert_array_equal(data.depth, [[4, 8]])


def test_a_sample_without_local_alleles_has_only_the_reference(save):
    records = [("A", "C,T", "PASS", "LAA:LAD", ".:7", "2:1,3")]
    data = read(save(vcf_text({"LAA": ".", "LAD": "."}, records)))
    assert (data.alt.item(), data.y.values.tolist()) == ("T", [[0, 0.75]])
    assert_array_equal(data.depth, [[7, 4]])


@pytest.mark.parametrize(("number", "cell"), [("R", "9:9"), (".", "9,.:9")])
def test_reads_of_the_reference_alone_are_not_taken_for_the_alternative(save, number, cell):
    records = [("A", "T", "PASS", "AD:DP", cell, "4,4:8"), ("A", "T", ".", "AD", "1,1", "1,1")]
    assert_array_equal(read(save(vcf_text({"AD": number, "DP": 1}, records))).y[0], [NAN, 0.5])


def test_counts_of_a_site_need_no_declaration(save):
    content = "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\nc\t5\t.\tA\tG\t9\t.\tDP4=2,1,0,1\n"
    data = read(save(content, "day3.vcf"))
    assert (data.samples.item(), data.y.item(), data.depth.item()) == ("day3", 0.25, 4)


def test_every_container_gives_the_same(save):
    content = vcf_text(GATK, RECORDS)
    path = save(content)
    others = [
        rewrite(path, "calls.bcf", "wb"),
        rewrite(path, "calls.vcf.gz", "wz"),
        save(gzip.compress(content.encode()), "gzip"),
        save(content.replace("\n", "\r\n").encode("utf-8-sig"), "notepad"),
        save(content.encode("utf-16"), "powershell"),
        save(content.replace('"w"', '"é"').encode("cp1252") + b"\n", "code page"),
        save(content[content.index("#CHROM") :], "no declarations"),
        save(vcf_text(GATK, RECORDS, kind="Float"), "floats"),
    ]
    for other in others:
        xr.testing.assert_equal(read(other), read(path))


def test_faults(save, refusal):
    content = vcf_text(GATK, RECORDS)
    assert "line 12: the last line has no line end" in refusal(save(content[:-2]))
    assert "line 6: 10 fields where the header has 11" in refusal(
        save(content.replace("\t30,10", ""))
    )
    assert "line 6: the record is damaged: AD is '30,ten'" in refusal(
        save(content.replace("30,10", "30,ten"))
    )
    assert "no #CHROM" in refusal(save(content[: content.index("#CHROM")]))
    assert "2 samples are named 'T'" in refusal(save(vcf_text(GATK, RECORDS, ("T", "T"))))
    assert "has no rows" in refusal(save(vcf_text(GATK, [])))
    assert "--keep-filtered" in refusal(save(vcf_text(GATK, RECORDS[2:3])))
    assert "-a AD" in refusal(save(vcf_text({"DP": 1}, [("A", "T", ".", "DP", "3", "4")])))
    for name, mode in (("cut.bcf", "wb"), ("cut.vcf.gz", "wz")):
        whole = rewrite(save(content), name, mode).read_bytes()
        assert "truncated" in refusal(save(whole[:-28], name))


def test_files_with_the_same_sample_names_are_joined(save):
    one = save(vcf_text(GATK, RECORDS[:2]), "one.vcf")
    two = save(vcf_text(GATK, [RECORDS[0], ("C", "T", "weak", "AD", "1,1", "1,1")]), "two.vcf")
    data = read([one, two], samples=["one:T", "two:T"])
    assert_array_equal(data.depth, [[40, 40], [4, 0]])
    assert data.attrs["left_out"]["rows that fail FILTER"] == 1


def test_bio2zarr_stores_give_the_same_as_the_vcf(save, tmp_path):
    records = [("A", "T", "PASS", "AD", "120,120", "100,100"), *RECORDS] * 3
    path = save(vcf_text(GATK, records), "calls.vcf")
    store = to_vcz(path, tmp_path, variants_chunk_size=5, samples_chunk_size=1)
    assert zarr.open_group(store, mode="r")["call_AD"].dtype == np.int8
    assert_same(store, path)
    assert_same(store, path, samples="T", region="1:2-20", min_depth=5, keep_filtered=True)
    assert_same(store, path, keep_invariant=True)
    zipped = shutil.make_archive(tmp_path / "calls", "zip", tmp_path, "calls.vcz")
    assert_same(zipped, path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["callers/test_strelka.vcf", "callers/test_varscan.vcf", "malaria_mixture/PG0390-C.eg.vcf.gz"],
)
def test_bio2zarr_stores_of_public_data(public_data, tmp_path, name):
    """bio2zarr needs an index, drops undeclared fields, and is slow on INFO, which is not read."""
    if not shutil.which("bcftools"):
        pytest.skip("needs bcftools")
    original, indexed = public_data / name, tmp_path / "calls.vcf.gz"
    content = original.read_bytes()
    lines = (gzip.decompress(content) if name.endswith(".gz") else content).decode().splitlines()
    header = [line for line in lines if line[:1] == "#" and not line.startswith("##INFO")]
    rows = [line.split("\t") for line in lines if line[:1] not in "#"]
    header[1:1] = [f"##contig=<ID={contig}>" for contig in dict.fromkeys(row[0] for row in rows)]
    header[1:1] = [
        f'##FORMAT=<ID={n},Number=2,Type=Integer,Description="d">' for n in ("TAR", "TIR")
    ]
    body = ["\t".join([*row[:7], ".", *row[8:]]) for row in rows]
    command = ["bcftools", "view", "-Oz", "-o", indexed, "-"]
    subprocess.run(command, input="\n".join(header + body) + "\n", text=True, check=True)
    subprocess.run(["bcftools", "index", indexed], check=True)
    assert_same(to_vcz(indexed, tmp_path), original)
