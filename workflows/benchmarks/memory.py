"""Peak memory of the client and of memory-limited workers, on stores far larger than them."""

import dask.array as da
import measuring
import numpy as np
import zarr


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
    counts = {"sigma": None, "mean_depth": 60}
    measuring.fit(measuring.store(folder, 100_000, **counts))
    for share in (10, 1):
        _report("values", measuring.store(folder, 4 * rows // share), "500MB")
    for share in (10, 1):
        path = measuring.store(folder, 2 * rows // share, **counts)
        _add_labels(path)
        _report("depth and string labels", path, "500MB")
