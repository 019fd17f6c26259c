"""Giving the data its variable `known`."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from operator import add, getitem
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from mabs_dask.errors import InputError
from mabs_dask.io.reading.arrays.matrix import arrays_of
from mabs_dask.io.reading.arrays.stored import open_own
from mabs_dask.io.reading.blocks import Block, block_rows, fits_memory, listing
from mabs_dask.io.reading.join.ranges import in_order
from mabs_dask.io.reading.known.index import (
    HEAD_ROWS,
    Fate,
    Labels,
    RowIndex,
    View,
    choose_views,
    renamings,
    row_labels,
    row_name,
)
from mabs_dask.io.reading.known.letters import choose_scale, take_census
from mabs_dask.io.reading.known.matching import (
    Matched,
    Meeting,
    Tally,
    check_entries,
    check_sites,
    count_sites,
    in_stripes,
    meet,
    settled,
    tally,
)
from mabs_dask.io.reading.known.opening import component_names
from mabs_dask.io.reading.known.panel import Holds, Panel, piece_rows
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.shelf import Shelf, private_shelf
from mabs_dask.io.reading.source import Part, Source
from mabs_dask.io.reading.store.dataset import DataStore, fill_chunks
from mabs_dask.io.reading.store.lazy import by_rows
from mabs_dask.io.stores.places import Place

_DIMS = ("variants", "known_components")


@dataclass(frozen=True)
class _Plan:
    """How a panel is matched. `head` has the labels of its first rows."""

    panel: Panel
    head: Labels
    ours: View
    theirs: View


def with_known(
    data: xr.Dataset,
    panels: list[Panel],
    alphabet: np.ndarray,
    options: Options,
    shared_folder: Callable[[], Place],
) -> tuple[xr.Dataset, str]:
    """The data with `known` and `attrs["known_sites"]`, and a token of the genotypes.

    `shared_folder` gives a new folder that workers can read, should one be needed.
    """
    (head,) = dask.compute({name: x[:HEAD_ROWS] for name, x in row_labels(data).items()})
    plans = [_plan(panel, head) for panel in panels]
    first, names = plans[0], component_names(panels)
    name = listing([panel.name for panel in panels], 3)
    columns = names or [f"column {i + 1}" for i in range(first.panel.width)]
    in_step = first.ours.by_row and not ("alt" in head and "alt" in first.head)
    if len(plans) == 1 and in_step and first.panel.matrix is not None:
        letters, total = _by_row(data, first.panel, alphabet)
        counts = {"matched": data.sizes["variants"]}
    else:
        rows = _stripe_rows(data["y"], len(columns))
        with private_shelf(options.scratch) as shelf:
            matched, fates, index = _read_all(data, plans, rows, alphabet, shelf)
            stripes = settled(matched, fates, rows, len(columns))
            letters, total = _keep(stripes, data["y"], rows, len(columns), shared_folder)
        meetings = [each.seen for each in matched]
        examples = row_name(head, 0, first.ours), row_name(first.head, 0, first.theirs)
        check_sites(name, index.without_further_alleles(fates), meetings, examples)
        counts = count_sites(fates, meetings)
    check_entries(name, total, columns, first.panel.holds is Holds.CALLS)

    taken = {name: f"{name}_label" for name in ("known", _DIMS[1]) if name in data.variables}
    data = data.rename_vars(taken).assign(known=(_DIMS, letters))
    if names is not None:
        data = data.assign_coords({_DIMS[1]: np.array(names, object)})
    return data.assign_attrs(known_sites=counts | total.lost), tokenize(names, total.checksums)


def _plan(panel: Panel, ours: Labels) -> _Plan:
    if (first_block := next(filter(len, panel.read(Counter())), None)) is None:
        raise InputError(f"{panel.name} has no records, or none that pass FILTER")
    head = first_block.labels
    views = choose_views(ours, head)
    if views[0].by_row and (first := row_name(ours, 0)) and (other := row_name(head, 0)):
        warn(
            "{} is matched by row, since the data's variants are named like {} and its own like {}",
            panel.name,
            first,
            other,
        )
    return _Plan(panel, head, *views)


def _heights(y: xr.DataArray) -> tuple[int, ...]:
    chunks = y.chunks or da.core.normalize_chunks((block_rows(*y.shape), -1), y.shape)
    return tuple(chunks[0])


def _require_same_rows(data: xr.Dataset, panel: Panel, n_rows: int) -> None:
    if n_rows == (ours := data.sizes["variants"]):
        return
    advice = "give both their sites or labels"
    if panel.width == ours:
        advice = "transpose it, so that each variant is a row"
    elif dropped := [why for why in data.attrs.get("left_out", ()) if why.startswith("rows")]:
        advice += f", since reading the data left out {listing(dropped)}"
    raise InputError(
        f"{panel.name} has {n_rows:,} rows and the data {ours:,}, and they can be matched only by "
        f"row; {advice}"
    )


def _by_row(data: xr.Dataset, panel: Panel, alphabet: np.ndarray) -> tuple[Any, Tally]:
    """A matrix in the data's order stays where it is. Two passes check it and count."""
    _require_same_rows(data, panel, len(panel.matrix))
    chunks = (_heights(data["y"]), (panel.width,))
    if isinstance(panel.matrix, da.Array):
        values = panel.matrix.rechunk(chunks).astype(np.float32)
    else:
        values = da.from_array(np.asarray(panel.matrix, np.float32), chunks, name=False)
    blocks = list(zip(values.to_delayed()[:, 0], np.cumsum((0, *chunks[0])), strict=False))

    def summed(of_block: Callable[[np.ndarray, int], Any]) -> Any:
        return reduce(add, dask.compute(*(dask.delayed(of_block)(*block) for block in blocks)))

    census = summed(lambda x, start: take_census(x, alphabet, lambda i: f"row {start + i + 1:,}"))
    scale = choose_scale(panel, census, alphabet)
    total = summed(lambda x, _: tally(*scale.letters(x), alphabet))
    letters = values.map_blocks(lambda x: scale.letters(x)[0], meta=np.empty((0, 0), np.float32))
    return letters if data["y"].chunks else letters.compute(), total


