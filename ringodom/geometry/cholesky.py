"""Small positive definite systems, for which calling LAPACK through NumPy takes longer than solving them.

The factors are L·D·Lᵀ, which exist even where rounding has left a matrix just indefinite.
"""

import numpy as np

from ringodom.kernels import kernel


def solve_positive(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return _solve_for_rows(matrix, vector[None])[0]


def inverse_of_positive(matrix: np.ndarray) -> np.ndarray:
    inverse = _solve_for_rows(matrix, np.eye(len(matrix)))
    return (inverse + inverse.T) / 2


@kernel
def _solve_for_rows(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    size = len(matrix)
    factors = matrix.copy()  # L below the diagonal, D on it
    for row in range(size):
        for column in range(row + 1):
            value = factors[row, column]
            for k in range(column):
                value -= factors[row, k] * factors[column, k] * factors[k, k]
            factors[row, column] = value if column == row else value / factors[column, column]

    solutions = vectors.copy()
    for solution in solutions:
        for row in range(size):
            for k in range(row):
                solution[row] -= factors[row, k] * solution[k]
        for row in range(size - 1, -1, -1):
            solution[row] /= factors[row, row]
            for k in range(row + 1, size):
                solution[row] -= factors[k, row] * solution[k]
    return solutions
