"""Which directions of motion the correspondences leave unconstrained."""

import numpy as np

from ringodom.geometry.axes import principal_axes
from ringodom.kernels import kernel

_F = np.float32
_MIN_COSINE = _F(0.6)  # a residual constrains a direction if its normal is at least this well aligned with it
_MIN_SUPPORT = 0.006  # share of the weight that must constrain a direction: tunnels have 0.001, open roads 0.02 or more


def weak_directions(
    source: np.ndarray, J: np.ndarray, robust_weights: np.ndarray, weights: np.ndarray, hessian: np.ndarray
) -> np.ndarray:
    """Orthonormal six-vectors: those principal translations and rotations that almost no residual constrains.

    The Hessian's eigenvalues alone would not tell, since thousands of noisy normals add up along any direction.
    """
    directions = np.zeros((6, 6))
    directions[:3, :3] = principal_axes(hessian[:3, :3])
    directions[3:, 3:] = principal_axes(hessian[3:6, 3:6])
    return directions[_support(source, J, robust_weights, weights, directions) < _MIN_SUPPORT]


@kernel
def _support(
    source: np.ndarray, J: np.ndarray, robust_weights: np.ndarray, weights: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    """For three translations and three rotation axes, the share of the weight that constrains each."""
    support = np.empty(6)
    for a in range(3):
        tx, ty, tz = _F(directions[a, 0]), _F(directions[a, 1]), _F(directions[a, 2])
        rx, ry, rz = _F(directions[3 + a, 3]), _F(directions[3 + a, 4]), _F(directions[3 + a, 5])
        along_total = about_total = _F(0)
        total = _F(1e-12)
        for i in range(len(source)):
            x, y, z = _F(source[i, 0]), _F(source[i, 1]), _F(source[i, 2])
            weight = robust_weights[i] * np.sqrt(weights[i])
            along = tx * J[0, i] + ty * J[1, i] + tz * J[2, i]
            about = rx * J[3, i] + ry * J[4, i] + rz * J[5, i]
            on_axis = rx * x + ry * y + rz * z
            squared_lever = x * x + y * y + z * z - on_axis * on_axis
            total += weight
            along_total += weight * _F(abs(along) > _MIN_COSINE)
            about_total += weight * _F(about * about > _MIN_COSINE * _MIN_COSINE * squared_lever)
        support[a] = along_total / total
        support[3 + a] = about_total / total
    return support
