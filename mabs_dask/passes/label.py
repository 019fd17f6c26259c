"""What a result holds for each row, computed block by block."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np

from mabs_dask.em.bootstrap import Agreement
from mabs_dask.em.e_step import e_step
from mabs_dask.kernels.sketch import require_usable
from mabs_dask.model.cells import Cells
from mabs_dask.model.clones.variants import variant_figures
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.clones import Clones
from mabs_dask.model.sums import Labels, Moments
from mabs_dask.passes.blocks import BlockFunction, Blocks
from mabs_dask.variables import BY_COMPONENT, SetAside

Rows = dict[str, np.ndarray]
# Stores a block's rows, given the position of the first.
Writer = Callable[[int, Rows], None]


@dataclass(frozen=True)
class Labeller:
    """Labels rows under one fit."""

    mixture: Mixture
    agreement: Agreement | None = None

    def __call__(self, start: int, cells: Cells) -> Rows:
        return self.rows(start, self.step(cells)[2])

    def step(self, cells: Cells) -> tuple[Cells, Moments, Labels]:
        """The cells that were used, with their sums and labels."""
        used = cells.used(self.mixture.family.counted)
        moments, labels = e_step(used, self.mixture, by_entry=True)
        reasons = labels.extras["set_aside"] = self.mixture.patterns.set_aside(labels)
        labels.extras.pop("grouped", None)
        if isinstance(self.mixture.patterns, Clones):
            labels.extras.update(variant_figures(self.mixture, used, labels))
        if cells.major_cn is not None or cells.cluster is not None:
            lost = cells.deleted.all(1) | cells.excluded[:, 0]
            reasons[lost], labels.outlier[lost], labels.confidence[lost] = (
                np.where(cells.excluded[lost, 0], SetAside.EXCLUDED, SetAside.NO_COPIES),
                True,
                0,
            )
        return used, moments, labels

    def rows(self, start: int, labels: Labels) -> Rows:
        alphabet = storable(self.mixture.family.alphabet)
        rows = {
            "sources": self.mixture.patterns.spelled(alphabet, labels),
            "confidence": labels.confidence,
            "outlier": labels.outlier,
            **labels.extras,
            **self.mixture.patterns.rows(labels),
        }
        if self.agreement is not None:
            rows["agreement"] = self.agreement.of(
                start, labels, self.mixture.patterns.kinds(labels)
            )
        return rows

    def empty(self) -> Rows:
        """The variables' types and widths."""
        samples, width = len(self.mixture.bias), self.mixture.family.copy_width
        nothing = Cells(np.empty((0, samples), "f4"), major_cn=np.empty((0, width or 1), "f4"))
        return self.rows(0, self.step(nothing)[2])


class CheckedLabeller(Labeller):
    """For rows that no earlier pass has vetted."""

    def __call__(self, start: int, cells: Cells) -> Rows:
        require_usable(start, cells)
        return super().__call__(start, cells)


@dataclass(frozen=True)
class WindowLabeller:
    """Labels each row under its own window's fit."""

    edges: np.ndarray  # each window's first row, then n
    labellers: list[Labeller | None]
    slots: list[np.ndarray]  # the columns that each window's components take

    @property
    def width(self) -> int:
        return max(map(len, self.slots))

    def __call__(self, start: int, cells: Cells) -> Rows:
        rows = self.empty(len(cells))
        first, last = np.searchsorted(self.edges, [start, start + len(cells) - 1], "right") - 1
        for index in range(first, last + 1):
            part = slice(max(self.edges[index] - start, 0), self.edges[index + 1] - start)
            rows["window"][part] = index
            if (labeller := self.labellers[index]) is not None:
                for name, values in labeller(0, cells[part]).items():
                    columns = self.slots[index] if name in BY_COMPONENT else slice(None)
                    rows[name][(part, columns)[: values.ndim]] = values
        return rows

    def empty(self, count: int = 0) -> Rows:
        """Rows of no window."""
        # Windows may differ in their kind of model, and so in what they say of a row.
        fitted = (x for x in self.labellers if x is not None)
        kinds = {(type(x.mixture.noise), type(x.mixture.patterns)): x for x in fitted}
        rows = {"window": np.zeros(count, np.int32)}
        for name, x in (item for kind in kinds.values() for item in kind.empty().items()):
            shape = (self.width,) if name in BY_COMPONENT else x.shape[1:]
            rows[name] = np.full((count, *shape), x.dtype.kind == "f" and np.nan, x.dtype)
        return rows


def storable(alphabet: np.ndarray) -> np.ndarray:
    """In float32 where that loses nothing, so that `sources` always equals its letters."""
    single = alphabet.astype(np.float32)
    return single if np.array_equal(single, alphabet) else alphabet


def lazy_rows(blocks: Blocks, label: BlockFunction[Rows], empty: Rows) -> dict[str, da.Array]:
    labelled = blocks.each(label)
    return {
        name: da.blockwise(
            _pick,
            "ik"[: like.ndim],
            *(labelled, "ij", name, None),
            new_axes={"k": like.shape[1]} if like.ndim == 2 else {},
            adjust_chunks={"i": blocks.y.chunks[0]},
            meta=like,
        )
        for name, like in empty.items()
    }


def _pick(labelled: list[Rows], name: str) -> np.ndarray:
    return labelled[0][name]


def label_pass(blocks: Blocks, label: BlockFunction[Rows], write: Writer) -> None:
    blocks.total("label", partial(_label_and_write, label, write))


def _label_and_write(label: BlockFunction[Rows], write: Writer, start: int, cells: Cells) -> int:
    write(start, label(start, cells))
    return len(cells)
