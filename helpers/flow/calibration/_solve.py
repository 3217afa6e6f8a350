"""The three estimators, as minima of S = Σ_t r_tᵀ V_t⁻¹ r_t over the imbalances r_t.

For ols, V is the identity (equation 7), and S is in scaled flow squared. Otherwise S has no unit.
For wls, V is B diag(g²) Bᵀ, where g = f′σ is each meter's noise as a flow, held at the values that
ols gives. For eiv, g moves with the coefficients *inside* S. The noise then adds the same amount to
the expectation of S whatever the coefficients are, so it does not pull them towards zero.

Noise is taken as independent between meters and between points, and as small enough for a flow
function to be expanded to second order over it.

The very small and very large numbers in this module guard against rounding and overflow.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from helpers.flow.calibration._network import Array, Index, Mask, Problem

# These are our own choices.
_BLOCK_ROWS = 2000  # rows of the design matrix held at once, which bounds the memory
_ITERATIONS = 300  # a search that has not settled by then is taken to have no minimum
_LOST_IN_NOISE = 4  # a reading within this many noise floors of zero may truly be zero
_FAR = 0.2  # a relative move of the parameters after which the factorization is renewed
_FLAT = 1e-3  # S determines nothing where its curvature is below this share of XᵀX


class UndeterminedError(Exception):
    """The readings do not determine these parameters. ``exactly`` means a loss of rank."""

    def __init__(self, parameters: Index, *, exactly: bool = False) -> None:
        self.parameters = parameters
        self.exactly = exactly


@dataclass(frozen=True)
class State:
    """The imbalances and their weights at one value of the parameters.

    Attributes:
        level: The readings at which noise and slope are taken: for eiv, the reconciled ones.
        frozen: For wls, the flows' noise g. For ols and eiv, None.
        curvature: The mean that noise adds to a curved flow function, ½ f″ σ².
    """

    problem: Problem
    method: str
    theta: Array
    level: Array
    frozen: Array | None = None
    curvature: Array | float = 0.0

    def at(self, theta: Array) -> "State":
        """Return the state at other parameters."""
        return replace(self, theta=theta)

    def _derivative(self, order: int) -> Array:
        """Return the terms of f′σ (order 1) or of f″σ² (order 2)."""
        problem = self.problem
        functions = self.problem.functions
        sigma = problem.noise(self.level)
        level = np.copysign(np.maximum(np.abs(self.level), sigma), self.level)
        result = functions.terms(self.theta, level, order) * sigma[:, functions.owner] ** order
        # A square root has no slope at zero. There, noise of size σ makes a flow of size f(σ).
        if (roots := (functions.power > 0) & (functions.power < 1)).any():
            steep = roots & (np.abs(problem.x) < _LOST_IN_NOISE * problem.floor)[:, functions.owner]
            size = functions.terms(self.theta, problem.floor[None]) if order == 1 else 0.0
            result = np.where(steep, size, result)
        return result

    @cached_property
    def terms(self) -> Array:
        """∂f/∂theta at the readings."""
        return self.problem.functions.terms(self.theta, self.problem.x)

    @cached_property
    def flows(self) -> Array:
        """f(x) − ½ f″σ², since noise e raises the mean: E f(x + e) = f(x) + ½ f″σ²."""
        return self.problem.functions.combine(self.theta, self.terms) - self.curvature

    @cached_property
    def imbalance(self) -> Array:
        """r = B f, indexed [point, vertex]."""
        return self.flows @ self.problem.matrix.T

    @cached_property
    def term_noise(self) -> Array:
        """∂g/∂theta, which is also the noise in ``terms``."""
        return self._derivative(1)

    @cached_property
    def flow_noise(self) -> Array:
        """g = f′σ."""
        if self.frozen is not None:
            return self.frozen
        return self.problem.functions.combine(self.theta, self.term_noise)

    @cached_property
    def cholesky(self) -> Array:
        """The banded Cholesky factor of V, one diagonal block an operating point."""
        if self.method == "ols":
            return np.ones((1, self.imbalance.size), order="F")
        bands = (self.flow_noise**2 @ self.problem.bands).reshape(self.imbalance.size, -1)
        bands[:, 0] = bands[:, 0] * (1 + 1e-14) + 1e-200 + self.problem.silent.ravel()
        factor, failed = lapack.dpbtrf(bands.T, lower=1)
        return factor * np.nan if failed else factor

    @cached_property
    def whitened(self) -> Array:
        """The imbalances, made independent and of equal variance."""
        column = self.imbalance.reshape(-1, 1)
        return lapack.dtbtrs(self.cholesky, column, uplo="L")[0].reshape(self.imbalance.shape)

    @cached_property
    def sse(self) -> float:
        """S."""
        return float(np.vdot(self.whitened, self.whitened))

    @cached_property
    def rounding(self) -> float:
        """The S that rounding errors alone could leave."""
        gross = np.abs(self.flows) @ self.problem.touching
        return 1e-26 * float(np.sum((gross.ravel() / self.cholesky[0]) ** 2))

    @cached_property
    def count(self) -> int:
        """The number of balances that say something."""
        if self.method == "ols":
            return int(np.count_nonzero(np.abs(self.problem.x) @ self.problem.touching))
        return self.imbalance.size - int(self.problem.silent.sum())

    @cached_property
    def pull(self) -> Array:
        """Bᵀ V⁻¹ r: half the derivative of S with respect to each meter's flow."""
        solved = lapack.dtbtrs(self.cholesky, self.whitened.reshape(-1, 1), uplo="L", trans="T")[0]
        return solved.reshape(self.imbalance.shape) @ self.problem.matrix

    @cached_property
    def regressors(self) -> Array:
        """The terms that make the gradient of S. For eiv, those of the reconciled readings."""
        if self.method != "eiv":
            return self.terms
        error = (self.pull * self.flow_noise)[:, self.problem.functions.owner]
        return self.terms - error * self.term_noise

    def reconciled(self, variance: float) -> "State":
        """Return the state with the noise taken at the best estimates of the true readings.

        A relative noise taken at the reading itself would give low readings too much weight. The
        reconciled reading is uncorrelated with the imbalance, so it does not.

        It is x − σ g Bᵀ V⁻¹ r. We limit the correction to half the reading and three noise floors,
        and the curvature to ±g, so that a gross error cannot carry either away.
        """
        problem = self.problem
        error = self.pull * self.flow_noise * problem.noise(self.level)
        limit = 0.5 * np.abs(problem.x) + 3 * problem.floor
        level = problem.x - np.clip(error, -limit, limit)
        curvature: Array | float = 0.0
        if not problem.functions.linear:
            bend = problem.functions.combine(self.theta, self._derivative(2))
            most = np.abs(self.flow_noise)
            curvature = np.clip(0.5 * variance * bend, -most, most)
        return State(problem, self.method, self.theta, level, None, curvature)

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Yield runs of points with their whitened incidence, indexed [meter, point, balance]."""
        balances, meters = self.problem.matrix.shape
        step = max(1, _BLOCK_ROWS // balances)
        for first in range(0, len(self.level), step):
            points = slice(first, min(first + step, len(self.level)))
            block = np.tile(self.problem.matrix.T, points.stop - first)
            if self.method != "ols":
                factor = self.cholesky[:, first * balances : points.stop * balances]
                block = lapack.dtbtrs(factor, block.T, uplo="L", overwrite_b=1)[0].T
            yield points, block.reshape(meters, -1, balances)

    def design(self, block: Array, terms: Array, free: Index) -> Array:
        """Return the rows of the whitened design matrix for one block and its terms."""
        rows = block[self.problem.functions.owner[free]]
        rows *= terms[:, free].T[:, :, None]
        return rows.reshape(len(free), -1).T


@dataclass(frozen=True)
class Linear:
    """The least-squares solution of the problem linearized at a state.

    Attributes:
        theta: All parameters, the free ones at their solution.
        root: K, where K Kᵀ is the inverse of XᵀX. It is the inverse of the triangular factor.
        sse: The least sum of squares.
    """

    free: Index
    theta: Array
    root: Array
    sse: float


def triangle(state: State, free: Index) -> Array:
    """Return R of the Householder factorization [X r] = QR, taken a block of rows at a time."""
    size = len(free) + 1
    factor = np.zeros((size, size), order="F")
    for points, block in state.blocks():
        rows = np.empty((block[0].size, size), order="F")
        rows[:, :-1] = state.design(block, state.regressors[points], free)
        rows[:, -1] = state.whitened[points].ravel()
        factor = lapack.dtpqrt(0, min(size, 16), factor, rows, overwrite_a=1, overwrite_b=1)[0]
    return factor


def solve_triangle(state: State, free: Index, factor: Array) -> Linear:
    """Solve with the leading columns of a factor, scaled to unit length to judge their rank.

    The step is −R⁻¹ Qᵀ r. That is equation 8 without forming XᵀX, which would lose half the digits.
    """
    size = len(free)
    if not np.isfinite(factor).all():
        raise UndeterminedError(free)
    lengths = np.maximum(np.linalg.norm(factor[:size, :size], axis=0), 1e-300)
    scaled = factor[:size, :size] / lengths
    inverse, singular = lapack.dtrtri(scaled)
    if singular or not np.abs(inverse).max() < 1e11:
        _, values, directions = np.linalg.svd(scaled)
        null = directions[values <= max(1e-10, values[-1])]
        raise UndeterminedError(free[np.abs(null).max(axis=0) > 1e-5], exactly=True)
    root = inverse / lengths[:, None]
    theta = state.theta.copy()
    theta[free] -= root @ factor[:size, -1]
    return Linear(free, theta, root, float(np.sum(factor[size:, -1] ** 2)))


def linearize(state: State, free: Index) -> Linear:
    """Take one Gauss–Newton step, which is the whole solution if the problem is linear."""
    return solve_triangle(state, free, triangle(state, free))


def _descend(state: State, free: Index) -> tuple[State, Linear]:
    """Iterate to the minimum, factorizing again only when the parameters have moved far.

    Each step is −K Kᵀ ∇S/2, and ``gain`` is the fall in S that it promises. While the gain is large
    or slow to shrink, the step is halved until S falls by a fifth of what it promises.
    """
    functions = state.problem.functions
    dof = max(state.count - len(free), 1)
    linear = linearize(state, free)
    anchor = state.theta
    last = np.inf
    if state.method != "eiv" and not functions.is_exponent[free].any():
        return state.at(linear.theta), linear
    for _ in range(_ITERATIONS):
        gradient = np.einsum("ta,ta->a", state.pull[:, functions.owner], state.regressors)[free]
        scaled = linear.root.T @ gradient
        gain = scaled @ scaled
        variance = state.sse / dof
        if gain <= 1e-12 * variance + 1e-4 * state.rounding:
            return state, linearize(state, free)
        step = np.zeros_like(state.theta)
        step[free] = -linear.root @ scaled
        trial = state.at(state.theta + step)
        if gain > min(variance, 0.5 * last):
            for _ in range(30):
                if trial.sse <= state.sse * (1 + 1e-12) - 0.2 * (-gradient @ step[free]):
                    break
                step /= 2
                trial = state.at(state.theta + step)
        if not np.isfinite(trial.sse) or np.abs(trial.theta).max() > 1e9:
            break
        state = trial
        last = gain
        if state.method == "eiv":
            state = state.reconciled(state.sse / dof)
        size = np.abs(anchor @ functions.membership)[functions.owner]
        if np.any(np.abs(state.theta - anchor) > _FAR * size):
            linear = linearize(state, free)
            anchor = state.theta
    moving = np.abs(step[free]) / np.linalg.norm(linear.root, axis=1)
    raise UndeterminedError(free[~(moving < 0.5 * moving.max())])


def minimize(problem: Problem, method: str, theta: Array, free: Index) -> tuple[State, Linear]:
    """Return the minimum of S over the free parameters, and the problem linearized there."""
    frozen = None
    if method == "wls":
        ordinary = minimize(problem, "ols", theta, free)[0]
        theta = ordinary.theta
        frozen = ordinary.flow_noise
    return _descend(State(problem, method, theta, problem.x, frozen), free)


def covariance_root(state: State, linear: Linear) -> Array:
    """Return L, where s² L Lᵀ is the covariance of the free parameters.

    For ols and wls it is s² (XᵀX)⁻¹ with s² = S/ν (equations 9 and 22).

    For eiv, XᵀX counts the noise left in the reconciled readings as if it were information. The
    Hessian H of S/2 does not, and the covariance is the sandwich s² H⁻¹ XᵀX H⁻¹. With
    K Kᵀ = (XᵀX)⁻¹ and the eigenvectors Q and eigenvalues Λ of Kᵀ H K, its root is L = K Q Λ⁻¹.
    """
    if state.method != "eiv":
        return linear.root
    free = linear.free
    root = linear.root
    values, directions = np.linalg.eigh(_scaled_hessian(state, free, root))
    if values[0] <= _FLAT:
        raise UndeterminedError(free[dominated(root, directions[:, values <= _FLAT])])
    return root @ directions / values


def _scaled_hessian(state: State, free: Index, root: Array) -> Array:
    """Return Kᵀ H K, where H is the Hessian of S/2 under eiv. Without noise it is the identity.

    At one point S = rᵀ V⁻¹ r, with r = B f and V = B diag(g²) Bᵀ. Let parameter a belong to meter
    j, whose column of B is Bⱼ, and write

        Tₐ = ∂fⱼ/∂θₐ (``terms``),    Gₐ = ∂gⱼ/∂θₐ (``term_noise``),    p = Bᵀ V⁻¹ r (``pull``).

    Since ∂V⁻¹ = −V⁻¹ ∂V V⁻¹ and ∂V/∂θₐ = 2 gⱼ Gₐ Bⱼ Bⱼᵀ, the gradient is

        ½ ∂S/∂θₐ = pⱼ Zₐ,    where Zₐ = Tₐ − pⱼ gⱼ Gₐ (``regressors``).

    For a parameter c of meter k, ∂p/∂θ_c = Bᵀ V⁻¹ Bₖ W_c, where W = T − 2 p g G = 2 Z − T. So

        H_ac = Σ over the points of  Wₐ Bⱼᵀ V⁻¹ Bₖ W_c − δⱼₖ pⱼ² Gₐ G_c,

    in which δⱼₖ is 1 within one meter and otherwise 0. The reconciled readings and the correction
    ½ f″σ² are held fixed. H is then exact for coefficients, in which f and g are linear. For a free
    exponent it leaves out the second derivatives of f and g, as Gauss–Newton does.
    """
    owner = state.problem.functions.owner
    w = 2 * state.regressors - state.terms
    pulled_noise = (state.pull[:, owner] * state.term_noise)[:, free]  # p G
    same_meter = owner[free, None] == owner[free]  # δ
    hessian = -root.T @ ((pulled_noise.T @ pulled_noise) * same_meter) @ root
    for points, block in state.blocks():
        rows = state.design(block, w[points], free) @ root  # V^−½ B W K
        hessian += rows.T @ rows
    return hessian


def dominated(root: Array, directions: Array) -> Mask:
    """Return which parameters owe much of their variance to these orthonormal directions."""
    share = np.sum((root @ directions) ** 2, axis=1) / np.sum(root**2, axis=1)
    return share >= 0.5 * share.max()
