"""Data with known truth, shaped like what users bring, and the score of a fit against it."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment


@dataclass
class Case:
    y: np.ndarray  # n x M, NaN where unobserved
    sources: np.ndarray  # true F, n x m
    weights: np.ndarray  # true omega, m x M
    alphabet: tuple[float, ...]
    constraint: str = "simplex"
    depth: np.ndarray | None = None  # read depth, where y is a ratio of counts


def gaussian(rng, n, samples, m, alphabet, sigma):
    """Every pattern equally likely, weights uniform on the simplex: the theory's own setting."""
    f = rng.choice(alphabet, (n, m)).astype(float)
    w = rng.dirichlet(np.ones(m), samples).T
    return Case(f @ w + rng.normal(0, sigma, (n, samples)), f, w, alphabet)


def sequenced(rng, f, w, alphabet, constraint, mean_depth):
    depth = rng.poisson(mean_depth * rng.gamma(4, 1 / 4, (len(f), 1)), (len(f), w.shape[1]))
    alt = rng.binomial(depth, np.clip(f @ w, 0.001, 0.999))
    y = np.where(depth > 0, alt / np.maximum(depth, 1), np.nan)
    return Case(y, f, w, alphabet, constraint, depth)


def tumour(rng, n, samples, m, mean_depth):
    """Clones are the leaves of a tree: 2m - 1 patterns occur, none all-zero; samples are impure."""
    clades = list(np.eye(m))
    roots = list(clades)
    while len(roots) > 1:
        a, b = sorted(rng.choice(len(roots), 2, replace=False))
        clades.append(roots.pop(b) + roots.pop(a))
        roots.append(clades[-1])
    share = rng.dirichlet(np.full(len(clades), 3.0))
    f = 0.5 * np.array(clades)[rng.choice(len(clades), n, p=share)]
    w = rng.dirichlet(np.full(m, 0.7), samples).T * rng.uniform(0.5, 0.95, samples)
    return sequenced(rng, f, w, (0, 0.5), "subsimplex", mean_depth)


def pool_seq(rng, n, samples, m, mean_depth):
    """Founder haplotypes drift over time; most variants are carried by few founders."""
    f = (rng.random((n, m)) < rng.beta(0.8, 1.6, (n, 1))).astype(float)
    walk = np.cumsum(rng.normal(0, 0.5, (m, samples)), axis=1)
    w = np.exp(walk) / np.exp(walk).sum(0)
    return sequenced(rng, f, w, (0, 1), "simplex", mean_depth)


def copy_number(rng, n, samples, m, sigma):
    """Most loci are diploid in every clone, so most of the 5^m patterns are rare or absent."""
    alphabet = (0, 1, 2, 3, 4)
    f = rng.choice(alphabet, (n, m), p=[0.02, 0.12, 0.70, 0.12, 0.04]).astype(float)
    w = rng.dirichlet(np.ones(m), samples).T
    return Case(f @ w + rng.normal(0, sigma, (n, samples)), f, w, alphabet)


def mimo(rng, n, samples, m, sigma):
    """4-PAM symbols through a signed channel; each source is defined up to its sign."""
    alphabet = (-3, -1, 1, 3)
    f = rng.choice(alphabet, (n, m)).astype(float)
    w = rng.normal(0, 1, (m, samples))
    return Case(f @ w + rng.normal(0, sigma, (n, samples)), f, w, alphabet, "none")


def with_gaps(rng, case, share):
    case.y[rng.random(case.y.shape) < share] = np.nan
    return case


SCENARIOS: dict[str, Callable[[np.random.Generator], Case]] = {
    "theory-m2": lambda r: gaussian(r, 1000, 100, 2, (0, 1), 1.0),
    "theory-m3": lambda r: gaussian(r, 1000, 100, 3, (0, 1), 1.0),
    "theory-ternary": lambda r: gaussian(r, 1000, 100, 3, (0, 1, 2), 1.0),
    "few-samples": lambda r: gaussian(r, 100_000, 10, 3, (0, 1), 0.5),
    "many-sources": lambda r: gaussian(r, 20_000, 48, 8, (0, 1), 0.1),
    "tumour": lambda r: tumour(r, 2000, 10, 4, 150),
    "pool-seq": lambda r: pool_seq(r, 5000, 16, 5, 80),
    "copy-number": lambda r: copy_number(r, 5000, 12, 3, 0.15),
    "mimo": lambda r: mimo(r, 5000, 8, 3, 0.5),
    "gaps": lambda r: with_gaps(r, gaussian(r, 5000, 24, 3, (0, 1), 0.2), 0.25),
}


def make(name: str, seed: int) -> Case:
    return SCENARIOS[name](np.random.default_rng(seed))


def score(case: Case, weights: np.ndarray, sources: np.ndarray) -> tuple[float, float]:
    """RMS error of the weights and share of wrong entries of F, under the best relabelling."""
    symmetric = case.constraint == "none" and np.allclose(
        case.alphabet, -np.array(case.alphabet)[::-1]
    )
    signs = np.array([1.0, -1.0] if symmetric else [1.0])
    gap = case.weights[:, None, None] - signs[:, None] * weights[None, :, None]
    cost = (gap**2).mean(-1)
    rows, order = linear_sum_assignment(cost.min(-1))
    sign = signs[cost[rows, order].argmin(-1)]
    rmse = float(np.sqrt(cost.min(-1)[rows, order].mean()))
    return rmse, float((~np.isclose(sources[:, order] * sign, case.sources)).mean())


def oracle(case: Case) -> tuple[float, float]:
    """`score` of least squares given the true F, and of nearest centres given the true weights."""
    seen = ~np.isnan(case.y)
    y = np.nan_to_num(case.y)
    m = len(case.weights)
    w = np.column_stack(
        [np.linalg.lstsq(case.sources[s], col[s])[0] for s, col in zip(seen.T, y.T, strict=True)]
    )
    patterns = np.array(list(itertools.product(case.alphabet, repeat=m)), float)
    centres = patterns @ case.weights
    f = patterns[(seen @ (centres**2).T - 2 * y @ centres.T).argmin(1)]
    return score(case, w, case.sources)[0], score(case, case.weights, f)[1]
