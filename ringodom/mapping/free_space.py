"""How far one scan saw in each direction, and what that says about points of other scans.

The image is binned by direction, not by beam, so it serves deskewed scans, merged sensors and those without rings.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ringodom.geometry.se3 import moved
from ringodom.kernels import allocation_free_kernel, inline, kernel
from ringodom.scan.polar import turn_of

_COLUMNS = 720
_ROWS = 360  # even steps in the sine of the elevation: 0.32° at the horizon
_MAX_ROW_GAP = 16  # between a direction and the next ray above or below it
_MAX_MISS = 1.0  # metres; a ray that passes farther above or below a place does not show it free
_MAX_COLUMN_GAP = 4
_METRES_PER_COUNT = 0.01
_NO_RAY = 0xFFFF
_TOLERANCE_PER_METRE = 0.005  # of range


class Votes(NamedTuple):
    """Weighted counts of views, for each point."""

    free: np.ndarray
    occupied: np.ndarray

    @classmethod
    def none(cls, count: int) -> "Votes":
        return cls(np.zeros(count), np.zeros(count))


@dataclass(frozen=True)
class FreeSpace:
    """For each direction, the shortest of the rays around it; 0 where rays do not surround it."""

    counts: np.ndarray  # (rows, _COLUMNS) uint16
    gaps: np.ndarray  # uint8: how many rows away the farthest of those rays is
    first_row: int  # the rows outside the field of view are left out

    @classmethod
    def of(cls, points: np.ndarray) -> "FreeSpace":
        """From finite points in the LiDAR's frame."""
        nearest = _nearest_per_bin(points)
        rows = np.flatnonzero((nearest != _NO_RAY).any(axis=1))
        first, last = (int(rows[0]), int(rows[-1])) if len(rows) else (0, 0)
        nearest = nearest[first : last + 1]
        return cls(*_with_sides(nearest, *_above_and_below(nearest)), first)

    def vote(
        self,
        points: np.ndarray,
        T_lidar_points: np.ndarray,
        tolerance: float,
        weights: tuple[float, float],
        votes: Votes,
    ) -> None:
        """Add the first weight to the free votes of some points, and the second to the occupied votes of others.

        A point is free if all rays around it went past it, and occupied if the shortest ended at it. From farther away
        than the points' own origin, the rays are sparser and can pass on both sides of a pole, so free counts for less.
        """
        T_lidar_points = np.ascontiguousarray(T_lidar_points)
        _vote(self.counts, self.gaps, self.first_row, points, T_lidar_points, tolerance, *weights, *votes)


@inline
def _bin_of(x: float, y: float, z: float, distance: float) -> tuple[int, int]:
    row = min(int((z / distance + 1) * (_ROWS / 2)), _ROWS - 1)
    return row, min(int(turn_of(np.float32(x), np.float32(y)) * _COLUMNS), _COLUMNS - 1)


@kernel
def _nearest_per_bin(points: np.ndarray) -> np.ndarray:
    nearest = np.full((_ROWS, _COLUMNS), _NO_RAY, np.uint16)
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        distance = np.sqrt(x * x + y * y + z * z)
        if x * x + y * y > 1e-6:
            row, column = _bin_of(x, y, z, distance)
            nearest[row, column] = min(nearest[row, column], int(min(distance / _METRES_PER_COUNT, _NO_RAY - 1)))
    return nearest


@kernel
def _above_and_below(nearest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each bin, the shortest of its own ray and the next above and below, and the rows to the farther of those.

    The ray below keeps ground at a grazing angle from looking free. Where one is missing, the range is 0.
    """
    rows, columns = nearest.shape
    shortest = nearest.copy()
    gaps = np.zeros((rows, columns), np.uint8)
    for upwards in (True, False):
        ray = np.zeros(columns, np.uint16)
        gap = np.ones(columns, np.int32)
        for step in range(rows):
            row = step if upwards else rows - 1 - step
            for column in range(columns):
                shortest[row, column] = min(shortest[row, column], ray[column] if gap[column] <= _MAX_ROW_GAP else 0)
                gaps[row, column] = max(gaps[row, column], min(gap[column], _MAX_ROW_GAP))
                has_ray = nearest[row, column] != _NO_RAY
                ray[column] = nearest[row, column] if has_ray else ray[column]
                gap[column] = 1 if has_ray else gap[column] + 1
    return shortest, gaps


@kernel
def _with_sides(
    nearest: np.ndarray, in_column: np.ndarray, gaps_in_column: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same with the next column on each side that has rays. That keeps edges and walls from looking free."""
    shortest = np.zeros_like(in_column)
    gaps = np.zeros_like(gaps_in_column)
    for row in range(len(nearest)):
        for column in range(_COLUMNS):
            result = in_column[row, column] if in_column[row, column] else nearest[row, column]
            for side in (1, _COLUMNS - 1):
                beside = column
                for _ in range(_MAX_COLUMN_GAP):
                    beside = (beside + side) % _COLUMNS
                    if in_column[row, beside]:
                        break
                result = min(result, in_column[row, beside])
                gaps[row, column] = max(gaps[row, column], gaps_in_column[row, beside])
            shortest[row, column] = result
    return shortest, gaps


@allocation_free_kernel
def _vote(
    counts: np.ndarray,
    gaps: np.ndarray,
    first_row: int,
    points: np.ndarray,
    T: np.ndarray,
    tolerance: float,
    free_weight: float,
    occupied_weight: float,
    free: np.ndarray,
    occupied: np.ndarray,
) -> None:
    for i in range(len(points)):
        x, y, z = moved(T, points[i, 0], points[i, 1], points[i, 2])
        if not x * x + y * y > 1e-6:
            continue
        distance = np.sqrt(x * x + y * y + z * z)
        row, column = _bin_of(x, y, z, distance)
        if not 0 <= row - first_row < len(counts) or counts[row - first_row, column] == 0:
            continue
        beyond = counts[row - first_row, column] * _METRES_PER_COUNT - distance
        limit = tolerance + _TOLERANCE_PER_METRE * distance
        if abs(beyond) <= limit:
            occupied[i] += occupied_weight
        elif beyond > 0 and gaps[row - first_row, column] * distance < _MAX_MISS * (_ROWS / 2):
            ray_density = (points[i, 0] ** 2 + points[i, 1] ** 2 + points[i, 2] ** 2) / distance**2
            free[i] += free_weight * min(ray_density, 1.0)
