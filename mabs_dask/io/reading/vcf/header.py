"""The header of a VCF or a BCF."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from mabs_dask.io.reading.files import File

# CHROM to INFO. FORMAT follows, and then the samples.
SITE_COLUMNS = 8
BCF_MAGIC = b"BCF\x02"
# The magic, a minor version and the length of the text.
_BCF_START = 9
_DECLARATION = re.compile(r"##(FILTER|INFO|FORMAT|contig)=<(.*)>")
_SETTING = re.compile(r'(\w+)=("(?:[^"\\]|\\.)*"|[^,]*)')


@dataclass
class Header:
    binary: bool
    length: int = 0  # in bytes
    lines: int = 0
    columns: int = 0
    samples: list[str] = field(default_factory=list)
    formats: dict[str, str] = field(default_factory=dict)  # the Number of each FORMAT field
    infos: set[str] = field(default_factory=set)
    floats: set[str] = field(default_factory=set)
    numbers: set[str] = field(default_factory=set)  # the FORMAT fields that hold numbers
    # A BCF has numbers in place of these names.
    contigs: dict[int, str] = field(default_factory=dict)
    keys: dict[str, int] = field(default_factory=lambda: {"PASS": 0})


def read_header(file: File, content: Iterator[bytes], binary: bool) -> Header:
    """From the start of the content, which for text comes in whole lines."""
    header = Header(binary)
    if not binary:
        return _parse(file, header, (line for run in content for line in run.splitlines(True)))
    start = bytearray()
    for data in content:
        start += data
        length = _BCF_START + int.from_bytes(start[_BCF_START - 4 : _BCF_START], "little")
        if len(start) >= length:
            _parse(file, header, bytes(start[_BCF_START:length]).rstrip(b"\0").splitlines())
            header.length = length
            return header
    raise file.error("the BCF header is cut off")


def _parse(file: File, header: Header, lines: Iterable[bytes]) -> Header:
    contigs: dict[str, int] = {}
    for raw in lines:
        header.length, header.lines = header.length + len(raw), header.lines + 1
        if not (header.binary or raw.endswith((b"\n", b"\r")) or raw.isspace()):
            raise file.error(
                "the last line has no line end, so the file seems cut off", header.lines
            )
        if b"\0" in raw:
            raise file.error("the VCF header is damaged: it holds a zero byte", header.lines)
        line = _decoded(raw).rstrip("\r\n")
        if line.startswith("#CHROM"):
            names = line.split("\t")
            if len(names) < SITE_COLUMNS or names[SITE_COLUMNS:][:1] not in ([], ["FORMAT"]):
                cause = "expected CHROM to INFO, then FORMAT and the samples, with tabs between"
                raise file.error(f"the VCF header is damaged: {cause}", header.lines)
            if "" in names:
                raise file.error("the VCF header is damaged: a sample has no name", header.lines)
            header.columns, header.samples = len(names), names[SITE_COLUMNS + 1 :]
            if header.binary and any(len(set(d.values())) < len(d) for d in (contigs, header.keys)):
                raise file.error("the BCF header is damaged: two names have the same IDX")
            header.contigs = {number: name for name, number in contigs.items()}
            return header
        if declared := _DECLARATION.match(line):
            _declare(header, contigs, declared[1], dict(_SETTING.findall(declared[2])))
        elif line.strip() and not line.startswith("##"):
            raise file.error("expected a VCF header, which ends in a #CHROM line", header.lines)
    raise file.error("the VCF header is cut off: it has no #CHROM line")


def _declare(header: Header, contigs: dict[str, int], kind: str, settings: dict[str, str]) -> None:
    if (name := settings.get("ID")) is None:
        return
    numbers = contigs if kind == "contig" else header.keys
    stated = settings.get("IDX", "")
    numbers.setdefault(name, int(stated) if stated.isdecimal() else len(numbers))
    if kind == "FORMAT":
        header.formats.setdefault(name, settings.get("Number", "."))
        if settings.get("Type") in ("Integer", "Float"):
            header.numbers.add(name)
    elif kind == "INFO":
        header.infos.add(name)
    if settings.get("Type") == "Float":
        header.floats.add(name)


def _decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeError:
        return line.decode("cp1252", errors="replace")
