import numpy as np
import pytest
from helpers import motions
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from ringodom.geometry import se3
from ringodom.geometry.alignment import align
from ringodom.geometry.interpolation import interpolate_poses, motion_of, twist_of


@given(motions)
def test_inverse_and_vector_agree_with_numpy_and_scipy(T):
    assert np.allclose(se3.invert(T), np.linalg.inv(T))
    assert np.allclose(se3.to_vector(T)[3:], Rotation.from_matrix(T[:3, :3]).as_rotvec())
    assert np.allclose(se3.from_vector(se3.to_vector(T)), T)
    assert se3.angle_of(T) == pytest.approx(Rotation.from_matrix(T[:3, :3]).magnitude(), abs=1e-9)


@pytest.mark.parametrize("angle", [np.pi, np.pi - 1e-7, 3.0, 1e-9, 0])
def test_vector_survives_the_ends_of_the_range(angle):
    T = se3.pose(Rotation.from_rotvec(angle * np.array([2, -3, 6]) / 7).as_matrix(), (1, 2, 3))
    assert np.allclose(se3.from_vector(se3.to_vector(T)), T, atol=1e-9)


@given(motions)
def test_twist_is_the_matrix_logarithm(T):
    u, v, w, x, y, z = twist = twist_of(T)
    assert np.allclose(expm(np.array([[0, -z, y, u], [z, 0, -x, v], [-y, x, 0, w], [0, 0, 0, 0]])), T, atol=1e-6)
    assert np.allclose(motion_of(2 * twist), T @ T, atol=1e-6)


@given(st.lists(motions, min_size=1, max_size=5))
def test_steps_undo_chain(steps):
    assert np.allclose(se3.steps_of(se3.chain(np.array(steps))), steps)


def test_interpolation_takes_the_short_way_round():
    poses = se3.pose(se3.from_euler(np.radians([[0, 0, 170], [0, 0, -170]])), np.array([[0, 0, 0], [2, 0, 0]]))
    middle = interpolate_poses(np.array([0.0, 1]), poses, np.array([0.5]))[0]
    assert np.allclose(middle, se3.pose(np.diag([-1.0, -1, 1]), (1, 0, 0)))


@given(motions, st.floats(0.1, 10))
def test_alignment_recovers_a_similarity(T, scale):
    source = np.random.default_rng(0).normal(size=(20, 3))
    found = align(source, se3.transform(T, scale * source), scaled=True)
    assert np.allclose(found.T_target_source, T, atol=1e-8) and found.scale == pytest.approx(scale) and found.unique


def test_alignment_never_reflects():
    source = np.random.default_rng(0).normal(size=(20, 3))
    assert np.linalg.det(align(source, source * [1, 1, -1]).T_target_source) == pytest.approx(1)
