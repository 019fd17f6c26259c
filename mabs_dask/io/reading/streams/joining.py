"""Setting the samples of several files side by side."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from mabs_dask.io.reading.blocks import SITE, Block, Source, sample_names, with_purity
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.streams.absence import Absence
from mabs_dask.io.reading.streams.matching import Matching, Piece, assemble


def join(files: Sequence[File], sources: Iterable[Source], options: Options, name: str) -> Source:
    """Each source is opened when its turn comes. All have counts by base, or none has."""
    names: list[list[Any]] = []
    formats: dict[str, None] = {}
    left_out: Counter[str] = Counter()
    purity: list[float] = []
    earlier: list[str] = []
    # The first block shows by what the rows are matched.
    key: list[str] = []
    contigs: dict[str, None] = {}
    absence = Absence(name, options.absent == "reference")

    def pieces() -> Iterator[Piece]:
        counted = None
        for file, source in zip(files, sources, strict=True):
            start, absence.alleles = absence.width, source.alleles
            absence.samples += len(source.samples)
            names.append(source.samples.tolist())
            formats[source.format] = None
            contigs.update(source.contigs)
            unknown = np.full(len(source.samples), np.nan)
            purity.extend(np.asarray(source.extras.get("purity", unknown)))
            earlier.extend(source.extras.attrs.get("warnings", []))
            for block in source.blocks:
                if not key:
                    key.extend(_key_of(block, file))
                if lacking := [name for name in key if name not in block.labels]:
                    raise file.error(f"it has no {lacking[0]} column, as {files[0].name} has")
                if counted not in (None, block.depth is not None):
                    raise file.error("files with and without read depths cannot be joined")
                counted = block.depth is not None
                yield Piece(block, np.full(len(block), start), file)
            left_out.update(source.left_out)

    blocks = assemble(pieces(), Matching(key, absence), left_out, options.scratch)
    samples = sample_names(_distinct_names(files, names), "the input")
    extras = with_purity(purity).assign_attrs({"warnings": earlier} if earlier else {})
    format = ", ".join(formats)
    return Source(format, samples, blocks, left_out, extras, True, absence.alleles, contigs)


def _key_of(block: Block, file: File) -> list[str]:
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
