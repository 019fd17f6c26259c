"""VCF and BCF, through cyvcf2."""

import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import cache
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np

from mabs_dask.io.reading import text
from mabs_dask.io.reading.blocks import MAX_COUNT, Block, Source, sample_names
from mabs_dask.io.reading.files import (
    File,
    first_bytes,
    import_extra,
    plain_path,
    raw_start,
    scratch_folder,
)
from mabs_dask.io.reading.formats.callers import (
    COUNTS,
    MISSING,
    PADDING,
    call_block,
    needed_fields,
    no_counts,
)
from mabs_dask.io.reading.options import Options

_BATCH_CELLS = 200_000
_FIXED_COLUMNS = 9
# How htslib marks the end of a cell's values.
_END = np.iinfo(np.int32).min + 1


def read_vcf(file: File, options: Options) -> Source:
    cyvcf2 = import_extra("cyvcf2", "vcf", file)
    # Its own messages would come on top of ours, and mostly concern fields that are not read.
    cyvcf2.cyvcf2.set_htslib_log_level(0)
    left_out: Counter[str] = Counter()

    def opened() -> Iterator[Any]:
        with ExitStack() as stack:
            path, header_lines = _readable_path(file, options, stack)
            try:
                reader = stack.enter_context(closing(cyvcf2.VCF(path)))
                names = reader.samples
            except Exception as error:  # cyvcf2 raises the base class
                raise file.error("the VCF header is damaged") from error
            # LoFreq writes no sample column.
            yield sample_names(names or [file.stem], file.name)
            yield from _blocks(file, reader, header_lines, options, left_out)

    blocks = opened()
    return Source("vcf", next(blocks), blocks, left_out)


def _readable_path(file: File, options: Options, stack: ExitStack) -> tuple[str, int | None]:
    """A path that htslib can open and, for text, the length of the header."""
    start = first_bytes(file, 256)
    in_place = raw_start(file).startswith((b"\x1f\x8b", start[:2])) and file.local_path
    if start.startswith(b"BCF\x02") and in_place:
        return in_place, None
    if (
        start.startswith(b"##fileformat=VCF")
        and b"\r" not in start
        and not options.encoding
        and in_place
    ):
        header_lines, blanks = _check_lines(file, "latin-1")
        if not blanks:
            return in_place, header_lines
    folder = scratch_folder(options.scratch)
    stack.callback(shutil.rmtree, folder, ignore_errors=True)
    if start.startswith(b"BCF\x02"):
        return plain_path(file, folder), None
    header_lines, blanks = _check_lines(file, options.encoding or "latin-1")
    return _clean_copy(file, folder / "copy.vcf", options), None if blanks else header_lines


def _check_lines(file: File, encoding: str) -> tuple[int, int]:
    """Count the header's lines and the blank ones. htslib lets cut and ragged records pass."""
    header_lines = blanks = width = 0
    for number, line in enumerate(text.lines(file, encoding), 1):
        if line.isspace():
            blanks += 1
        elif not line.endswith("\n"):
            raise file.error("the last line has no line end, so the file seems cut off", number)
        elif width:
            if (found := line.count("\t") + 1) != width:
                raise file.error(f"{found} fields where the header has {width}", number)
            position = line.split("\t", 2)[1]
            if not position.isdecimal():
                raise file.error(f"{position[:40]!r} is no position", number)
        elif line.startswith("#CHROM"):
            header_lines, names = number, line.rstrip("\n").split("\t")
            sample_names(names[_FIXED_COLUMNS:] or [file.stem], file.name)
            width = len(names)
        elif not line.startswith("##"):
            raise file.error("expected a VCF header, which ends in a #CHROM line", number)
    if not width:
        raise file.error("the VCF header is cut off: it has no #CHROM line")
    return header_lines, blanks


def _clean_copy(file: File, path: Path, options: Options) -> str:
    """The text as htslib wants it: UTF-8, Unix line ends, a version line and no blank ones."""
    known = options.encoding or text.marked_encoding(first_bytes(file, 256))
    # Latin-1 in and out passes every byte through.
    with path.open("w", encoding="utf-8" if known else "latin-1", newline="\n") as copy:
        for line in text.lines(file, known or "latin-1"):
            if not line.isspace():
                if not copy.tell() and not line.startswith("##fileformat=VCF"):
                    copy.write("##fileformat=VCFv4.2\n")
                copy.write(line)
    return str(path)


