"""The one Gauss–Newton solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ringodom.geometry.cholesky import inverse_of_positive, solve_positive
from ringodom.geometry.se3 import difference, from_vector, size_of
from ringodom.kernels import kernel

from .continuous_time import UNKNOWNS, SweepMotion
from .correspondences import INLIER_DISTANCE, normal_equations, updated_residuals
from .degeneracy import weak_directions
from .matchers import Matcher
from .robust import Robust

MIN_RESIDUALS = 30
UNKNOWN_COVARIANCE = np.diag([1e2] * 3 + [1.0] * 3)  # of a motion that nothing measured
_DAMPING = np.linalg.inv(UNKNOWN_COVARIANCE)  # towards the guess, so that the Hessian is never singular
_MIN_NOISE = 0.002  # metres


class Prior(Protocol):
    """Knowledge from elsewhere. It is never robustly weighted."""

    def linearise(self, T_target_source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its terms of the Hessian and of the gradient."""


@dataclass(frozen=True)
class Registration:
    """The covariance is that of the six-vector δ, translation first, in `true = T_target_source · motion(δ)`."""

    T_target_source: np.ndarray
    covariance: np.ndarray
    inlier_share: float  # the inlier ratio: of the sampled source, the share that ended within 10 cm of the target
    converged: bool
    degenerate: bool = False  # some direction of motion was not constrained, and kept its first guess
    iterations: int = 0


@dataclass(frozen=True)
class Solution:
    registration: Registration
    sweep_update: np.ndarray  # to the sweep's velocity and acceleration; empty for a rigid source


@dataclass(frozen=True)
class Solver:
    robust: Robust
    max_iterations: int = 30  # searches for correspondences
    steps: int = 3  # of Gauss–Newton after each search
    tolerance: float = 1e-3  # metres; rotations count by how far they move a point at 10 m
    inflation: float = 4.0  # a residual's standard deviation over the RMS residual: neighbours share their errors
    widening: tuple[float, ...] = ()  # factors on the robust kernel's width in the first steps after a search

    def solve(
        self,
        matcher: Matcher,
        guess: np.ndarray,
        priors: Sequence[Prior] = (),
        vertical: np.ndarray | None = None,
        sweep: SweepMotion | None = None,
    ) -> Solution:
        """Refine `guess`. With `vertical`, a direction in the source's frame, it rotates about that axis only.

        With `sweep`, the source's velocity and acceleration are unknowns too, and the covariance allows for them.
        """
        T = guess
        sweep_update = np.zeros(UNKNOWNS if sweep else 0)
        robust_scale = None
        for iteration in range(self.max_iterations):
            pairs = matcher.match(T)
            if pairs.size < MIN_RESIDUALS:
                failure = Registration(guess, UNKNOWN_COVARIANCE, 0.0, False, degenerate=True, iterations=iteration)
                return Solution(failure, np.zeros_like(sweep_update))

            # The problem is linearised once for each search. The steps after it only change the robust weights.
            J = pairs.jacobian(T, sweep.offsets if sweep else None)
            first_residuals = pairs.residuals(T)
            pair_weights = pairs.weights.astype(np.float32, copy=False)
            prior_hessian, prior_gradient = _linearised_priors(T, guess, priors, sweep)
            update = np.concatenate([np.zeros(6), sweep_update])
            for step in range(1 if matcher.robust_by_distance else self.steps):
                residuals = updated_residuals(first_residuals, J, update)
                errors = pairs.distances(T) if matcher.robust_by_distance else np.abs(residuals)
                if step < len(self.widening):
                    errors /= self.widening[step]
                robust_weights, robust_scale = self.robust.weigh(errors, robust_scale)
                robust_weights = robust_weights.astype(np.float32, copy=False)
                weights = _inverse_variances(residuals, robust_weights, pair_weights, self.inflation)
                hessian, gradient = normal_equations(J, residuals, weights)
                if step == 0:
                    weak = weak_directions(pairs.source, J, robust_weights, pair_weights, hessian)
                hessian, gradient = _without(weak, hessian, gradient)
                hessian += prior_hessian
                gradient += prior_gradient + prior_hessian @ update
                update += _newton_step(hessian, gradient, vertical)
            T = T @ from_vector(update[:6])
            sweep_update = update[6:]
            converged = size_of(update[:6]) < self.tolerance
            if converged:
                break
        covariance = inverse_of_positive(hessian)[:6, :6]
        inlier_ratio = int(np.count_nonzero(np.abs(residuals) < INLIER_DISTANCE)) / matcher.possible_residuals
        return Solution(
            Registration(T, covariance, inlier_ratio, converged, len(weak) > 0, iteration + 1), sweep_update
        )


@kernel
def _inverse_variances(
    residuals: np.ndarray, robust_weights: np.ndarray, weights: np.ndarray, inflation: float
) -> np.ndarray:
    """The weights, scaled by the noise that the residuals show, so that the Hessian is an information matrix."""
    squares = np.float32(0)
    count = np.float32(1e-12)
    for i in range(len(residuals)):
        squares += robust_weights[i] * weights[i] * residuals[i] * residuals[i]
        count += robust_weights[i]
    gain = np.float32((inflation * max(np.sqrt(squares / count), _MIN_NOISE)) ** -2.0)
    inverse_variances = np.empty_like(weights)
    for i in range(len(weights)):
        inverse_variances[i] = gain * robust_weights[i] * weights[i]
    return inverse_variances


def _without(weak: np.ndarray, hessian: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along a weak direction the residuals hold only the noise of their normals. Without it, the priors decide."""
    if not len(weak):
        return hessian, gradient
    projection = np.kron(np.eye(len(gradient) // 6), np.eye(6) - weak.T @ weak)
    return projection @ hessian @ projection, projection @ gradient


def _linearised_priors(
    T: np.ndarray, guess: np.ndarray, priors: Sequence[Prior], sweep: SweepMotion | None
) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian and the gradient at `T`, with no update to the sweep."""
    hessian, gradient = sweep.linearise(T) if sweep else (np.zeros((6, 6)), np.zeros(6))
    hessian[:6, :6] += _DAMPING
    gradient[:6] += _DAMPING @ difference(guess, T)
    for prior in priors:
        prior_hessian, prior_gradient = prior.linearise(T)
        hessian[:6, :6] += prior_hessian
        gradient[:6] += prior_gradient
    return hessian, gradient


def _newton_step(hessian: np.ndarray, gradient: np.ndarray, vertical: np.ndarray | None) -> np.ndarray:
    if vertical is None:
        return -solve_positive(hessian, gradient)
    free = np.delete(np.eye(len(gradient)), (4, 5), axis=1)  # one rotation is left of the three
    free[3:6, 3] = vertical
    return -free @ solve_positive(free.T @ hessian @ free, free.T @ gradient)
