import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from mabs_dask.model.weights import project, solve_with_bias


def solve(design, y, constraint, with_bias, previous):
    wider = np.column_stack([design, np.ones(len(design))])
    weights, bias = solve_with_bias(
        (wider.T @ wider)[None], wider.T @ y[:, None], previous[:, None], constraint, with_bias
    )
    return weights[:, 0], bias[0]


@given(
    seed=st.integers(0, 10**6),
    m=st.integers(1, 7),
    rows=st.integers(1, 30),
    constraint=st.sampled_from(["simplex", "subsimplex", "none"]),
    with_bias=st.booleans(),
)
def test_the_solve_agrees_with_scipy(seed, m, rows, constraint, with_bias):
    rng = np.random.default_rng(seed)
    design = rng.integers(0, 3, (rows, m)) / 2
    y = design @ rng.normal(0.2, 0.4, m) + rng.normal(0, 0.1, rows)
    weights, bias = solve(design, y, constraint, with_bias, rng.normal(size=m))

    def squares(x):
        return np.sum((y - design @ x[:m] - with_bias * x[m]) ** 2)

    kind = {"simplex": "eq", "subsimplex": "ineq"}.get(constraint)
    reference = minimize(
        squares,
        np.append(np.full(m, 1 / m), 0),
        method="SLSQP",
        bounds=[(0 if kind else None, None)] * m + [(None, None)],
        constraints=[{"type": kind, "fun": lambda x: 1 - x[:m].sum()}] if kind else [],
        options={"ftol": 1e-14, "maxiter": 500},
    )
    assert squares(np.append(weights, bias)) == pytest.approx(reference.fun, abs=1e-6)
    if np.linalg.matrix_rank(np.column_stack([design, np.ones(rows)])) > m:
        np.testing.assert_allclose(weights, reference.x[:m], atol=1e-4)
    if kind:
        assert weights.min() >= 0
        assert weights.sum() <= 1 + 1e-12
    if constraint == "simplex":
        assert weights.sum() == pytest.approx(1, abs=1e-12)


def test_an_unused_component_keeps_its_weight():
    design = np.array([[1.0, 0], [0, 0]])
    weights, _ = solve(design, np.array([0.3, 0]), "subsimplex", False, np.array([0.1, 0.2]))
    np.testing.assert_allclose(weights, [0.3, 0.2], atol=1e-9)


def test_projection_onto_the_simplex():
    projected = project(np.array([[0.9], [0.5], [-0.3]]), "simplex")
    np.testing.assert_allclose(projected[:, 0], [0.7, 0.3, 0], atol=1e-9)
