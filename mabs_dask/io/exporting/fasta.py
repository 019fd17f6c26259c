"""Each component's sequence: the reference, with the alleles that the component surely has.

Rows may come in any order, and neither they nor the genome need fit in memory. So the reference's
bases are laid end to end in a temporary file, and in another each component has one byte of claims
for each base. Rows only set bits there. Insertions and deletions alone are kept in memory.
"""

import gzip
import re
import zlib
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.ancestry import has_clones, has_tree
from mabs_dask.io.exporting.columns import load, row_blocks, strings
from mabs_dask.io.exporting.components import by_component, column_names, standing
from mabs_dask.io.exporting.sites import (
    BASES,
    alleles,
    copies_in,
    genotype_obstacle,
    percent_encoded,
    survey_sites,
    texts,
)

# A base is written where it is this likely to be right: quality 20, as is usual for a consensus.
SURE = 0.99
_LINE = 60
_PIECE = 1 << 20
# In other formats `ref` may be a site's commonest allele, whatever the reference has.
_FORMATS_WITH_REFERENCE = ("vcf", "vcz", "bam", "cram", "ivar", "maf")
# There, a wrong reference has neither allele at half of the sites, and the right one at few.
_MOST_FOREIGN = 0.25
_ROWS = ("contig", "position", "ref", "alt", "sources", "entry_confidence", "confidence", "outlier")
_COVERED = ["covered_contig", "covered_start", "covered_end"]
_NOT_IN_NAME = re.compile(r"[\s\x00-\x1f\x7f|>]")

# A byte of claims. Its low four bits are the bases, which together index the IUPAC codes.
_CODES = np.frombuffer(b"NACMGRSVTWYHKDBN", np.uint8)
_DELETED, _IN_ALL_COPIES, _IN_DOUBT, _CARRIED = 16, 32, 64, 128
_BITS = np.full(256, 15, np.uint8)
_BITS[list(b"ACGT*")] = 1, 2, 4, 8, _DELETED
_N = np.uint8(ord("N"))
# Among the reference's bases: one without reads. In a sequence: one that is left out.
_NOTHING = np.uint8(0)


class _Indel(NamedTuple):
    """The bases from `start` to before `stop` give way to `inserted`. One of the two is empty."""

    start: int
    stop: int
    inserted: bytes


@dataclass(frozen=True)
class _Genome:
    """The reference's contigs in `file`, with a spare byte before each and after the last."""

    path: Path
    file: IO[bytes]
    spans: dict[str, range]
    size: int

    def span(self, contig: str) -> range | None:
        """Also under the first word of its name, and with or without "chr"."""
        word = "".join(contig.split()[:1])
        names = (word, word.removeprefix("chr"), f"chr{word}")
        return next((self.spans[name] for name in names if name in self.spans), None)

    def bases(self) -> np.ndarray:
        return _mapped(self.file, 0, self.size)


def fasta_obstacle(result: xr.Dataset) -> str | None:
    if has_clones(result) and not has_tree(result):
        return "a cluster of variants is no genome, as a clone of --structure tree is"
    unnamed = None if "alt" in result.variables else "its variants do not name their alleles"
    return genotype_obstacle(result) or unnamed


def fasta_text(result: xr.Dataset, reference: Path, scratch: Path) -> Iterator[str]:
    """The temporary files are made in the folder `scratch`."""
    contigs, offset = survey_sites(result)
    with TemporaryFile(dir=scratch) as bases, TemporaryFile(dir=scratch) as claims:
        genome = _copy_reference(reference, bases)
        if missing := [contig for contig in contigs if genome.span(contig) is None]:
            raise _wrong(genome, f"it has no contig {missing[0]!r}")
        claims.truncate(genome.size * result.sizes["components"])
        indels = _gather_claims(result, offset, genome, claims)
        _blank_uncovered(result, genome)
        table = _base_table(copies_in(np.empty(0), result.attrs["alphabet"])[1])
        for component, records in enumerate(_records(result, offset, genome)):
            first = component * genome.size
            own = {indel: int(states[component]) for indel, states in indels.items()}
            insertions = _settle_indels(own, genome, _mapped(claims, first, genome.size))
            for title, span in records:
                yield f">{title}\n"
                yield from _wrapped(_sequence(genome, claims, first, span, table, insertions))


