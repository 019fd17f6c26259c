"""Data with known truth, and scores against it, in plain NumPy."""

import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np

import mabs_dask as mabs


@dataclass
class Truth:
    y: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    alphabet: tuple
    constraint: str
    depth: np.ndarray | None = None

    def fit(self, data=None, **settings):
        defaults = {
            "alphabet": self.alphabet,
            "constraint": self.constraint,
            "n_components": len(self.weights),
            "depth": self.depth,
        }
        return quiet_fit(self.y if data is None else data, **(defaults | settings))

    def match(self, result):
        return mabs.match(self.weights, result["weights"], signed=self.constraint == "none")

    def wrong(self, result):
        found = self.match(result)
        return np.mean(
            ~np.isclose(result["sources"].values[:, found.order] * found.signs, self.sources)
        )

    def oracle(self):
        """The RMS error of least squares that knows the sources."""
        columns = [np.linalg.lstsq(self.sources[x == x], x[x == x])[0] for x in self.y.T]
        return np.sqrt(np.mean((np.transpose(columns) - self.weights) ** 2))

    def ratio(self, result):
        return self.match(result).rmse / self.oracle()


def quiet_fit(data, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", (mabs.FitWarning, mabs.InputWarning))
        return mabs.fit(data, **settings)


def all_patterns(alphabet, m):
    """In the order of their codes: the first component changes fastest."""
    return np.array(list(product(alphabet, repeat=m)), float)[:, ::-1]


def draw_weights(rng, m, samples, constraint):
    if constraint == "none":
        return rng.standard_normal((m, samples))
    weights = rng.dirichlet(np.ones(m), samples).T
    return weights * rng.uniform(0.5, 1, samples) if constraint == "subsimplex" else weights


def gaussian(seed, n, samples, m, sigma, alphabet=(0, 1), constraint="simplex", patterns=None):
    """Rows are drawn evenly from `patterns`, by default from all."""
    rng = np.random.default_rng(seed)
    weights = draw_weights(rng, m, samples, constraint)
    sources = rng.choice(alphabet, (n, m)) if patterns is None else rng.choice(patterns, n)
    y = sources @ weights + sigma * rng.standard_normal((n, samples))
    return Truth(y, sources.astype(float), weights, tuple(alphabet), constraint)


def sequenced(truth, seed, depth, overdispersion=0.0):
    """The same mixture seen through reads, at `depth` in each cell."""
    rng = np.random.default_rng([seed, 1])
    p = (truth.sources @ truth.weights).clip(1e-4, 1 - 1e-4)
    if overdispersion:
        p = rng.beta(p * (1 / overdispersion - 1), (1 - p) * (1 / overdispersion - 1))
    truth.depth = np.broadcast_to(depth, p.shape).astype(int)
    truth.y = np.where(truth.depth > 0, rng.binomial(truth.depth, p) / truth.depth.clip(1), np.nan)
    return truth


def kinds(result):
    return {message.partition(":")[0] for message in result.attrs["warnings"]}
