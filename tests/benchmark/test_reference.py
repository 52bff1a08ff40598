"""The baselines against figures from outside this code."""

from collections import defaultdict

import numpy as np
import pytest
from scipy import integrate, stats

from helpers import DATA, rows_of, standard_error
from ocbas_gym import evaluate

pytestmark = pytest.mark.compiled

CURVES = defaultdict(dict)
for row in rows_of(DATA / "reference_pcs.csv"):
    CURVES[row["problem"], row["parameter"], row["policy"]][int(row["budget"])] = float(row["pcs"])


@pytest.mark.parametrize(("problem", "parameter", "policy"), CURVES)
def test_every_reference_curve_is_met(problem, parameter, policy):
    curve = CURVES[problem, parameter, policy]
    options = {"p" if problem == "correlated" else "spread": float(parameter)} if parameter else {}
    env_id = f"OCBAS-{problem.title()}-v0"
    result = evaluate(env_id, policy, budgets=list(curve), episodes=10_000, **options)
    # That is 2.7 standard errors of the difference at a PCS of a half, and 4.5 at 0.9.
    np.testing.assert_allclose(result.pcs, list(curve.values()), atol=0.015)


def equal_allocation_by_quadrature(budget):
    gaps = np.arange(1, 10) * np.sqrt(budget / 100) / 6
    return integrate.quad(lambda z: stats.norm.pdf(z) * stats.norm.sf(z - gaps).prod(), -9, 9)[0]


def test_equal_allocation_agrees_with_quadrature():
    budgets, episodes = [1_000, 5_000, 10_000], 100_000
    exact = np.array([equal_allocation_by_quadrature(budget) for budget in budgets])
    assert exact == pytest.approx([0.5223, 0.7769, 0.8768], abs=5e-5)  # as published
    result = evaluate("OCBAS-Uniform-v0", "ea", budgets=budgets, episodes=episodes, spread=1)
    assert (np.abs(result.pcs - exact) < 3.5 * standard_error(exact, episodes)).all()
