"""Correspondences, and the least-squares problem that they make.

Every residual is n · (T·p − q): a source point p against a plane through the target point q. Two crossing lines are one
such residual, and a point against a point or a Gaussian is three (Babin 2019, chapter 4). Updates are six-vectors
applied on the right, in the source's frame.
"""

from typing import NamedTuple

import numpy as np

from ringodom.geometry.se3 import moved, transform
from ringodom.kernels import allocation_free_kernel, kernel

INLIER_DISTANCE = 0.1  # metres
_RIGID = np.zeros(0, np.float32)  # the time offsets of a source that was measured all at once


class Correspondences(NamedTuple):
    """One row for each residual."""

    source_index: np.ndarray  # (N,) which of the source's features the row belongs to
    source: np.ndarray  # (N, 3) p, in the source's frame
    target: np.ndarray  # (N, 3) q, in the target's frame
    normals: np.ndarray  # (N, 3) n, in the target's frame
    weights: np.ndarray  # (N,)

    @property
    def size(self) -> int:
        return len(self.weights)

    @classmethod
    def joined(cls, *parts: "Correspondences") -> "Correspondences":
        return cls(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))

    def select(self, rows: np.ndarray) -> "Correspondences":
        return Correspondences(*(column.take(rows, axis=0) for column in self))

    def residuals(self, T_target_source: np.ndarray) -> np.ndarray:
        return _residuals(self.source, self.target, self.normals, T_target_source)

    def distances(self, T_target_source: np.ndarray) -> np.ndarray:
        """From each source point to its target point."""
        offsets = transform(T_target_source, self.source) - self.target
        return np.sqrt(np.einsum("ij,ij->i", offsets, offsets))

    def jacobian(self, T_target_source: np.ndarray, time_offsets: np.ndarray | None = None) -> np.ndarray:
        """(6, N) float32: [m, p × m], where m is the normal in the source's frame.

        With a time offset for each source feature it is (18, N): that, and the same for a velocity and an acceleration.
        """
        times = _RIGID if time_offsets is None else time_offsets.take(self.source_index).astype(np.float32, copy=False)
        return _jacobian(self.source, self.normals, T_target_source, times)


@kernel
def normal_equations(J: np.ndarray, residuals: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian JᵀWJ and the gradient JᵀWr, for a multiple of three unknowns.

    For sums this small, BLAS spends longer waking its threads. Single precision errs by far less than the points do.
    """
    hessian = np.empty((len(J), len(J)))
    gradient = np.empty(len(J))
    weighted = np.empty((3, len(weights)), np.float32)
    for a in range(0, len(J), 3):
        for k in range(3):
            total = np.float32(0)
            for i in range(len(weights)):
                weighted[k, i] = weights[i] * J[a + k, i]
                total += weighted[k, i] * residuals[i]
            gradient[a + k] = total
        for b in range(0, a + 1, 3):
            _fill_block(weighted, J[b : b + 3], hessian[a : a + 3, b : b + 3])
    for a in range(len(J)):
        for b in range(a):
            hessian[b, a] = hessian[a, b]
    return hessian, gradient


@allocation_free_kernel
def _fill_block(A: np.ndarray, B: np.ndarray, block: np.ndarray) -> None:
    """A · Bᵀ for three rows of each. Nine sums at once need a third of the reads."""
    xx = xy = xz = yx = yy = yz = zx = zy = zz = np.float32(0)
    for i in range(A.shape[1]):
        xx, xy, xz = xx + A[0, i] * B[0, i], xy + A[0, i] * B[1, i], xz + A[0, i] * B[2, i]
        yx, yy, yz = yx + A[1, i] * B[0, i], yy + A[1, i] * B[1, i], yz + A[1, i] * B[2, i]
        zx, zy, zz = zx + A[2, i] * B[0, i], zy + A[2, i] * B[1, i], zz + A[2, i] * B[2, i]
    block[0, 0], block[0, 1], block[0, 2] = xx, xy, xz
    block[1, 0], block[1, 1], block[1, 2] = yx, yy, yz
    block[2, 0], block[2, 1], block[2, 2] = zx, zy, zz


@kernel
def updated_residuals(residuals: np.ndarray, J: np.ndarray, update: np.ndarray) -> np.ndarray:
    """r + Jᵀ · update."""
    updated = residuals.copy()
    for a in range(len(J)):
        change = np.float32(update[a])
        for i in range(len(updated)):
            updated[i] += change * J[a, i]
    return updated


@kernel
def _residuals(source: np.ndarray, target: np.ndarray, normals: np.ndarray, T: np.ndarray) -> np.ndarray:
    residuals = np.empty(len(source), np.float32)
    for i in range(len(source)):
        x, y, z = moved(T, source[i, 0], source[i, 1], source[i, 2])
        x, y, z = x - target[i, 0], y - target[i, 1], z - target[i, 2]
        residuals[i] = normals[i, 0] * x + normals[i, 1] * y + normals[i, 2] * z
    return residuals


@kernel
def _jacobian(source: np.ndarray, normals: np.ndarray, T: np.ndarray, times: np.ndarray) -> np.ndarray:
    J = np.empty((18 if len(times) else 6, len(source)), np.float32)
    for i in range(len(source)):
        x, y, z = source[i, 0], source[i, 1], source[i, 2]
        nx, ny, nz = normals[i, 0], normals[i, 1], normals[i, 2]
        mx = T[0, 0] * nx + T[1, 0] * ny + T[2, 0] * nz
        my = T[0, 1] * nx + T[1, 1] * ny + T[2, 1] * nz
        mz = T[0, 2] * nx + T[1, 2] * ny + T[2, 2] * nz
        J[0, i], J[1, i], J[2, i] = mx, my, mz
        J[3, i], J[4, i], J[5, i] = y * mz - z * my, z * mx - x * mz, x * my - y * mx
    if len(times):
        for k in range(6):
            for i in range(len(source)):
                J[6 + k, i] = times[i] * J[k, i]
                J[12 + k, i] = times[i] * times[i] * np.float32(0.5) * J[k, i]
    return J
