"""Setting the samples of several files side by side."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from mabs_dask.io.reading.blocks import SITE, Block, Source, no_extras, sample_names
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.parts.ranges import match_sites
from mabs_dask.io.reading.parts.shelf import Shelf
from mabs_dask.io.reading.parts.split import Split, joined_extras
from mabs_dask.io.reading.streams.absence import Absence
from mabs_dask.io.reading.streams.matching import Matching, Piece, assemble, require_alike


def join(
    inputs: Sequence[tuple[File, Split]], options: Options, name: str, shelf: Callable[[], Shelf]
) -> Source | Split:
    """All have counts by base, or none has. The first block shows by what rows are matched."""
    files, splits = zip(*inputs, strict=True)
    names = _distinct_names(files, [split.samples.tolist() for split in splits])
    samples, alleles = sample_names(names, "the input"), splits[0].alleles
    starts = np.cumsum([0, *(len(split.samples) for split in splits)])
    extras = joined_extras(splits, list(map(np.arange, starts[:-1], starts[1:])), len(samples))
    format = ", ".join(dict.fromkeys(split.format for split in splits))
    contigs = {contig: None for split in splits for contig in split.contigs}
    absence = Absence(name, options.absent == "reference", alleles, len(samples))
    left_out = sum((split.left_out for split in splits), Counter[str]())

    firsts = ((file, block) for file, split in inputs if (block := split.first_block()) is not None)
    file, model = next(firsts, (files[0], None))
    key = SITE if model is None else _key_of(model, file)
    if model is None or "contig" in key:
        parts = match_sites(inputs, key, absence, left_out, shelf())
        return Split(format, samples, parts, left_out, extras, True, alleles, contigs)

    def pieces() -> Iterator[Piece]:
        for (file, split), start in zip(inputs, starts * alleles, strict=False):
            for block in chain.from_iterable(part.blocks(left_out) for part in split.parts):
                require_alike(block, file, model, files[0], key)
                yield Piece(block, np.full(len(block), start), file)

    blocks = assemble(pieces(), Matching(key, absence), left_out, options.scratch)
    extras = no_extras() if extras is None else extras
    return Source(format, samples, blocks, left_out, extras, True, alleles)


def _key_of(block: Block, file: File) -> Sequence[str]:
    if "contig" in block.labels and "position" in block.labels:
        return [name for name in SITE if name in block.labels]
    for name in ("variants", "position"):
        if name in block.labels:
            return [name]
    raise file.error("it has neither sites nor row labels by which to join it to the other files")


def _distinct_names(files: Sequence[File], names: list[list[Any]]) -> list[str]:
    """Callers name every file's samples alike, as TUMOR; such names take on the file's."""
    uses = Counter(chain.from_iterable(names))
    stems = [file.stem for file in files]
    if len(set(stems)) < len(stems):
        stems = [file.name for file in files]
    return [
        name
        if uses[name] == 1 and isinstance(name, str)
        else stem
        if len(own) == 1
        else f"{stem}:{name}"
        for stem, own in zip(stems, names, strict=True)
        for name in own
    ]
