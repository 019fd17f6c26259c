"""One VCF or BCF, read in parts."""

import gzip
import os
import random
import struct
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from mabs_dask import InputError, InputWarning, convert, read
from mabs_dask.io.reading import blocks, source
from mabs_dask.io.reading.files import locate
from mabs_dask.io.reading.inputs import as_data
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.running import reporting
from mabs_dask.io.reading.vcf import opening
from mabs_dask.io.reading.vcf.opening import open_vcf
from tests.io.reading.parts.calls import (
    Record,
    assert_rows,
    bcftools,
    bgzip,
    expected,
    vcf_bytes,
    write,
)
from tests.io.reading.test_vcf import to_vcz

pytestmark = pytest.mark.filterwarnings("error::mabs_dask.InputWarning")

INDEXED = ["bgzf tbi", "bgzf csi", "bgzf fine", "bcf csi", "bcf fine"]


@pytest.mark.parametrize("kind", ["plain", "gzip", "bgzf", "bcf", "bcf csi"])
def test_every_record_is_converted_once(records, tmp_path, kind):
    path, steps, rows = write(tmp_path / "calls", vcf_bytes(records), kind), {}, []
    with reporting(lambda stage, done, total: steps.update({stage: (done, total)})):
        data = convert(path, tmp_path / "out", progress=rows.append)
    assert_rows(data, *expected(records))
    assert steps["write"] == (5, 5)
    assert (steps["read"][0] > 1) == (kind not in ("gzip", "bcf"))
    assert rows == sorted(rows)
    assert rows[-1] == len(data.y)
    assert not (tmp_path / "out.partial").exists()


@pytest.mark.parametrize("kind", ["plain", "bgzf"])
def test_a_cut_may_fall_on_any_byte(records, tmp_path, monkeypatch, kind):
    content = vcf_bytes(records[:8]).replace(b"\nchr2", b"\r\n\nchr2")
    path = tmp_path / "calls"
    path.write_bytes(content if kind == "plain" else bgzip(content, 37))
    monkeypatch.setattr(source, "PART_BYTES", 1)
    vcf = open_vcf(locate(path), Options())
    batches = [batch for each in vcf.divided(None, None) for batch in vcf.records((), each)]
    assert len(batches) > 4
    refs = [ref for batch in batches for ref in batch.alleles[:, 0]]
    assert refs == [r.alleles[0] for r in records[:8]]


@pytest.mark.parametrize("in_memory", [True, False])
def test_parts_give_what_one_stream_gives(records, tmp_path, monkeypatch, in_memory):
    path = write(tmp_path / "calls", vcf_bytes(records, contigs=()), "bgzf")
    segments = tmp_path / "segments.csv"
    segments.write_text("contig,start,end,major,minor\nX,1,99999,2,1\n")
    options = {"samples": "C,A", "min_depth": 9, "keep_invariant": False, "purity": "A=0.5"}
    options |= {"copy_number": segments, "scratch": tmp_path / "scratch"}
    with monkeypatch.context() as patch:
        patch.setattr(source, "PART_BYTES", 10**9)
        with pytest.warns(InputWarning, match="gives none for C|have no segment"):
            whole = read(path, **options)
    monkeypatch.setattr(blocks, "IN_MEMORY_CELLS", 10**9 if in_memory else 100)
    with pytest.warns(InputWarning, match="gives none for C|have no segment"):
        data = read(path, **options)
    assert (data.y.chunks is None) == in_memory
    assert len(os.listdir(tmp_path / "scratch")) == (not in_memory)
    xr.testing.assert_identical(data.compute(), whole)
    segments.write_text("contig,start,end,major,minor\nY,1,99999,2,1\n")
    with pytest.raises(InputError, match="none of the variants lies in its segments"):
        read(path, copy_number=segments)


@pytest.mark.parametrize("kind", ["bgzf", *INDEXED])
def test_regions(records, tmp_path, kind):
    declared = {"contigs": ()} if kind == "bgzf tbi" else {}
    path, rng = write(tmp_path / "calls", vcf_bytes(records, **declared), kind), random.Random(1)
    on_edges = [r for r in records if r.position % 2**14 < 2]
    for _ in range(6):
        spans = []
        for record in (rng.choice(records), rng.choice(on_edges), rng.choice(on_edges)):
            ends = sorted([record.position, max(0, record.position + rng.randint(-40_000, 40_000))])
            spans.append((record.contig, *ends))
        data = read(path, region=[f"{c[3:]}:{start}-{end}" for c, start, end in spans])

        def inside(r, spans=spans):
            return any(r.contig == c and start <= r.position <= end for c, start, end in spans)

        assert_rows(data, *expected(records, inside=inside))
    with pytest.raises(InputError, match=r"region: 600\); its contigs are chr2, chr10, chrX"):
        read(path, region="chr7")


