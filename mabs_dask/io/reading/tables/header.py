"""Finding the header of a table whose column names are not known in advance."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from mabs_dask.io.reading.blocks import MAX_SAMPLES
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.tables.cells import (
    are_fractional,
    is_missing,
    is_number,
    is_value,
    number,
    word,
)
from mabs_dask.io.reading.tables.rows import Row
from mabs_dask.io.reading.tables.table import Table, below, is_comment, is_purity
from mabs_dask.io.reading.tables.vocabulary import LABELS

# A sample has up to four columns. Beyond this, there is no need to look at them.
_MAX_COLUMNS = 5 * MAX_SAMPLES
_TITLE_ROWS = 20
_NEVER_COUNTS = LABELS - {"ref", "alt", "reference"}


def find_table(file: File, head: list[Row], rest: Iterator[Row], options: Options) -> Table:
    """The table among titles and comments, with a row of purities set apart."""
    purity = next(filter(is_purity, head), None)
    table = _find_table(file, [row for row in head if row is not purity] or head, rest, options)
    if not table.head:
        raise file.error("the table has a header but no rows")
    return replace(table, purity=purity)


def _find_table(file: File, head: list[Row], rest: Iterator[Row], options: Options) -> Table:
    """Skip titles and comments, down to the first row that fills every column of numbers."""
    widths = Counter(len(row.cells) for row in reversed(head) if not is_comment(row))
    width = widths.most_common(1)[0][0] if widths else 0
    if width > _MAX_COLUMNS and not options.transpose:
        cause = f"it has {width:,} columns, and the limit is {MAX_SAMPLES:,} samples"
        raise file.error(f"{cause}; if the samples are in rows, pass --transpose")
    body = [row for row in head if len(row.cells) == width and not is_comment(row)][-50:]
    numeric = [
        c for c in range(width) if any(is_value(row.cells[c]) for row in body[len(body) > 1 :])
    ]
    if not numeric:
        if len(head) == 1:
            raise file.error("the table has a header but no rows")
        raise file.error("found no column of numbers, and no other format that --format names")

    if options.header is not False:
        head = _with_one_header(head, numeric, width)
    for index, row in enumerate(head):
        # With R's row names, the header is one cell short.
        padded = [""] * (len(row.cells) == width - 1) + row.cells
        texts = [padded[c] if c < len(padded) else "" for c in numeric]
        following = head[index + 1] if index + 1 < len(head) else None
        if row.cells[0].startswith("#") and not (len(row.cells) == width and are_fractional(texts)):
            if len(row.cells) == width and _names_columns(row, following, numeric):
                return below(file, head, index, rest, options.decimal)
            continue
        filled = all(text.strip() for text in texts[len(texts) > 1 :])
        if filled and len(padded) >= width and _is_header(file, row, texts, body, numeric, options):
            partial = len(set(texts)) < len(texts) or len(row.cells) < width
            if partial and following and _is_wordy(following, numeric):
                continue  # a title, or the names of groups of columns
            table = below(file, head, index, rest, options.decimal)
            if len(table.names) > len(row.cells) and table.head and not _has_row_names(table):
                raise file.error(
                    f"the header has {width - 1} cells, and the rows {width}", row.line
                )
            return table
        if len(row.cells) == width and any(map(str.strip, texts)) and not _is_wordy(row, numeric):
            break
        if is_number(row.cells[0]):
            break

    titles = [r for r in head[:index] if not r.cells[0].startswith("#")]
    if options.header or (titles and options.header is None):
        cause = f"this is no header for the {width} columns below; name each, or pass --no-header"
        raise file.error(cause, (titles or head)[-1 if titles else 0].line)
    return Table(file, [""] * width, head[index:], rest, named=False, decimal=options.decimal)


def _with_one_header(head: list[Row], numeric: list[int], width: int) -> list[Row]:
    """Join a row of samples and a row of what each column holds, which repeats its names."""
    for index, (upper, lower) in enumerate(pairwise(head[:_TITLE_ROWS])):
        if len(lower.cells) != width or len(upper.cells) > width or not _is_wordy(lower, numeric):
            continue
        below = [lower.cells[c].strip() for c in numeric if lower.cells[c].strip()]
        if len(set(below)) == len(below) or any(map(is_missing, below)):
            continue
        names, above, counted = [], "", set(numeric)
        for column, name in enumerate(map(str.strip, lower.cells)):
            own = upper.cells[column].strip() if column < len(upper.cells) else ""
            measured = column in counted and name and word(name) not in _NEVER_COUNTS
            above = (own or above) if measured else ""
            names.append(f"{above}.{name}" if above else name or own)
        if len({names[c] for c in numeric}) == len(numeric):
            body = head[index + 2 :]
            # Below those two, pandas names the labels.
            third = body[0].cells if body else []
            if len(third) == width and all(word(cell) in LABELS for cell in third if cell.strip()):
                names = [a.strip() or b for a, b in zip(body.pop(0).cells, names, strict=True)]
            return [*head[:index], Row(lower.line, names), *body]
    return head


def _has_row_names(table: Table) -> bool:
    """Whether a header that is one cell short lacks its first cell, and not some other."""
    misplaced = table.words[1] in LABELS and are_fractional(table.column(1))
    return not misplaced and not are_fractional(table.column(0))


def _is_wordy(row: Row, numeric: list[int]) -> bool:
    texts = [row.cells[c] for c in numeric if c < len(row.cells)]
    return any(not is_missing(text) for text in texts) and not any(map(is_value, texts))


def _names_columns(row: Row, following: Row | None, numeric: list[int]) -> bool:
    """Whether a line that starts with # is the header: the last such line, with data below."""
    return (
        following is not None
        and not following.cells[0].startswith("#")
        and not _is_wordy(following, numeric)
        and all(row.cells[c].strip() for c in numeric)
        and (len(row.cells) > 1 or " " not in row.cells[0].strip("# "))
    )


