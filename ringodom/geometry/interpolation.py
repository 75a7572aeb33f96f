"""Motion between known poses."""

import math

import numpy as np

from ringodom.kernels import inline, kernel
from ringodom.lazy import Rotation, Slerp

from .se3 import from_vector, length_of, pose, to_vector


def interpolate_rotations(times: np.ndarray, rotations: np.ndarray, at: np.ndarray) -> np.ndarray:
    """SLERP between (N, 3, 3) rotations; the first and last hold outside `times`."""
    if len(times) == 1:
        return np.tile(rotations[0], (len(at), 1, 1))
    return Slerp(times, Rotation.from_matrix(rotations))(np.clip(at, times[0], times[-1])).as_matrix()


def interpolate_poses(times: np.ndarray, poses: np.ndarray, at: np.ndarray) -> np.ndarray:
    positions = np.stack([np.interp(at, times, poses[:, axis, 3]) for axis in range(3)], axis=-1)
    return pose(interpolate_rotations(times, poses[:, :3, :3], at), positions)


@kernel
def twist_of(motion: np.ndarray) -> np.ndarray:
    """The constant linear and angular body velocity that makes this motion in unit time."""
    vector = to_vector(motion)
    angle = length_of(vector[3:])
    # The inverse of the left Jacobian of SO(3) is I − K / 2 + c·K², with K the turn's cross-product matrix.
    c = 1 / 12 if angle < 1e-4 else (1 - angle / 2 / math.tan(angle / 2)) / angle**2
    vector[0], vector[1], vector[2] = _series(vector, -1 / 2, c)
    return vector


@kernel
def motion_of(twist: np.ndarray) -> np.ndarray:
    """The motion after unit time at a constant body velocity: a turn stays on its arc however far it is carried."""
    motion = from_vector(twist)
    angle = length_of(twist[3:])
    b = 1 / 2 if angle < 1e-4 else (1 - math.cos(angle)) / angle**2
    c = 1 / 6 if angle < 1e-4 else (angle - math.sin(angle)) / angle**3
    motion[0, 3], motion[1, 3], motion[2, 3] = _series(twist, b, c)
    return motion


@inline
def _series(vector: np.ndarray, b: float, c: float) -> tuple[float, float, float]:
    """(I + b·K + c·K²) · t, for a six-vector of t and a turn whose cross-product matrix is K."""
    x, y, z = vector[0], vector[1], vector[2]
    wx, wy, wz = vector[3], vector[4], vector[5]
    kx, ky, kz = wy * z - wz * y, wz * x - wx * z, wx * y - wy * x
    kkx, kky, kkz = wy * kz - wz * ky, wz * kx - wx * kz, wx * ky - wy * kx
    return x + b * kx + c * kkx, y + b * ky + c * kky, z + b * kz + c * kkz
