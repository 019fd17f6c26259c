"""What every format is read into: blocks of rows."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mabs_dask.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

MAX_SAMPLES = 100_000
# Two counts must add up within an int32.
MAX_COUNT = 1_000_000_000
# Until the depths of all positions fill the gaps, the depth of a cell that is not to become a 0.
SET_ASIDE = -1

DIMS = ("variants", "samples")
SITE = ("contig", "position", "ref", "alt")
# What an input may say of the copies of a site, for each cell or for a whole row.
COPIES = ("major_cn", "minor_cn", "normal_cn", "var_read_prob")
# Where a segment has two states: that of the fewer tumour cells, and their share of them all.
SECOND_STATE = ("second_major_cn", "second_minor_cn", "second_share")
ALL_COPIES = (*COPIES, *SECOND_STATE)
# What an input may say of each cell.
CELLS = ("y", "depth", *ALL_COPIES)
# In the order of a sync file.
BASES = "ATCG"
# Pairtree's files hold 0.499 or 0.501 for one copy in two.
_CHANCE_ROUNDING = 0.02
# PURPLE's copy numbers are not rounded. This much changes a variant's fraction by a tenth at most.
_COPY_NOISE = 0.2

# 32 MB of float32: large enough to hide a task's overhead, small enough for a 700 MB worker.
_BLOCK_CELLS = 8_000_000
# Labels and results cost memory by the row, however narrow the matrix.
_BLOCK_ROWS = 500_000
# What has more cells than this goes to disk. A label counts as ten.
IN_MEMORY_CELLS = 8_000_000


def block_rows(n_rows: int, n_columns: int, stored_rows: int = 1) -> int:
    """Rows in one task's block, in whole stored chunks unless one chunk is too large."""
    target = max(1, min(_BLOCK_ROWS, _BLOCK_CELLS // max(n_columns, 1)))
    stored_rows = max(1, min(stored_rows, n_rows))
    if stored_rows > 2 * target:
        return -(-stored_rows // -(-stored_rows // target))
    return max(1, min(n_rows, max(1, target // stored_rows) * stored_rows))


@dataclass(frozen=True)
class Block:
    """Consecutive rows. `y` and `depth` are (rows, samples).

    `copies` has those of `ALL_COPIES` that the input gives: float32, (rows, samples) or (rows,).
    `covered` has stretches that had reads, with or without a row: contig, first and last position.
    """

    y: np.ndarray
    depth: np.ndarray | None = None
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    copies: dict[str, np.ndarray] = field(default_factory=dict)
    covered: tuple[tuple[str, int, int], ...] = ()

    def __len__(self) -> int:
        return len(self.y)

    def rows(self, index: slice | np.ndarray) -> "Block":
        return Block(
            self.y[index],
            None if self.depth is None else self.depth[index],
            {name: values[index] for name, values in self.labels.items()},
            {name: values[index] for name, values in self.copies.items()},
        )

    def columns(self, index: np.ndarray) -> "Block":
        def take(cells: np.ndarray) -> np.ndarray:
            return cells.take(index, axis=1) if cells.ndim == 2 else cells

        depth = None if self.depth is None else take(self.depth)
        copies = {name: take(values) for name, values in self.copies.items()}
        return Block(take(self.y), depth, self.labels, copies)

    def labelled(self, labels: Mapping[str, np.ndarray]) -> "Block":
        return replace(self, labels={**self.labels, **labels})

    def unlabelled(self, *names: str) -> "Block":
        return replace(self, labels={n: v for n, v in self.labels.items() if n not in names})

    def without(self, unwanted: Any, reason: str, left_out: Counter[str]) -> "Block":
        """Leave rows out, and count them."""
        if not unwanted.any():
            return self
        left_out[reason] += int(unwanted.sum())
        return self.rows(~unwanted)

    def arrays(self) -> dict[str, np.ndarray]:
        """The block's share of the Dataset, by variable."""
        depth = {} if self.depth is None else {"depth": self.depth}
        return {"y": self.y, **depth, **self.copies, **self.labels}

    def not_diploid(self) -> np.ndarray | None:
        """The rows known to lack two copies in some sample; None without copy numbers."""
        copies = {name: v if v.ndim == 2 else v[:, None] for name, v in self.copies.items()}
        odd = []
        if "major_cn" in copies and "minor_cn" in copies:
            for major, minor in (COPIES[:2], SECOND_STATE[:2]):
                if major in copies and minor in copies:
                    odd.append(np.abs(copies[major] + copies[minor] - 2) > _COPY_NOISE)
            if "normal_cn" in copies:
                odd.append(np.abs(copies["normal_cn"] - 2) > 0)
        if "var_read_prob" in copies:
            odd.append(np.abs(copies["var_read_prob"] - 0.5) > _CHANCE_ROUNDING)
        return np.asarray(np.hstack(odd).any(axis=1)) if odd else None


def from_counts(ref: np.ndarray, alt: np.ndarray, labels: dict[str, np.ndarray]) -> Block:
    """Fractions and depths. A cell is unobserved if either count is negative or NaN."""
    known = (ref >= 0) & (alt >= 0)
    if not known.all():
        ref, alt = np.where(known, ref, 0), np.where(known, alt, 0)
    alt = alt.astype(np.int32, copy=False)
    depth = ref.astype(np.int32, copy=False) + alt
    with np.errstate(invalid="ignore"):
        return Block(np.divide(alt, depth, dtype=np.float32), depth, labels)


def with_depth(y: np.ndarray, depth: np.ndarray) -> Block:
    """Fractions and their depths, unobserved wherever either is."""
    observed = ~np.isnan(y) & (depth > 0)
    return Block(np.where(observed, y, np.nan), np.where(observed, depth, 0).astype(np.int32))


def with_purity(purity: Sequence[float]) -> "xr.Dataset | None":
    """A source's `extras`, of which there are none if no sample's purity is known."""
    values = np.array(purity, np.float32)
    if np.isnan(values).all():
        return None
    import xarray as xr  # slow to import, and converting a VCF can do without

    return xr.Dataset({"purity": ("samples", values)})


def concatenate(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]

    def stack(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    depths = [block.depth for block in blocks if block.depth is not None]
    return Block(
        np.concatenate([block.y for block in blocks]),
        np.concatenate(depths) if depths else None,
        stack([block.labels for block in blocks]),
        stack([block.copies for block in blocks]),
    )


def regroup(blocks: Iterable[Block], size: int) -> Iterator[Block]:
    """The same rows in blocks of `size`, the last of which may be shorter."""
    held: list[Block] = []
    room = size
    for block in blocks:
        while len(block) >= room:
            yield concatenate([*held, block.rows(slice(room))])
            block, held, room = block.rows(slice(room, None)), [], size
        if len(block):
            held.append(block)
            room -= len(block)
    if held:
        yield concatenate(held)


def coded(values: Sequence[Any]) -> tuple[list[Any], np.ndarray]:
    """The distinct values in order of appearance, and for each value its number among them."""
    numbers = {value: number for number, value in enumerate(dict.fromkeys(values))}
    return list(numbers), np.fromiter(map(numbers.__getitem__, values), np.intp, len(values))


def mapped(change: Callable[[Any], Any], labels: np.ndarray) -> np.ndarray:
    """The labels changed, with one call for each that is distinct."""
    distinct, codes = coded(labels.tolist())
    return np.array(list(map(change, distinct)), object)[codes]


def sample_names(names: Sequence[Any], where: str) -> np.ndarray:
    """The `samples` coordinate, from names that must be few enough and distinct."""
    check_sample_count(len(names), where)
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{where}: {count} samples are named {name!r}; give each its own name")
    return np.array(names, dtype=object if isinstance(name, str) else None)


def check_sample_count(count: int, where: str) -> None:
    if count == 0:
        raise InputError(f"{where} has no samples")
    if count > MAX_SAMPLES:
        raise InputError(
            f"{where} has {count:,} samples, and the limit is {MAX_SAMPLES:,}; "
            "if the samples are in rows, pass --transpose"
        )


def listing(names: Iterable[object], limit: int = 6) -> str:
    """A few names for a message."""
    shown = [str(name)[:40] for name in names]
    rest = f" and {len(shown) - limit:,} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + rest


def chunk_rows(samples: int) -> int:
    """A quarter of a fit's block: a writer needs little memory, and a fit decodes in parallel."""
    return max(1, block_rows(2**62, samples) // 4)


def fits_memory(n_rows: int, like: Block) -> bool:
    return n_rows * (like.y.shape[1] + 10 * len(like.labels)) <= IN_MEMORY_CELLS
