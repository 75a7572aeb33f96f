import numpy as np
import pytest
from helpers import miss
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from ringodom.geometry.se3 import from_euler, from_vector, invert, pose
from ringodom.registration.continuous_time import SweepMotion
from ringodom.registration.deskew import SweepPath
from ringodom.registration.features import Features
from ringodom.registration.local_map import LocalMap


@pytest.fixture(scope="module")
def room():
    """Points on the inside of a box, and the time at which a sweep passes each."""
    rng, half = np.random.default_rng(0), np.array([14.0, 9, 3])
    points, normals = rng.uniform(-half, half, (9000, 3)), np.zeros((9000, 3))
    each, axis, side = np.arange(9000), rng.integers(0, 3, 9000), rng.choice([-1, 1], 9000)
    points[each, axis], normals[each, axis] = side * half[axis], -side
    features = Features.surfels(points, normals, np.ones(9000))
    return features, np.arctan2(points[:, 1], points[:, 0]) / (2 * np.pi) * 0.1


def seen_from(features, poses):
    back = invert(poses)
    points = np.einsum("nij,nj->ni", back[:, :3, :3], features.points) + back[:, :3, 3]
    normals = np.einsum("nij,nj->ni", back[:, :3, :3], features.directions)
    return Features.surfels(points, normals, features.weights)


@given(st.lists(st.floats(-1, 1), min_size=6, max_size=6))
def test_a_constant_velocity_path_undoes_a_screw_motion(room, numbers):
    features, offsets = room[0].select(np.arange(50)), room[1][:50]
    twist = np.array(numbers) * [30, 5, 2, 0.5, 0.5, 1]
    generator = np.zeros((4, 4))
    generator[:3, :3], generator[:3, 3] = np.cross(np.eye(3), twist[3:]), twist[:3]
    skewed = seen_from(features, np.array([expm(generator * t) for t in offsets]))
    restored = SweepPath.constant_velocity(offsets, twist).deskew(skewed, offsets)
    assert np.abs(restored.points - features.points).max() < 2e-3
    assert np.abs(restored.directions - features.directions).max() < 1e-4


def test_a_gyroscope_gives_the_turns_unless_it_has_none(room):
    features, offsets = room

    def shake(times):
        return from_euler(0.01 * np.sin(60 * times)[:, None] * [1, 0, -1])

    skewed = seen_from(features, pose(shake(offsets)))
    measured, missing = (
        SweepPath.constant_velocity(offsets, np.zeros(6), turns) for turns in (shake, lambda times: None)
    )
    assert measured.gyroscope and np.abs(measured.deskew(skewed, offsets).points - features.points).max() < 0.005
    assert not missing.gyroscope and np.allclose(missing.deskew(skewed, offsets).points, skewed.points)


def test_an_acceleration_in_the_sweep_is_found_with_the_pose(room):
    features, offsets = room
    velocity, acceleration = np.array([5, 0.2, 0, 0.1, -0.1, 0.4]), np.array([2, -1, 1, 1.0, -1.5, 2])

    def at(times):
        return np.array([from_vector(velocity * t + acceleration * t * t / 2) for t in times])

    source, local = seen_from(features, at(offsets)), LocalMap(voxel_size=0.4, radius=1.0, capacity=20_000)
    local.add(features, np.eye(4))
    path = SweepPath.constant_velocity(offsets, velocity - acceleration * 0.05)  # the mean since the scan before
    rigid = local.register(path.deskew(source, offsets), np.eye(4))
    fit = local.register(source, np.eye(4), sweep=SweepMotion(offsets, path, np.eye(4), 0.1))
    assert np.less(miss(fit.T_target_source, np.eye(4)), (0.001, 0.005)).all()
    assert miss(rigid.T_target_source, np.eye(4))[1] > 0.02
    assert np.abs(fit.path.poses - at(fit.path.knots)).max() < 0.002
    assert np.abs(path.poses - at(path.knots)).max() > 0.005
