"""Deskewing: taking the motion during a sweep out of its points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ringodom.geometry.interpolation import twist_of
from ringodom.geometry.se3 import from_vector, invert, relative
from ringodom.kernels import allocation_free_kernel, kernel, unsigned

from .features import Features

_KNOT_SHARES = np.linspace(0, 1, 17)  # of the sweep
_NO_DIRECTIONS = np.zeros((0, 3), np.float32)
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
        knots = first + (last + 1e-6 - first) * _KNOT_SHARES
        vx, vy, vz, wx, wy, wz = twist.tolist()
        centripetal = np.array([wy * vz - wz * vy, wz * vx - wx * vz, wx * vy - wy * vx, 0, 0, 0])
        poses = _parabola(knots, twist, centripetal)
        rotations = measured(knots) if measured else None
        if rotations is not None:
            poses[:, :3, :3] = rotations
        return cls(knots, poses, gyroscope=rotations is not None)

    @cached_property
    def inverse(self) -> "SweepPath":
        """The path whose `deskew` puts the skew back in."""
        return SweepPath(self.knots, invert(self.poses), self.gyroscope)

    def rates(self) -> tuple[np.ndarray, np.ndarray]:
        """The body velocity and its rate of change at the pose's instant, a six-vector each."""
        return _rates(self.knots, self.poses)

    def corrected(self, velocity: np.ndarray, acceleration: np.ndarray) -> "SweepPath":
        """With a further velocity and acceleration, a six-vector each."""
        return SweepPath(self.knots, _parabola(self.knots, velocity, acceleration) @ self.poses, self.gyroscope)

    def deskew(self, features: Features, offsets: np.ndarray) -> Features:
        """Each feature moved by the pose of its own time."""
        points = np.empty_like(features.points)
        directions = np.empty_like(features.directions)
        self._move(features.points, features.directions, offsets, points, directions)
        return Features(points, directions, features.weights, features.is_line)

    def deskew_points(self, points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        moved = np.empty(points.shape, points.dtype)
        self._move(points, _NO_DIRECTIONS, offsets, moved, _NO_DIRECTIONS)
        return moved

    def _move(self, points: np.ndarray, directions: np.ndarray, offsets: np.ndarray, *results: np.ndarray) -> None:
        _move(points, directions, offsets.astype(np.float32, copy=False), self.knots, self.poses, *results)


@kernel
def _rates(knots: np.ndarray, poses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    middle = poses[len(poses) // 2]
    half = (knots[-1] - knots[0]) / 2
    early = twist_of(relative(poses[0], middle))
    late = twist_of(relative(middle, poses[-1]))
    velocity = np.empty(6)
    acceleration = np.empty(6)
    for i in range(6):
        acceleration[i] = (late[i] - early[i]) / half**2
        velocity[i] = (early[i] + late[i]) / (2 * half) - (knots[0] + half) * acceleration[i]
    return velocity, acceleration


@kernel
def _parabola(offsets: np.ndarray, velocity: np.ndarray, acceleration: np.ndarray) -> np.ndarray:
    poses = np.empty((len(offsets), 4, 4))
    for i, t in enumerate(offsets):
        poses[i] = from_vector(t * velocity + t * t / 2 * acceleration)
    return poses


@allocation_free_kernel
def _move(
    points: np.ndarray,
    directions: np.ndarray,
    offsets: np.ndarray,
    knots: np.ndarray,
    poses: np.ndarray,
    new_points: np.ndarray,
    new_directions: np.ndarray,
) -> None:
    """Knots are milliseconds apart, so a linear blend of the two around each offset is exact enough."""
    first = knots[0]
    knots_a_second = 1 / (knots[1] - knots[0])
    for i in range(len(points)):
        place = (offsets[i] - first) * knots_a_second
        knot = min(max(int(place), 0), len(poses) - 2)
        share = place - knot
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        for axis in range(3):
            a, b, c, d = _blended_row(poses, knot, axis, share)
            new_points[i, axis] = a * x + b * y + c * z + d
            if len(directions):
                new_directions[i, axis] = a * directions[i, 0] + b * directions[i, 1] + c * directions[i, 2]


@allocation_free_kernel
def _blended_row(poses: np.ndarray, knot: int, row: int, share: float) -> tuple[float, float, float, float]:
    before, after = unsigned(knot), unsigned(knot + 1)
    return (
        poses[before, row, 0] + share * (poses[after, row, 0] - poses[before, row, 0]),
        poses[before, row, 1] + share * (poses[after, row, 1] - poses[before, row, 1]),
        poses[before, row, 2] + share * (poses[after, row, 2] - poses[before, row, 2]),
        poses[before, row, 3] + share * (poses[after, row, 3] - poses[before, row, 3]),
    )
