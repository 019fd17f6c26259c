"""The default fit beside general clustering tools, each starting from the same Zarr store.

The peers are given K, the number of clusters, while the fit has to choose m. They give only
centres. Those go through CombiMin, so that the weights can be compared.
"""

import time
import warnings
from functools import partial

import dask.array as da
import measuring
import numpy as np

import mabs_dask as mabs

M = measuring.STANDARD["n_components"]
K = 2**M
# As many as scikit-learn makes where its starts are random, which those of faiss are.
STARTS = 10


def _matrix(path):
    return da.from_zarr(path, component="y")


def _unmix(centres):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # one row a pattern is little to judge a fit by
        settings = {"alphabet": "binary", "n_components": M, "method": "combimin"}
        return mabs.fit(np.asarray(centres), **settings)["weights"]


def ours(path):
    return measuring.fit(path)["weights"]


def dask_ml(path):
    from dask_ml.cluster import KMeans

    y = _matrix(path)
    directions = da.linalg.svd_compressed(y, M, seed=0)[2].compute()
    model = KMeans(K, random_state=0).fit((y @ directions.T).persist())
    return _unmix(model.cluster_centers_ @ directions)


def scikit_learn(path):
    from sklearn.cluster import KMeans

    return _unmix(KMeans(K, random_state=0).fit(_matrix(path).compute()).cluster_centers_)


def mini_batch(path):
    from sklearn.cluster import MiniBatchKMeans

    model = MiniBatchKMeans(K, n_init=STARTS, random_state=0)
    return _unmix(model.fit(_matrix(path).compute()).cluster_centers_)


def faiss(path):
    from faiss import Kmeans

    y = _matrix(path).compute()
    sample_rows = mabs.open_result(path.with_name("result.zarr")).attrs["sample_rows"]  # of `ours`
    model = Kmeans(y.shape[1], K, seed=0, nredo=STARTS, max_points_per_centroid=sample_rows // K)
    model.train(y)
    model.assign(y)
    return _unmix(model.centroids)


def _measure(job, path, small, repeats):
    job(small)  # imports and compiled code
    times, yardsticks = [], []
    for _ in range(repeats):
        yardsticks.append(measuring.seconds(measuring.plain_sum, path)[0])
        before = measuring.bytes_read()
        taken, weights = measuring.seconds(job, path)
        passes = (measuring.bytes_read() - before) / measuring.bytes_stored(path / "y")
        times.append(taken)
        if sum(times) > 40:  # enough for a job that is this slow
            break
    peak = measuring.peak_megabytes()
    return np.median(times), np.median(yardsticks), peak, passes, measuring.error(path, weights)


def run(folder, rows, repeats):
    path, small = measuring.store(folder, rows), measuring.store(folder, 100_000)
    measuring.plain_sum(path)
    print(f"the peers are given K = {K}; faiss and mini_batch make {STARTS} starts")
    print(
        f"{'job':14}{'seconds':>9}{'× sum':>8}{'× ours':>8}{'peak MB':>9}{'passes':>8}  error of ω"
    )
    our_time = None
    for job in (ours, faiss, mini_batch, scikit_learn, dask_ml):
        taken, yardstick, peak, passes, error = measuring.alone(_measure, job, path, small, repeats)
        our_time = our_time or taken
        print(
            f"{job.__name__:14}{taken:9.2f}{taken / yardstick:8.2f}{taken / our_time:8.1f}"
            f"{peak:9.0f}{passes:8.1f}  {error:.2g}",
            flush=True,
        )


def step(folder, rows, repeats):
    """One distributed step of each kind, timed from the progress reports of a fit."""
    path = measuring.store(folder, rows)

    class Timed(Exception):
        pass

    def stage_time(name, **settings):
        begun = []

        def watch(stage, done, total):
            if stage == name and done in (0, total):
                begun.append(time.perf_counter())
                if done:
                    raise Timed

        try:
            measuring.fit(path, n_components=M, progress=watch, **settings)
        except Timed:
            return begun[1] - begun[0]

    for title, timed in {
        "Lloyd step on K centres": partial(stage_time, "cluster 1", method="combimin"),
        "least-squares step, F written": partial(stage_time, "refine 1", method="lloyd"),
        # With a bootstrap the first read takes no step, so that the step has a read of its own.
        "EM step, F written": partial(stage_time, "refine 1", bootstrap=1),
    }.items():
        pairs = [
            (timed(), measuring.seconds(measuring.plain_sum, path)[0]) for _ in range(repeats + 1)
        ]
        taken, yardstick = np.median(pairs[1:], axis=0)
        print(f"{title:32}{taken:6.2f} s = {taken / yardstick:.2f} × sum", flush=True)
