"""The one Gauss–Newton solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ringodom.geometry.se3 import difference, from_vector, size_of

from .rows import GAP, INLIER, RIGID, WEIGHT, fill_residuals, jacobian, normal_equations, support
from .skew import Skew
from .weights import Robust

MIN_ROWS = 30
UNKNOWN = np.diag([1e2] * 3 + [1.0] * 3)  # the covariance of a motion that nothing measured
_HOLD = np.linalg.inv(UNKNOWN)
_MIN_NOISE = 0.002  # metres
_MIN_SUPPORT = 0.006  # share of the weight that must hold a direction: tunnels show 0.001, open roads 0.02 or more


class Matcher(Protocol):
    """Finds the rows for a pose. They are valid until the next call."""

    candidates: int  # how many rows there would be if everything matched
    by_gap: bool  # whether robust weights go by the distance between the matched points, or by the residual

    def match(self, T_target_source: np.ndarray) -> np.ndarray:
        """(N, ROW_WIDTH), laid out as rows.py says."""


class Prior(Protocol):
    """Knowledge from elsewhere. It is never robustly weighted."""

    def linearise(self, T_target_source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its terms of JᵀWJ and of JᵀWr."""


@dataclass(frozen=True)
class Registration:
    """The covariance is that of the six-vector δ, translation first, in `true = T_target_source · motion(δ)`."""

    T_target_source: np.ndarray
    covariance: np.ndarray
    inlier_share: float  # of the sampled source, the share that ended within 10 cm of its match
    converged: bool
    degenerate: bool = False  # some direction of motion was not constrained, and kept its first guess
    iterations: int = 0


@dataclass(frozen=True, kw_only=True)
class Fit(Registration):
    bend: np.ndarray  # of a skewed source, the velocity and acceleration that its deskewing lacked; or else empty


@dataclass(frozen=True)
class Solver:
    robust: Robust
    matchings: int = 30  # at most
    steps: int = 3  # on each set of matches
    tolerance: float = 1e-3  # metres; rotations count by how far they move a point at 10 m
    inflation: float = 4.0  # a row's standard deviation over the RMS residual: neighbouring rows share their errors

    def solve(
        self,
        matcher: Matcher,
        guess: np.ndarray,
        priors: Sequence[Prior] = (),
        vertical: np.ndarray | None = None,
        skew: Skew | None = None,
    ) -> Fit:
        """Refine `guess`. With `vertical`, a direction in the source's frame, it turns about that axis only.

        With `skew`, the source's velocity and acceleration are unknowns too, and the covariance allows for them.
        """
        T, bend, scale, converged, done = guess, np.zeros(12 if skew else 0), None, False, 0
        while done < self.matchings and not converged:
            rows = matcher.match(T)
            if len(rows) < MIN_ROWS:
                return Fit(guess, UNKNOWN, 0.0, False, True, done, bend=0 * bend)
            before, residuals, J = T, np.empty(len(rows)), jacobian(rows, T, skew.offsets if skew else RIGID)
            for step in range(1 if matcher.by_gap else self.steps):
                fill_residuals(rows, T, residuals)
                if skew:
                    residuals += np.einsum("k,ki->i", bend, J[6:])
                trust, scale = self.robust.weigh(rows[:, GAP] if matcher.by_gap else np.abs(residuals), scale)
                weights = trust * rows[:, WEIGHT]
                rms = np.sqrt((weights * residuals) @ residuals / (trust.sum() + 1e-12))
                weights /= (self.inflation * max(rms, _MIN_NOISE)) ** 2
                H, g = normal_equations(J, residuals, weights)
                if step == 0:
                    weak = _weak_directions(rows, J, trust, H)
                H, g = _with_priors(H, g, weak, T, guess, priors)
                if skew:
                    H, g = map(np.add, (H, g), skew.linearise(T, bend))
                update = _update(H, g, vertical)
                T, bend = T @ from_vector(update[:6]), bend + update[6:]
            converged = size_of(difference(before, T)) < self.tolerance
            done += 1
        inliers = np.count_nonzero(np.abs(residuals) < INLIER) / matcher.candidates
        return Fit(T, np.linalg.inv(H)[:6, :6], float(inliers), converged, len(weak) > 0, done, bend=bend)


def _with_priors(
    H: np.ndarray, g: np.ndarray, weak: np.ndarray, T: np.ndarray, guess: np.ndarray, priors: Sequence[Prior]
) -> tuple[np.ndarray, np.ndarray]:
    """Along a weak direction the rows hold only the noise of their normals: drop it, so that the priors decide."""
    if len(weak):
        keep = np.kron(np.eye(len(g) // 6), np.eye(6) - weak.T @ weak)
        H, g = keep @ H @ keep, keep @ g
    for prior_H, prior_g in [(_HOLD, _HOLD @ difference(guess, T)), *(prior.linearise(T) for prior in priors)]:
        H[:6, :6] += prior_H
        g[:6] += prior_g
    return H, g


def _update(H: np.ndarray, g: np.ndarray, vertical: np.ndarray | None) -> np.ndarray:
    if vertical is None:
        return -np.linalg.solve(H, g)
    free = np.delete(np.eye(len(g)), (4, 5), axis=1)
    free[3:6, 3] = vertical
    return -free @ np.linalg.solve(free.T @ H @ free, free.T @ g)


def _weak_directions(rows: np.ndarray, J: np.ndarray, weights: np.ndarray, H: np.ndarray) -> np.ndarray:
    """Orthonormal six-vectors of the principal shifts and turns that almost no row faces."""
    shifts, turns = np.linalg.eigh(np.array([H[:3, :3], H[3:6, 3:6]]))[1].transpose(0, 2, 1).copy()
    axes = np.zeros((6, 6))
    axes[:3, :3], axes[3:, 3:] = shifts, turns
    return axes[support(rows, J, weights, shifts, turns) < _MIN_SUPPORT]
