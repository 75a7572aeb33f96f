"""Three orthogonal axes that suit a matrix or a set of directions, by Jacobi's plane rotations."""

import numpy as np

from ringodom.kernels import inline, kernel

_PLANES = ((0, 1), (0, 2), (1, 2))


@kernel
def principal_axes(matrix: np.ndarray) -> np.ndarray:
    """The eigenvectors of a symmetric 3 × 3 matrix, as rows in no order. It takes a tenth of LAPACK's time."""
    A = matrix.copy()
    axes = np.eye(3)
    for _ in range(5):
        for p, q in _PLANES:
            angle = np.arctan(2 * A[p, q] / (A[p, p] - A[q, q])) / 2 if A[p, q] else 0.0
            _turn_rows(axes, p, q, angle)
            _turn_rows(A, p, q, angle)
            _turn_rows(A.T, p, q, angle)
    return axes


@kernel
def main_directions(normals: np.ndarray) -> np.ndarray:
    """Three orthogonal rows that the (N, 3) unit normals gather around.

    The principal axes lie anywhere between two walls that are equally large. These maximise the sum of the cosines'
    fourth powers (quartimax; Neuhaus and Wrigley 1954), which turns them onto the walls.
    """
    cosines = normals.T.copy()
    axes = np.eye(3)
    for _ in range(4):
        for p, q in _PLANES:
            sine_sum = cosine_sum = np.float32(0)
            for i in range(len(normals)):
                difference = cosines[p, i] * cosines[p, i] - cosines[q, i] * cosines[q, i]
                product = np.float32(2) * cosines[p, i] * cosines[q, i]
                sine_sum += np.float32(2) * difference * product
                cosine_sum += difference * difference - product * product
            angle = np.arctan2(sine_sum, cosine_sum) / 4
            _turn_rows(axes, p, q, angle)
            _turn_rows(cosines, p, q, angle)
    return axes


@inline
def _turn_rows(matrix: np.ndarray, p: int, q: int, angle: float) -> None:
    cos, sin = np.cos(angle), np.sin(angle)
    one, other = matrix[p], matrix[q]
    for i in range(len(one)):
        one[i], other[i] = cos * one[i] + sin * other[i], cos * other[i] - sin * one[i]
