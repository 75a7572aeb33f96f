"""Taking the motion during a sweep out of its points."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ringodom.geometry.se3 import from_vector
from ringodom.kernels import kernel

from .icp import Features, put_moved

_KNOTS = 17
# From offsets in seconds to (N, 3, 3) rotations, or None if the gyroscope does not have them.
Turns = Callable[[np.ndarray], np.ndarray | None]


@dataclass(frozen=True)
class SweepPath:
    """The sensor's poses at even times through a sweep."""

    knots: np.ndarray  # seconds from the instant that the scan's pose refers to
    poses: np.ndarray
    gyroscope: bool = False  # whether the rotations were measured

    @classmethod
    def steady(cls, offsets: np.ndarray, twist: np.ndarray, turns: Turns | None = None) -> "SweepPath":
        """At a constant body velocity in m/s and rad/s, which is SLERP. It curves with the turn, to second order."""
        knots = knots_for(offsets)
        poses = _parabola(knots, twist, np.append(np.cross(twist[3:], twist[:3]), np.zeros(3)))
        if (rotations := turns(knots) if turns else None) is not None:
            poses[:, :3, :3] = rotations
        return cls(knots, poses, rotations is not None)

    def bent(self, bend: np.ndarray) -> "SweepPath":
        """With a further velocity and acceleration, six numbers each."""
        return replace(self, poses=_parabola(self.knots, bend[:6], bend[6:]) @ self.poses)

    def deskew(self, features: Features, offsets: np.ndarray) -> Features:
        """Each feature moved by the pose of its own time."""
        places = (offsets.astype(float) - self.knots[0]) / (self.knots[1] - self.knots[0])
        return Features(*_move(*features, places, self.poses))


def knots_for(offsets: np.ndarray) -> np.ndarray:
    first, last = (float(offsets.min()), float(offsets.max())) if len(offsets) else (0.0, 0.0)
    return np.linspace(first, last + 1e-6, _KNOTS)


@kernel
def _parabola(offsets: np.ndarray, velocity: np.ndarray, acceleration: np.ndarray) -> np.ndarray:
    poses = np.empty((len(offsets), 4, 4))
    for i, t in enumerate(offsets):
        poses[i] = from_vector(t * velocity + t * t / 2 * acceleration)
    return poses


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
