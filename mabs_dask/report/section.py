"""What the page is made of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

Columns = list[tuple[str, list[str]]]  # each with its heading


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    folded: bool = False
    swatches: tuple[str, ...] = ()  # a colour before each row's name
    prose: bool = False  # the last column holds sentences

    @classmethod
    def of(cls, title: str, columns: Columns, note: str = "", **look: Any) -> "Table":
        rows = [list(row) for row in zip(*(cells for _, cells in columns), strict=True)]
        return cls(title, [heading for heading, _ in columns], rows, note, **look)


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    sentences: list[str]
    figures: Mapping[str, Callable[[], Figure]]  # by description; all but the first are folded
    tables: Sequence[Table | None] = ()
    captions: Mapping[str, list[str]] = field(default_factory=dict)  # of folded figures
