"""The two curvatures of errors in variables: that of S, and that of a flow function."""

import numpy as np
import pytest

from helpers.flow.calibration import Meter, fit_network


def test_the_covariance_is_the_sandwich_of_a_hessian_found_by_differences(sim):
    """An independent calculation. With a constant noise σ, S = Σ (y − xᵀβ)² / (σ² (1 + βᵀβ))."""
    sigma = 0.04
    exact = sim.tee_flows(30)
    readings = {name: q + sigma * sim.rng.standard_normal(30) for name, q in exact.items()}
    ends = [("main", "outside", "tee"), ("a", "tee", "outside"), ("b", "tee", "outside")]
    meters = [Meter(*names, random=0, noise_floor=sigma) for names in ends]
    fit = fit_network(meters, readings, reference="main", method="eiv")
    beta = np.array([fit.coefficients[name][0].value for name in "ab"])
    x = np.column_stack([readings["a"], readings["b"]])
    y = readings["main"]

    def half_s(b):
        return np.sum((y - x @ b) ** 2) / (sigma**2 * (1 + b @ b)) / 2

    def second_difference(i, j):
        rises = half_s(beta + i + j) + half_s(beta - i - j)
        return rises - half_s(beta + i - j) - half_s(beta - i + j)

    steps = 1e-4 * np.eye(2)
    hessian = np.array([[second_difference(i, j) for j in steps] for i in steps]) / 4e-8
    reconciled = x + np.outer(y - x @ beta, beta) / (1 + beta @ beta)
    information = reconciled.T @ reconciled / (sigma**2 * (1 + beta @ beta))
    inverse = np.linalg.inv(hessian)
    expected = 2 * half_s(beta) / (30 - 2) * inverse @ information @ inverse
    assert fit.covariance == pytest.approx(expected, rel=1e-5)


def test_the_mean_that_noise_adds_to_a_square_is_taken_off():
    """Q = x², read once σ too high and once σ too low at each flow, so that no chance is left.

    In closed form the mean of (x ± σ)² is x² + σ². With σ = 2 % of x, the true coefficient 1 would
    come out 0.04 % low if σ² were left in, and 0.08 % low if it were added instead.
    """
    true = np.repeat(np.linspace(1, 2, 50), 2)
    readings = {"main": true**2, "new": true * (1 + 0.02 * np.tile([1, -1], 50))}
    meters = [
        Meter("main", "outside", "joint", random=0),
        Meter("new", "joint", "outside", random=0.02, powers=[2]),
    ]
    fit = fit_network(meters, readings, reference="main", method="eiv")
    assert fit.coefficients["new"][0].value == pytest.approx(1, abs=4e-5)
