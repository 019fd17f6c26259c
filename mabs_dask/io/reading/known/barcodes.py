"""Panels of lineages: tables that have them in rows, and holding thousands of them sparsely."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from scipy import sparse

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import Block
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.known.index import (
    ANY,
    Labels,
    choose_views,
    keys_of,
    row_labels,
    row_name,
)
from mabs_dask.io.reading.known.panel import RECORD, Holds, Panel, check_components, piece_rows
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.tables import cells
from mabs_dask.io.reading.tables.table import is_comment, open_rows
from mabs_dask.variables import MAX_COMPONENTS

# As viral lineages are defined, or with a contig: A23403G, chr1:100:A:T.
_SUBSTITUTION = re.compile(r"^(?P<ref>[ACGT])(?P<position>\d{1,18})(?P<alt>[ACGT])$")
_SITE = re.compile(r".+[:_]\d+[:_][ACGT]+[:_>/][ACGT]+")
_ZEROS = frozenset(("0", "0.0"))


@dataclass(frozen=True)
class Barcodes:
    """A panel at the rows of the data that it lists."""

    names: np.ndarray  # (lineages,)
    mutations: sparse.csr_array  # (lineages, sites): 1 where a lineage has the site's allele
    rows: np.ndarray  # (sites,), rising: of the data
    listed: int  # the panel's sites, with those that the data lacks

    @property
    def token(self) -> str:
        return tokenize(list(self.names), self.mutations.indptr, self.mutations.indices, self.rows)


def _mostly(labels: Sequence[object], *patterns: re.Pattern[str]) -> bool:
    return 2 * sum(any(x.fullmatch(str(n).strip()) for x in patterns) for n in labels) > len(labels)


def table_in_rows(file: File, options: Options) -> Panel | None:
    """The table, if its header names mutations. Nearly all cells are 0, and are not parsed."""
    rows = (row for row in open_rows(file, options) if not is_comment(row))
    header, first = next(rows, None), next(rows, None)
    if not (header and first and _mostly(header.cells[1:], _SUBSTITUTION, _SITE)):
        return None
    # R writes no header cell above its row names.
    labels = header.cells[len(header.cells) >= len(first.cells) :]
    names, places, texts, lines = [], [], [], []
    for row in chain([first], rows):
        if len(row.cells) != len(labels) + 1:
            cause = f"{len(row.cells)} cells where the table has {len(labels) + 1} columns"
            raise file.error(f"{cause}; the file is ragged or cut off", row.line)
        names.append(cells.label(row.cells[0]))
        check_components(len(names), (), file.name)
        own = [i for i, cell in enumerate(row.cells[1:]) if cell not in _ZEROS]
        places.append(np.array(own, np.int32))
        texts += [row.cells[i + 1] for i in own]
        lines.append(row.line)
    starts, columns = np.cumsum([0, *map(len, places)]), np.concatenate(places)
    codes, distinct = pd.factorize(np.array(texts, object))
    numbers = np.empty(len(distinct), np.float32)
    for code, text in enumerate(distinct):
        try:
            numbers[code] = np.nan if cells.is_missing(text) else cells.number(text.strip(), ".")
        except ValueError:
            entry = int(np.argmax(codes == code))
            cause = f"{text!r} under {labels[columns[entry]]} is no number"
            raise file.error(cause, lines[starts.searchsorted(entry, "right") - 1]) from None
    matrix = sparse.csr_array((numbers[codes], columns, starts), (len(names), len(labels)))
    return _panel(file.name, tuple(names), _sites(labels), matrix)


def frame_in_rows(frame: pd.DataFrame, file: File) -> Panel | None:
    """The DataFrame, if its columns are mutations. Names are in its index, or its first column."""
    if not _mostly(list(frame.columns), _SUBSTITUTION, _SITE):
        return None
    if not _mostly(list(frame.columns[:1]), _SUBSTITUTION, _SITE):
        frame = frame.set_index(frame.columns[0])
    check_components(len(frame), (), file.name)
    step = piece_rows(frame.shape[1])
    try:
        parts = (frame.iloc[i : i + step] for i in range(0, len(frame), step))
        pieces = [sparse.csr_array(x.to_numpy(np.float32, na_value=np.nan)) for x in parts]
    except (TypeError, ValueError) as error:
        raise file.error(f"a table with lineages in rows must hold numbers: {error}") from None
    names = tuple(map(str, frame.index))
    return _panel(file.name, names, _sites(list(frame.columns)), sparse.vstack(pieces))


def _sites(names: Sequence[object]) -> Labels:
    texts = pd.Series([str(name).strip() for name in names], dtype=object)
    labels = {"variants": texts.to_numpy()}
    if _mostly(names, _SUBSTITUTION):
        parts = texts.str.extract(_SUBSTITUTION)
        labels["position"] = parts.pop("position").fillna(-1).to_numpy(np.int64)
        labels |= {name: parts[name].to_numpy(object, na_value="") for name in parts}
    return labels | {RECORD: np.arange(len(texts))}


def _panel(name: str, names: tuple[str, ...], labels: Labels, matrix: sparse.sparray) -> Panel:
    by_site = sparse.csr_array(matrix.T)

    def blocks(tally: Counter[str]) -> Iterator[Block]:
        tally[RECORD] += by_site.shape[0]
        for start in range(0, by_site.shape[0], rows := piece_rows(len(names))):
            part = slice(start, start + rows)
            yield Block(by_site[part].toarray(), labels={n: x[part] for n, x in labels.items()})

    return Panel(name, len(names), names, Holds.NUMBERS, blocks)


def prepared(panels: list[Panel], needs: str | None) -> list[Panel]:
    """A large one is read once and for all, unless there is something that it `needs`."""
    count = len({name for panel in panels for name in _names(panel)})
    if count <= MAX_COMPONENTS:
        return panels
    if needs := needs or ("one file" if len(panels) > 1 else None):
        raise InputError(
            f"{panels[0].name} has {count:,} known components, and the limit is {MAX_COMPONENTS}, "
            f"but for a panel of lineages, which needs {needs}"
        )
    (panel,), (labels, values) = panels, _gathered(panels[0])
    return [replace(_panel(panel.name, _names(panel), labels, values.T), holds=panel.holds)]


def is_panel(panels: list[Panel], data: xr.Dataset) -> bool:
    """Whether they are many, or are defined by mutations like A23403G in data that tells where it
    has reads, so that a mutation without a call is known to be absent."""
    if panels[0].width > MAX_COMPONENTS:
        return True
    if len(panels) > 1 or "covered_start" not in data.coords:
        return False
    head = next(filter(len, panels[0].read(Counter())), None)
    return head is not None and _mostly(list(head.labels.get("variants", ())), _SUBSTITUTION)


def _gathered(panel: Panel) -> tuple[Labels, sparse.csr_array]:
    """The labels of its sites, and its values as sites × lineages."""
    pieces = [(x.labels, sparse.csr_array(x.y)) for x in panel.read(Counter()) if len(x)]
    if not pieces:
        raise InputError(f"{panel.name} has no records, or none that pass FILTER")
    labels = {name: np.concatenate([x[name] for x, _ in pieces]) for name in pieces[0][0]}
    return labels, sparse.vstack([values for _, values in pieces], "csr")


def _names(panel: Panel) -> tuple[str, ...]:
    return panel.components or tuple(map(str, range(panel.width)))


def barcodes_for(data: xr.Dataset, panel: Panel) -> tuple[xr.Dataset, Barcodes]:
    """The data with `attrs["known_sites"]`, and the panel at the data's rows."""
    labels, values = _gathered(panel)
    (ours,) = dask.compute(row_labels(data))
    n, listed = data.sizes["variants"], values.shape[0]
    views = choose_views(ours, labels)
    if views[0].by_row and n != listed:
        raise InputError(
            f"{panel.name} has {listed:,} sites and the data {n:,}, and they can be matched only "
            "by row; give both their sites or labels"
        )
    if views[0].columns == ("position",) and len(set(ours.get("contig", ()))) > 1:
        raise InputError(f"{panel.name} has positions but no contigs, and the data has several")
    own = keys_of(ours, views[0], np.arange(n), "the data")
    other = keys_of(labels, views[1], np.arange(listed), panel.name)
    parts = ["places"] + [x for x in ("refs", "alts") if _all_name(x, vars(own), vars(other))]
    left, right = (pd.DataFrame({x: vars(keys)[x] for x in parts}) for keys in (own, other))
    left, right = (x.drop_duplicates(keep=False).reset_index() for x in (left, right))
    rows, sites = (
        left.merge(right, on=parts).sort_values("index_x")[["index_x", "index_y"]].T.values
    )
    if not len(rows):
        raise InputError(
            f"{panel.name} matches none of the data's {n:,} variants: the data's are named like "
            f"{row_name(ours, 0)}, and its own like {row_name(labels, 0)}; check that both use one "
            "reference genome"
        )
    counts = {"matched": len(rows), "only in the data": n - len(rows)}
    counts["only in known"] = listed - len(rows)
    mutations = _binary(values[sites], panel)
    barcodes = Barcodes(np.array(_names(panel), object), mutations, rows, listed)
    return data.assign_attrs(known_sites=counts), barcodes


def _all_name(allele: str, *keys: dict[str, np.ndarray]) -> bool:
    return all((each[allele] != ANY).any() for each in keys)


def _binary(values: sparse.csr_array, panel: Panel) -> sparse.csr_array:
    """Lineages × sites. An entry that is unknown gets the letter of most lineages."""
    values.eliminate_zeros()
    unknown = values.data != 1
    if panel.holds is Holds.NUMBERS and (odd := unknown & (np.abs(values.data) < 1e30)).any():
        raise InputError(
            f"{panel.name} has the value {values.data[odd][0]:g} for "
            f"{panel.column(values.indices[odd][0])}; a panel of lineages holds 0 and 1"
        )
    if unknown.any():
        site = np.repeat(np.arange(values.shape[0]), np.diff(values.indptr))
        ones, lacking = (np.bincount(site, x)[site] for x in (~unknown, unknown))
        values.data = (~unknown | (2 * ones > panel.width - lacking)).astype(np.float32)
        values.eliminate_zeros()
        warn(
            f"{panel.name}: {unknown.sum():,} genotypes are missing or mixed, and are taken to be "
            "those of most lineages"
        )
    return sparse.csr_array(values.T)
