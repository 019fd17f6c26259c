"""Calls beside the depths of all positions: a site that has reads but no call is an observed 0."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.alleles import BASE_NAMES, WEAK, base_numbers
from mabs_dask.io.reading.blocks import BASES, SITE, Block, concatenate, listing, mapped
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.join.ranges import RANK, Range, spread
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.shelf import Shelf
from mabs_dask.io.reading.sites import SUBSTITUTION, Sites, has_sites, in_regions, plain_contig
from mabs_dask.io.reading.source import Source, chosen_columns

_PLAIN = "@plain contig"
# A place is the rank of its contig within a range, shifted by this, plus its position.
_BITS = 40
_LAST = (1 << _BITS) - 1
# In the tally, for each sample: its calls, and those at which its depths have reads.
_CALLS, _MET = "@calls of {}", "@calls with a depth of {}"


def with_positions(
    calls: Source,
    depths: Sequence[tuple[File, Source]],
    known: Sites | None,
    options: Options,
    name: str,
    shelf: Shelf,
) -> Source:
    """The `known` sites that have reads get a row, though no sample has a call there."""
    columns = _columns(calls.samples, depths)
    sources = (calls, *(source for _, source in depths))
    inputs = [source.then(partial(_placed, name)).parts for source in sources]
    ranges, likes = spread("match", inputs, (_PLAIN, "position"), shelf, calls.left_out)
    like = likes.get(0, _no_calls(len(calls.samples)))
    fill = _Fill(like, columns, chosen_columns(calls, options, name), options)
    return replace(
        calls,
        parts=[each.part(partial(fill, _known_in(each, known))) for each in ranges],
        in_place=None,
        checks=(*calls.checks, partial(_require_met, [file for file, _ in depths], columns)),
    )


def _columns(samples: np.ndarray, depths: Sequence[tuple[File, Source]]) -> list[np.ndarray]:
    """For each file, the samples of its columns: by the start of their names, or else in order."""
    names = [str(name) for _, source in depths for name in source.samples]
    starting: dict[tuple[str, ...], list[int]] = {}
    for number, sample in enumerate(samples):
        for start in _starts(str(sample)):
            starting.setdefault(start, []).append(number)
    whole = {_starts(str(sample))[0]: number for number, sample in enumerate(samples)}

    def named(name: str) -> int | None:
        for start in _starts(name):
            if start in whole or len(starting.get(start, ())) == 1:
                return whole.get(start, starting[start][0])
        return None

    found = list(map(named, names))
    if None in found or len(set(found)) < len(found):
        if len(found) != len(samples) or any(f not in (None, n) for n, f in enumerate(found)):
            raise InputError(
                f"--depth has {len(names)} columns of depths ({listing(names)}), and the input "
                f"{len(samples)} samples ({listing(samples)}); give each sample one, named after it"
            )
        found = list(range(len(samples)))
        if len(samples) > 1:
            warn(f"the depths are not named as {listing(samples)} are, and are taken in that order")
    elif len(lacking := np.delete(samples, np.array(found))):
        warn(f"--depth has none for {listing(lacking)}, so there only the calls are observed")
    return np.split(np.array(found), np.cumsum([len(source.samples) for _, source in depths])[:-1])


def _starts(name: str) -> list[tuple[str, ...]]:
    """Its first words, from all of them down to one."""
    words = tuple(re.split(r"[\W_]+", name.casefold()))
    return [words[:count] for count in range(len(words), 0, -1)]


def _placed(name: str, block: Block, _: Counter[str]) -> Block:
    if not has_sites(block.labels):
        raise InputError(f"{name} has depths of its own, and no sites to look up in --depth")
    return block.labelled({_PLAIN: mapped(plain_contig, block.labels["contig"])})


def _no_calls(samples: int) -> Block:
    labels = {n: np.empty(0, np.int64 if n == "position" else object) for n in (*SITE, _PLAIN)}
    return Block(np.empty((0, samples), np.float32), np.empty((0, samples), np.int32), labels)


def _known_in(span: Range, known: Sites | None) -> np.ndarray:
    """Its `SUBSTITUTION`s, with places for positions."""
    found = [np.empty(0, SUBSTITUTION)]
    for rank, contig in enumerate(span.contigs):
        high = span.high if span.high is not None and contig == span.contigs[-1] else _LAST
        if known is not None:
            found.append(known.between(contig, 0 if rank else span.low, high - 1).copy())
            found[-1]["position"] += rank << _BITS
    return np.concatenate(found)


def _places(block: Block) -> np.ndarray:
    return np.asarray((block.labels[RANK] << _BITS) + block.labels["position"].clip(0, _LAST))


@dataclass(frozen=True)
class _Fill:
    """Makes the rows of a range. `columns` has the samples of each file of depths."""

    like: Block
    columns: list[np.ndarray]
    chosen: np.ndarray
    options: Options

    def __call__(self, known: np.ndarray, span: Range, left_out: Counter[str]) -> Iterator[Block]:
        pieces = span.pieces()
        like = self.like.labelled({RANK: np.empty(0, np.int64)})
        calls = concatenate([like, *(block for number, block in pieces if not number)])
        depths = [(self.columns[number - 1], block) for number, block in pieces if number]
        places = np.union1d(_places(calls), known["position"])
        reads = np.zeros((len(places), like.y.shape[1]), np.int32)
        refs = np.full(len(places), -1, np.int8)
        for columns, block in depths:
            _, ours, theirs = np.intersect1d(places, _places(block), return_indices=True)
            reads[ours[:, None], columns] = block.y[theirs]
            refs[ours] = np.maximum(refs[ours], block.labels["ref_number"][theirs])
        # A contig is spelled as in the calls, which come first.
        contigs = np.full(len(span.contigs), "", object)
        for _, block in reversed(pieces):
            contigs[block.labels[RANK]] = block.labels["contig"]

        known = known[reads[places.searchsorted(known["position"])].sum(axis=1) > 0]
        added = _uncalled(known, calls, places, refs, left_out)
        if WEAK in calls.labels and "alt" in calls.labels:  # a known allele is no error
            alts = base_numbers(calls.labels["alt"])
            named = np.isin(
                _places(calls) * len(BASES) + alts, known["position"] * len(BASES) + known["alt"]
            )
            calls = calls.labelled({WEAK: calls.labels[WEAK] & ~(named & (alts >= 0))})
        block = concatenate([calls, _blank(like, added, contigs)])
        block = block.rows(np.argsort(_places(block), kind="stable"))
        reads = reads[places.searchsorted(_places(block))]
        assert block.depth is not None
        for key, cells in ((_CALLS, block.y > 0), (_MET, (block.y > 0) & (reads > 0))):
            left_out.update({key.format(n): int(x) for n, x in enumerate(cells.sum(axis=0))})
        zero = (block.depth == 0) & (reads > 0)
        yield replace(
            block.unlabelled(_PLAIN, RANK),
            y=np.where(zero, 0, block.y),
            depth=np.where(zero, reads, block.depth.clip(0)),
            covered=self._covered(depths, contigs),
        )

    def _covered(
        self, depths: Sequence[tuple[np.ndarray, Block]], contigs: np.ndarray
    ) -> tuple[tuple[str, int, int], ...]:
        """The stretches in which some chosen sample has reads."""
        found, least = [np.empty(0, np.int64)], max(1, self.options.min_depth)
        for columns, block in depths:
            deep = (block.y[:, np.isin(columns, self.chosen)] >= least).any(1)
            if self.options.regions:
                deep &= in_regions(block.labels, self.options.regions)
            found.append(_places(block)[deep])
        places = np.unique(np.concatenate(found))
        # Without the invariant rows, a position that has no row need not be the reference's.
        if not len(places) or self.options.keep_invariant is False:
            return ()
        gaps = np.flatnonzero(np.diff(places) > 1)
        runs = zip(places[[0, *gaps + 1]].tolist(), places[[*gaps, -1]].tolist(), strict=True)
        return tuple((contigs[start >> _BITS], start & _LAST, end & _LAST) for start, end in runs)


def _uncalled(
    known: np.ndarray, calls: Block, places: np.ndarray, refs: np.ndarray, left_out: Counter[str]
) -> np.ndarray:
    """Those of the `known` substitutions that no call has, each from the reference's base.

    `refs` has that base at each of the `places`, where the depths name it, and else -1.
    """
    at, called = places.searchsorted(_places(calls)), np.zeros((len(places), len(BASES)), bool)
    unnamed = np.full(len(calls), "", object)
    for row, ref, alt in zip(at, *(calls.labels.get(n, unnamed) for n in SITE[2:]), strict=True):
        if not alt or (min(len(ref), len(alt)) > 1 and alt[0] not in "<+-"):
            # It may be any substitution in its span.
            called[row : places.searchsorted(places[row] + max(1, len(ref)))] = True
        elif len(alt) == 1 and alt.upper() in BASES:
            called[row, BASES.index(alt.upper())] = True
    own = base_numbers(np.array([ref[:1] for ref in calls.labels.get("ref", unnamed)], object))
    refs[at[own >= 0]] = own[own >= 0]

    at, known = places.searchsorted(known["position"]), known.copy()
    turned = known["alt"] == refs[at]
    known["ref"][turned], known["alt"][turned] = known["alt"][turned], known["ref"][turned]
    usable = np.where(refs[at] < 0, known["oriented"], known["ref"] == refs[at])
    untold = np.setdiff1d(at[refs[at] < 0], at[usable])
    left_out["known sites without a call whose reference base is not given"] += len(untold)
    kept = np.flatnonzero(usable & ~called[at, known["alt"]])
    return known[kept[np.unique((at * len(BASES) + known["alt"])[kept], return_index=True)[1]]]


def _blank(like: Block, sites: np.ndarray, contigs: np.ndarray) -> Block:
    """Rows at these sites, without values or other labels."""

    def filled(values: np.ndarray, value: object) -> np.ndarray:
        return np.full((len(sites), *values.shape[1:]), value, values.dtype)

    ranks, positions = np.divmod(sites["position"], _LAST + 1)
    own = contigs[ranks], positions, BASE_NAMES[sites["ref"]], BASE_NAMES[sites["alt"]], ranks
    labels = {name: filled(x, "." if x.dtype == object else 0) for name, x in like.labels.items()}
    labels |= {name: x for name, x in zip((*SITE, RANK), own, strict=True) if name in labels}
    copies = {name: filled(values, np.nan) for name, values in like.copies.items()}
    return Block(filled(like.y, np.nan), filled(like.y, 0).astype(np.int32), labels, copies)


def _require_met(files: Sequence[File], columns: Sequence[np.ndarray], tally: Counter[str]) -> None:
    for file, own in zip(files, columns, strict=True):
        if any(tally[_CALLS.format(n)] and not tally[_MET.format(n)] for n in own):
            raise file.error(
                "it has no reads where its sample has calls; check that both name the contigs alike"
            )
