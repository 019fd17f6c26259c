"""Taking in data and giving out a Dataset, lazy or stored: what `fit` and `predict` both do."""

import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import dask
import xarray as xr
from dask.base import tokenize

from mabs_dask.cluster import check_visible, watching_memory
from mabs_dask.io.reading.files import is_pipe, shared_folder
from mabs_dask.io.reading.inputs import as_data, is_path, open_data, origins
from mabs_dask.io.reading.known.attaching import with_known
from mabs_dask.io.reading.known.barcodes import Barcodes, barcodes_for, is_panel, prepared
from mabs_dask.io.reading.known.opening import known_sites, open_known
from mabs_dask.io.reading.notes import noting, with_notes
from mabs_dask.io.reading.options import make_options
from mabs_dask.io.reading.running import reporting
from mabs_dask.io.stores.checkpoint import Checkpoints, fingerprint_files
from mabs_dask.io.stores.places import StorageOptions, as_place, by_protocol, is_url
from mabs_dask.io.stores.store import RowStore, open_place, write_dataset
from mabs_dask.io.stores.workarea import WorkArea
from mabs_dask.model.alphabet import AlphabetLike, parse_alphabet
from mabs_dask.model.constellation import complex_letters
from mabs_dask.notices import Kind, Notice
from mabs_dask.passes.blocks import BlockFunction, Blocks, Progress, blas, naming_failures, silent
from mabs_dask.passes.label import Rows, lazy_rows
from mabs_dask.pipeline.cells import blocks_of

PathLike = str | os.PathLike[str]

_READ_IN_PLACE = ("zarr", "vcz", "npy", "netcdf")


@dataclass
class Session:
    data: xr.Dataset
    progress: Progress
    area: WorkArea | None
    identity: Callable[[], dict[str, Any]]
    pilots: xr.DataArray | None = None  # `known`, under a complex alphabet
    barcodes: Barcodes | None = None  # in place of the data's `known`, for a panel of lineages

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
            write_dataset(result, self.area.store, self.sink.finish())
        self.progress("write", 1, 1)
        self.area.publish()
        return open_place(self.area.output, str(self.area.output))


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
    storage_options: StorageOptions | None,
    also_read: tuple[str, ...] = (),
    known: Any = None,
    alphabet: AlphabetLike | None = None,
    panel_needs: str | None = "fit, and not predict",
) -> Iterator[Session]:
    """Guard the output, then read. `reading` holds keywords for `read`, if `data` names files.

    `known` joins the data as letters of `alphabet`, unless it is a panel of lineages and there is
    nothing that such a `panel_needs`.
    """
    reading = dict(reading or {})
    if is_path(data) and is_path(depth):
        reading["depth"], depth = depth, None
    named = is_path(data)
    inputs = [*origins(data), *origins(reading.get("depth")), *origins(depth)]
    inputs += [*origins(reading.get("copy_number")), *origins(reading.get("reference"))]
    inputs += filter(os.path.isfile, origins(reading.get("purity")))
    known_files = origins(known)
    storage = by_protocol(storage_options, output, *also_read, *inputs, *known_files)
    # Apart from `reading`, since credentials may change between a run and its resumption.
    input_storage = storage | by_protocol(reading.pop("storage_options", None), *inputs)

    with ExitStack() as stack:
        stack.enter_context(blas().limit(limits=1, user_api="blas"))
        stack.enter_context(watching_memory())
        area = None
        if output is not None:
            area = WorkArea(
                output,
                kind=kind,
                inputs=[*inputs, *also_read, *known_files],
                overwrite=overwrite,
                resume=resume,
                storage_options=storage,
            )
            stack.enter_context(area)
        scratch = {"scratch": area.scratch} if area is not None and named else {}
        folder = reading.get("scratch") if area is None else area.scratch
        if known is not None and not named:
            reading.pop("scratch", None)  # it is for `known` alone
        with noting(), reporting(progress):
            # First, so that what is wrong with its head is refused before the data is read.
            options = make_options(
                keep_filtered=reading.get("keep_filtered", False),
                encoding=reading.get("encoding"),
                scratch=folder,
                storage_options=input_storage,
            )
            radio = complex_letters(alphabet) is not None
            pilots = None
            if radio and known is not None:
                pilots = open_data(known, "known", {}, input_storage, radio)["y"]
            panels = [] if known is None or radio else open_known(known, options)
            panels = prepared(panels, panel_needs)
            sites = partial(known_sites, panels) if panels else None
            dataset = as_data(data, depth, reading | scratch, input_storage, sites, radio)
            files = _reachable(data, inputs)
            # Only stores are read in place. Text that a worker cannot see is read here.
            shared = files if dataset.attrs.get("input_format") in _READ_IN_PLACE else []
            if any(panel.in_place for panel in panels):
                shared = [*shared, *_reachable(known, known_files)]
            places = [as_place(name, input_storage) for name in shared]
            check_visible(places, None if area is None else area.scratch)
            joined, of_known, barcodes = dataset, {}, None
            if panels and not panel_needs and is_panel(panels, dataset):
                joined, barcodes = barcodes_for(dataset, panels[0])
                joined, of_known["known"] = with_notes(joined), barcodes.token
            elif panels:
                assert alphabet is not None
                new_folder = partial(shared_folder, folder, input_storage)
                letters = parse_alphabet(alphabet)
                joined, of_known["known"] = with_known(
                    dataset, panels, letters, options, new_folder
                )
                joined = with_notes(joined)

        def identity() -> dict[str, Any]:
            if any(map(is_pipe, files)):  # nothing shows that it brings the same data again
                return {"data": uuid.uuid4().hex}
            values = depth if named else [dataset[name].data for name in dataset.data_vars]
            content = fingerprint_files(files, input_storage), repr(sorted(reading.items()))
            return {"data": tokenize(content, tokenize(values), dataset["y"].shape), **of_known}

        yield Session(joined, progress or silent, area, identity, pilots, barcodes)


def _reachable(given: Any, names: list[str]) -> list[str]:
    """An object tells its URL without the credentials that it was opened with."""
    return names if is_path(given) else [x for x in names if not is_url(x) and os.path.exists(x)]
