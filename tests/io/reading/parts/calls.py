"""Random records, their files, and what reading them must give, worked out a record at a time."""

import gzip
import random
import shutil
import struct
import subprocess
import zlib
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.special import rel_entr

from mabs_dask.io.reading import blocks, source
from mabs_dask.io.reading.join import ranges
from mabs_dask.io.reading.vcf import index, opening

SAMPLES = ("A", "B", "C")
CONTIGS = ("chr2", "chr10", "chrX")
FORMATS = ("GT:AD:DP", "GT:DP:AD", "AD")


@dataclass(frozen=True)
class Record:
    contig: str
    position: int
    id: str
    alleles: tuple
    passes: bool
    format: str
    counts: dict  # by sample: the reads of each allele, or None

    def line(self, samples):
        cells = []
        for sample in samples:
            counts, keys = self.counts[sample], self.format.split(":")
            values = {"GT": "0/1", "DP": "7", "AD": counts and ",".join(map(str, counts))}
            # A cell without counts ends early.
            cells.append(
                ":".join(values[k] for k in (keys if counts else keys[: keys.index("AD")]))
            )
        site = (
            self.contig,
            self.position,
            self.id,
            self.alleles[0],
            ",".join(self.alleles[1:]) or ".",
        )
        rest = ".", "PASS" if self.passes else "weak", "NOTE=a:b", self.format
        return "\t".join(map(str, [*site, *rest, *(cell or "." for cell in cells)])) + "\n"


