"""Simulated alignments: tidy pairs from a mixture of genomes, and untidy reads of every kind."""

import os
import random
from pathlib import Path

import numpy as np
import pysam
import pysam.bcftools

LETTERS = np.frombuffer(b"ACGT", np.uint8)
READ = 100
# We follow the newer bcftools, in which a deletion in one mate disputes the other's base.
MATES_GAPS = "ID" if int(pysam.__samtools_version__.split(".")[1]) >= 24 else "I"


def spelled(numbers):
    return LETTERS[numbers].tobytes().decode()


def write_fasta(path, contigs):
    Path(path).write_text("".join(f">{name} a note\n{text}\n" for name, text in contigs.items()))
    return path


def write_bam(path, contigs, lines, groups=None):
    """Sorted and indexed. `groups` has the sample of each read group."""
    header = [f"@SQ\tSN:{name}\tLN:{len(text)}" for name, text in contigs.items()]
    header += [f"@RG\tID:{g}" + f"\tSM:{s}" * bool(s) for g, s in (groups or {}).items()]
    with open(text := f"{path}.sam", "w") as stream:
        stream.writelines(f"{line}\n" for part in (header, lines) for line in part)
    pysam.sort("-o", str(path), text)
    pysam.index(str(path))
    os.remove(text)
    return path


def mixture(folder, length=30_000, strains=5, samples=6, depth=150, seed=0):
    """Write ref.fasta and s1.bam and so on. Return the genomes and the (strains, samples) shares.

    One position in twenty varies, and a fifth of those have three bases. Mates often overlap, and
    bases are wrong as often as their qualities say. A fifth of the default length has so few
    fragments that chance alone moves a share by 0.015.
    """
    rng = np.random.default_rng(seed)
    reference = rng.integers(4, size=length)
    sites = rng.choice(length, length // 20, replace=False)
    steps = rng.integers(0, 2 + (rng.random(len(sites)) < 0.2), (strains, len(sites)))
    genomes = np.tile(reference, (strains, 1)).astype(np.uint8)
    genomes[:, sites] = (reference[sites] + steps * rng.choice([1, 3], len(sites))) % 4
    shares = rng.dirichlet(np.ones(strains), samples).T
    contigs = {"genome": spelled(reference)}
    write_fasta(Path(folder, "ref.fasta"), contigs)
    for sample in range(samples):
        lines = _pairs(rng, genomes, shares[:, sample], depth * length // (2 * READ))
        write_bam(Path(folder, f"s{sample + 1}.bam"), contigs, lines, {"g": f"s{sample + 1}"})
    return [spelled(genome) for genome in genomes], shares


def _pairs(rng, genomes, shares, count):
    for done in range(0, count, 10_000):
        size = min(10_000, count - done)
        lengths = rng.integers(READ + 20, 3 * READ, size)
        lefts = rng.integers(-READ, genomes.shape[1] - READ, size).clip(
            0, genomes.shape[1] - lengths
        )
        starts = np.stack([lefts, lefts + lengths - READ], axis=1)
        strain = rng.choice(len(shares), size, p=shares)
        bases = genomes[strain[:, None, None], starts[..., None] + np.arange(READ)]
        qualities = rng.choice(np.uint8([11, 25, 37]), bases.shape, p=[0.03, 0.07, 0.9])
        wrong = rng.random(bases.shape) < 10 ** (qualities / -10)
        bases[wrong] = (bases[wrong] + rng.integers(1, 4, wrong.sum())) % 4
        texts = (
            x.view(f"S{READ}")[..., 0].astype(str).tolist()
            for x in (LETTERS[bases], qualities + 33)
        )
        for number, (at, text, quality) in enumerate(
            zip((starts + 1).tolist(), *texts, strict=True)
        ):
            for mate, flag, sign in ((0, 99, 1), (1, 147, -1)):
                yield (
                    f"r{done + number}\t{flag}\tgenome\t{at[mate]}\t60\t{READ}M\t=\t"
                    f"{at[1 - mate]}\t{sign * lengths[number]}\t"
                    f"{text[mate]}\t{quality[mate]}\tRG:Z:g"
                )


def untidy(contigs, groups, count, seed):
    """Lines with every flag and CIGAR operation, many errors, and qualities about the limits."""
    rng = random.Random(seed)
    for number in range(count):
        contig, group = rng.choice(list(contigs)), rng.choice(groups)
        paired, left = rng.random() < 0.8, rng.randrange(len(contigs[contig]) - 200)
        starts = [left, left + rng.choice([0, *range(90)])][: 1 + paired]
        # Where both mates have gaps, htslib loses step and counts a base of each.
        gapped, proper = rng.randrange(2), 2 * (rng.random() < 0.9)
        for mate, start in enumerate(starts):
            gaps = "I" if mate != gapped else MATES_GAPS if paired else "IDN"
            cigar, text = _read(rng, contigs[contig][start:], gaps)
            flag = paired * (1 + proper + (96, 144)[mate])
            flag += rng.choice([0] * 30 + [0x4, 0x100, 0x200, 0x400, 0x800 * (not paired)])
            quality = "".join(chr(33 + rng.choice([2, 10, 19, 20, 24, 25, 40, 40])) for _ in text)
            text, quality = rng.choice([(text, quality)] * 50 + [(text, "*")])
            other = ("=", starts[1 - mate] + 1) if paired else ("*", 0)
            fields = (
                f"read{number}",
                flag,
                contig,
                start + 1,
                rng.choice([0, 19, 20, *[60] * 9]),
                cigar,
            )
            yield "\t".join(map(str, [*fields, *other, 0, text, quality, f"RG:Z:{group}"]))


def _read(rng, reference, gaps):
    clip = rng.choice([0, 0, 4])
    cigar, text, at = rng.choice(["", "3H"]) + f"{clip}S" * bool(clip), "T" * clip, 0
    for piece in range(rng.choice([1, 1, 2, 3])):
        if piece:
            kind, length = rng.choice(gaps), rng.randint(1, 6)
            cigar += f"{length}{kind}"
            text, at = (text + "G" * length, at) if kind == "I" else (text, at + length)
        length = rng.randint(5, 30)
        cigar += f"{length}{rng.choice('MMM=X')}"
        for base in reference[at : at + length].upper():
            text += base if rng.random() < 0.85 else rng.choice("ACGTN")
        at += length
    return cigar + "2S" * bool(clip), text + "AA" * bool(clip)


def mpileup(paths, reference, base_quality=20, mapping_quality=20):
    """The words of `bcftools mpileup` with our filters, and none of its changes to qualities."""
    words = ["bcftools", "mpileup", "-f", reference, "-Q", base_quality, "-q", mapping_quality]
    words += ["--no-BAQ", "--delta-BQ", 255, "--skip-indels", "--max-depth", 10**6, "-a", "AD"]
    return [str(word) for word in (*words, *paths)]


def piled_up(*arguments):
    """By contig and position, and then by base, each sample's reads as pysam's bcftools counts."""
    text = pysam.bcftools.mpileup(*mpileup(*arguments)[2:])
    sites = {}
    for fields in (line.split("\t") for line in text.splitlines() if line[0] != "#"):
        reads = np.array([cell.split(":")[-1].split(",") for cell in fields[9:]], int).T
        bases = dict(zip([fields[3].upper(), *fields[4].split(",")], reads, strict=True))
        if found := {base: n.tolist() for base, n in bases.items() if base in "ACGT" and n.any()}:
            sites[fields[0], int(fields[1])] = found
    return sites
