"""How much of one scan another can see, by a spherical z-buffer (Veľas 2020, section 7.4.5)."""

import numpy as np

from ringodom.geometry.se3 import moved
from ringodom.kernels import inline, kernel
from ringodom.scan.polar import turn_of

# The tolerance for the guess's error.
_RANGE_SHARE = 0.1
_METRES = 0.3
_COLUMNS = 120


def overlap(source: np.ndarray, target: np.ndarray, T_target_source: np.ndarray, row_height: float = 0.02) -> float:
    """The share of the source's points that are no farther than the nearest target point in their direction.

    `row_height` is the buffer's step in elevation, in radians. It should be no less than the gap between beams.
    """
    return _overlap(source, target, T_target_source, row_height) if len(source) else 0.0


@inline
def _cell_and_range(x: float, y: float, z: float, row_height: float) -> tuple[int, int, float]:
    depth = np.float32(np.sqrt(x * x + y * y) + 1e-9)
    from_zenith = 2 * np.pi * turn_of(np.float32(z), depth)
    column = int(turn_of(np.float32(x + 1e-9), np.float32(y)) * _COLUMNS)
    return int(from_zenith / row_height), column, np.sqrt(depth * depth + z * z)


@kernel
def _overlap(source: np.ndarray, target: np.ndarray, T: np.ndarray, row_height: float) -> float:
    nearest = np.full((int(2 * np.pi / row_height) + 2, _COLUMNS), np.inf)
    for i in range(len(target)):
        row, column, distance = _cell_and_range(target[i, 0], target[i, 1], target[i, 2], row_height)
        nearest[row, column] = min(nearest[row, column], distance)
    visible = 0
    for i in range(len(source)):
        x, y, z = moved(T, source[i, 0], source[i, 1], source[i, 2])
        row, column, distance = _cell_and_range(x, y, z, row_height)
        visible += nearest[row, column] < np.inf and distance < nearest[row, column] * (1 + _RANGE_SHARE) + _METRES
    return visible / len(source)
