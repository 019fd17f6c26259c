"""Alignments that cannot be read, references that are wrong, and their odd but usable forms."""

import gzip
import os
import random
import shutil
from pathlib import Path

import pysam
import pytest
import xarray as xr

import mabs_dask as mabs
from tests.io.reading.alignments.reads import untidy, write_bam, write_fasta


def genome(seed, length=900):
    return "".join(random.Random(seed).choices("ACGT", k=length))


CONTIGS = {"chr1": genome(0)}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_fasta("ref.fasta", CONTIGS)
    write_bam("a.bam", CONTIGS, untidy(CONTIGS, ["g"], 1500, 0), {"g": "a"})
    shutil.copy("ref.fasta", "used.fasta")
    pysam.view("-C", "-T", "used.fasta", "-o", "a.cram", "a.bam", catch_stdout=False)
    pysam.index("a.cram")


@pytest.mark.parametrize("name", ["a.bam", "a.cram"])
class TestBothKinds:
    def test_no_reference(self, refusal, name):
        assert "aligned to, with --reference" in refusal(name)

    def test_no_index(self, refusal, name):
        os.remove({"a.bam": "a.bam.bai", "a.cram": "a.cram.crai"}[name])
        assert f"{name}: it has no index" in refusal(name, reference="ref.fasta")

    @pytest.mark.parametrize(
        ("contigs", "cause"),
        [
            ({"1": genome(0)}, "other.fasta has no contig 'chr1', but 1"),
            ({"chr1": genome(0, 950)}, "other.fasta has 950 bases in 'chr1', not 900"),
            ({"chr1": genome(1)}, None),
        ],
    )
    def test_another_reference(self, refusal, name, contigs, cause):
        cause = cause or {"a.bam": "were not aligned to it", "a.cram": "by their MD5 sum"}[name]
        assert cause in refusal(name, reference=write_fasta("other.fasta", contigs))

    def test_a_cut_file(self, refusal, name):
        os.truncate(name, os.path.getsize(name) // 2)
        assert "truncated" in refusal(name, reference="ref.fasta")

    def test_damage_within(self, refusal, name, capfd):
        content, times = bytearray(Path(name).read_bytes()), os.stat(name)
        content[len(content) // 2 : len(content) // 2 + 50] = bytes(50)
        Path(name).write_bytes(content)
        os.utime(name, (times.st_atime, times.st_mtime))
        assert f"{name}: it or its index is damaged" in refusal(name, reference="ref.fasta")
        assert capfd.readouterr().err == ""

    def test_a_damaged_index(self, refusal, name):
        Path({"a.bam": "a.bam.bai", "a.cram": "a.cram.crai"}[name]).write_text("no index\n")
        assert "its index is damaged" in refusal(name, reference="ref.fasta")


def test_the_index_of_another_file_is_warned_of():
    os.utime("a.bam.bai", (0, 0))
    with pytest.warns(mabs.InputWarning, match="newer than its index"):
        mabs.read("a.bam", reference="ref.fasta")


def test_files_of_one_sample_are_added_up_with_a_warning():
    one = mabs.read("a.bam", reference="ref.fasta").isel(variants=0)
    with pytest.warns(mabs.InputWarning, match="all name the sample 'a'"):
        both = mabs.read(
            ["a.bam", "a.cram"], reference="ref.fasta", region=f"chr1:{one.position.item()}"
        )
    assert both["depth"][0].item() == 2 * one["depth"].item()


def test_a_reference_may_be_compressed_and_gains_no_file_beside_it():
    os.mkdir("genomes")
    Path("genomes/ref.fa.gz").write_bytes(gzip.compress(Path("ref.fasta").read_bytes()))
    pysam.tabix_compress("ref.fasta", "genomes/ref.fa.bgz")
    expected = mabs.read("a.bam", reference=shutil.copy("ref.fasta", "genomes"))
    for name in ("genomes/ref.fa.gz", "genomes/ref.fa.bgz", "used.fasta"):
        xr.testing.assert_identical(mabs.read("a.bam", reference=name), expected)
    assert len(os.listdir("genomes")) == 3


@pytest.mark.parametrize(
    ("paths", "settings", "cause"),
    [
        (["a.bam", "a.bam.bai"], {}, "a.bam.bai: this is no BAM or CRAM file"),
        ("a.bam", {"reference": "none.fasta"}, "none.fasta: no such file"),
        ("a.bam", {"reference": "a.bam.bai"}, "a.bam.bai: it is no FASTA file"),
        ("a.bam", {"reference": "."}, "folder"),
        ("a.bam", {"region": "chr2"}, "no reads lie in the region; the contigs are chr1"),
        ("a.bam", {"format": "vcf"}, "this is a BAM or CRAM file, not --format vcf"),
        ("a.bam", {"transpose": True}, "--transpose is for plain tables"),
        ("a.bam", {"min_base_quality": -1}, "--min-base-quality cannot be negative"),
        ("a.bam", {"min_mapping_quality": 61}, "reads with a mapping quality below 61"),
        ("memory://a.bam", {}, "save them and their index to a folder"),
        ("y.csv", {}, "--reference is for BAM and CRAM files, not table"),
        ("y.csv", {"format": "bam"}, "this is no BAM or CRAM file"),
    ],
)
def test_a_wrong_request(refusal, save, paths, settings, cause):
    save("a,b\n0.1,0.2\n0.3,0.4\n", "y.csv")
    assert cause in refusal(paths, **{"reference": "ref.fasta"} | settings)


def test_a_file_without_reads(refusal):
    assert "has no rows" in refusal(write_bam("none.bam", CONTIGS, []), reference="ref.fasta")


def test_alignments_are_no_known_genotypes():
    with pytest.raises(mabs.InputError, match="read only as the data"):
        mabs.fit("a.bam", reference="ref.fasta", known="a.cram", alphabet="binary")


@pytest.mark.parametrize("flags", [["-f", "used.fasta"], ["-aa", "-s", "-O"], ["a.bam"]])
def test_the_text_of_mpileup_is_refused_by_name(refusal, save, flags):
    assert "samtools mpileup" in refusal(save(pysam.mpileup(*flags, "a.bam")))


def test_sam_is_refused_by_name(refusal, save):
    assert "a SAM file" in refusal(save(pysam.view("-h", "a.bam")))
