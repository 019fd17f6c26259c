"""Seeded damage to VCF, BCF, sync, BGZF and indexes, read with Numba's bounds checks on.

    NUMBA_BOUNDSCHECK=1 python -m tests.io.reading.fuzz.fuzzing CASES [FIRST [KIND ...]]

`mabs.read` must refuse each input in one line, or give the answer of cyvcf2 (for sync, of a regular
expression). That reader writes out what it understood, and both texts must give the same Dataset.
Damage that it refuses may be passed over only if it changes nothing, as in a field not read.
"""

import faulthandler
import gzip
import os
import pickle
import random
import re
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from itertools import combinations
from pathlib import Path

import cyvcf2
import numpy as np
import pytest

import mabs_dask as mabs
from mabs_dask.io.reading.formats.sync_kernels import parse_lines
from tests.io.reading.parts.calls import bgzip, random_records, shrink_parts, vcf_bytes, write

# An input takes milliseconds, and compiling some seconds.
PATIENCE = 120
REGIONS = ["chr2:9000-40000", "chr10:30000-", "chrX:1-20000", "chr10", "chr2:16384", "chrX"]
WORDS = [bytes([byte]) for byte in b'\t\n\r ,;:./|=<>"#*+-_0159eAN\0\x0b\x0c\x1c\x7f\x80\xff']
WORDS += [b"", b"nan", b"1e3", b"0x1", b"2147483647", b"4294967297", b"9" * 19, "٣".encode()]
# The edges of each width of integer, and BCF's bytes for a type and a count.
NUMBERS = [
    bytes([byte]) for byte in b"\0\1\2\3\5\7\x10\x11\x12\x13\x15\x17\x21\x7f\x80\x81\xf1\xf7\xff"
]
NUMBERS += [n.to_bytes(4, "little") for n in (0, 1, 2**16, 2**24 - 1, 2**31 - 1, 2**31, 2**32 - 1)]
NUMBERS += [b"\xff\x7f", b"\0\x80", b"\1\0\x80\x7f", b"\xf1" * 8, b"\xf1\x11" * 4]

CALLERS = b"""##fileformat=VCFv4.2
##contig=<ID=c>
##INFO=<ID=DP4,Number=4,Type=Integer,Description="d">
##INFO=<ID=SOMATIC,Number=0,Type=Flag,Description="d">
##FORMAT=<ID=AD,Number=R,Type=Float,Description="d">
##FORMAT=<ID=RO,Number=1,Type=Integer,Description="d">
##FORMAT=<ID=AO,Number=A,Type=Integer,Description="d">
##FORMAT=<ID=LAA,Number=.,Type=Integer,Description="d">
##FORMAT=<ID=LAD,Number=.,Type=Integer,Description="d">
##FORMAT=<ID=ADF,Number=.,Type=String,Description="d">
##FORMAT=<ID=ADR,Number=R,Type=Integer,Description="d">
##FORMAT=<ID=GT,Number=1,Type=String,Description="d">
#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT S
c 5 . A T 9.5 PASS SOMATIC;DP4=20,10,3,400 GT 0/1
c 7 a;b C G,T . . . RO:AO 30:20,70000
c 9 . G A . . DP4=1,1,1,1 GT:AD 0|1:12.0,30
c 12 . T A,C,G . PASS . LAA:LAD 1,3:40,20,40
c 15 . TAAAAAAAAAAAAAAAAAA T . . . ADF:ADR 10,10:20,0
""".replace(b" ", b"\t")
SYNC = b"""#chr pos ref A B
2L 5 A 60:0:20:0:0:0 .:.:.:.:.:.
2L 6 N 10:90:0:0:0:0 10:10:0:0:3:1
2R 100000 c 0:25:1000:30:0:0 0:50:7:0:0:0
X 1 G 0:0:0:12:0:0 40:0:0:2:0:0
""".replace(b" ", b"\t")
SYNC_LINE = re.compile(r"([^\0- ]+) ([0-9]+) ([!-~])((?: (?:(?:[0-9]+|\.):){5}(?:[0-9]+|\.))+)")

ODD = re.compile(r'(?:[^!-~]|[<>,"=?])+')

