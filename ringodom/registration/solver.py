"""The one Gauss–Newton solver.

Every residual is a row n · (T·p − q): a point against a plane. Two crossing lines are one such row, and a point against
a point or a Gaussian is three (Babin, chapter 4). Updates are six-vectors applied on the right, in the source's frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ringodom.geometry.se3 import difference, from_vector, moved
from ringodom.kernels import inline, kernel

from .weights import Robust

SOURCE, TARGET, NORMAL, WEIGHT, GAP, ROW_WIDTH = 0, 3, 6, 9, 10, 11
MIN_ROWS = 30
UNKNOWN = np.diag([1e2] * 3 + [1.0] * 3)  # the covariance of a motion that nothing measured
_HOLD = np.linalg.inv(UNKNOWN)
_MIN_NOISE = 0.002  # metres
INLIER = 0.1  # metres
_FACING = 0.6  # cosine above which a row counts as holding a direction
_MIN_SUPPORT = 0.006  # share of the weight that must hold a direction: tunnels show 0.001, open roads 0.02 or more


class Matcher(Protocol):
    """Finds the rows for a pose. They are valid until the next call."""

    candidates: int  # how many rows there would be if everything matched
    by_gap: bool  # whether robust weights go by the distance between the matched points, or by the residual

    def match(self, T_target_source: np.ndarray) -> np.ndarray:
        """(N, ROW_WIDTH): source point, target point, normal in the target's frame, weight, match distance."""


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


@dataclass(frozen=True)
class Solver:
    robust: Robust
    matchings: int = 30  # at most
    steps: int = 3  # on each set of matches
    tolerance: float = 1e-3  # metres; rotations count by how far they move a point at 10 m
    inflation: float = 4.0  # a row's standard deviation over the RMS residual: neighbouring rows share their errors

    def solve(
        self, matcher: Matcher, guess: np.ndarray, priors: Sequence[Prior] = (), vertical: np.ndarray | None = None
    ) -> Registration:
        """Refine `guess`. With `vertical`, a direction in the source's frame, it turns about that axis only."""
        T, scale, converged, done = guess, None, False, 0
        H, residuals, weak = np.zeros((6, 6)), np.zeros(0), np.zeros((0, 6))
        while done < self.matchings and not converged:
            rows = matcher.match(T)
            if len(rows) < MIN_ROWS:
                return Registration(guess, UNKNOWN, 0.0, False, True, done)
            before, residuals = T, np.empty(len(rows))
            for step in range(1 if matcher.by_gap else self.steps):
                fill_residuals(rows, T, residuals)
                weights, scale = self.robust.weigh(rows[:, GAP] if matcher.by_gap else np.abs(residuals), scale)
                H, g, rms = normal_equations(rows, T, residuals, weights)
                noise = self.inflation * max(rms, _MIN_NOISE)
                if step == 0:
                    weak = _weak_directions(rows, T, weights, H)
                H, g = _with_priors(H / noise**2, g / noise**2, weak, T, guess, priors)
                T = T @ from_vector(_update(H, g, vertical))
            change = difference(before, T)
            converged = bool(np.linalg.norm(change[:3]) + 10 * np.linalg.norm(change[3:]) < self.tolerance)
            done += 1
        inliers = np.count_nonzero(np.abs(residuals) < INLIER) / matcher.candidates
        return Registration(T, np.linalg.inv(H), float(inliers), converged, len(weak) > 0, done)


def _with_priors(
    H: np.ndarray, g: np.ndarray, weak: np.ndarray, T: np.ndarray, guess: np.ndarray, priors: Sequence[Prior]
) -> tuple[np.ndarray, np.ndarray]:
    """Along a weak direction the rows hold only the noise of their normals: drop it, so that the priors decide."""
    if len(weak):
        keep = np.eye(6) - weak.T @ weak
        H, g = keep @ H @ keep, keep @ g
    for prior_H, prior_g in (prior.linearise(T) for prior in priors):
        H, g = H + prior_H, g + prior_g
    return H + _HOLD, g + _HOLD @ difference(guess, T)


