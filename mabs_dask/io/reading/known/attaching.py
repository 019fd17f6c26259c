"""Giving the data its variable `known`."""

import shutil
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from itertools import chain
from operator import add
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import block_rows, listing
from mabs_dask.io.reading.files import scratch_folder
from mabs_dask.io.reading.known.index import Fate, Index
from mabs_dask.io.reading.known.keeping import keep, stripe_rows
from mabs_dask.io.reading.known.keys import HEAD_ROWS, Labels, View, choose_views, row_name
from mabs_dask.io.reading.known.letters import Census, Scale, choose_scale, take_census
from mabs_dask.io.reading.known.matching import Matched, Meeting, Stripes, meet, settle
from mabs_dask.io.reading.known.matrices import row_labels
from mabs_dask.io.reading.known.opening import component_names
from mabs_dask.io.reading.known.panel import Holds, Panel
from mabs_dask.io.reading.known.verdict import Tally, check_entries, check_sites, count_sites, tally
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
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
    names = component_names(panels)
    in_order = plans[0].ours.by_row and not ("alt" in head and "alt" in plans[0].head)
    if len(plans) == 1 and in_order and panels[0].matrix is not None:
        letters, total = _by_row(data, panels[0], alphabet)
        counts = {"matched": data.sizes["variants"]}
    else:
        folder = scratch_folder(options.scratch)
        try:
            matched, fates = _read_all(data, plans, alphabet, folder)
            letters, total = _settle_all(data["y"], matched, fates, alphabet, shared_folder)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
        counts = _account(head, plans, matched, fates)
    columns = names or [f"column {i + 1}" for i in range(panels[0].width)]
    check_entries(_name(plans), total, columns, panels[0].holds is Holds.CALLS)
    counts |= total.lost + sum((panel.left_out for panel in panels), Counter())

    taken = {name: f"{name}_label" for name in ("known", _DIMS[1]) if name in data.variables}
    data = data.rename_vars(taken).assign(known=(_DIMS, letters))
    if names is not None:
        data = data.assign_coords({_DIMS[1]: np.array(names, object)})
    return data.assign_attrs(known_sites=counts), tokenize(names, total.checksums)


def _plan(panel: Panel, ours: Labels) -> _Plan:
    read = []
    for piece in panel.pieces:
        read.append(piece)
        if len(piece.records):
            break
    if not read or not len(read[-1].records):
        raise InputError(f"{panel.name} has no records, or none that pass FILTER")
    head = read[-1].labels
    views = choose_views(ours, head)
    if views[0].by_row and (first := row_name(ours, 0)) and (other := row_name(head, 0)):
        warn(
            f"{panel.name} is matched by row, since the data's variants are named like {first} and "
            f"its own like {other}"
        )
    return _Plan(replace(panel, pieces=chain(read, panel.pieces)), head, *views)


def _name(plans: list[_Plan]) -> str:
    return listing([plan.panel.name for plan in plans], 3)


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
    censuses = dask.compute(*(dask.delayed(_census)(*block, alphabet) for block in blocks))
    scale = choose_scale(panel, reduce(add, censuses), alphabet)
    tallies = dask.compute(*(dask.delayed(partial(_tally, scale))(block) for block, _ in blocks))
    letters = values.map_blocks(partial(_letters, scale), meta=np.empty((0, 0), np.float32))
    return letters if data["y"].chunks else letters.compute(), reduce(add, tallies)


def _census(values: np.ndarray, start: int, alphabet: np.ndarray) -> Census:
    return take_census(values, alphabet, lambda row: f"row {start + row + 1:,}")


def _tally(scale: Scale, values: np.ndarray) -> Tally:
    return tally(*scale.letters(values), scale.alphabet)


def _letters(scale: Scale, values: np.ndarray) -> np.ndarray:
    return scale.letters(values)[0]


def _read_all(
    data: xr.Dataset, plans: list[_Plan], alphabet: np.ndarray, folder: Path
) -> tuple[list[Matched], np.ndarray]:
    index_by = cache(lambda view: Index(row_labels(data), view, _heights(data["y"])))
    names = component_names([plan.panel for plan in plans])
    rows = stripe_rows(data["y"], len(names) if names else plans[0].panel.width)
    fates = np.full(data.sizes["variants"], Fate.ABSENT, np.int8)
    matched = []
    for plan in plans:
        panel, index = plan.panel, index_by(plan.ours)
        if panel.holds is Holds.BASES and not index.keys.refs.any() and not index.keys.alts.any():
            raise InputError(
                f"{panel.name} holds bases, but the data does not name the alleles that it counts; "
                "give the data columns ref and alt"
            )
        stripes = Stripes(panel, scratch_folder(folder), rows)
        seen = meet(panel.pieces, plan.theirs, index, stripes, fates, alphabet)
        scale = choose_scale(panel, seen.census, alphabet)
        if plan.ours.by_row:
            _require_same_rows(data, panel, seen.records)
        _require_one_contig(plan, seen)
        columns = [names.index(x) for x in panel.components or ()] if names else range(panel.width)
        matched.append(Matched(stripes, seen, scale, np.array(columns)))
    return matched, fates


def _require_one_contig(plan: _Plan, seen: Meeting) -> None:
    if plan.ours.columns == ("position",) and max(len(seen.contigs), len(seen.our_contigs)) > 1:
        lacking, other = (plan.panel.name, "the data")[:: -1 if seen.contigs else 1]
        raise InputError(f"{lacking} has positions but no contigs, and {other} has several")


def _settle_all(
    y: xr.DataArray,
    matched: list[Matched],
    fates: np.ndarray,
    alphabet: np.ndarray,
    shared_folder: Callable[[], Place],
) -> tuple[Any, Tally]:
    width, rows = max(int(each.columns.max()) for each in matched) + 1, matched[0].stripes.rows
    tallies = []

    def stripes() -> Iterator[np.ndarray]:
        for stripe, start in enumerate(range(0, len(y), rows)):
            lost: Counter[str] = Counter()
            letters = settle(matched, stripe, fates[start : start + rows], width, lost)
            tallies.append(tally(letters, lost, alphabet))
            yield letters

    letters = keep(stripes(), y, width, shared_folder)
    return letters, reduce(add, tallies)


def _account(
    head: Labels, plans: list[_Plan], matched: list[Matched], fates: np.ndarray
) -> dict[str, int]:
    meetings = [each.seen for each in matched]
    examples = row_name(head, 0, plans[0].ours), row_name(plans[0].head, 0, plans[0].theirs)
    check_sites(_name(plans), fates, meetings, examples)
    return count_sites(fates, meetings)
