"""Seeding cluster centres on a small sample."""

import numpy as np

# Seeds need only be near their optimum: Lloyd's steps on more rows follow.
_STEPS = 12


def squared_distances(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(points, centres)"""
    products = points @ (-2 * centres.T)
    products += (centres**2).sum(1)
    products += (points**2).sum(1)[:, None]
    return np.maximum(products, 0, out=products)


def spread_rows(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Indices of `count` well-spread points, by greedy k-means++."""
    chosen = [int(rng.integers(len(points)))]
    nearest = squared_distances(points, points[chosen])[:, 0]
    tries = 2 + int(2 * np.log(count))
    for _ in range(count - 1):
        reach = np.cumsum(nearest)
        drawn = np.searchsorted(reach, rng.random(tries) * reach[-1]).clip(max=len(points) - 1)
        after = np.minimum(squared_distances(points[drawn], points), nearest)
        best = after.sum(1).argmin()
        chosen.append(int(drawn[best]))
        nearest = after[best]
    return np.array(chosen)


def kmeans(
    points: np.ndarray, count: int, rng: np.random.Generator, restarts: int = 1, steps: int = _STEPS
) -> tuple[np.ndarray, np.ndarray]:
    """The centres, and how many points each has, of the best of several runs."""
    runs = []
    for _ in range(restarts):
        centres = points[spread_rows(points, count, rng)]
        previous = np.empty(0)
        for _ in range(steps):
            distances = squared_distances(points, centres)
            owner = distances.argmin(1)
            sizes = np.bincount(owner, minlength=count)
            if np.array_equal(owner, previous):
                break
            sums = np.column_stack([np.bincount(owner, x, count) for x in points.T])
            centres = np.where(sizes[:, None] > 0, sums / np.maximum(sizes, 1)[:, None], centres)
            previous = owner
        runs.append((distances.min(1).sum(), centres, sizes))
    return min(runs, key=lambda run: run[0])[1:]
