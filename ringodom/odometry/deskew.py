"""Taking the motion during a sweep out of its points."""

from collections.abc import Callable

import numpy as np

from ringodom.geometry.se3 import from_vector
from ringodom.kernels import kernel
from ringodom.registration.icp import Features, put_moved

_KNOTS = 17
# From offsets in seconds to (N, 3, 3) rotations, or None if the gyroscope does not have them.
Turns = Callable[[np.ndarray], np.ndarray | None]


def sweep_poses(twist: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The sensor's poses at these offsets from the middle of the sweep, at a constant body velocity.

    A constant turn rate is SLERP. The path bends with the turn, to second order.
    """
    shifts = offsets[:, None] * twist[:3] + offsets[:, None] ** 2 / 2 * np.cross(twist[3:], twist[:3])
    return np.array([from_vector(vector) for vector in np.concatenate([shifts, offsets[:, None] * twist[3:]], axis=1)])


def deskew(features: Features, offsets: np.ndarray, twist: np.ndarray, turns: Turns | None = None) -> Features:
    """The features as they would have been seen all at once, at offset 0. `twist` is in m/s and rad/s."""

    def poses_at(knots: np.ndarray) -> np.ndarray:
        poses = sweep_poses(twist, knots)
        if turns is not None and (rotations := turns(knots)) is not None:
            poses[:, :3, :3] = rotations
        return poses

    return move_along(features, offsets, poses_at)


def move_along(features: Features, offsets: np.ndarray, poses_at: Callable[[np.ndarray], np.ndarray]) -> Features:
    """Each feature moved by the pose of its own time."""
    if not len(offsets):
        return features
    knots = np.linspace(float(offsets.min()), float(offsets.max()) + 1e-6, _KNOTS)
    places = (offsets.astype(float) - knots[0]) / (knots[1] - knots[0])
    return Features(*_move(*features, places, poses_at(knots)))


@kernel
def _move(
    points: np.ndarray, attributes: np.ndarray, places: np.ndarray, poses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Blend the two poses around each place. Knots are milliseconds apart, so the chord is the arc."""
    result, directions, T = np.empty_like(points), np.empty_like(attributes), np.empty((3, 4))
    for i in range(len(points)):
        knot = min(max(int(places[i]), 0), len(poses) - 2)
        share = places[i] - knot
        for a in range(3):
            for b in range(4):
                T[a, b] = poses[knot, a, b] + share * (poses[knot + 1, a, b] - poses[knot, a, b])
        put_moved(T, points, attributes, i, result, directions)
    return result, directions