def _is_header(
    file: File, row: Row, texts: list[str], body: list[Row], numeric: list[int], options: Options
) -> bool:
    """Whether the first full row holds names. Samples may be named by number."""
    if options.header is not None:
        return options.header
    values = [number(text, ".") for text in texts if is_number(text)]
    words = [text for text in texts if not is_value(text) and not is_missing(text)]
    whole = all(value % 1 == 0 for value in values)
    if words and (whole or len(words) >= len(values)):
        return True
    others = [other for other in body if other.line > row.line]
    if not values or not others:
        return False
    corner = row.cells[0] if len(row.cells) == len(others[0].cells) else ""
    if not corner.strip() and not any(is_missing(other.cells[0]) for other in others):
        return True
    if any(word(cell) in LABELS for cell in row.cells if not is_number(cell)):
        return True
    columns = [[number(o.cells[c], ".") for o in others if is_number(o.cells[c])] for c in numeric]
    return _are_names(file, row, texts, columns)


def _are_names(file: File, row: Row, texts: list[str], columns: list[list[float]]) -> bool:
    """Whether a first row of numbers, such as time points, stands out from the columns below."""
    given = [(number(t, "."), c) for t, c in zip(texts, columns, strict=True) if is_number(t)]
    values, rest = [value for value, _ in given], [value for column in columns for value in column]
    if len(values) < 2 or not rest or len(set(values)) < len(values):
        return False
    over_fractions = [v for v, below in given if below and 0 <= min(below) <= max(below) <= 1]
    too_large = sum(value > 1 for value in over_fractions)
    if 2 * too_large >= len(values) and len(rest) > len(values) and any(v % 1 for v in rest):
        return True
    whole, rows = all(value % 1 == 0 for value in values), max(map(len, columns))
    rising = all(a < b for a, b in pairwise(values))
    among_fractions = whole and 2 * sum(value % 1 != 0 for value in rest) > len(rest)
    if among_fractions and len(values) > 2 and values == list(range(len(values))):
        return True  # as pandas names columns
    several = len(values) > 2 and rows > 4
    if (among_fractions and (rising or several)) or (
        rising and several and values[-1] > 2 * max(rest) > 0
    ):
        cause = "these numbers may be sample names or values; pass --header or --no-header"
        raise file.error(cause, row.line)
    return False
