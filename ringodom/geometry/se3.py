"""Rigid motions as 4 × 4 matrices. `T_a_b` takes points from frame b into frame a.

A motion's six-vector is its translation followed by its rotation vector. Covariances use the same order.
"""

import math

import numpy as np

from ringodom.kernels import inline, kernel
from ringodom.lazy import Rotation

UP = np.array([0.0, 0, 1])
_IDENTITY_ROWS = np.eye(4).tolist()


def pose(rotation: np.ndarray | None = None, translation: np.ndarray | tuple[float, ...] = (0, 0, 0)) -> np.ndarray:
    """Join (..., 3, 3) rotations and (..., 3) translations."""
    rotation = np.eye(3) if rotation is None else rotation
    T = np.zeros((*np.broadcast_shapes(rotation.shape[:-2], np.shape(translation)[:-1]), 4, 4))
    T[..., :3, :3] = rotation
    T[..., :3, 3] = translation
    T[..., 3, 3] = 1.0
    return T


def invert(T: np.ndarray) -> np.ndarray:
    """The inverses of (..., 4, 4) poses."""
    return _invert(np.array(T, float, order="C").reshape(-1, 4, 4)).reshape(T.shape)


@kernel
def _invert(poses: np.ndarray) -> np.ndarray:
    inverses = np.zeros_like(poses)
    for n in range(len(poses)):
        inverses[n, 3, 3] = 1.0
        for i in range(3):
            for k in range(3):
                inverses[n, i, k] = poses[n, k, i]
                inverses[n, i, 3] -= poses[n, k, i] * poses[n, k, 3]
    return inverses


@kernel
def relative(T_a_b: np.ndarray, T_a_c: np.ndarray) -> np.ndarray:
    """T_b_c, for single poses."""
    T_b_c = np.zeros((4, 4))
    T_b_c[3, 3] = 1.0
    for i in range(3):
        for k in range(3):
            T_b_c[i, 3] += T_a_b[k, i] * (T_a_c[k, 3] - T_a_b[k, 3])
            for j in range(3):
                T_b_c[i, j] += T_a_b[k, i] * T_a_c[k, j]
    return T_b_c