FEW, MANY = (vcf_bytes(random_records(n)).replace(b"v4.2", b"v4.4") for n in (12, 90))
# The content, how it is kept, and what is damaged: the content, the packed file, or the index.
KINDS = {
    "vcf": (FEW, "plain", "content"),
    "vcf-gzip": (FEW, "gzip", "content"),
    "vcf-callers": (CALLERS, "plain", "content"),
    "vcf-parts": (MANY, "bgzf", "content"),
    "bcf": (FEW, "bcf", "content"),
    "bcf-callers": (CALLERS, "bcf", "content"),
    "bgzf": (MANY, "bgzf", "packed"),
    "bgzf-bcf": (MANY, "bcf csi", "packed"),
    "tbi": (MANY, "bgzf tbi", "index"),
    "csi": (MANY, "bgzf fine", "index"),
    "csi-bcf": (MANY, "bcf csi", "index"),
    "sync": (SYNC, "plain", "content"),
}


def random_edits(rng, content, text):
    """Up to three of (start, length, replacement), from the end backwards."""
    edits = []
    for _ in range(rng.choice([1, 1, 2, 3])):
        # Most go to the records, which are the smaller part of a small file.
        start = rng.randrange(rng.choice([0, *[content.find(b"#CHROM") + 1] * 3]), len(content))
        other = rng.randrange(len(content))
        new = rng.choice(
            [
                *rng.choices(WORDS if text else NUMBERS, k=4),
                bytes([content[start] ^ 1 << rng.randrange(8)]),
                bytes([(content[start] + rng.choice([-1, 1])) % 256]),
                content[other : other + rng.choice([2, 8, 60])],
            ]
        )
        # Binary data that moves is damaged from there on, so it is mostly overwritten.
        same = [len(new)] * (3 if text else 30)
        edits.append((start, rng.choice([*same, 0, 0, 0, 1, 2, 9, len(content)]), new))
    return sorted(edits, reverse=True)


def edited(content, edits):
    for start, length, new in edits:
        content = content[:start] + new + content[start + length :]
    return content


def declarable(content):
    """Without blank lines, and with ? for what htslib cannot take in an undeclared name."""
    header, mark, body = content.partition(b"#CHROM")
    lines = [line.split(b"\t") for line in body.split(b"\n") if line.strip()]
    for fields in lines[1:]:
        for column in {0, 6, 7, 8} & set(range(len(fields))):
            items = [item.partition(b"=") for item in fields[column].split(b";")]
            items = items if column == 7 else [(fields[column], b"", b"")]
            names = (
                ODD.sub("?", name.decode("latin-1")).encode() + b"".join(rest)
                for name, *rest in items
            )
            fields[column] = b";".join(names)
    return header + mark + b"".join(b"\t".join(fields) + b"\n" for fields in lines)


def as_bytes(text):
    try:
        return text().encode()
    except UnicodeDecodeError as error:
        return error.object


def by_cyvcf2(path):
    """The text of what it read, and each allele's AD. It runs apart, as it may crash."""
    inlet, outlet = os.pipe()
    if not (child := os.fork()):
        try:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            signal.alarm(10)
            reader, lines, reads = cyvcf2.VCF(str(path)), [], {}
            for record in reader:
                lines.append(as_bytes(record.__str__))
                if not lines[-1].isascii():
                    continue
                whole = "AD" in record.FORMAT and record.format("AD").dtype.kind == "i"
                for number, alt in enumerate(record.ALT, 1):
                    site = record.CHROM, record.start + 1, record.ID or ".", record.REF, alt
                    counts = record.format("AD")[:, number : number + 1] if whole else None
                    reads.setdefault(site, []).append(counts)
            with open(outlet, "wb") as stream:
                pickle.dump(
                    (b"".join([as_bytes(lambda: reader.raw_header), *lines]), reads), stream
                )
        finally:
            os._exit(0)
    os.close(outlet)
    with open(inlet, "rb") as stream:
        answer = stream.read()
    os.waitpid(child, 0)
    return pickle.loads(answer) if answer else None


def by_expression(path):
    lines = []
    for line in re.split("[\r\n]", path.read_bytes().decode("cp1252", "replace")):
        if site := SYNC_LINE.fullmatch(re.sub("[ \t]+", " ", line).strip(" ")):
            cells = re.sub("[0-9]+", lambda number: str(int(number[0])), site[4]).split()
            lines.append("\t".join([site[1], str(int(site[2])), site[3], *cells]))
        elif lines and line.strip(" \t")[:1] not in "#":
            return None
    return "\n".join([*lines, ""]).encode("cp1252", "replace"), None