def _read_all(
    data: xr.Dataset, plans: list[_Plan], rows: int, alphabet: np.ndarray, shelf: Shelf
) -> tuple[list[Matched], np.ndarray, RowIndex]:
    index_by = cache(lambda view: RowIndex(row_labels(data), view, _heights(data["y"])))
    names = component_names([plan.panel for plan in plans])
    fates = np.full(data.sizes["variants"], Fate.ABSENT, np.int8)

    def read(panel: Panel, view: View, index: RowIndex) -> tuple[Meeting, list[Part]]:
        seen = Meeting(index.keys.contigs)
        matches = Part(partial(meet, panel, view, index, fates, alphabet, seen), 0)
        return seen, in_order([matches], shelf, seen.left_out)

    matched = []
    for plan in plans:
        panel, index = plan.panel, index_by(plan.ours)
        if panel.holds is Holds.BASES and not index.keys.refs.any() and not index.keys.alts.any():
            raise InputError(
                f"{panel.name} holds bases, but the data does not name the alleles that it counts; "
                "give the data columns ref and alt"
            )
        seen, parts = read(panel, plan.theirs, index)
        # Only all of its contigs tell whether 23 is X.
        if renamed := renamings(seen.contigs, seen.our_contigs):
            seen, parts = read(panel, replace(plan.theirs, renamed=renamed), index)
        stripes = in_stripes((block for part in parts for block in part.blocks(Counter())), rows)
        scale = choose_scale(panel, seen.census, alphabet)
        if plan.ours.by_row:
            _require_same_rows(data, panel, seen.records)
        if plan.ours.columns == ("position",) and max(len(seen.contigs), len(seen.our_contigs)) > 1:
            lacking, other = (panel.name, "the data")[:: -1 if seen.contigs else 1]
            raise InputError(f"{lacking} has positions but no contigs, and {other} has several")
        columns = [names.index(x) for x in panel.components or ()] if names else range(panel.width)
        matched.append(Matched(panel, stripes, seen, scale, np.array(columns)))
    return matched, fates, index_by(plans[0].ours)


def _stripe_rows(y: xr.DataArray, width: int) -> int:
    """As many as a piece has or fewer, so that a block of `y` is about a whole number of them."""
    block = y.chunks[0][0] if y.chunks else len(y)
    return -(-block // -(-block // piece_rows(width)))


def _keep(
    stripes: Iterator[tuple[np.ndarray, Tally]],
    y: xr.DataArray,
    rows: int,
    width: int,
    folder: Callable[[], Place],
) -> tuple[Any, Tally]:
    """One array of the stripes: if `y` is lazy, in its blocks, and if need be in a store."""
    like, tallies = Block(np.empty((0, width), np.float32)), []
    if y.chunks is None or fits_memory(len(y), like):
        array: Any = np.empty((len(y), width), np.float32)
        for number, (letters, own) in enumerate(stripes):
            array[number * rows : (number + 1) * rows] = letters
            tallies.append(own)
        array = array if y.chunks is None else da.from_array(array, (y.chunks[0], -1), name=False)
    else:
        store = DataStore(place := folder() / "known.zarr", like, len(y), rows)
        for number, (letters, own) in enumerate(stripes):
            fill_chunks(store.arrays, number, Block(letters))
            tallies.append(own)
        store.finish(Source("known", np.arange(width), []), [])
        read = partial(getitem, arrays_of(open_own(place))["y"])
        array = by_rows(read, len(y), y.chunks[0][0], "known", like.y)
    return array, reduce(add, tallies)
