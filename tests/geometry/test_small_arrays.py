import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ringodom.geometry.cholesky import inverse_of_positive, solve_positive
from ringodom.geometry.vectors import vectors_at


@given(st.integers(1, 18), st.integers(0, 9))
def test_positive_systems_are_solved_as_lapack_solves_them(size, seed):
    rng = np.random.default_rng(seed)
    J = rng.normal(size=(40, size)) * 10 ** rng.uniform(-2, 3, size)
    matrix = J.T @ J
    vector = rng.normal(size=size)
    assert np.allclose(solve_positive(matrix, vector), np.linalg.solve(matrix, vector), rtol=1e-7, atol=0)
    assert np.allclose(inverse_of_positive(matrix), np.linalg.inv(matrix), rtol=1e-7, atol=0)


def test_vectors_are_chosen_as_numpy_chooses_them_and_never_from_beyond_the_array():
    vectors = np.arange(24, dtype=np.float32).reshape(6, 4)[:, :3]
    indices = np.array([5, 0, 0, 3], np.int32)
    assert np.array_equal(vectors_at(vectors, indices), vectors[indices])
    with pytest.raises(IndexError):
        vectors_at(vectors, np.array([6]))
