"""The one place that decodes text: byte-order marks, encodings, line ends and line length."""

import codecs
import io
import re
from collections.abc import Generator, Iterator

from mabs_dask.io.reading.files import File, first_bytes, open_bytes

MAX_LINE = 16_000_000
_CHUNK = 1 << 21

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes show, if they show one."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Mostly Latin text in UTF-16 has a zero in every other byte.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 3 > 0 and min(even, odd) == 0:
        return "utf-16-be" if even else "utf-16-le"
    return None


def chunks(file: File, encoding: str | None) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, each with the number of its first line. All lines end in `\\n`,
    except for a last one that had no line end."""
    start = first_bytes(file, 256)
    encoding = marked_encoding(start) or encoding or "utf-8"
    if start.count(0) > 2 and not re.match(r"(?i)utf.?(16|32)", encoding):
        raise file.error("this is binary data of no known format")
    number, rest = 1, ""
    with (
        open_bytes(file) as stream,
        io.TextIOWrapper(stream, encoding, errors="surrogateescape") as decoder,
    ):
        while True:
            try:
                fresh = decoder.read(_CHUNK)
            except UnicodeError:
                raise file.error(f"the {encoding} text is truncated or damaged") from None
            if not fresh:
                break
            if not fresh.isascii() and (bad := _UNDECODED.search(fresh)):
                raise file.error(
                    f"byte {ord(bad[0]) - 0xDC00:#x} is not {encoding} text; name the file's "
                    "encoding, as in --encoding cp1252, or save it as UTF-8",
                    number + fresh.count("\n", 0, bad.start()),
                )
            end = fresh.rfind("\n") + 1
            if len(rest) + (fresh.find("\n") if end else len(fresh)) > MAX_LINE:
                raise file.error(
                    f"the line is longer than the limit of {MAX_LINE:,} characters", number
                )
            if end:
                yield number, rest + fresh[:end]
                number, rest = number + fresh.count("\n"), ""
            rest += fresh[end:]
    if rest:
        yield number, rest


def lines(file: File, encoding: str | None) -> Generator[str, None, None]:
    for _, chunk in chunks(file, encoding):
        yield from io.StringIO(chunk)
