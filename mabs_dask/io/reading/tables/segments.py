"""`--copy-number`: a table of segments, in which the sites are looked up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mabs_dask.io.reading.blocks import Block, listing
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.options import Location, Options
from mabs_dask.io.reading.sites import plain_contig, sites_of
from mabs_dask.io.reading.tables import vocabulary
from mabs_dask.io.reading.tables.table import Table, below, find_row, open_side_table

# What a site may be read from.
SITE_LABELS = ("contig", "position", "variants", "name")
_STARTS = ("start", "startpos", "startposition", "locstart", "chromstart", "segstart")
_ENDS = ("end", "endpos", "endposition", "locend", "chromend", "segend", "stop")
# Beyond the names that any table may use: those of Sequenza and FACETS.
_NAMES = {
    "major_cn": ("major", "a"),
    "minor_cn": ("minor", "b", "lcn_em", "lcn"),
    "normal_cn": ("normal",),
    "total": ("total", "total_cn", "tcn_em", "tcn", "cn", "copy_number"),
}


@dataclass(frozen=True)
class _Track:
    """One sample's segments on one contig, in order. `copies` is (segments, roles)."""

    starts: np.ndarray
    ends: np.ndarray
    copies: np.ndarray


@dataclass(frozen=True)
class Segments:
    """`tracks` is by contig and then sample. Without `samples`, one track serves them all."""

    file: File
    roles: tuple[str, ...]
    samples: tuple[str, ...] | None
    tracks: dict[str, dict[int, _Track]]

    def unlisted(self) -> list[str]:
        listed = {sample for tracks in self.tracks.values() for sample in tracks}
        return [name for number, name in enumerate(self.samples or ()) if number not in listed]

    def look_up(self, block: Block) -> dict[str, np.ndarray]:
        """The copy numbers of the block's rows: NaN outside every segment."""
        width = len(self.samples or [None])
        found = np.full((len(self.roles), len(block), width), np.nan, np.float32)
        if sites := sites_of(block.labels) or sites_of(block.labels, "name"):
            for contig, rows in pd.Series(sites["contig"]).groupby(sites["contig"]).indices.items():
                # PyClone's ids may start with the patient, as in P1:7:140453136.
                last = plain_contig(str(contig).rpartition(":")[2])
                positions = sites["position"][rows]
                for sample, track in self.tracks.get(
                    str(contig), self.tracks.get(last, {})
                ).items():
                    at = np.searchsorted(track.starts, positions, side="right") - 1
                    inside = (at >= 0) & (positions <= track.ends[at])
                    found[:, rows[inside], sample] = track.copies[at[inside]].T
        return dict(zip(self.roles, found if self.samples else found[:, :, 0], strict=True))


def read_segments(location: Location, samples: Sequence[str], options: Options) -> Segments:
    file, head, rest = open_side_table(location, options)
    index = find_row(head, lambda words: bool(words & set(_STARTS) and words & set(_ENDS)))
    if index is None:
        raise file.error("segments need the columns contig, start, end, sample, major and minor")
    table = below(file, head, index, rest, None)
    if not table.head:
        raise file.error("the table has a header but no rows")
    frame = _as_frame(table)
    own = "sample" in frame
    if own and not set(frame["sample"]) & set(samples):
        names = listing(frame["sample"].unique())
        raise file.error(f"it has the samples {names}, and the input has {listing(samples)}")
    numbers = {name: number for number, name in enumerate(samples)}
    frame["sample"] = frame["sample"].map(numbers) if own else 0
    roles = [role for role in _NAMES if role in frame]
    tracks: dict[str, dict[int, _Track]] = {}
    for (contig, sample), part in frame.sort_values(["start", "end"]).groupby(["contig", "sample"]):
        starts, ends = part["start"].to_numpy(), part["end"].to_numpy()
        # A segment may start where the last one ends, as in a BED file.
        if (overlap := starts[1:] < ends[:-1]).any():
            line = part["line"].iloc[1 + overlap.argmax()]
            raise file.error("this segment overlaps another of the same sample", line)
        tracks.setdefault(contig, {})[int(sample)] = _Track(starts, ends, part[roles].to_numpy())
    return Segments(file, tuple(roles), tuple(samples) if own else None, tracks)


def _as_frame(table: Table) -> pd.DataFrame:
    contig = table.require(*vocabulary.COORDINATES["contig"])
    start, end = table.require(*_STARTS), table.require(*_ENDS)
    sample = table.find(*vocabulary.SAMPLES)
    if sample is None and table.words[0] == "id":  # as in a SEG file
        sample = 0
    copies = _copy_columns(table)
    parts = []
    for batch in table.with_decimal(list(copies.values()), [start, end]).batches():
        part = {"line": batch.lines, "start": batch.positions(start), "end": batch.positions(end)}
        batch.refuse(part["end"] < part["start"], [end], "lies before the segment's start")
        part["contig"] = np.array(list(map(plain_contig, batch.labels(contig))), object)
        if sample is not None:
            part["sample"] = batch.labels(sample)
        for role, column in copies.items():
            values = batch.numbers([column])[:, 0]
            part[role] = np.where(values < 0, np.nan, values)
        if "total" in part:
            part["major_cn"] = part.pop("total") - part["minor_cn"]
            batch.refuse(part["major_cn"] < 0, [copies["total"]], "is less than the minor copies")
        parts.append(pd.DataFrame(part).drop_duplicates([n for n in part if n != "line"]))
    return pd.concat(parts)


def _copy_columns(table: Table) -> dict[str, int]:
    columns = {}
    for role, names in _NAMES.items():
        usual = [c for c, name in enumerate(table.names) if vocabulary.role(name) == ("", role)]
        if (column := usual[0] if usual else table.find(*names)) is not None:
            columns[role] = column
    if "major_cn" in columns:
        columns.pop("total", None)
    if "minor_cn" not in columns or not columns.keys() & {"major_cn", "total"}:
        raise table.file.error("segments need the columns major and minor, or total and minor")
    return columns
