"""The rows of a least-squares problem, and the kernels that sum them.

Every residual is a row n · (T·p − q): a point against a plane. Two crossing lines are one such row, and a point against
a point or a Gaussian is three (Babin, chapter 4). Updates are six-vectors applied on the right, in the source's frame.
"""

import numpy as np

from ringodom.geometry.se3 import moved
from ringodom.kernels import kernel

# A row's columns: p, q, n in the target's frame, a weight, the distance from T·p to q, and p's index in the source.
SOURCE, TARGET, NORMAL, WEIGHT, GAP, INDEX, ROW_WIDTH = 0, 3, 6, 9, 10, 11, 12
RIGID = np.zeros(0)  # the offsets of a source that was seen all at once
INLIER = 0.1  # metres
_FACING = 0.6  # cosine above which a row counts as holding a direction


@kernel
def fill_residuals(rows: np.ndarray, T: np.ndarray, residuals: np.ndarray) -> None:
    for i in range(len(rows)):
        x, y, z = moved(T, rows[i, SOURCE], rows[i, SOURCE + 1], rows[i, SOURCE + 2])
        x, y, z = x - rows[i, TARGET], y - rows[i, TARGET + 1], z - rows[i, TARGET + 2]
        residuals[i] = rows[i, NORMAL] * x + rows[i, NORMAL + 1] * y + rows[i, NORMAL + 2] * z


@kernel
def jacobian(rows: np.ndarray, T: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(6, N): [m, p × m], where m is the normal in the source's frame.

    With the source's `offsets` in time it is (18, N): that, then the same for a velocity and for an acceleration.
    """
    J = np.empty((18 if len(offsets) else 6, len(rows)))
    for i in range(len(rows)):
        x, y, z = rows[i, SOURCE], rows[i, SOURCE + 1], rows[i, SOURCE + 2]
        a, b, c = rows[i, NORMAL], rows[i, NORMAL + 1], rows[i, NORMAL + 2]
        mx = T[0, 0] * a + T[1, 0] * b + T[2, 0] * c
        my = T[0, 1] * a + T[1, 1] * b + T[2, 1] * c
        mz = T[0, 2] * a + T[1, 2] * b + T[2, 2] * c
        J[0, i], J[1, i], J[2, i] = mx, my, mz
        J[3, i], J[4, i], J[5, i] = y * mz - z * my, z * mx - x * mz, x * my - y * mx
        if len(offsets):
            t = offsets[int(rows[i, INDEX])]
            for k in range(6):
                J[6 + k, i], J[12 + k, i] = t * J[k, i], t * t / 2 * J[k, i]
    return J


@kernel
def normal_equations(J: np.ndarray, residuals: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """JᵀWJ and JᵀWr. BLAS would wake its threads for sums as small as these."""
    H, g, weighted = np.empty((len(J), len(J))), np.empty(len(J)), np.empty(len(weights))
    for a in range(len(J)):
        total = 0.0
        for i in range(len(weights)):
            weighted[i] = weights[i] * J[a, i]
            total += weighted[i] * residuals[i]
        g[a] = total
        for b in range(a + 1):
            total = 0.0
            for i in range(len(weights)):
                total += weighted[i] * J[b, i]
            H[a, b] = H[b, a] = total
    return H, g


@kernel
def support(rows: np.ndarray, J: np.ndarray, weights: np.ndarray, shifts: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """For three shifts and three turns, the share of the weight on rows that face them."""
    facing, total = np.zeros(6), 1e-12
    for i in range(len(rows)):
        weight = weights[i] * np.sqrt(rows[i, WEIGHT])
        x, y, z = rows[i, SOURCE], rows[i, SOURCE + 1], rows[i, SOURCE + 2]
        total += weight
        for a in range(3):
            along = shifts[a, 0] * J[0, i] + shifts[a, 1] * J[1, i] + shifts[a, 2] * J[2, i]
            about = turns[a, 0] * J[3, i] + turns[a, 1] * J[4, i] + turns[a, 2] * J[5, i]
            lever = x * x + y * y + z * z - (turns[a, 0] * x + turns[a, 1] * y + turns[a, 2] * z) ** 2
            facing[a] += weight * (abs(along) > _FACING)
            facing[3 + a] += weight * (about * about > _FACING**2 * lever)
    return facing / total