@pytest.mark.parametrize("kind", ["bgzf tbi", "bcf csi"])
def test_a_region_leaves_the_rest_of_the_file_unread(records, tmp_path, refusal, kind):
    path = write(tmp_path / "calls", vcf_bytes(records), kind)
    content, times = bytearray(path.read_bytes()), path.stat()
    content[len(content) * 5 // 6] ^= 0xFF
    content[len(content) * 5 // 6 + 30] ^= 0xFF
    path.write_bytes(content)
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    (tmp_path / "link").symlink_to(path)
    rows = expected(records, inside=lambda r: r.contig == "chr10")
    assert_rows(read(tmp_path / "link", region="chr10"), *rows)
    assert "the compressed file is damaged" in refusal(path)


@pytest.mark.parametrize("kind", ["bgzf tbi", "bcf csi"])
@pytest.mark.parametrize("fault", ["another version", "older", "damaged", "cut"])
def test_an_index_that_does_not_fit_is_not_used(records, tmp_path, kind, fault):
    path = write(
        tmp_path / "calls", vcf_bytes(records[::2] if "version" in fault else records), kind
    )
    index = tmp_path / f"calls.{kind[-3:]}"
    if fault == "another version":
        write(path, vcf_bytes(records), kind.split()[0])
        index.touch()
    elif fault == "older":
        os.utime(index, (0, 0))
    elif fault == "damaged":
        index.write_bytes(index.read_bytes()[:-40])
    else:
        index.write_bytes(bgzip(gzip.decompress(index.read_bytes())[:200]))
    with pytest.warns(InputWarning, match=f"{index.name} .*{fault.replace('cut', 'damaged')}"):
        data = read(path, region="chr10")
    assert_rows(data, *expected(records, inside=lambda r: r.contig == "chr10"))


def test_an_index_without_counts(records, tmp_path):
    """Some programs write no bin of counts, so the rows that were never read cannot be counted."""
    path = write(tmp_path / "calls", vcf_bytes(records), "bgzf tbi")
    index = gzip.decompress((tmp_path / "calls.tbi").read_bytes())
    counts = struct.pack("<II", 37450, 2)
    assert index.count(counts) == 3
    while (at := index.find(counts)) >= 0:  # an ordinary bin without chunks takes its place
        index = index[:at] + struct.pack("<II", 37000, 0) + index[at + 40 :]
    (tmp_path / "calls.tbi").write_bytes(bgzip(index))
    rows, left_out = expected(records, inside=lambda r: r.contig == "chrX" and r.position > 9999)
    del left_out["rows outside the region"]
    assert_rows(read(path, region="X:10000-"), rows, left_out)


@pytest.mark.parametrize("kind", ["plain", "gzip", "bgzf"])
def test_the_first_fault_is_named_with_its_line(records, tmp_path, refusal, kind):
    lines = vcf_bytes(records).splitlines(keepends=True)
    lines[100] += b"\n"
    lines[502] = lines[502].replace(b"\t", b" ", 1)
    assert "line 504: 11 fields" in refusal(write(tmp_path / "a", b"".join(lines), kind))
    lines[500] = b"chrX\t5\t.\tA\tC\t.\t.\t.\tAD\t1,1\t1,x\t1,1\n"
    assert "line 502: the record is damaged: AD is '1,x'" in refusal(
        write(tmp_path / "b", b"".join(lines), kind)
    )


def test_a_fault_in_a_region_is_named_with_its_line_in_the_file(records, tmp_path, refusal):
    lines = vcf_bytes(records).splitlines(keepends=True)
    lines[500] = lines[500].replace(b"\n", b":1:2:3\n")
    path = write(tmp_path / "calls", b"".join(lines), "bgzf tbi")
    assert "line 501: the record is damaged: a sample has more" in refusal(path, region="chrX")


def test_a_damaged_bcf_is_read_or_refused(records, tmp_path):
    content = gzip.decompress(bcftools("view", "-Ob", "-", given=vcf_bytes(records[:6])))
    start, outcomes = 9 + struct.unpack_from("<I", content, 5)[0], Counter()
    rng, path = random.Random(0), tmp_path / "calls.bcf"
    for _ in range(150):
        changed = bytearray(content)
        changed[rng.randrange(start, len(content))] = rng.choice([0, 10, 0x17, 0xF1, 0xF7, 0xFF])
        path.write_bytes(changed)
        try:
            vcf = open_vcf(locate(path), Options())
            outcomes[sum(map(len, vcf.records(("GT", "AD"))))] += 1
        except InputError as error:
            outcomes["is damaged or cut off" in str(error)] += 1
    assert outcomes.keys() == {6, True}
    path.write_bytes(content[:-1])
    with pytest.raises(InputError, match="record 6 is damaged or cut off"):
        read(path)


ODD = """\
##fileformat=VCFv4.2
##contig=<ID=c>
##FORMAT=<ID=GT,Number=1,Type=String,Description="d">
##FORMAT=<ID=AD,Number=.,Type=Integer,Description="d">
##FORMAT=<ID=RO,Number=.,Type=Float,Description="d">
##FORMAT=<ID=AO,Number=.,Type=String,Description="d">
#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tA\tB
c\t0\t.\tA\tC\t.\t.\t.\tGT:AD:RO:AO\t0|1:+3,-4,007:2.9,1e2:5,.\t1:2000000000,.:.:12
c\t1\t.\tA\tC\t.\t.\t.\tGT:AD\t./1/10:1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16\t.
"""


@pytest.mark.parametrize("kind", ["plain", "bcf"])
def test_unusual_values(tmp_path, kind):
    path = write(tmp_path / "calls", ODD.encode(), kind)
    (batch,) = open_vcf(locate(path), Options()).records(("GT", "AD", "RO", "AO"))
    cells = {
        name: [[[x for x in cell if x != -2] for cell in row] for row in values.tolist()]
        for name, values in batch.fields.items()
    }
    assert batch.labels["position"].tolist() == [0, 1]
    assert cells == {
        "GT": [[[0, 1], [1]], [[-1, 1, 10], [-1]]],
        "AD": [[[3, -1, 7], [2_000_000_000, -1]], [list(range(1, 17)), [-1]]],
        "RO": [[[2, 100], [-1]], [[], []]],
        "AO": [[[5, -1], [12]], [[], []]],
    }


@pytest.mark.parametrize("binary", [False, True])
def test_a_real_file_against_htslib(public_data, tmp_path, monkeypatch, binary):
    monkeypatch.undo()
    path = public_data / "malaria_mixture/four_mixtures.vcf.gz"
    if binary:
        bcftools("view", "-Ob", "-o", tmp_path / "calls.bcf", path)
        path = tmp_path / "calls.bcf"
    cyvcf2 = pytest.importorskip("cyvcf2")
    theirs = cyvcf2.VCF(str(path))
    for batch in open_vcf(locate(path), Options()).records(("AD",)):
        taken = [next(theirs) for _ in range(len(batch))]
        assert batch.labels["position"].tolist() == [record.POS for record in taken]
        assert batch.alleles.tolist() == [[record.REF, *record.ALT] for record in taken]
        counts = np.array([record.format("AD") for record in taken])
        assert_array_equal(batch.fields["AD"].clip(-1), counts.clip(-1))
    assert next(theirs, None) is None


def test_converting_a_region_imports_nothing_slow(records, tmp_path):
    path = write(tmp_path / "calls", vcf_bytes(records), "bgzf tbi")
    script = """
import sys, mabs_dask.cli
assert mabs_dask.cli.main(sys.argv[1:]) == 0
assert not {"xarray", "pandas", "numba", "dask", "scipy"} & set(sys.modules)
"""
    arguments = ["convert", path, "--region", "chr10", "-o", tmp_path / "out"]
    subprocess.run([sys.executable, "-c", script, *arguments], check=True)


@pytest.mark.parametrize("kind", ["plain", "gzip", "bgzf", "bcf", "bcf fine", "vcz", "sgkit"])
def test_records_that_bcftools_split_give_what_the_whole_ones_do(tmp_path, monkeypatch, kind):
    """Wherever batches, parts and chunks end."""
    rng, records = random.Random(2), []
    for position in range(100, 45_100, 300):
        alleles = ("A", *rng.sample(["C", "G", "T", "ATT", "*"], rng.choice([2, 2, 3, 4])))
        scales = [90, *(rng.choice([2, 60, 60]) for _ in alleles[1:])]
        counts = {sample: [1 + rng.randrange(scale) for scale in scales] for sample in "ABC"}
        records.append(Record("chr2", position, ".", alleles, True, "GT:AD:DP", counts))
    whole = read(write(tmp_path / "whole", vcf_bytes(records), "plain"))
    split = bcftools("norm", "-m-", "-", given=vcf_bytes(records))
    if kind in ("vcz", "sgkit"):
        monkeypatch.setattr(blocks, "_BLOCK_ROWS", 49)
        path = to_vcz(
            write(tmp_path / "s.vcf.gz", split, "bgzf csi"), tmp_path, variants_chunk_size=7
        )
        data = read(path) if kind == "vcz" else as_data(xr.open_zarr(path, consolidated=False))
    else:
        monkeypatch.setattr(source, "PART_BYTES", 700)
        monkeypatch.setattr(opening, "_BATCH_BYTES", 200)
        data = read(write(tmp_path / "split", split, kind))
    xr.testing.assert_equal(data.compute(), whole)
    depths = {r.position: [sum(r.counts[sample]) for sample in "ABC"] for r in records}
    assert_array_equal(data.depth, [depths[position] for position in data.position.values])
    errors = "further alleles that look like errors"
    assert data.attrs["left_out"][errors] == whole.attrs["left_out"][errors] > 20
