"""What the stages of one fit share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from mabs_dask.passes.blocks import Blocks
from mabs_dask.passes.label import Rows, Writer
from mabs_dask.pipeline.settings import Settings

T = TypeVar("T")


class Stages(Protocol):
    def stage(self, name: str, compute: Callable[[], T]) -> T: ...


class RowSink(Protocol):
    def open(self, empty: Rows) -> Writer | None:
        """Make room for rows like these, and return what tasks fill it with; None without room."""

    def reorder(self, order: np.ndarray) -> None:
        """Put the components of the stored rows in this order."""


@dataclass(frozen=True)
class Run:
    blocks: Blocks
    settings: Settings
    checkpoints: Stages | None = None
    rows: RowSink | None = None  # None keeps them lazy
    contigs: Callable[[np.ndarray], np.ndarray | None] | None = None  # of these rows, in a tumour
    prefix: str = ""  # of the stages' names, where they come round again

    @property
    def n(self) -> int:
        return int(self.blocks.y.shape[0])

    def stage(self, name: str, compute: Callable[..., T], *arguments: Any) -> T:
        """`compute(*arguments)`, unless a killed run got as far."""
        if self.checkpoints is None:
            return compute(*arguments)
        return self.checkpoints.stage(self.prefix + name, lambda: compute(*arguments))
