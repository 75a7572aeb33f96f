"""Which directions of motion the correspondences leave unconstrained."""

import numpy as np

from ringodom.kernels import kernel

from .correspondences import Correspondences

_MIN_COSINE = 0.6  # a residual constrains a direction if its normal is at least this well aligned with it
_MIN_SUPPORT = 0.006  # share of the weight that must constrain a direction: tunnels have 0.001, open roads 0.02 or more


def weak_directions(
    correspondences: Correspondences, J: np.ndarray, robust_weights: np.ndarray, hessian: np.ndarray
) -> np.ndarray:
    """Orthonormal six-vectors: those principal translations and rotations that almost no residual constrains.

    The Hessian's eigenvalues alone would not tell, since thousands of noisy normals add up along any direction.
    """
    blocks = np.array([hessian[:3, :3], hessian[3:6, 3:6]])
    translations, rotations = np.linalg.eigh(blocks)[1].transpose(0, 2, 1).copy()
    directions = np.zeros((6, 6))
    directions[:3, :3] = translations
    directions[3:, 3:] = rotations
    weights = robust_weights * np.sqrt(correspondences.weights)
    return directions[_support(correspondences.source, J, weights, translations, rotations) < _MIN_SUPPORT]


@kernel
def _support(
    source: np.ndarray, J: np.ndarray, weights: np.ndarray, translations: np.ndarray, rotations: np.ndarray
) -> np.ndarray:
    """For three translations and three rotation axes, the share of the weight that constrains each."""
    support = np.zeros(6)
    total = 1e-12
    for i in range(len(source)):
        x, y, z = source[i, 0], source[i, 1], source[i, 2]
        total += weights[i]
        for a in range(3):
            along = translations[a, 0] * J[0, i] + translations[a, 1] * J[1, i] + translations[a, 2] * J[2, i]
            about = rotations[a, 0] * J[3, i] + rotations[a, 1] * J[4, i] + rotations[a, 2] * J[5, i]
            on_axis = rotations[a, 0] * x + rotations[a, 1] * y + rotations[a, 2] * z
            squared_lever = x * x + y * y + z * z - on_axis**2
            support[a] += weights[i] * (abs(along) > _MIN_COSINE)
            support[3 + a] += weights[i] * (about * about > _MIN_COSINE**2 * squared_lever)
    return support / total