def _update(H: np.ndarray, g: np.ndarray, vertical: np.ndarray | None) -> np.ndarray:
    if vertical is None:
        return -np.linalg.solve(H, g)
    free = np.eye(6, 4)
    free[3:, 3] = vertical
    return -free @ np.linalg.solve(free.T @ H @ free, free.T @ g)


def _weak_directions(rows: np.ndarray, T: np.ndarray, weights: np.ndarray, H: np.ndarray) -> np.ndarray:
    """Orthonormal six-vectors of the principal shifts and turns that almost no row faces."""
    shifts, turns = np.linalg.eigh(np.stack([H[:3, :3], H[3:, 3:]]))[1].transpose(0, 2, 1).copy()
    axes = np.zeros((6, 6))
    axes[:3, :3], axes[3:, 3:] = shifts, turns
    return axes[_support(rows, T, weights, shifts, turns) < _MIN_SUPPORT]


@kernel
def fill_residuals(rows: np.ndarray, T: np.ndarray, residuals: np.ndarray) -> None:
    for i in range(len(rows)):
        x, y, z = moved(T, rows[i, SOURCE], rows[i, SOURCE + 1], rows[i, SOURCE + 2])
        x, y, z = x - rows[i, TARGET], y - rows[i, TARGET + 1], z - rows[i, TARGET + 2]
        residuals[i] = rows[i, NORMAL] * x + rows[i, NORMAL + 1] * y + rows[i, NORMAL + 2] * z


@inline
def _jacobian(rows: np.ndarray, i: int, T: np.ndarray) -> tuple[float, float, float, float, float, float]:
    """[m, p × m], where m is the normal in the source's frame."""
    x, y, z = rows[i, SOURCE], rows[i, SOURCE + 1], rows[i, SOURCE + 2]
    a, b, c = rows[i, NORMAL], rows[i, NORMAL + 1], rows[i, NORMAL + 2]
    mx = T[0, 0] * a + T[1, 0] * b + T[2, 0] * c
    my = T[0, 1] * a + T[1, 1] * b + T[2, 1] * c
    mz = T[0, 2] * a + T[1, 2] * b + T[2, 2] * c
    return mx, my, mz, y * mz - z * my, z * mx - x * mz, x * my - y * mx


@kernel
def normal_equations(
    rows: np.ndarray, T: np.ndarray, residuals: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """JᵀWJ, JᵀWr, and the RMS residual of a row of unit weight."""
    H, g, squares, total = np.zeros((6, 6)), np.zeros(6), 0.0, 1e-12
    for i in range(len(rows)):
        J, weight = _jacobian(rows, i, T), weights[i] * rows[i, WEIGHT]
        squares, total = squares + weight * residuals[i] ** 2, total + weights[i]
        for a in range(6):
            g[a] += weight * J[a] * residuals[i]
            for b in range(6):
                H[a, b] += weight * J[a] * J[b]
    return H, g, np.sqrt(squares / total)


@kernel
def _support(rows: np.ndarray, T: np.ndarray, weights: np.ndarray, shifts: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """For three shifts and three turns, the share of the weight on rows that face them."""
    support, total = np.zeros(6), 1e-12
    for i in range(len(rows)):
        J, weight = _jacobian(rows, i, T), weights[i] * np.sqrt(rows[i, WEIGHT])
        x, y, z = rows[i, SOURCE], rows[i, SOURCE + 1], rows[i, SOURCE + 2]
        total += weight
        for a in range(3):
            along = shifts[a, 0] * J[0] + shifts[a, 1] * J[1] + shifts[a, 2] * J[2]
            about = turns[a, 0] * J[3] + turns[a, 1] * J[4] + turns[a, 2] * J[5]
            lever = x * x + y * y + z * z - (turns[a, 0] * x + turns[a, 1] * y + turns[a, 2] * z) ** 2
            support[a] += weight * (abs(along) > _FACING)
            support[3 + a] += weight * (about * about > _FACING**2 * lever)
    return support / total
