"""The one place that decodes text: byte-order marks, encodings, line ends and line length."""

import codecs
import io
import re
import unicodedata
from collections.abc import Generator, Iterator

from mabs_dask.io.reading.files import File, first_bytes, open_bytes
from mabs_dask.io.reading.notes import warn

MAX_LINE = 16_000_000
_CHUNK = 1 << 21
# Twice the rows of a sheet, all of which Excel may write out.
MAX_EMPTY_LINES = 2_000_000
_CONTENT = re.compile(r'[^\s,;|"]')

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_INVISIBLE = re.compile(r"[\x00-\x1f\x7f\u200b\ufeff]+")
_UNDECODED = re.compile("[\udc80-\udcff]")
_DECODED = re.compile("[^\x00-\x7f\udc80-\udcff]")
# Western text has accents here and there, and other code pages have whole words of such bytes.
_NOT_WESTERN = re.compile("[\udc80-\udcff]{4}|[\udc81\udc8d\udc8f\udc90\udc9d]")
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") for byte in range(128, 256)}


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
    stated = marked_encoding(start) or encoding
    encoding, may_be_western = stated or "utf-8", not stated
    if start.count(0) > 2 and not re.match(r"(?i)utf.?(16|32)", encoding):
        raise file.error("this is binary data of no known format")
    number, rest, empty = 1, "", 0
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
            if not fresh.isascii():
                may_be_western = may_be_western and not _DECODED.search(fresh)
                fresh = _decoded(file, fresh, number, encoding, may_be_western)
            if (
                not _CONTENT.search(fresh)
                and (empty := empty + fresh.count("\n")) > MAX_EMPTY_LINES
            ):
                raise file.error(f"it has more than the limit of {MAX_EMPTY_LINES:,} empty lines")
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


def _decoded(file: File, text: str, line: int, encoding: str, may_be_western: bool) -> str:
    """Bytes that are not UTF-8 are taken for Windows-1252, which Excel writes, if they can be."""
    bad = _UNDECODED.search(text)
    if bad is None:
        return text
    if may_be_western and not _NOT_WESTERN.search(text):
        warn(
            "{} is not UTF-8, and is read as Windows-1252; if its labels look wrong, "
            "name its code page with --encoding",
            file.name,
        )
        return text.translate(_WESTERN)
    raise file.error(
        f"byte {ord(bad[0]) - 0xDC00:#x} is not {encoding} text; name the file's encoding, as in "
        "--encoding cp1251, or save it as UTF-8",
        line + text.count("\n", 0, bad.start()),
    )


def lines(file: File, encoding: str | None) -> Generator[str, None, None]:
    for _, chunk in chunks(file, encoding):
        yield from io.StringIO(chunk)


def label(cell: str) -> str:
    """The text as a reader sees it, so that labels that look the same are the same."""
    if cell.isascii() and cell.isprintable():
        return cell.strip()
    visible = _INVISIBLE.sub(" ", _COLOUR_CODE.sub("", cell))
    return unicodedata.normalize("NFC", visible).strip()
