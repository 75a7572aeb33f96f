"""Arrays of 3D vectors."""

import numpy as np

from ringodom.kernels import kernel, unsigned


def vectors_at(vectors: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """`vectors[indices]` of an (N, 3) array. NumPy copies each row by a call, which takes four times as long."""
    return gather_vectors(np.ascontiguousarray(vectors), np.ascontiguousarray(indices, np.int64))


@kernel
def gather_vectors(vectors: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """The same, for other kernels to call."""
    chosen = np.empty((len(indices), 3), vectors.dtype)
    for i in range(len(indices)):
        row = unsigned(indices[i])
        if row >= len(vectors):
            raise IndexError("no such vector")
        chosen[i, 0], chosen[i, 1], chosen[i, 2] = vectors[row, 0], vectors[row, 1], vectors[row, 2]
    return chosen
