"""Deskewing: taking the motion during a sweep out of its points."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ringodom.geometry.se3 import from_vector, invert
from ringodom.kernels import kernel

from .features import Features

_KNOTS = 17
# From time offsets in seconds to (N, 3, 3) rotations, or None if the gyroscope did not measure them.
SweepRotations = Callable[[np.ndarray], np.ndarray | None]


@dataclass(frozen=True)
class SweepPath:
    """The sensor's poses at even times through a sweep, in its frame at the instant that the scan's pose refers to."""

    knots: np.ndarray  # seconds from that instant
    poses: np.ndarray
    gyroscope: bool = False  # whether the rotations were measured

    @classmethod
    def constant_velocity(
        cls, offsets: np.ndarray, twist: np.ndarray, measured: SweepRotations | None = None
    ) -> "SweepPath":
        """A path that covers the time offsets, at a body velocity in m/s and rad/s. It curves, to second order."""
        first, last = (float(offsets.min()), float(offsets.max())) if len(offsets) else (0.0, 0.0)
        knots = np.linspace(first, last + 1e-6, _KNOTS)
        centripetal = np.append(np.cross(twist[3:], twist[:3]), np.zeros(3))
        poses = _parabola(knots, twist, centripetal)
        rotations = measured(knots) if measured else None
        if rotations is not None:
            poses[:, :3, :3] = rotations
        return cls(knots, poses, gyroscope=rotations is not None)

    @cached_property
    def inverse(self) -> "SweepPath":
        """The path whose `deskew` puts the skew back in."""
        return replace(self, poses=invert(self.poses))

    def corrected(self, velocity: np.ndarray, acceleration: np.ndarray) -> "SweepPath":
        """With a further velocity and acceleration, a six-vector each."""
        return replace(self, poses=_parabola(self.knots, velocity, acceleration) @ self.poses)

    def deskew(self, features: Features, offsets: np.ndarray) -> Features:
        """Each feature moved by the pose of its own time."""
        places = self._places(offsets)
        points = _move(features.points, places, self.poses, 1.0)
        directions = _move(features.directions, places, self.poses, 0.0)
        return Features(points, directions, features.weights, features.is_line)

    def deskew_points(self, points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return _move(points, self._places(offsets), self.poses, 1.0)

    def _places(self, offsets: np.ndarray) -> np.ndarray:
        """The offsets as fractional knot numbers."""
        return (offsets.astype(float) - self.knots[0]) / (self.knots[1] - self.knots[0])


@kernel
def _parabola(offsets: np.ndarray, velocity: np.ndarray, acceleration: np.ndarray) -> np.ndarray:
    poses = np.empty((len(offsets), 4, 4))
    for i, t in enumerate(offsets):
        poses[i] = from_vector(t * velocity + t * t / 2 * acceleration)
    return poses


@kernel
def _move(vectors: np.ndarray, places: np.ndarray, poses: np.ndarray, w: float) -> np.ndarray:
    """`w` is the homogeneous coordinate: 1 for points, 0 for directions.

    Knots are milliseconds apart, so a linear blend of the two around each place is exact enough.
    """
    result = np.empty_like(vectors)
    for i in range(len(vectors)):
        knot = np.uint32(min(max(int(places[i]), 0), len(poses) - 2))
        following = knot + np.uint32(1)
        share = places[i] - knot
        x, y, z = vectors[i, 0], vectors[i, 1], vectors[i, 2]
        for a in range(3):
            before = poses[knot, a, 0] * x + poses[knot, a, 1] * y + poses[knot, a, 2] * z + poses[knot, a, 3] * w
            after = poses[following, a, 0] * x + poses[following, a, 1] * y + poses[following, a, 2] * z
            after += poses[following, a, 3] * w
            result[i, a] = before + share * (after - before)
    return result