def table(data):
    """What must agree. Odd characters may be shown in any way."""
    columns = {name: data[name].values.tolist() for name in ("position", "depth")}
    for name in {"contig", "id", "ref", "alt"} & set(data.variables):
        columns[name] = [ODD.sub("?", text) for text in data[name].values]
    return columns | {"y": np.nan_to_num(data.y.values, nan=-1).tolist()}


def agrees(data, answer, path, options):
    """None if there is no answer to compare with."""
    if answer is None:
        return None
    text, reads = answer
    path.write_bytes(text)
    try:
        if table(mabs.read(path, **options)) != table(data):
            return False
    except mabs.InputError:
        return None
    if reads is None:
        return True
    # The text went through our parser again, so the alleles' reads are also compared directly.
    names = "contig", "position", "id", "ref", "alt"
    sites = zip(*(data[name].values.tolist() for name in names), strict=True)
    for site, ours in zip(sites, np.rint(data.y.values * data.depth.values), strict=True):
        seen = ~np.isnan(ours)
        if site in reads and not any(
            theirs is None or not theirs.size or np.allclose(theirs[seen, 0], ours[seen], 1e-6)
            for theirs in reads[site]
        ):
            return False
    return True


def fuzz(kind, cases, folder):
    """Yield the outcome of each case: refused, read, or what went wrong."""
    content, container, layer = KINDS[kind]
    path = target = write(folder / kind, content, container)
    if layer == "index":
        (target,) = folder.glob(f"{kind}.*")
    pack = bytes if layer == "packed" or container == "plain" else bgzip
    pack = gzip.compress if container == "gzip" else pack
    whole = target.read_bytes() if pack is bytes else gzip.decompress(target.read_bytes())
    format, reader = ("sync", by_expression) if kind == "sync" else ("vcf", by_cyvcf2)

    text = layer == "content" and container != "bcf"

    def damage(edits, then=bytes):
        target.write_bytes(pack(then(edited(whole, edits))))
        os.utime(path, (0, 0))  # an index that is older than its file is not used
        return path

    undamaged = reader(path)
    assert agrees(mabs.read(path), undamaged, folder / "plain", {})
    for case in cases:
        faulthandler.dump_traceback_later(PATIENCE, exit=True)
        rng = random.Random(f"{kind} {case}")
        edits = random_edits(rng, whole, text)
        options = {"format": format, "keep_filtered": rng.random() < 0.5}
        if layer == "index" and rng.random() < 0.8:
            options["region"] = rng.sample(REGIONS, rng.choice([1, 2]))
        try:
            with pytest.MonkeyPatch.context() as patch:
                if content is MANY:
                    shrink_parts(patch)
                data = mabs.read(damage(edits), **options).compute()
        except mabs.InputError as error:
            clear = str(path) in str(error) and "\n" not in str(error)
            yield "refused" if clear else f"{kind} {case}: unclear: {error!r}"
            continue
        except Exception:
            yield f"{kind} {case}: {traceback.format_exc(-2)}"
            continue
        # Damage to the packing or to an index must not change the answer at all.
        sizes = range(len(edits) if layer == "content" else 0, -1, -1)
        verdicts = (
            agrees(
                data, reader(damage(some, then)) if some else undamaged, folder / "plain", options
            )
            for size in sizes
            for some in combinations(edits, size)
            for then in [bytes, declarable][: 1 + (text and format == "vcf")]
        )
        if (first := next(verdicts)) or (first is None and any(verdicts)):
            yield "read"
        else:
            around = [
                (whole[max(0, at - 20) : at], whole[at : at + n][:20], new) for at, n, new in edits
            ]
            yield f"{kind} {case}: another answer, from (after, old, new) = {around}"


def overrun():
    """Make the kernel that reads sync, as the cache hands it over, step past the end of a text."""
    text, numbers = np.frombuffer(b"#\n", np.uint8)[:1], np.empty((1, 2), np.int64)
    parse_lines(text, numbers, numbers[0], np.empty(1, np.uint8), np.empty((1, 1, 4), np.int32))


def main(count, first=0, *kinds):
    faulthandler.enable()
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", mabs.InputWarning)
    with pytest.raises(IndexError):  # or else NUMBA_BOUNDSCHECK is not set
        overrun()
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        for kind in kinds or KINDS:
            outcomes = Counter(fuzz(kind, range(int(first), int(first) + int(count)), Path(folder)))
            read, refused = outcomes.pop("read", 0), outcomes.pop("refused", 0)
            print(f"{kind}: {read} read, {refused} refused", *outcomes, sep="\n", flush=True)
            failed = failed or bool(outcomes)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
