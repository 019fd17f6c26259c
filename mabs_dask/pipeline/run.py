"""What the stages of one fit share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from mabs_dask.passes.blocks import Blocks
from mabs_dask.passes.label import Rows, Writer
from mabs_dask.pipeline.settings import Settings

T = TypeVar("T")


class Stages(Protocol):
    def stage(self, name: str, compute: Callable[[], T]) -> T: ...


@dataclass(frozen=True)
class Run:
    blocks: Blocks
    settings: Settings
    checkpoints: Stages | None = None
    # Makes the arrays for rows like these, and returns what fills them. None keeps rows lazy.
    open_rows: Callable[[Rows], Writer] | None = None

    @property
    def n(self) -> int:
        return int(self.blocks.y.shape[0])

    def stage(self, name: str, compute: Callable[..., T], *arguments: Any) -> T:
        """`compute(*arguments)`, unless a killed run got as far."""
        if self.checkpoints is None:
            return compute(*arguments)
        return self.checkpoints.stage(name, lambda: compute(*arguments))
