"""What the twins of all likelihoods share."""

import numpy as np
from scipy.optimize import minimize

from tests.support import all_patterns


def patterns(mixture):
    return all_patterns(mixture.family.alphabet, mixture.m)


def centres(mixture):
    return patterns(mixture) @ mixture.weights + mixture.bias


def entry_confidence(mixture, posterior, chosen):
    """Of the letters of the chosen patterns, from the posterior (rows, patterns)."""
    table = patterns(mixture)
    return np.einsum("ik,ika->ia", posterior, table == table[chosen, None])


def least_squares_sums(table, weights, values):
    """Of working weights and values (rows, patterns, samples), with a 1 after each pattern."""
    f = np.column_stack([table, np.ones(len(table))])
    return {
        "gram": np.einsum("kj,ka,kb->jab", weights.sum(0), f, f),
        "cross": f.T @ (weights * values).sum(0),
    }


def next_coefficients(mixture, sums):
    """Each sample's weights and bias: weighted least squares under the constraint."""
    m, constraint = mixture.m, mixture.family.constraint
    bounds = [(None if constraint == "none" else 0, None)] * m
    bounds.append((None, None) if mixture.family.with_bias else (0, 0))
    kind = {"simplex": "eq", "subsimplex": "ineq"}.get(constraint)
    total = [{"type": kind, "fun": lambda x: 1 - x[:m].sum()}] if kind else []

    def solve(gram, cross, start):
        unit = gram.trace()
        return minimize(
            lambda x: ((x @ gram @ x / 2 - cross @ x) / unit, (gram @ x - cross) / unit),
            start,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=total,
            tol=1e-15,
        ).x

    return np.transpose([*map(solve, sums["gram"], sums["cross"].T, mixture.coefficients.T)])