def _mapped(file: IO[bytes], start: int, size: int) -> np.ndarray:
    """Mapped anew for each use, so that the pages that were touched do not add up."""
    return np.memmap(file, np.uint8, "r+", start, size)


def _wrong(genome: _Genome, cause: str) -> InputError:
    return InputError(f"{genome.path} is not the reference of this result: {cause}")


def _copy_reference(path: Path, copy: IO[bytes]) -> _Genome:
    starts: dict[str, int] = {}
    for name, bases in _read_fasta(path):
        if name in starts:
            raise InputError(f"{path} has two sequences called {name!r}")
        if name is not None:
            copy.write(b"N")
            starts[name] = copy.tell()
        elif bases and not (starts and bases.isalpha()):
            raise InputError(f"{path} is no FASTA file of bases")
        copy.write(bases.upper())
    if not starts:
        raise InputError(f"{path} is no FASTA file of bases")
    copy.write(b"N")
    copy.flush()
    stops = [start - 1 for start in (*starts.values(), copy.tell())][1:]
    spans = dict(zip(starts, map(range, starts.values(), stops), strict=True))
    return _Genome(path, copy, spans, copy.tell())


def _read_fasta(path: Path) -> Iterator[tuple[str | None, bytes]]:
    """A name where a sequence begins, and otherwise its next bases. A line may be any length."""
    try:
        with path.open("rb") as raw:
            file: Any = gzip.open(raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw  # noqa: SIM115
            while piece := file.read(_PIECE):
                if b">" in piece.rpartition(b"\n")[2]:
                    piece += file.readline()
                for index, part in enumerate(re.split(rb">(.*)", piece)):
                    if index % 2:
                        yield b"".join(part.split()[:1]).decode(errors="replace"), b""
                    else:
                        yield None, part.translate(None, b" \t\r\n")
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"the reference {path} cannot be read: {cause}") from None


def _gather_claims(
    result: xr.Dataset, offset: int, genome: _Genome, claims: IO[bytes]
) -> dict[_Indel, np.ndarray]:
    """Set the bits of every substitution. Returns the components' states for each indel."""
    indels: dict[_Indel, np.ndarray] = {}
    strict = result.attrs.get("input_format") in _FORMATS_WITH_REFERENCE
    foreign = 0
    for _, block in row_blocks(result, [name for name in _ROWS if name in result.variables]):
        states = _states(block, result.attrs["alphabet"])
        starts, refs, alts, others = _placed(block, offset, genome, strict)
        foreign += others
        single = np.array([len(ref + alt) == 2 for ref, alt in zip(refs, alts, strict=True)])
        rows, places, letters = (x[single].tolist() for x in (np.arange(len(refs)), starts, alts))
        for row in np.flatnonzero(~single):
            changes, indel = _changes(int(starts[row]), refs[row], alts[row])
            rows += [row] * len(changes)
            places += changes
            letters += changes.values()
            if indel:
                indels[indel] = indels.get(indel, 0) | states[row]
        bits = _BITS[np.frombuffer("".join(letters).encode(), np.uint8)]
        where = np.array(places, np.int64)
        for component, state in enumerate(states[rows].T):
            claim = np.where(state & _CARRIED, state | bits, state)
            own = _mapped(claims, component * genome.size, genome.size)
            np.bitwise_or.at(own, where[claim > 0], claim[claim > 0])
    if foreign > _MOST_FOREIGN * (n := result.sizes["variants"]):
        cause = f"at {foreign:,} of {n:,} variants it has neither allele"
        raise _wrong(genome, f"{cause}. Or else the positions count from 0")
    return indels


def _states(block: xr.Dataset, alphabet: list[float]) -> np.ndarray:
    """(rows, components): the high bits of each entry's claim."""
    sources = block["sources"].transpose("variants", "components")
    copies, ploidy = copies_in(sources.values, alphabet)
    sure = block.get("entry_confidence", block.get("confidence", 1.0)) >= SURE
    doubt = (~(sources.notnull() & sure & (block.get("outlier", 0) == 0))).values
    states = [_IN_DOUBT, _CARRIED | _IN_ALL_COPIES, _CARRIED]
    return np.select([doubt, copies == ploidy, copies > 0], states, 0).astype(np.uint8)


