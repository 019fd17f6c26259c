"""The counts by base against those of bcftools, and which sites are kept."""

import random
from collections import Counter

import numpy as np
import pandas as pd
import pysam
import pytest
import xarray as xr

import mabs_dask as mabs
from mabs_dask.io.reading.alignments import opening, pileup
from mabs_dask.io.reading.alignments.counting import INDELS
from mabs_dask.io.reading.blocks import BASES
from mabs_dask.io.reading.files import locate_all
from mabs_dask.io.reading.options import make_options
from tests.io.reading.alignments.reads import piled_up, untidy, write_bam, write_fasta

CONTIGS = {
    name: "".join(random.Random(name).choices("ACGTacgt", k=length))
    for name, length in {"chr1": 1500, "plasmid": 400, "empty": 300}.items()
}
WITH_READS = {name: CONTIGS[name] for name in ("chr1", "plasmid")}
CHR1 = CONTIGS["chr1"].upper()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Two BAM files. The sample `b` has reads in both, and `a` has two read groups."""
    folder = tmp_path_factory.mktemp("untidy")
    groups = [{"g1": "a", "g2": "b", "g3": "a"}, {"g4": "c", "g5": "b"}]
    paths = [
        write_bam(folder / f"{n}.bam", CONTIGS, untidy(WITH_READS, list(own), 2000, n), own)
        for n, own in enumerate(groups)
    ]
    return paths, write_fasta(folder / "ref.fasta", CONTIGS)


def counted(paths, reference, **settings):
    """As `piled_up`, before any allele is chosen."""
    options = make_options(reference=reference, keep_invariant=True, **settings)
    source, sites = opening.read_alignments(locate_all(paths), options, None), {}
    for block in source.blocks(Counter()):
        places = zip(block.labels["contig"], block.labels["position"].tolist(), strict=True)
        for place, row in zip(places, block.y, strict=True):
            reads = zip(BASES, row.reshape(-1, len(BASES)).T, strict=True)
            sites[place] = {base: n.tolist() for base, n in reads if n.any()}
    return sites


def line(name, start, text, cigar=None, flag=0, mapping=60):
    """A single read of high quality, whose `start` counts from 0."""
    place = f"chr1\t{start + 1}\t{mapping}\t{cigar or f'{len(text)}M'}"
    return f"{name}\t{flag}\t{place}\t*\t0\t0\t{text}\t{'I' * len(text)}"


def other(position, step=1):
    return "ACGT"[("ACGT".index(CHR1[position - 1]) + step) % 4]


def reads_of(count, changes=(), start=0, stop=100, **fields):
    text = "".join(other(p) if p in changes else CHR1[p - 1] for p in range(start + 1, stop + 1))
    return [line(f"r{number}", start, text, **fields) for number in range(count)]


@pytest.fixture
def aligned(tmp_path):
    """The keywords of `read` for a file of each list of lines."""

    def write(*samples):
        paths = [write_bam(tmp_path / f"s{n}.bam", CONTIGS, x) for n, x in enumerate(samples)]
        return {"paths": paths, "reference": write_fasta(tmp_path / "ref.fasta", CONTIGS)}

    return write


def stretches(data):
    names = ("covered_contig", "covered_start", "covered_end")
    return list(zip(*(data[name].values.tolist() for name in names), strict=True))


@pytest.mark.parametrize(("base", "mapping"), [(20, 20), (1, 0), (25, 21)])
def test_the_counts_are_those_of_bcftools(files, base, mapping):
    found = counted(*files, min_base_quality=base, min_mapping_quality=mapping)
    assert len(found) > 1500
    assert found == piled_up(*files, base, mapping)


def test_ranges_and_batches_change_nothing(files, monkeypatch, tmp_path):
    paths, reference = files
    counts, whole = counted(*files), mabs.read(paths, reference=reference)
    monkeypatch.setattr(opening, "_PART_CELLS", 500)
    monkeypatch.setattr(pileup, "_BATCH_BYTES", 1000)
    monkeypatch.setattr("mabs_dask.io.reading.source.PART_BYTES", 1)
    assert counted(*files) == counts
    xr.testing.assert_identical(mabs.read(paths, reference=reference), whole)
    stored = mabs.convert(paths, tmp_path / "data.zarr", reference=reference)
    xr.testing.assert_equal(stored.compute(), whole)


@pytest.mark.usefixtures("forking")
def test_workers_count_the_same(files, monkeypatch, caplog):
    paths, reference = files
    whole = mabs.read(paths, reference=reference)
    monkeypatch.setattr(opening, "_PART_CELLS", 4000)
    monkeypatch.setattr("mabs_dask.io.reading.source.PART_BYTES", 1)
    with mabs.open_cluster({"type": "local", "n_workers": 1}):
        xr.testing.assert_identical(mabs.read(paths, reference=reference), whole)
    assert "could not" not in caplog.text


def test_cram_gives_the_same(files, tmp_path):
    (first, second), reference = files
    cram, copy = str(tmp_path / "0.cram"), str(write_fasta(tmp_path / "copy.fasta", CONTIGS))
    pysam.view("-C", "-T", copy, "-o", cram, str(first), catch_stdout=False)
    pysam.index(cram)
    assert counted([cram, second], reference) == counted(*files)
    assert mabs.read(cram, reference=reference).attrs["input_format"] == "cram"


def test_samples_and_regions_are_chosen(files):
    paths, reference = files
    whole = counted(*files)
    regions = ["1:200-300", "chr1:250-420", "plasmid:7-"]
    expected = {
        (contig, at): kept
        for (contig, at), bases in whole.items()
        if (200 <= at <= 420 if contig == "chr1" else at >= 7)
        and (kept := {base: [n[2], n[0]] for base, n in bases.items() if n[2] or n[0]})
    }
    assert counted(*files, samples="c,a", region=regions) == expected
    assert list(mabs.read(paths, reference=reference)["samples"]) == ["a", "b", "c"]
    data = mabs.read(paths, reference=reference, samples="c,a", region=regions)
    assert list(data["samples"]) == ["c", "a"]
    assert data.attrs["left_out"]["samples not selected"] == 1


def test_depth_has_no_cap(aligned):
    data = mabs.read(**aligned(reads_of(18_000, stop=20) + reads_of(2000, [5], stop=20)))
    assert (data["position"].item(), data["depth"].item()) == (5, 20_000)
    assert data["y"].item() == pytest.approx(0.1)


def test_errors_make_no_row_and_filtered_reads_are_counted(aligned):
    good = reads_of(80) + reads_of(18, [10]) + reads_of(2, [20])
    bad = reads_of(30, [30], flag=0x400) + reads_of(25, [40], mapping=5)
    data = mabs.read(**aligned(good + bad, reads_of(50)))
    assert list(data["samples"]) == ["s0", "s1"]
    assert [data[x].item() for x in ("position", "ref", "alt")] == [10, CHR1[9], other(10)]
    np.testing.assert_allclose(data["y"], [[0.18, 0]])
    assert data["depth"].values.tolist() == [[100, 50]]
    assert data.attrs["left_out"] == {
        "duplicate reads": 30,
        "reads with a mapping quality below 20": 25,
        "rows with no alternative allele": 99,
    }


def test_nothing_is_told_of_gaps_indels_and_doubtful_bases(aligned):
    deletion = [line(f"d{n}", 0, CHR1[:30] + CHR1[33:100], "30M3D67M") for n in range(20)]
    insertion = [line(f"i{n}", 0, CHR1[:60] + "TT" + CHR1[60:100], "60M2I40M") for n in range(20)]
    lone = reads_of(1, [250], 200, 300)
    data = mabs.read(**aligned(reads_of(40, [10]) + deletion + insertion + lone))
    told = [(1, 30), (34, 59), (61, 100), (201, 249), (251, 300)]
    assert stretches(data) == [("chr1", *ends) for ends in told]
    assert data.attrs["left_out"][INDELS] == 4


@pytest.mark.filterwarnings("ignore::mabs_dask.FitWarning")
@pytest.mark.parametrize("way", ["direct", "stored", "windows"])
def test_a_sequence_has_no_base_where_there_were_no_reads(aligned, tmp_path, way):
    own = range(3, 50, 2), range(52, 99, 2)
    given = aligned(*(reads_of(n, own[0]) + reads_of(100 - n, own[1]) for n in (70, 20)))
    settings = {"alphabet": "binary", "n_components": 2, "constraint": "simplex"}
    if way == "direct":
        result = mabs.fit(given["paths"], reference=given["reference"], **settings)
    else:
        mabs.convert(**given, output=tmp_path / "data.zarr")
        window = "1kb" if way == "windows" else None
        output = tmp_path / "out.zarr"
        result = mabs.fit(tmp_path / "data.zarr", window=window, output=output, **settings)
    mabs.export(result, netcdf=tmp_path / "out.nc")
    assert stretches(mabs.open_result(tmp_path / "out.nc")) == [("chr1", 1, 100)]
    mabs.write_report(result, tmp_path / "out.html")
    assert "covered_" not in (tmp_path / "out.html").read_text()

    mabs.export(result, fasta=tmp_path / "out.fasta", reference=given["reference"])
    with pysam.FastxFile(str(tmp_path / "out.fasta")) as records:
        found = {record.sequence for record in records}
    true = {reads_of(1, sites)[0].split("\t")[9] for sites in own}
    if way == "windows":
        assert found == {text[2:98] for text in true}
    else:
        assert found == {*(text + "N" * 1400 for text in true), "N" * 400, "N" * 300}


@pytest.mark.filterwarnings("ignore::mabs_dask.FitWarning")
@pytest.mark.parametrize("form", ["columns", "labels"])
def test_every_site_of_known_that_has_reads_is_kept(aligned, form):
    """The absent lineage is ruled out only by sites that do not vary."""
    own = {"here": range(5, 45, 2), "absent": range(50, 90, 2), "also": range(6, 46, 2)}
    sites = sorted({700, *(at for each in own.values() for at in each)})
    known = pd.DataFrame({name: [int(at in own[name]) for at in sites] for name in own})
    if form == "labels":
        known.index = [f"1:{at}:{CHR1[at - 1]}:{other(at)}" for at in sites]
    else:
        refs, alts = [CHR1[at - 1] for at in sites], list(map(other, sites))
        known = known.assign(contig="chr1", position=sites, ref=refs, alt=alts)
    given = aligned(*(reads_of(n, own["here"]) + reads_of(100 - n, own["also"]) for n in (70, 20)))
    settings = {"alphabet": "binary", "n_components": 3, "constraint": "simplex"}
    result = mabs.fit(given["paths"], reference=given["reference"], known=known, **settings)
    assert result["position"].values.tolist() == sites[:-1]
    assert result["alt"].values.tolist() == list(map(other, sites[:-1]))
    np.testing.assert_allclose(result["weights"], [[0.7, 0.2], [0, 0], [0.3, 0.8]], atol=0.005)
