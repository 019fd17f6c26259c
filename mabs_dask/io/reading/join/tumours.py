"""Putting the purities and copy numbers that flags give in place of those that the input has."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import ALL_COPIES, Block, coded, listing, with_purity
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options, Region
from mabs_dask.io.reading.sites import SEX_NUMBERS, in_regions, numbered_as, plain_contig, sites_of
from mabs_dask.io.reading.source import Source, chosen_columns

if TYPE_CHECKING:
    import pandas as pd

# What a site may be read from.
_SITE_LABELS = ("contig", "position", "variants", "name")
# In the tally: the variants in any segment, all that count, and by contig those that lack one.
_COVERED, _ASKED, _LACKING = "@variants in a segment", "@variants looked up", "@no segment on "
_MET = "@variants on "
_AUTOSOMES = 22


def without_copies(source: Source) -> Source:
    changed = source.then(lambda block, _: replace(block, copies={}))
    if source.extras is not None:
        changed = replace(changed, extras=source.extras.drop_vars("purity", errors="ignore"))
    if not (changed.in_place and source.in_place and source.in_place.arrays):
        return changed
    arrays = {name: x for name, x in source.in_place.arrays.items() if name not in ALL_COPIES}
    return replace(changed, in_place=replace(changed.in_place, arrays=arrays))


def with_purity_given(
    source: Source, given: float | tuple[dict[str, float], bool], options: Options, name: str
) -> Source:
    """`given` is what `read_purities` returns. Samples that it lacks keep their own."""
    samples = list(map(str, source.samples))
    named, from_table = (
        given if isinstance(given, tuple) else (dict.fromkeys(samples, given), False)
    )
    if from_table and not named.keys() & set(samples):
        cause = f"has the samples {listing(named)}, and the input {listing(samples)}"
        raise InputError(f"--purity {cause}")
    if not from_table and (strangers := named.keys() - set(samples)):
        names = listing(map(repr, sorted(strangers)))
        raise InputError(f"--purity names {names}, but the samples are {listing(samples, 12)}")
    purity = np.array([named.get(sample, np.nan) for sample in samples])
    if source.extras is not None:
        purity = np.where(np.isnan(purity), source.extras.get("purity", np.nan), purity)
    if unknown := [
        samples[i] for i in chosen_columns(source, options, name) if np.isnan(purity[i])
    ]:
        warn(f"--purity gives none for {listing(unknown)}")
    if (extras := with_purity(purity.tolist())) is None:
        return source
    return replace(source, extras=extras if source.extras is None else source.extras.assign(extras))


def with_segments(
    source: Source, file: File, frame: "pd.DataFrame", options: Options, name: str
) -> Source:
    """`frame` is what `read_segments` returns. Without samples, its segments serve them all."""
    numbers = {str(sample): number for number, sample in enumerate(source.samples)}
    asked = [0]
    if own := "sample" in frame:
        if not (listed := set(frame["sample"]) & numbers.keys()):
            names = listing(frame["sample"].unique())
            raise file.error(f"it has the samples {names}, and the input has {listing(numbers)}")
        chosen = [str(sample) for sample in source.samples[chosen_columns(source, options, name)]]
        if unlisted := [sample for sample in chosen if sample not in listed]:
            warn(f"{file.name} has no segments of {listing(unlisted)}")
        asked = [numbers[sample] for sample in chosen if sample in listed]
    frame = frame.assign(sample=frame["sample"].map(numbers) if own else 0)
    if inferred := "normal_cn" not in frame and _sex_contigs_of_a_man(frame):
        frame = frame.assign(normal_cn=np.where(frame["contig"].isin(inferred), 1.0, 2.0))
    roles = [role for role in ALL_COPIES if role in frame]
    tracks: dict[str, dict[int, _Track]] = {}
    for (contig, sample), part in frame.sort_values(["start", "end"]).groupby(["contig", "sample"]):
        starts, ends = part["start"].to_numpy(), part["end"].to_numpy()
        # A segment may start where the last one ends.
        if (overlap := starts[1:] < ends[:-1]).any():
            line = part["line"].iloc[1 + overlap.argmax()]
            raise file.error("this segment overlaps another of the same sample", line)
        tracks.setdefault(contig, {})[int(sample)] = _Track(starts, ends, part[roles].to_numpy())
    samples = len(numbers) if own else None
    segments = _Segments(file, roles, samples, asked, tracks, options.regions, bool(inferred))
    source = source.then(segments.look_up, _SITE_LABELS)
    return replace(source, checks=(*source.checks, segments.check))


def _sex_contigs_of_a_man(frame: "pd.DataFrame") -> list[str]:
    """X and Y, if some sample has most of Y. A tumour may lose it, and a woman's has stray bits."""
    numbers = numbered_as(set(frame["contig"]))
    x, y = (numbers.get(name, name) for name in SEX_NUMBERS)
    own = frame[frame["contig"] == y]
    # Copy numbers need not be rounded.
    present = np.where(own["major_cn"] + own["minor_cn"] > 0.5, 1, -1)
    lengths = (own["end"] - own["start"] + 1) * present
    return [x, y] if (lengths.groupby(own["sample"].to_numpy()).sum() > 0).any() else []


