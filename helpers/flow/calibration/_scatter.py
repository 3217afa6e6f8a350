"""The uncertainty of one meter's curve when its scatter may change with the flow."""

import numpy as np
from scipy import special

from helpers.flow.calibration._network import Array
from helpers.flow.calibration._solve import Linear, State

_KNEES = 15  # our own choice, spread evenly in ratio from half the least flow to 4 times the most


def scatter(y: Array, design: Array, flow: Array) -> Array:
    """Return each point's standard deviation about the best sum of the columns of ``design``.

    Noise may be constant, proportional to the flow or both, σ² ∝ knee² + Q², and a dozen points
    cannot tell which. So each knee gives its estimate of σ², and these are averaged with their
    restricted likelihoods as weights. Taking the likeliest alone would be too sure of itself.
    """
    size = np.abs(flow) / np.abs(flow).max()
    dof = len(y) - design.shape[1]
    variances = []
    likelihoods = []
    for knee in np.geomspace(size[size > 0].min() / 2, 4, _KNEES):
        shape = np.hypot(knee, size)
        basis, triangle = np.linalg.qr(design / shape[:, None])
        residuals = y / shape - basis @ (basis.T @ (y / shape))
        s2 = max(residuals @ residuals / dof, np.finfo(float).tiny)
        volume = np.log(shape).sum() + np.linalg.slogdet(triangle)[1]
        likelihoods.append(-volume - dof * np.log(s2) / 2)
        variances.append(s2 * shape**2)
    return np.sqrt(special.softmax(likelihoods) @ np.array(variances))


def robust_root(state: State, linear: Linear) -> Array:
    """Return L, where L Lᵀ = (XᵀX)⁻¹ Xᵀ diag(σ²) X (XᵀX)⁻¹ is the covariance of ols.

    The estimator HC3 takes σ = r/(1 − h), where h is the leverage of the residual r. That fails at
    a lone far point, whose one residual says little. So we take the share h of σ² from ``scatter``.
    """
    problem = state.problem
    used = problem.x.any(axis=1)
    blocks = (
        state.design(block, state.regressors[at], linear.free) for at, block in state.blocks()
    )
    rows = np.vstack(list(blocks))[used] @ linear.root
    r = state.whitened.ravel()[used]
    h = np.sum(rows**2, axis=1)
    modelled = scatter(r, rows, problem.x[used, problem.reference])
    variance = r**2 / np.maximum(1 - h, 1e-9) + h * modelled**2
    return linear.root @ np.linalg.qr(rows * np.sqrt(variance)[:, None])[1].T
