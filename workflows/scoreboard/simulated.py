"""The rows that are drawn anew for each seed."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from workflows.scenarios import basic, field, traps
from workflows.scoreboard import scores
from workflows.scoreboard.jobs import STRAINS, TREE, Entry, Job

# Where centres overlap, maximum likelihood itself reaches twice the oracle's error.
ORACLES = 3.0
DIMS = ("variants", "samples")
LONG = {
    *("strains-100", "overdispersed", "shallow", "mostly-invariant", "whole-genome-8"),
    *("wide-160", "wide-1600", "deep-tree"),
}


def dataset(case):
    """A tumour's reads, with its copy numbers and purity."""
    copies = {"major_cn": ("variants", case.major_cn), "minor_cn": ("variants", case.minor_cn)}
    cells = {"y": (DIMS, case.y), "depth": (DIMS, case.depth)}
    return xr.Dataset(cells | copies | {"purity": ("samples", case.purity)})


def against_oracle(case, **settings):
    """A tree must also have nine in ten of its pairs of variants in the right relation."""
    score = (len(case.weights), "oracles", partial(scores.oracles, case), ORACLES)
    if getattr(case, "parents", None) is not None:
        job = Job(dataset(case), TREE | settings, *score)
        return replace(job, also=lambda result: scores.wrong_relations(case.sources, result) < 0.1)
    given = {"alphabet": case.alphabet, "constraint": case.constraint, "depth": case.depth}
    return Job(case.y, given | settings, *score)


def one_strain(case):
    wrong = partial(scores.wrong_genotypes, case)
    return replace(against_oracle(case), unit="genotypes", error=wrong, limit=0.01)


def one_sample(case):
    """A chain and two branches fit alike, so neither may be sure."""
    true = 2 * np.unique(case.sources, axis=0) @ case.weights
    return replace(
        against_oracle(case),
        unit="share",
        error=lambda result: scores.largest_gap(true, result["prevalence"]),
        limit=0.02,
        also=lambda result: result["parent_support"].values[-1].max() <= 0.7,
        due="^Not identifiable",
    )


def repeated_sample(case):
    return replace(against_oracle(case), due="same reads")


def founders(m, depth, known):
    def job(rng):
        case = field.founders(rng, 20_000, 24, m, depth)
        return against_oracle(case, known=case.sources[:, :known])

    return job


def without_depths(name):
    return lambda rng: against_oracle(basic.SCENARIOS[name](rng), depth=None)


def with_junk(rng):
    """3% of the rows are uniform noise. The oracle has the clean rows."""
    case = basic.gaussian(rng, 2000, 16, 4, (0, 1), 0.1)
    y, rows = case.y.copy(), rng.random(len(case.y)) < 0.03
    y[rows] = rng.random(y[rows].shape)
    return replace(against_oracle(case), data=y)


def faint(rng):
    """The fourth component has weights of 0 to 0.08, under noise of 0.2."""
    last = rng.uniform(0, 0.08, 24)
    weights = np.vstack([rng.dirichlet(np.ones(3), 24).T * (1 - last), last])
    sources = rng.integers(2, size=(1_000_000, 4)).astype("f4")
    y = sources @ weights.astype("f4") + 0.2 * rng.standard_normal((len(sources), 24), "f4")
    gap = lambda result: scores.largest_gap(weights, result["weights"])  # noqa: E731
    return Job(y, STRAINS, 4, "share", gap, 0.02, due="^Poor fit: the noise is large")


def sixteen(rng):
    case = basic.gaussian(rng, 100_000, 64, 16, (0, 1), 0.02)
    return Job(case.y, STRAINS, 16, "genotypes", partial(scores.wrong_genotypes, case), 1e-3)


def not_identifiable(chain):
    """Three components in a chain, or two of them with equal weights: only a warning is right."""

    def job(rng):
        weights = rng.dirichlet(np.ones(4), 10).T[:3]
        sources = rng.choice(np.tri(3), 2000) if chain else rng.integers(0, 2, (2000, 3))
        if not chain:
            weights[:2] = weights[:2].mean(0)
        y = sources @ weights + rng.normal(0, 0.05, (2000, 10))
        settings = {"alphabet": "binary", "n_components": 3}
        return Job(y, settings, 3, also=lambda _: False, due="^Not identifiable", excuses=True)

    return job


def intervals(draw):
    """The error is the share of true weights outside their 90% intervals."""

    def job(rng):
        case = draw(rng)
        missed = lambda result: 1 - scores.coverage(case, result)  # noqa: E731
        return replace(against_oracle(case, bootstrap=60), unit="missed", error=missed, limit=0.2)

    return job


def three_samples(rng):
    """Few samples leave a tree in doubt. No parent with a support of 0.9 may be wrong."""
    case = field.clone_tree(rng, 400, 3, int(rng.integers(4, 9)), 200)

    def wrong(result):
        pairs = scores.supported_parents(case, result)
        return sum(support >= 0.9 and not right for support, right in pairs)

    return Job(dataset(case), TREE, None, "parents", wrong, due="^Not identifiable")


def _entries():
    own = {"clonal": one_strain, "one-sample": one_sample, "repeated-sample": repeated_sample}
    for name, draw in (basic.SCENARIOS | field.TUMOURS | field.STRAINS | traps.SCENARIOS).items():
        job = own.get(name, against_oracle)
        yield name, (lambda rng, job=job, draw=draw: job(draw(rng))), name in LONG
    shallow = partial(field.metagenomes, n=3000, samples=24, m=4, mean_depth=3, per_sample=4)
    wide = partial(field.metagenomes, n=2000, samples=24, m=4, mean_depth=60, overdispersion=0.02)
    yield from [
        ("tumour/no-depths", without_depths("tumour"), False),
        ("pool-seq/no-depths", without_depths("pool-seq"), False),
        ("founders/20-of-20", founders(20, 10, 20), False),
        ("founders/6-of-8", founders(8, 40, 6), False),
        ("junk", with_junk, False),
        ("chain", not_identifiable(chain=True), False),
        ("equal-weights", not_identifiable(chain=False), False),
        ("three-samples", three_samples, False),
        ("faint", faint, True),
        ("sixteen", sixteen, True),
        ("intervals/shallow", intervals(partial(shallow, error=0.01)), True),
        ("intervals/overdispersed", intervals(wide), True),
    ]


ENTRIES = [
    Entry(name, lambda seed, job=job: job(np.random.default_rng(seed)), long=long)
    for name, job, long in _entries()
]