@dataclass(frozen=True)
class _Track:
    """One sample's segments on one contig, in order. `copies` is (segments, roles)."""

    starts: np.ndarray
    ends: np.ndarray
    copies: np.ndarray


@dataclass(frozen=True)
class _Segments:
    """`tracks` is by contig and then sample. Gaps count for the samples `asked`, in `regions`."""

    file: File
    roles: list[str]
    samples: int | None
    asked: list[int]
    tracks: dict[str, dict[int, _Track]]
    regions: tuple[Region, ...]
    inferred: bool  # the normal copy number, which therefore gives way to the input's own

    def look_up(self, block: Block, tally: Counter[str]) -> Block:
        """The block with its rows' copy numbers: NaN outside every segment."""
        found = np.full((len(self.roles), len(block), self.samples or 1), np.nan, np.float32)
        if sites := sites_of(block.labels) or sites_of(block.labels, "name"):
            contigs, codes = coded(sites["contig"].tolist())
            groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum())
            counting = in_regions(sites, self.regions) | (not self.regions)
            aliases = self._aliases()
            for contig, rows in zip(contigs, groups, strict=False):
                if contig not in self.tracks:
                    # PyClone's ids may start with the patient, as in P1:7:140453136.
                    contig = plain_contig(contig.rpartition(":")[2])
                positions = sites["position"][rows]
                for sample, track in self.tracks.get(aliases.get(contig, contig), {}).items():
                    at = np.searchsorted(track.starts, positions, side="right") - 1
                    inside = (at >= 0) & (positions <= track.ends[at])
                    found[:, rows[inside], sample] = track.copies[at[inside]].T
                lacking = np.isnan(found[0, rows[counting[rows]]][:, self.asked]).any(axis=1)
                tally.update({_ASKED: len(lacking), _LACKING + contig: int(lacking.sum())})
                tally[_MET + contig] += len(rows)
        tally[_COVERED] += int((~np.isnan(found[0])).sum())
        copies = dict(zip(self.roles, found if self.samples else found[:, :, 0], strict=True))
        normal = {name: values for name, values in block.copies.items() if name == "normal_cn"}
        return replace(block, copies=copies | normal if self.inferred else normal | copies)

    def check(self, tally: Counter[str]) -> None:
        if not tally[_COVERED]:
            raise self.file.error(
                f"none of the variants lies in its segments, on {listing(self.tracks)}; variants "
                "need a contig and a position, or a name such as 7:140453136"
            )
        for theirs, ours in self._aliases().items():
            if tally[_MET + theirs] and tally[_MET + ours]:
                raise self.file.error(
                    f"its contig {ours.upper()} would stand for {theirs.upper()} too, but the "
                    f"variants lie on both; give it segments on {theirs.upper()}"
                )
        gaps = {k.removeprefix(_LACKING): n for k, n in (+tally).items() if k.startswith(_LACKING)}
        if gaps:
            warn(
                f"{self.file.name}: {sum(gaps.values()):,} of {tally[_ASKED]:,} variants have no "
                f"segment in some sample, and are taken to be unchanged there; they are on "
                f"{listing(gaps)}"
            )

    def _aliases(self) -> dict[str, str]:
        """For a variant's contig that has no segments, the one that does under another name."""
        if any(contig.isdecimal() and int(contig) > _AUTOSOMES for contig in self.tracks):
            return numbered_as(self.tracks)
        return {number: name for name, number in SEX_NUMBERS.items() if name in self.tracks}
