"""Peak memory of the client and of memory-limited workers, on stores far larger than them."""

from functools import partial

import counts
import dask.array as da
import measuring
import numpy as np
import xarray as xr
import zarr

import mabs_dask as mabs

# As `strains-30` of `field_scenarios.py`, whose rows are drawn from a pool of this many.
SAMPLES, STRAINS, DEPTH, ERROR, PER_SAMPLE, POOL = 200, 30, 10, 0.005, 2.0, 200_000
BLOCK_ROWS = 40_000


def _fit_on_workers(path, limit):
    with measuring.workers(2, memory_limit=limit) as client:
        taken, result = measuring.seconds(measuring.fit, path)
        workers = max(client.run(measuring.peak_megabytes).values())
    return taken, measuring.peak_megabytes(), workers, measuring.error(path, result["weights"])


def _names(numbers):
    return np.strings.add("variant-", numbers.astype("T"))


def _add_labels(path):
    if not (path / "variants").exists():
        y = zarr.open_array(path / "y")
        shape, chunks = y.shape[:1], y.chunks[:1]
        labels = zarr.create_array(
            path / "variants", shape=shape, chunks=chunks, dtype=str, dimension_names=["variants"]
        )
        names = da.arange(*shape, chunks=chunks).map_blocks(_names, meta=np.empty(0, "T"))
        da.store(names, labels, lock=False)
        zarr.consolidate_metadata(path)


def _report(title, path, limit):
    measuring.fit(measuring.store(path.parent, 100_000))  # compiling needs memory too
    taken, client, workers, error = measuring.alone(_fit_on_workers, path, limit)
    size = sum(zarr.open_array(x).nbytes for x in (path / "y", path / "depth") if x.exists())
    print(
        f"{title:24}{size / 1e9:5.1f} GB ({measuring.bytes_stored(path) / 1e9:.1f} on disk), "
        f"2 × {limit}: client {client:.0f} MB, worker {workers:.0f} MB, {taken:.0f} s, "
        f"error of ω {error:.2g}",
        flush=True,
    )


def run(folder, rows, repeats):
    _report("standard", measuring.store(folder, rows), "700MB")
    reads = {"sigma": None, "mean_depth": 60}
    measuring.fit(measuring.store(folder, 100_000, **reads))
    for share in (10, 1):
        _report("values", measuring.store(folder, 4 * rows // share), "500MB")
    for share in (10, 1):
        path = measuring.store(folder, 2 * rows // share, **reads)
        _add_labels(path)
        _report("depth and string labels", path, "500MB")


def _sequenced(pool, weights, heights, block_id=(0, 0)):
    rng = np.random.default_rng([1, block_id[0]])
    sources = rng.choice(pool, heights[block_id[0]])
    return np.hstack(counts.sequence(rng, sources @ weights, DEPTH, ERROR), dtype="i4")


def _cohort_store(folder, rows):
    """Made block by block, on first use. Any number of rows has the same strains and weights."""
    path = folder / f"{rows}x{SAMPLES}-cohort.zarr"
    if path.exists():
        return path
    rng = np.random.default_rng(0)
    pool = counts.related_strains(rng, POOL, STRAINS).astype(np.uint8)
    weights = rng.dirichlet(np.full(STRAINS, PER_SAMPLE / STRAINS), SAMPLES).T
    chunks = da.core.normalize_chunks((BLOCK_ROWS, -1), (rows, 2 * SAMPLES))
    block = partial(_sequenced, pool, weights, chunks[0])
    both = da.map_blocks(block, chunks=chunks, meta=np.empty((0, 0), "i4"))
    alt, depth, dims = both[:, :SAMPLES], both[:, SAMPLES:], ("variants", "samples")
    y = da.where(depth > 0, alt / da.maximum(depth, 1), np.nan).astype("f4")
    variables = {"y": (dims, y), "depth": (dims, depth)}
    variables["true_weights"] = ("components", "samples"), weights
    xr.Dataset(variables).to_zarr(unfinished := path.with_suffix(".part"), mode="w")
    return unfinished.rename(path)


def _cohort_on_workers(path):
    with measuring.workers(2) as client:
        taken, result = measuring.seconds(measuring.fit, path, constraint="simplex")
        peaks = measuring.peak_megabytes(), max(client.run(measuring.peak_megabytes).values())
        (yardstick,) = measuring.in_turn(1, partial(measuring.plain_sum, path))
    truth, weights = xr.open_zarr(path)["true_weights"], result["weights"]
    error = mabs.match(truth, weights).rmse if len(weights) == STRAINS else np.nan
    print(
        f"{result.sizes['variants']:,} × {SAMPLES}: {taken:.0f} s = {taken / yardstick:.1f} × sum "
        f"on the same workers; client {peaks[0]:.0f} MB, worker {peaks[1]:.0f} MB; "
        f"m = {len(weights)}; {result.attrs['passes']} passes; error of ω {error:.2g}",
        flush=True,
    )
    return np.array(peaks)


def cohort(folder, rows, repeats):
    """Counts of 30 strains on two worker processes, with m chosen, against a tenth of the rows."""
    few, *stores = (_cohort_store(folder, x) for x in (12_000, rows // 40, rows // 4))
    measuring.fit(few, constraint="simplex")  # compiling needs memory too
    tenth, whole = (measuring.alone(_cohort_on_workers, path) for path in stores)
    client, worker = whole / tenth
    print(f"peaks against those at a tenth: client {client:.2f} ×, worker {worker:.2f} ×")
