"""How far a result is from an answer. Each function is independent of the estimator."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from workflows.scenarios import basic, field


def oracles(case, result):
    """The RMS error of ω as a multiple of that of an oracle, which is told the genotypes."""
    weights, sources = result["weights"].values, result["sources"].values
    if isinstance(case, basic.Case) and len(weights) == len(case.weights):
        return basic.score(case, weights, sources)[0] / basic.oracle(case)[0]
    best = basic.oracle(case)[0] if isinstance(case, basic.Case) else field.oracle(case)
    return field.score(case, weights, sources)[0] / best


def wrong_genotypes(case, result):
    return field.score(case, result["weights"].values, result["sources"].values)[1]


def wrong_relations(sources, result):
    """The share of pairs of variants wrongly called same clone, earlier, later or apart."""
    return 1 - field.relations_right(SimpleNamespace(sources=sources), result["sources"].values)


def largest_gap(true, found):
    """The largest difference of any share, under the best order. A missing component is all 0."""
    true, found = np.asarray(true, float), np.nan_to_num(np.asarray(found, float))
    m = max(len(true), len(found))
    true, found = (np.pad(x, ((0, m - len(x)), (0, 0))) for x in (true, found))
    rows, order = linear_sum_assignment(((true[:, None] - found) ** 2).sum(-1))
    return float(np.abs(true[rows] - found[order]).max())


def rand_index(first, second):
    """Adjusted for chance."""
    table = pd.crosstab(np.asarray(first), np.asarray(second)).to_numpy()
    both, rows, columns, every = (
        np.sum(x * (x - 1) / 2) for x in (table, table.sum(1), table.sum(0), table.sum())
    )
    chance = rows * columns / every
    return float((both - chance) / ((rows + columns) / 2 - chance))


def coverage(case, result):
    """The share of the true weights that lie within the bootstrap's 90% intervals."""
    found = result["weights"].values
    rows, order = linear_sum_assignment(((case.weights[:, None] - found) ** 2).sum(-1))
    low, high = result["weight_quantiles"].sel(quantiles=[0.05, 0.95]).values[:, order]
    return float(((low <= case.weights[rows]) & (case.weights[rows] <= high)).sum()) / (
        case.weights.size
    )


def supported_parents(case, result):
    """For each clone that was found: its parent's support, and whether that parent is right.

    A clone stands for the true one that most of its variants are in. Its true parent is the nearest
    ancestor that some clone stands for.
    """
    clone, parents = result["clone"].values, result["parent"].values
    true = [np.bincount(case.clone[clone == x], minlength=1).argmax() for x in range(len(parents))]
    for index, parent in enumerate(parents):
        due = case.parents[true[index]]
        while due >= 0 and due not in true:
            due = case.parents[due]
        right = due == (true[parent] if parent >= 0 else -1)
        yield float(result["parent_support"][index, parent]), right
