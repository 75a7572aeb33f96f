import numpy as np
from helpers import motions
from hypothesis import given
from hypothesis import strategies as st

from ringodom.geometry.axes import main_directions, principal_axes


@given(motions, st.tuples(*[st.sampled_from([0.0, 1.0, 1.0001, 7.0, 1e6])] * 3))
def test_the_principal_axes_make_a_matrix_diagonal(T, eigenvalues):
    matrix = T[:3, :3] @ np.diag(eigenvalues) @ T[:3, :3].T
    axes = principal_axes(matrix)
    diagonal = axes @ matrix @ axes.T
    assert np.allclose(axes @ axes.T, np.eye(3))
    assert np.allclose(diagonal, np.diag(np.diag(diagonal)), atol=1e-9 * max(*eigenvalues, 1))


@given(motions)
def test_the_main_directions_lie_on_three_walls_of_equal_size(T):
    """Their scatter matrix is isotropic, so its eigenvectors could lie anywhere."""
    walls = T[:3, :3]
    normals = np.repeat(walls, 100, axis=0) + np.random.default_rng(0).normal(0, 0.03, (300, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    cosines = np.abs(main_directions(normals.astype(np.float32)) @ walls.T)
    assert cosines.max(axis=0).min() > np.cos(np.radians(2))
