"""Harder data with known truth, shaped like tumour and strain studies, and their scores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment, nnls


@dataclass
class Reads:
    alt: np.ndarray  # n x M
    depth: np.ndarray  # n x M
    sources: np.ndarray  # true F, n x m
    weights: np.ndarray  # true omega, m x M
    alphabet: tuple[float, ...]
    constraint: str
    error: float  # the chance that a read shows the other allele
    gain: np.ndarray | float = 1.0  # n x M: the expected fraction is gain times F omega
    # Tumours only.
    parents: np.ndarray | None = None  # m: each clone's parent, -1 for the first
    clone: np.ndarray | None = None  # n: the clone in which each variant arose
    major_cn: np.ndarray | None = None  # n
    minor_cn: np.ndarray | None = None  # n

    @property
    def y(self) -> np.ndarray:
        return np.where(self.depth > 0, self.alt / np.maximum(self.depth, 1), np.nan)

    @property
    def purity(self) -> np.ndarray:
        return self.weights.sum(0)


def sequence(rng, fraction, mean_depth, error, overdispersion=0.0):
    n, samples = fraction.shape
    depth = rng.poisson(mean_depth * rng.gamma(4, 1 / 4, (n, 1)), (n, samples))
    p = error + (1 - 2 * error) * np.clip(fraction, 0, 1)
    if overdispersion:
        p = rng.beta(p * (1 / overdispersion - 1), (1 - p) * (1 / overdispersion - 1))
    return rng.binomial(depth, p), depth


def clone_tree(rng, n, samples, m, mean_depth, aneuploid=False):
    """Any clone may have descendants and still be alive, so chains are common."""
    parents, lineage = np.full(m, -1), np.eye(m)
    for child in range(1, m):
        parents[child] = child - 1 if rng.random() < 0.5 else rng.integers(child)
        lineage[:, child] += lineage[:, parents[child]]
    share = rng.dirichlet(np.r_[3.0 * np.sqrt(m), np.full(m - 1, 3.0)])
    clone = rng.permutation(np.r_[np.tile(np.arange(m), 3), rng.choice(m, n - 3 * m, p=share)])
    w = rng.dirichlet(np.full(m, 0.5), samples).T * rng.uniform(0.5, 0.95, samples)
    major, minor, copies = np.ones(n, int), np.ones(n, int), np.ones(n)
    if aneuploid:
        states = np.array([(1, 1), (2, 1), (2, 2), (2, 0), (3, 1), (1, 0)])
        major, minor = states[rng.choice(6, n, p=[0.25, 0.25, 0.15, 0.2, 0.1, 0.05])].T
        # Half of the first clone's variants came before the gain, and are on every gained copy.
        copies = np.where((clone == 0) & (rng.random(n) < 0.5), major, 1)
    gain = 2 * copies[:, None] / (np.outer(major + minor, w.sum(0)) + 2 * (1 - w.sum(0)))
    f = 0.5 * lineage[clone]
    alt, depth = sequence(rng, gain * (f @ w), mean_depth, 0.001, 0.002)
    return Reads(
        alt, depth, f, w, (0, 0.5), "subsimplex", 0.001, gain, parents, clone, major, minor
    )


def related_strains(rng, n, m):
    """Most variants follow one genealogy; three in ten were exchanged between strains."""
    clades, roots = list(np.eye(m)), list(np.eye(m))
    while len(roots) > 2:
        a, b = sorted(rng.choice(len(roots), 2, replace=False))
        clades.append(roots.pop(b) + roots.pop(a))
        roots.append(clades[-1])
    inherited = np.array(clades)[rng.integers(len(clades), size=n)]
    exchanged = rng.random((n, m)) < rng.beta(0.8, 1.6, (n, 1))
    return np.where(rng.random((n, 1)) < 0.7, inherited, exchanged).astype(float)


def metagenomes(rng, n, samples, m, mean_depth, per_sample=2.0, error=0.005, overdispersion=0.0):
    """Each sample holds a few of many strains."""
    f, w = related_strains(rng, n, m), rng.dirichlet(np.full(m, per_sample / m), samples).T
    alt, depth = sequence(rng, f @ w, mean_depth, error, overdispersion)
    return Reads(alt, depth, f, w, (0, 1), "simplex", error)


def founders(rng, n, samples, m, mean_depth, error=0.002):
    """All founders start level and drift, so no sample is nearly pure."""
    f = (rng.random((n, m)) < rng.beta(0.8, 1.6, (n, 1))).astype(float)
    walk = np.cumsum(rng.normal(0, 0.45, (m, samples // 6, 6)), axis=2).reshape(m, -1)
    w = np.exp(walk) / np.exp(walk).sum(0)
    return Reads(*sequence(rng, f @ w, mean_depth, error), f, w, (0, 1), "simplex", error)


def mismapped(rng, n, samples, m, mean_depth, minor=0.0):
    """As in real alignments, some sites draw reads from elsewhere, more so in some strains.

    With `minor`, the last strain never has more than that share.
    """
    f, w = related_strains(rng, n, m), rng.dirichlet(np.full(m, 0.3), samples).T
    if minor:
        w[-1] = rng.uniform(0, minor, samples) * (rng.random(samples) < 0.5)
        w[:-1] = rng.dirichlet(np.full(m - 1, 0.3), samples).T * (1 - w[-1])
    return _with_stray_reads(rng, f, w, mean_depth)


def joint_called(rng, n, samples, m, mean_depth):
    """The caller reports no alternative reads in a cell where they are few."""
    case = metagenomes(rng, n, samples, m, mean_depth, per_sample=1.2, error=0.002)
    case.alt[case.alt < rng.uniform(0.06, 0.12) * case.depth] = 0
    return case


def clonal(rng, n, mean_depth):
    """One sample of one strain."""
    return _with_stray_reads(rng, 1.0 * (rng.random((n, 1)) < 0.4), np.ones((1, 1)), mean_depth)


def _with_stray_reads(rng, f, w, mean_depth):
    touched = rng.random((len(f), 1)) < 0.12
    stray = touched * rng.beta(0.7, 5, (len(f), 1)) * rng.uniform(0.3, 1.7, f.shape)
    shown = f + (1 - 2 * f) * np.minimum(stray, 1)
    alt, depth = sequence(rng, shown @ w, mean_depth, 0.002, 0.002)
    return Reads(alt, depth, f, w, (0, 1), "simplex", 0.002)


def mostly_invariant(rng, n, samples, m, mean_depth, share):
    """Every position of a genome, of which few vary."""
    f = related_strains(rng, n, m) * (rng.random((n, 1)) < share)
    w = rng.dirichlet(np.ones(m), samples).T
    return Reads(*sequence(rng, f @ w, mean_depth, 0.002), f, w, (0, 1), "simplex", 0.002)


TUMOURS: dict[str, Callable[[np.random.Generator], Reads]] = {
    "tree-6": lambda r: clone_tree(r, 600, 8, 6, 200),
    "tree-15": lambda r: clone_tree(r, 400, 30, 15, 200),
    "tree-30": lambda r: clone_tree(r, 600, 60, 30, 200),
    "aneuploid-8": lambda r: clone_tree(r, 2500, 8, 8, 300, aneuploid=True),
    "whole-genome-8": lambda r: clone_tree(r, 50_000, 10, 8, 60, aneuploid=True),
}

STRAINS: dict[str, Callable[[np.random.Generator], Reads]] = {
    "strains-12": lambda r: metagenomes(r, 3000, 60, 12, 20),
    "strains-30": lambda r: metagenomes(r, 3000, 200, 30, 10),
    "strains-100": lambda r: metagenomes(r, 5000, 800, 100, 5),
    "founders-12": lambda r: founders(r, 10_000, 60, 12, 100),
    "mismapped": lambda r: mismapped(r, 15_000, 24, 4, 100),
    "minor-strain": lambda r: mismapped(r, 15_000, 24, 4, 100, minor=0.1),
    "joint-called": lambda r: joint_called(r, 15_000, 24, 4, 100),
    "clonal": lambda r: clonal(r, 15_000, 100),
    "overdispersed": lambda r: metagenomes(r, 200_000, 24, 4, 60, overdispersion=0.02),
    "shallow": lambda r: metagenomes(r, 400_000, 24, 4, 3, per_sample=4, error=0.01),
    "mostly-invariant": lambda r: mostly_invariant(r, 400_000, 16, 4, 30, 0.003),
}


def make(name: str, seed: int) -> Reads:
    return (TUMOURS | STRAINS)[name](np.random.default_rng(seed))


def oracle(case: Reads) -> float:
    """RMS error of the constrained maximum-likelihood weights, given F, the gain and the error.

    It knows nothing of stray or erased reads, so a fit that models them can beat it.
    """
    f, w = case.sources, case.weights
    if case.constraint == "subsimplex":
        f, w = np.c_[f, np.zeros(len(f))], np.r_[w, [1 - w.sum(0)]]
    slope = np.broadcast_to((1 - 2 * case.error) * np.asarray(case.gain), case.alt.shape)
    found = [
        _most_likely(case.error + f * slope[:, [j]], case.alt[:, j], case.depth[:, j], w[:, j])
        for j in range(w.shape[1])
    ]
    gap = np.transpose(found)[: len(case.weights)] - case.weights
    return float(np.sqrt((gap**2).mean()))


def _most_likely(rows, alt, depth, w):
    """Fisher scoring for one sample on the simplex; a heavy extra row holds the sum at 1."""
    for _ in range(4):
        p = np.clip(rows @ w, 1e-4, 1 - 1e-4)
        root = np.sqrt(depth / (p * (1 - p)))
        design, target = rows * root[:, None], root * alt / np.maximum(depth, 1)
        upper = np.linalg.cholesky(design.T @ design + 1e-6 * np.eye(len(w))).T
        heavy = 100 * np.abs(upper).max()
        right = np.r_[np.linalg.solve(upper.T, design.T @ target), heavy]
        w = nnls(np.r_[upper, [np.full(len(w), heavy)]], right, maxiter=10_000)[0]
    return w


def score(case: Reads, weights: np.ndarray, sources: np.ndarray) -> tuple[float, float]:
    """RMS error of the weights and share of wrong entries of F; missing components count as 0."""
    error, wrong = compare(case, weights, sources)
    return error, float(wrong.mean())


def compare(case: Reads, weights: np.ndarray, sources: np.ndarray) -> tuple[float, np.ndarray]:
    """RMS error of the weights, and which entries of the true F were missed."""
    m = max(len(weights), len(case.weights))
    true_w, w = (np.pad(x, ((0, m - len(x)), (0, 0))) for x in (case.weights, weights))
    true_f, f = (np.pad(x, ((0, 0), (0, m - x.shape[1]))) for x in (case.sources, sources))
    cost = ((true_w[:, None] - w[None]) ** 2).mean(-1)
    rows, order = linear_sum_assignment(cost)
    error = np.sqrt(cost[rows, order].sum() / len(case.weights))
    kept = slice(len(case.weights))
    return float(error), ~np.isclose(f[:, order], true_f)[:, kept]


def relations_right(case: Reads, sources: np.ndarray, rows: int = 2000) -> float:
    """Share of pairs of variants that are rightly called same clone, earlier, later or apart.

    One variant precedes another if every clone that has the second has the first too.
    """

    def covers(f):
        has = (f[:rows] > 0).astype(np.float32)
        return (1 - has) @ has.T == 0

    true, found = covers(case.sources), covers(sources)
    return float(((true == found) & (true.T == found.T)).mean())
