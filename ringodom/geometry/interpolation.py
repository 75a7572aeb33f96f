"""Motion between known poses."""

import numpy as np

from ringodom.lazy import Rotation, Slerp

from .se3 import from_vector, pose, to_vector


def interpolate_rotations(times: np.ndarray, rotations: np.ndarray, at: np.ndarray) -> np.ndarray:
    """SLERP between (N, 3, 3) rotations; the first and last hold outside `times`."""
    if len(times) == 1:
        return np.tile(rotations[0], (len(at), 1, 1))
    return Slerp(times, Rotation.from_matrix(rotations))(np.clip(at, times[0], times[-1])).as_matrix()


def interpolate_poses(times: np.ndarray, poses: np.ndarray, at: np.ndarray) -> np.ndarray:
    positions = np.stack([np.interp(at, times, poses[:, axis, 3]) for axis in range(3)], axis=-1)
    return pose(interpolate_rotations(times, poses[:, :3, :3], at), positions)


def twist_of(motion: np.ndarray) -> np.ndarray:
    """The constant linear and angular body velocity that makes this motion in unit time."""
    vector = to_vector(motion)
    vector[:3] = np.linalg.solve(_arc(vector[3:]), vector[:3])
    return vector


def motion_of(twist: np.ndarray) -> np.ndarray:
    """The motion after unit time at a constant body velocity: a turn stays on its arc however far it is carried."""
    motion = from_vector(twist)
    motion[:3, 3] = _arc(twist[3:]) @ twist[:3]
    return motion


def _arc(turn: np.ndarray) -> np.ndarray:
    """The left Jacobian of SO(3)."""
    x, y, z = turn
    K = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    angle = np.sqrt(turn @ turn)
    if angle < 1e-4:
        return np.eye(3) + K / 2 + K @ K / 6
    return np.eye(3) + (1 - np.cos(angle)) / angle**2 * K + (angle - np.sin(angle)) / angle**3 * K @ K
