"""The sites of a block's rows, from its columns or from how its labels are spelled."""

import re

import numpy as np

from mabs_dask.io.reading.blocks import SITE, Block, coded
from mabs_dask.io.reading.streams.selection import plain_contig

# As in chr4:726, 4_726_A>G or c1|101|A.
_SITE_LABEL = re.compile(r"(.+)[:_| -](\d{1,18})(?:[:_| -]?([A-Z]+)(?:[>/:_|-]([A-Z]+))?)?")


def sites_of(block: Block, label: str | None = "variants") -> dict[str, np.ndarray]:
    """Nothing if the block has no sites. A label that spells none is its own contig, at -1."""
    sites = {name: block.labels[name] for name in SITE if name in block.labels}
    if "contig" not in sites or "position" not in sites:
        names = [str(name) for name in block.labels.get(label or "", ())]
        found = [_SITE_LABEL.fullmatch(name) for name in names]
        if not any(found):
            return {}
        parts = [
            f.groups() if f else (n, -1, None, None) for f, n in zip(found, names, strict=True)
        ]
        sites = dict(zip(SITE, np.array(parts, object).T, strict=True))
        sites["position"] = sites["position"].astype(np.int64)
        if not any(sites["alt"]):
            del sites["ref"], sites["alt"]
    return sites | {"contig": np.array(list(map(plain_contig, sites["contig"])), object)}


def extent_by_contig(block: Block) -> dict[str, tuple[int, int, int]]:
    """Each contig's lowest and highest position, and its number of rows."""
    contigs, codes = coded(block.labels["contig"].tolist())
    counts = np.bincount(codes)
    positions = block.labels["position"][np.argsort(codes, kind="stable")].astype(np.int64)
    starts = counts.cumsum() - counts
    lows, highs = (end.reduceat(positions, starts).tolist() for end in (np.minimum, np.maximum))
    return dict(zip(contigs, zip(lows, highs, counts.tolist(), strict=True), strict=True))