def transform(T: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ T[:3, :3].T + T[:3, 3]


def relative_to_first(poses: np.ndarray) -> np.ndarray:
    return invert(poses[0]) @ poses


def steps_of(poses: np.ndarray) -> np.ndarray:
    """The N − 1 motions `T_previous_current` of a trajectory."""
    return invert(poses[:-1]) @ poses[1:]


def chain(steps: np.ndarray) -> np.ndarray:
    """The trajectory that starts at the identity and takes these steps."""
    poses = np.tile(np.eye(4), (len(steps) + 1, 1, 1))
    for index, step in enumerate(steps):
        poses[index + 1] = poses[index] @ step
    return poses


def conjugate(T_a_b: np.ndarray, motion_in_b: np.ndarray) -> np.ndarray:
    """The same motions of a rigid body, seen from its frame a."""
    return T_a_b @ motion_in_b @ np.linalg.inv(T_a_b)


def angle_of(T: np.ndarray) -> np.ndarray:
    """The rotation angles of (..., 3, 3) or (..., 4, 4) matrices. Unlike acos, atan2 is exact near zero."""
    skew = T[..., [2, 0, 1], [1, 2, 0]] - T[..., [1, 2, 0], [2, 0, 1]]
    return np.arctan2(np.linalg.norm(skew, axis=-1), T[..., 0, 0] + T[..., 1, 1] + T[..., 2, 2] - 1)


def from_euler(angles: np.ndarray | tuple[float, ...]) -> np.ndarray:
    """Rotations from (..., 3) roll, pitch and yaw: Rz(yaw) · Ry(pitch) · Rx(roll)."""
    by_axis = np.moveaxis(np.array(angles, dtype=float), -1, 0)
    (cr, cp, cy), (sr, sp, sy) = np.cos(by_axis), np.sin(by_axis)
    rows = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    return np.ascontiguousarray(np.moveaxis(np.array(rows), (0, 1), (-2, -1)))


def to_euler(T: np.ndarray) -> np.ndarray:
    return Rotation.from_matrix(T[..., :3, :3]).as_euler("xyz")


def mean_rotation(rotations: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The average of the rotations' quaternions (Markley et al. 2007)."""
    return Rotation.from_matrix(rotations[..., :3, :3]).mean(weights).as_matrix()


@kernel
def from_vector(vector: np.ndarray) -> np.ndarray:
    """The motion of a six-vector, by Rodrigues' formula."""
    x, y, z = vector[3], vector[4], vector[5]
    angle = np.sqrt(x * x + y * y + z * z)
    a = np.sin(angle) / angle if angle > 1e-6 else 1.0
    b = (1.0 - np.cos(angle)) / (angle * angle) if angle > 1e-6 else 0.5
    T = np.eye(4)
    T[0, 0], T[0, 1], T[0, 2] = 1 - b * (y * y + z * z), b * x * y - a * z, b * x * z + a * y
    T[1, 0], T[1, 1], T[1, 2] = b * x * y + a * z, 1 - b * (x * x + z * z), b * y * z - a * x
    T[2, 0], T[2, 1], T[2, 2] = b * x * z - a * y, b * y * z + a * x, 1 - b * (x * x + y * y)
    T[0, 3], T[1, 3], T[2, 3] = vector[0], vector[1], vector[2]
    return T


@kernel
def difference(T_a_b: np.ndarray, T_a_c: np.ndarray) -> np.ndarray:
    """The six-vector of T_b_c."""
    return to_vector(relative(T_a_b, T_a_c))


@kernel
def to_vector(T: np.ndarray) -> np.ndarray:
    """The six-vector of one motion."""
    vector = np.empty(6)
    vector[0], vector[1], vector[2] = T[0, 3], T[1, 3], T[2, 3]
    axis = vector[3:]
    axis[0], axis[1], axis[2] = T[2, 1] - T[1, 2], T[0, 2] - T[2, 0], T[1, 0] - T[0, 1]
    twice_cosine = T[0, 0] + T[1, 1] + T[2, 2] - 1
    angle = np.arctan2(length_of(axis), twice_cosine)
    if twice_cosine < -1.9:  # near a half turn the skew part vanishes, and the symmetric part gives the axis
        k = 0 if T[0, 0] >= max(T[1, 1], T[2, 2]) else 1 if T[1, 1] >= T[2, 2] else 2
        sign = 1.0 if axis[k] >= 0 else -1.0
        for i in range(3):
            axis[i] = sign * (T[k, i] + T[i, k] - (twice_cosine if i == k else 0.0))
    gain = angle / max(length_of(axis), 1e-300)
    for i in range(3):
        axis[i] *= gain
    return vector


@inline
def length_of(vector: np.ndarray) -> float:
    """Of a three-vector, in a kernel."""
    return np.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)


def rotation_of(vector: np.ndarray) -> np.ndarray:
    """The 3 × 3 matrix of a rotation vector."""
    return from_vector(np.concatenate([np.zeros(3), vector]))[:3, :3]


def rotation_vector(R: np.ndarray) -> np.ndarray:
    return to_vector(pose(R))[3:]


def cross_matrix(vectors: np.ndarray) -> np.ndarray:
    """The (..., 3, 3) matrices for which `cross_matrix(a) @ b` is a × b."""
    matrices = np.zeros((*vectors.shape, 3))
    matrices[..., [2, 0, 1], [1, 2, 0]] = vectors
    matrices[..., [1, 2, 0], [2, 0, 1]] = -vectors
    return matrices


def adjoint(T_a_b: np.ndarray) -> np.ndarray:
    """The 6 × 6 matrix that takes a small motion's six-vector from frame b into frame a."""
    R = T_a_b[:3, :3]
    return np.block([[R, np.cross(T_a_b[:3, 3], R, axisb=0, axisc=0)], [np.zeros((3, 3)), R]])


def is_identity(T: np.ndarray) -> bool:
    return T.tolist() == _IDENTITY_ROWS


def exceeds(T_a_b: np.ndarray, T_a_c: np.ndarray, distance: float, angle: float) -> bool:
    """Whether two poses are more than this distance or this angle apart."""
    motion = difference(T_a_b, T_a_c).tolist()
    return math.hypot(*motion[:3]) > distance or math.hypot(*motion[3:]) > angle


def size_of(vector: np.ndarray) -> float:
    """A six-vector's length in metres. A rotation counts by how far it moves a point at 10 m."""
    values = vector.tolist()
    return math.hypot(*values[:3]) + 10 * math.hypot(*values[3:])


def renormalised(T: np.ndarray) -> np.ndarray:
    """`T` with the rounding errors of many products taken out of its rotation (one Newton step)."""
    R = T[:3, :3]
    result = T.copy()
    result[:3, :3] = 1.5 * R - 0.5 * R @ R.T @ R
    return result


@inline
def turned(T: np.ndarray, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        T[0, 0] * x + T[0, 1] * y + T[0, 2] * z,
        T[1, 0] * x + T[1, 1] * y + T[1, 2] * z,
        T[2, 0] * x + T[2, 1] * y + T[2, 2] * z,
    )


@inline
def moved(T: np.ndarray, x: float, y: float, z: float) -> tuple[float, float, float]:
    x, y, z = turned(T, x, y, z)
    return x + T[0, 3], y + T[1, 3], z + T[2, 3]
