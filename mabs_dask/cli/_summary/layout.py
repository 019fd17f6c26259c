"""Text that fits a terminal."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

import xarray as xr

from mabs_dask.io.exporting.columns import strings

WIDTH = 100
_HEAD, _NAME = 12, 30


def shown(names: Iterable[str]) -> list[str]:
    """Without control characters. A long name keeps both ends, since either may tell it apart."""
    plain = ("".join(filter(str.isprintable, name)) for name in names)
    half = _NAME // 2
    return [x if len(x) <= _NAME else f"{x[:half]}…{x[1 - half :]}" for x in plain]


def sample_names(result: xr.Dataset) -> list[str]:
    return shown(strings(result["samples"].values))


def tight(share: str) -> str:
    return share.replace(" ± ", "±").replace("−", "-")


def headed(head: str, *texts: str) -> Iterator[str]:
    """Each text on lines of its own, to the right of the head."""
    for text in texts:
        wrapper = textwrap.TextWrapper(
            WIDTH, head.ljust(_HEAD), " " * _HEAD, break_on_hyphens=False
        )
        yield from wrapper.wrap(text)
        head = ""


def grid(columns: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> list[str]:
    """Columns side by side, flush right but for those at the places `left`."""
    padded = []
    for place, cells in enumerate(columns):
        align, width = str.ljust if place in left else str.rjust, max(map(len, cells))
        padded.append([align(cell, width) for cell in cells])
    return ["  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]


def fits(lines: Iterable[str]) -> bool:
    return all(len(line) <= WIDTH for line in lines)


def that_fit(
    columns: list[list[str]], extra: Iterable[list[str]], left: Sequence[int]
) -> list[list[str]]:
    """As many of the `extra` columns as fit beside `columns`, and at least one."""
    taken: list[list[str]] = []
    for column in extra:
        if taken and not fits(grid([*columns, *taken, column], left)):
            break
        taken.append(column)
    return taken


def notes(sentences: Iterable[str]) -> list[str]:
    return textwrap.wrap(" ".join(sentences), WIDTH, break_on_hyphens=False)


def more(count: int, noun: str) -> list[str]:
    text = f"and {count:,} more {noun}{'s' * (count > 1)}; mabs export writes them all"
    return [text] * (count > 0)
