"""What the page is made of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    folded: bool = False
    swatches: tuple[str, ...] = ()  # a colour before each row's name
    prose: bool = False  # the last column holds sentences


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    sentences: list[str]
    figures: Mapping[str, Callable[[], Figure]]  # by description; all but the first are folded
    tables: Sequence[Table | None] = ()