def _blocks(
    file: File, reader: Any, header_lines: int | None, options: Options, left_out: Counter[str]
) -> Iterator[Block]:
    n_samples = len(reader.samples) or 1
    records = _records(file, reader, header_lines)
    # A header that declares no counts is believed once the first records bear it out.
    header = _header_text(reader)
    counted = any(f"##FORMAT=<ID={name}," in header for name in COUNTS)
    counted = counted or (n_samples == 1 and "##INFO=<ID=DP4," in header)
    of_alternatives = "##FORMAT=<ID=AD,Number=A," in header
    while batch := list(islice(records, max(1, _BATCH_CELLS // max(n_samples, 10)))):
        contigs, positions, ids, filtered, named, values = zip(*batch, strict=True)
        present = {name for record in values for name in record}
        if not (counted := counted or bool(present)):
            raise no_counts(file)
        alleles = np.full((len(batch), max(2, *map(len, named))), "", object)
        for row, names in enumerate(named):
            alleles[row, : len(names)] = names
        fields = {
            name: _stack([v.get(name) for v in values], n_samples) for name in present or ["AD"]
        }
        if of_alternatives and "DP" in fields:
            alts = fields["AO"] = fields.pop("AD")
            fields["RO"] = fields["DP"][:, :, :1] - alts.clip(0, MAX_COUNT).sum(2, keepdims=True)
        labels = {
            "contig": np.array(contigs, object),
            "position": np.array(positions, np.int64),
            "id": np.array(ids, object),
        }
        yield call_block(fields, alleles, labels, np.array(filtered), options, left_out)


def _header_text(reader: Any) -> str:
    try:
        return str(reader.raw_header)
    except UnicodeError:
        return ""


def _records(file: File, reader: Any, header_lines: int | None) -> Iterator[tuple[Any, ...]]:
    ad_has_ref = "##FORMAT=<ID=AD,Number=R," in _header_text(reader)
    needed = cache(lambda present: needed_fields(present, ad_has_ref))
    n_samples = len(reader.samples)
    for index in count(1):
        try:
            record = next(reader, None)
            if record is None:
                return
            values = {name: _integers(record.format(name)) for name in needed(tuple(record.FORMAT))}
            # With at most one sample, the counts of the site are that sample's.
            if not values and n_samples <= 1:
                values = _site_counts(dict(record.INFO))
            site = record.CHROM, record.start + 1, record.ID or "."
            yield *site, record.FILTER is not None, [record.REF, *record.ALT], values
        except Exception as error:  # cyvcf2 raises the base class
            line = None if header_lines is None else header_lines + index
            raise file.error(f"record {index:,} is damaged or cut off", line) from error


def _site_counts(info: dict[str, Any]) -> dict[str, np.ndarray | None]:
    texts = {n: ",".join(map(str, np.ravel(info[n]))) for n in needed_fields(info, ad_has_ref=True)}
    return {name: _integers(np.array([text.replace("None", ".")])) for name, text in texts.items()}


def _integers(values: np.ndarray | None) -> np.ndarray | None:
    """A field that the header does not declare as Integer comes as text or as floats."""
    if values is None or values.dtype.kind == "i":
        return values
    if values.dtype.kind == "f":
        return np.where(np.abs(values) < 2**31, values, MISSING).astype(np.int32)
    lists = [
        [MISSING if v in (".", "") else int(v) for v in cell.split(",")]
        for cell in values.astype(str)
    ]
    width = max(map(len, lists))
    return np.array([each + [_END] * (width - len(each)) for each in lists], np.int32)


def _stack(records: list[np.ndarray | None], n_samples: int) -> np.ndarray:
    width = max((values.shape[1] for values in records if values is not None), default=1)
    stacked = np.full((len(records), n_samples, max(width, 1)), _END, np.int32)
    for row, values in enumerate(records):
        if values is not None:
            stacked[row, :, : values.shape[1]] = values
    return np.where(stacked == _END, np.int32(PADDING), stacked.clip(MISSING))