def random_records(count=600, contigs=CONTIGS, samples=SAMPLES, seed=0):
    """With shared positions, long deletions, and sites on the edges of an index's bins."""
    rng, records = random.Random(seed), []
    for contig in contigs:
        position = 1
        for number in range(count // len(contigs)):
            to_edge = -position % 2**14
            position += rng.choice([0, 1, 40, 3000, 9000, to_edge]) if number else 0
            alts = rng.sample(["C", "G", "T", "ATT"], rng.choice([0, 1, 1, 1, 1, 2, 3]))
            # Records of one position differ in REF.
            alleles = ("A" * (number % 7 + 1) + "C" * rng.choice([0] * 20 + [600]), *alts)
            scale = rng.choice([2, 50, 50, 500, 100_000])
            counts = {
                sample: [rng.randrange(scale) for _ in alleles] if rng.random() > 0.1 else None
                for sample in samples
            }
            if records and records[-1].position == position:  # or they might pass for split ones
                counts = {s: c and [c[0] + 2 * number, *c[1:]] for s, c in counts.items()}
            name, format = rng.choice([".", f"rs{number}é"]), rng.choice(FORMATS)
            records.append(
                Record(contig, position, name, alleles, rng.random() > 0.1, format, counts)
            )
    return records


def only(records, samples):
    return [replace(r, counts={s: r.counts[s] for s in samples}) for r in records]


def vcf_bytes(records, samples=SAMPLES, contigs=CONTIGS):
    lines = ["##fileformat=VCFv4.2", *(f"##contig=<ID={contig}>" for contig in contigs)]
    lines += ['##FILTER=<ID=weak,Description="w, ID=x">']
    for kind, name, number, type in [
        ("INFO", "NOTE", 1, "String"),
        ("FORMAT", "GT", 1, "String"),
        ("FORMAT", "AD", "R", "Integer"),
        ("FORMAT", "DP", 1, "Integer"),
    ]:
        lines.append(f'##{kind}=<ID={name},Number={number},Type={type},Description="d">')
    lines.append("\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *samples]))
    return ("\n".join(lines) + "\n" + "".join(r.line(samples) for r in records)).encode()


def bgzip(content, block=500):
    """In blocks so small that most records and some headers span several."""
    packed = bytearray()
    for start in [*range(0, len(content), block), len(content)]:
        data = content[start : start + block]
        deflated = zlib.compress(data, wbits=-15)
        packed += bytes.fromhex("1f8b08040000000000ff060042430200")
        packed += struct.pack("<H", len(deflated) + 25) + deflated
        packed += struct.pack("<II", zlib.crc32(data), len(data))
    return packed


def bcftools(*arguments, given=None):
    if not shutil.which("bcftools"):
        pytest.skip("needs bcftools")
    return subprocess.run(
        ["bcftools", *arguments], input=given, capture_output=True, check=True
    ).stdout


def write(path, content, kind):
    """`kind` is plain, gzip, bgzf or bcf, and perhaps an index: tbi, csi, or a fine csi."""
    container, _, index = kind.partition(" ")
    if container == "bcf":
        content = gzip.decompress(bcftools("view", "-Ob", "-", given=content))
    pack = {"plain": bytes, "gzip": gzip.compress}.get(container, bgzip)
    path.write_bytes(pack(content))
    if index:
        bcftools("index", "-f", *{"fine": ["--csi", "-m8"]}.get(index, [f"--{index}"]), path)
    return path


def real_alleles(cells, n_alleles):
    """The numbers of those that one sample or all together support, or else of the commonest."""

    def supported(reads, depth):
        nats = rel_entr([reads, depth - reads], [0.005 * depth, 0.995 * depth]).sum()
        return reads > 0.005 * depth and nats > np.log(1e5)

    pooled = [sum(cell[allele] for cell in cells) for allele in range(n_alleles)]
    alts = range(1, n_alleles)
    real = [a for a in alts if any(supported(cell[a], sum(cell)) for cell in (*cells, pooled))]
    return real or [max(alts, key=pooled.__getitem__)]


def expected(records, samples=SAMPLES, inside=lambda record: True):
    """The rows, as (contig, position, id, ref, alt, reads of alt, depths), and what is left out."""
    rows, left_out = [], Counter()
    for record in records:
        if not inside(record):
            left_out["rows outside the region"] += 1
        elif not record.passes:
            left_out["rows that fail FILTER"] += 1
        elif len(record.alleles) == 1:
            left_out["rows with no alternative allele"] += 1
        else:
            alts = real_alleles(list(filter(None, record.counts.values())), len(record.alleles))
            left_out["further alleles that look like errors"] += len(record.alleles) - 1 - len(alts)
            cells = [record.counts.get(sample) or [0] * len(record.alleles) for sample in samples]
            site = record.contig, record.position, record.id, record.alleles[0]
            for alt in alts:
                if any(depths := list(map(sum, cells))):
                    rows.append((*site, record.alleles[alt], [cell[alt] for cell in cells], depths))
                else:
                    left_out["rows with no usable reads"] += 1
    return rows, dict(+left_out)


def assert_rows(data, rows, left_out=None):
    *labels, alts, depths = zip(*rows, strict=True)
    for name, values in zip(("contig", "position", "id", "ref", "alt"), labels, strict=True):
        assert data[name].values.tolist() == list(values)
    assert_array_equal(data.depth, depths)
    with np.errstate(invalid="ignore"):
        assert_array_equal(data.y, np.divide(alts, depths).astype(np.float32))
    assert (data.y.dtype, data.depth.dtype) == (np.float32, np.int32)
    if left_out is not None:
        assert data.attrs["left_out"] == left_out


def shrink_parts(monkeypatch):
    """So that a file of 600 records has many parts, batches, chunks and ranges."""
    monkeypatch.setattr(source, "PART_BYTES", 3000)
    monkeypatch.setattr(opening, "_BATCH_BYTES", 4000)
    monkeypatch.setattr(index, "_NEAR_BYTES", 0)
    monkeypatch.setattr(blocks, "_BLOCK_ROWS", 600)
    monkeypatch.setattr(ranges, "RANGE_CELLS", 4000)
    monkeypatch.setattr(ranges, "_FEWEST_ROWS", 20)


def stages_run(client):
    def stages(dask_scheduler):
        return {name.partition("-")[0] for name in dask_scheduler.task_prefixes}

    return client.run_on_scheduler(stages)
