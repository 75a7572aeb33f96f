"""The one Gauss–Newton solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ringodom.geometry.se3 import difference, from_vector, size_of

from .continuous_time import UNKNOWNS, SweepMotion
from .correspondences import INLIER_DISTANCE, normal_equations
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
            T_before = T
            J = pairs.jacobian(T, sweep.offsets if sweep else None)
            for step in range(1 if matcher.robust_by_distance else self.steps):
                residuals = pairs.residuals(T)
                if sweep:
                    residuals += np.einsum("k,ki->i", sweep_update, J[6:])
                errors = pairs.distances(T) if matcher.robust_by_distance else np.abs(residuals)
                robust_weights, robust_scale = self.robust.weigh(errors, robust_scale)
                weights = self._inverse_variances(residuals, robust_weights, pairs.weights)
                hessian, gradient = normal_equations(J, residuals, weights)
                if step == 0:
                    weak = weak_directions(pairs, J, robust_weights, hessian)
                hessian, gradient = _without(weak, hessian, gradient)
                _add_priors(hessian, gradient, T, guess, priors)
                if sweep:
                    sweep_hessian, sweep_gradient = sweep.linearise(T, sweep_update)
                    hessian += sweep_hessian
                    gradient += sweep_gradient
                update = _newton_step(hessian, gradient, vertical)
                T = T @ from_vector(update[:6])
                sweep_update = sweep_update + update[6:]
            converged = size_of(difference(T_before, T)) < self.tolerance
            if converged:
                break
        covariance = np.linalg.inv(hessian)[:6, :6]
        inlier_ratio = int(np.count_nonzero(np.abs(residuals) < INLIER_DISTANCE)) / matcher.possible_residuals
        return Solution(
            Registration(T, covariance, inlier_ratio, converged, len(weak) > 0, iteration + 1), sweep_update
        )

    def _inverse_variances(self, residuals: np.ndarray, robust_weights: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weights, scaled by the noise that the residuals show, so that the Hessian is an information matrix."""
        combined = robust_weights * weights
        rms = np.sqrt((combined * residuals) @ residuals / (robust_weights.sum() + 1e-12))
        return combined / (self.inflation * max(rms, _MIN_NOISE)) ** 2


def _without(weak: np.ndarray, hessian: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along a weak direction the residuals hold only the noise of their normals. Without it, the priors decide."""
    if not len(weak):
        return hessian, gradient
    projection = np.kron(np.eye(len(gradient) // 6), np.eye(6) - weak.T @ weak)
    return projection @ hessian @ projection, projection @ gradient


def _add_priors(
    hessian: np.ndarray, gradient: np.ndarray, T: np.ndarray, guess: np.ndarray, priors: Sequence[Prior]
) -> None:
    hessian[:6, :6] += _DAMPING
    gradient[:6] += _DAMPING @ difference(guess, T)
    for prior in priors:
        prior_hessian, prior_gradient = prior.linearise(T)
        hessian[:6, :6] += prior_hessian
        gradient[:6] += prior_gradient


def _newton_step(hessian: np.ndarray, gradient: np.ndarray, vertical: np.ndarray | None) -> np.ndarray:
    if vertical is None:
        return -np.linalg.solve(hessian, gradient)
    free = np.delete(np.eye(len(gradient)), (4, 5), axis=1)  # one rotation is left of the three
    free[3:6, 3] = vertical
    return -free @ np.linalg.solve(free.T @ hessian @ free, free.T @ gradient)