def _placed(
    block: xr.Dataset, offset: int, genome: _Genome, strict: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Each row's place in `genome`, REF and ALT; and how many have neither allele there.

    Unless `strict`, a single base that is called REF takes the place of the reference's.
    """
    positions, refs, alts = alleles(block, offset)
    codes, contigs = pd.factorize(texts(block, "contig"))
    spans = [genome.span(contig) or range(0) for contig in contigs]
    firsts, lengths = np.array([(span.start, len(span)) for span in spans])[codes].T
    widths = np.fromiter(map(len, refs), int)
    if (outside := (positions < 1) | (positions + widths - 1 > lengths)).any():
        row = outside.argmax()
        contig = f"{contigs[codes[row]]} has {lengths[row]:,} bases"
        raise _wrong(genome, f"its {contig}, and a variant lies at {positions[row]:,}")
    starts, bases = firsts + positions - 1, genome.bases()
    rows = np.arange(len(refs)).repeat(widths)
    places = starts[rows] + np.arange(len(rows)) - (widths.cumsum() - widths)[rows]
    stated, found = np.frombuffer("".join(refs).encode(), np.uint8), bases[places]
    differs = (_BITS[stated] & _BITS[found]) == 0
    if (wrong := differs & (strict | (widths[rows] > 1))).any():
        row = rows[wrong.argmax()]
        has = found[rows == row].tobytes().decode()
        site = f"{contigs[codes[row]]}:{positions[row]}"
        raise _wrong(genome, f"at {site} it has {has[:20]}, and the data have {refs[row][:20]}")
    others = zip(alts[rows[differs]], found[differs].tolist(), strict=True)
    bases[places[stated != _N]] = stated[stated != _N]
    return starts, refs, alts, sum(alt != chr(base) for alt, base in others)


def _changes(start: int, ref: str, alt: str) -> tuple[dict[int, str], _Indel | None]:
    """The letters that an allele substitutes, by place, and what it then inserts or deletes."""
    if not BASES.fullmatch(alt):  # it lies within another row's deletion, or has no sequence
        return {start: "*"} if alt == "*" else dict.fromkeys(
            range(start, start + len(ref)), "N"
        ), None
    while min(len(ref), len(alt)) > 1 and ref[-1] == alt[-1]:
        ref, alt = ref[:-1], alt[:-1]
    if ref[-1] == alt[-1] and ref[0] != alt[0]:  # the base that they share comes after
        ref, alt = ref[:-1], alt[:-1]
    pairs = enumerate(zip(ref, alt, strict=False), start)
    changes, shared = (
        {place: new for place, (old, new) in pairs if old != new},
        min(len(ref), len(alt)),
    )
    indel = _Indel(start + shared, start + len(ref), alt[shared:].encode())
    return changes, indel if len(ref) != len(alt) else None


def _settle_indels(states: dict[_Indel, int], genome: _Genome, claims: np.ndarray) -> list[_Indel]:
    """Set the bits of one component's deletions, and return its insertions in order.

    An indel that is in doubt, is not in all copies or overlaps another is not made. What it would
    delete is then in doubt, or the base before what it would insert.
    """
    indels = sorted(indel for indel, state in states.items() if state)
    clashing: set[_Indel] = set()
    longest = _Indel(-1, -1, b"")
    for indel in indels:
        if indel.start < longest.stop or indel.start == longest.start:
            clashing |= {indel, longest}
        longest = indel if indel.stop >= longest.stop else longest
    firsts = {span.start for span in genome.spans.values()}
    insertions = []
    for indel in indels:
        sure = states[indel] == _CARRIED | _IN_ALL_COPIES and indel not in clashing
        if not indel.inserted:
            claims[indel.start : indel.stop] |= states[indel] | _DELETED if sure else _IN_DOUBT
        elif sure:
            insertions.append(indel)
        else:
            claims[indel.start - (indel.start not in firsts)] |= _IN_DOUBT
    return insertions


def _blank_uncovered(result: xr.Dataset, genome: _Genome) -> None:
    """Where the data say which stretches had reads, blank all other bases."""
    if not set(_COVERED) <= set(result.variables):
        return
    covered = load(xr.Dataset({name: result[name].variable for name in _COVERED}))
    contigs, firsts, lasts = (covered[name].values for name in _COVERED)
    stretches = [(genome.size, genome.size)]
    for contig, first, last in zip(strings(contigs), firsts.tolist(), lasts.tolist(), strict=True):
        if span := (genome.span(contig) or range(0))[max(first - 1, 0) : last]:
            stretches.append((span.start, span.stop))
    done = 0
    for start, stop in sorted(stretches):
        genome.file.seek(done)
        for place in range(done, start, _PIECE):
            genome.file.write(bytes([_NOTHING]) * min(_PIECE, start - place))
        done = max(done, stop)
    genome.file.flush()


def _base_table(ploidy: int) -> np.ndarray:
    """By a byte of claims and the reference's base, the base to write."""
    claims, reference = np.arange(256, dtype=np.uint8)[:, None], np.arange(256, dtype=np.uint8)
    bases, whole = claims & 15, (claims & _IN_ALL_COPIES) > 0
    claimed = np.bitwise_count(claims & (15 | _DELETED))
    deleted = (claims & _DELETED) > 0
    cases: list[tuple[Any, Any]] = [
        ((claims & _IN_DOUBT) > 0, _N),
        (deleted & whole & (claimed == 1), _NOTHING),
        (deleted | (reference == _NOTHING), _N),
        (claimed == 0, reference),
        (claimed == 1, _CODES[np.where(whole, bases, bases | _BITS[reference] & 15)]),
        ((claimed == 2) & ~whole & (ploidy == 2), _CODES[bases]),
    ]
    return np.select([when for when, _ in cases], [base for _, base in cases], _N).astype(np.uint8)


def _records(result: xr.Dataset, offset: int, genome: _Genome) -> Iterator[list[tuple[str, range]]]:
    """For each component, the title and the span of each of its sequences.

    In windows, only a known component is the same from one to the next.
    """
    names, flags = (
        column_names(result, partial(_NOT_IN_NAME.sub, percent_encoded)),
        standing(result),
    )
    weights = by_component(result)
    for component, (name, words) in enumerate(zip(names, flags.words, strict=True)):
        parts = {f"|{contig}" * (len(genome.spans) > 1): x for contig, x in genome.spans.items()}
        if "windows" in result.dims and not flags.known[component]:
            has = np.isfinite(weights[component]).any(axis=1)
            contigs, starts, ends = (
                result[f"window_{x}"].values[has] for x in ("contig", "start", "end")
            )
            parts = {}
            for contig, start, end in zip(
                strings(contigs), starts + offset, ends + offset, strict=True
            ):
                span = (genome.span(contig) or range(0))[start - 1 : end]
                parts[f"|{contig.split()[0]}:{start}-{end}"] = span
        yield [(f"{name}{part} {words}".strip(), span) for part, span in parts.items()]


def _sequence(
    genome: _Genome,
    claims: IO[bytes],
    first: int,
    span: range,
    table: np.ndarray,
    insertions: list[_Indel],
) -> Iterator[bytes]:
    """Of the component whose claims begin at `first`."""
    for start in span[::_PIECE]:
        size = min(_PIECE, span.stop - start)
        reference = _mapped(genome.file, start, size)
        bases = table[_mapped(claims, first + start, size), reference].tobytes()
        # An insertion goes with the base before it, unless it begins the sequence.
        low = bisect_left(insertions, (start + (start > span.start),))
        done, pieces = 0, []
        for indel in insertions[low : bisect_left(insertions, (start + size + 1,))]:
            place = indel.start - start
            if reference[max(place - 1, 0)] != _NOTHING:
                pieces += [bases[done:place], indel.inserted]
                done = place
        yield b"".join([*pieces, bases[done:]]).replace(bytes([_NOTHING]), b"")


def _wrapped(pieces: Iterable[bytes]) -> Iterator[str]:
    rest = ""
    for piece in pieces:
        text = rest + piece.decode()
        end = len(text) - len(text) % _LINE
        yield "".join(f"{text[start : start + _LINE]}\n" for start in range(0, end, _LINE))
        rest = text[end:]
    yield f"{rest}\n" * bool(rest)
