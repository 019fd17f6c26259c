"""Taking in data and giving out a Dataset, lazy or stored: what `fit` and `predict` both do."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import dask
import xarray as xr
from dask.base import tokenize

from mabs_dask.cluster import check_visible
from mabs_dask.io.reading.inputs import as_data, is_path
from mabs_dask.io.stores.checkpoint import Checkpoints, fingerprint_files
from mabs_dask.io.stores.store import RowStore, open_result, write_dataset
from mabs_dask.io.stores.workarea import WorkArea
from mabs_dask.notices import Kind, Notice
from mabs_dask.passes.blocks import BlockFunction, Blocks, Progress, blas, naming_failures, silent
from mabs_dask.passes.label import Rows, lazy_rows
from mabs_dask.pipeline.cells import blocks_of

PathLike = str | os.PathLike[str]


@dataclass
class Session:
    data: xr.Dataset
    progress: Progress
    area: WorkArea | None
    identity: Callable[[], dict[str, Any]]

    @property
    def notices(self) -> list[Notice]:
        """What reading warned of. It has issued them already."""
        return [Notice(Kind.INPUT, str(text)) for text in self.data.attrs.get("warnings", ())]

    def blocks(self) -> Blocks:
        return blocks_of(self.data, self.progress)

    def checkpoints(self, settings: dict[str, Any]) -> Checkpoints | None:
        return None if self.area is None else self.area.checkpoints(settings | self.identity())

    @cached_property
    def sink(self) -> RowStore | None:
        return None if self.area is None else RowStore(self.area.store, self.blocks().y.chunks[0])

    def rows(self, label: BlockFunction[Rows], empty: Rows) -> Mapping[str, Any]:
        """Computed for input in memory, unless the store has them already; otherwise lazy."""
        blocks = self.blocks()
        rows = lazy_rows(blocks, label, empty)
        if self.area is None and self.data["y"].chunks is None:
            rows = blocks.compute("label", dask.delayed(rows))
        return rows

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        if self.area is None or self.sink is None:
            return result
        self.progress("write", 0, 1)
        with naming_failures("write"):
            write_dataset(result, self.area.store, self.sink.names)
        self.progress("write", 1, 1)
        self.area.publish()
        return open_result(self.area.output)


@contextmanager
def open_session(
    data: Any,
    depth: Any,
    reading: Mapping[str, Any] | None,
    output: PathLike | None,
    kind: Literal["result", "prediction"],
    *,
    overwrite: bool,
    resume: bool = False,
    progress: Progress | None,
    also_read: tuple[str, ...] = (),
) -> Iterator[Session]:
    """Guard the output, then read. `reading` holds keywords for `read`, if `data` names files."""
    reading = dict(reading or {})
    if is_path(data) and isinstance(depth, str | os.PathLike):
        reading["depth"], depth = depth, None
    named = is_path(data)
    inputs = _paths(data) + _paths(reading.get("depth")) if named else _origins(data)
    inputs += _origins(depth)

    with ExitStack() as stack:
        stack.enter_context(blas().limit(limits=1, user_api="blas"))
        area = None
        if output is not None:
            guarded = [*inputs, *also_read]
            area = WorkArea(output, kind=kind, inputs=guarded, overwrite=overwrite, resume=resume)
            stack.enter_context(area)
        scratch = {"scratch": area.scratch} if area is not None and named else {}
        dataset = as_data(data, depth, reading | scratch)
        # Text is read here, not on the workers; only stores are read in place.
        in_place = dataset.attrs.get("input_format") in ("zarr", "vcz", "npy")
        check_visible(inputs if in_place else [], None if area is None else area.scratch)

        def identity() -> dict[str, Any]:
            if named:
                content = fingerprint_files(inputs), repr(sorted(reading.items())), tokenize(depth)
            else:
                present = [path for path in inputs if "://" not in path and os.path.exists(path)]
                arrays = [dataset[name].data for name in dataset.data_vars]
                content = fingerprint_files(present), "", tokenize(arrays)
            return {"data": tokenize(content, dataset["y"].shape)}

        yield Session(dataset, progress or silent, area, identity)


def _paths(value: Any) -> list[str]:
    if value is None:
        return []
    return [os.fspath(x) for x in (value if isinstance(value, list | tuple) else [value])]


def _origins(data: Any) -> list[str]:
    """The files behind an object that was opened earlier, as far as it tells."""
    if isinstance(data, str | os.PathLike):
        return [os.fspath(data)]
    if isinstance(data, xr.Dataset | xr.DataArray):
        found = [data.encoding.get("source"), *(data.attrs.get("source") or [])]
        known = "input_format" in data.attrs
        return [x for x in (found if known else found[:1]) if isinstance(x, str)]
    root = getattr(getattr(data, "store", None), "root", None) or getattr(data, "filename", None)
    return [os.fspath(root)] if isinstance(root, str | os.PathLike) else []
