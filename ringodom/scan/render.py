"""A scan's points as a sensor would see them from another pose."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ringodom.geometry.se3 import moved
from ringodom.kernels import kernel

from .beam_offsets import apply_beam_offsets
from .encoder import Matrix, encode_polar
from .polar import to_polar
from .rings import recover_rings, rows_by_elevation
from .scan import Scan
from .sensor import Sensor

_BEHIND = 1.1  # a point this many times as deep as the nearest in its cell is hidden


def corrected_points(scan: Scan, sensor: Sensor, T_new_sensor: np.ndarray | None = None) -> np.ndarray:
    """(N, 4) points with the sensor's corrections, moved if a pose is given. Invalid ones become NaN."""
    T = np.eye(4) if T_new_sensor is None else np.ascontiguousarray(T_new_sensor, float)
    angle = float(sensor.elevation_correction)
    if sensor.beam_offsets:
        return _correct(_with_beam_offsets(scan, sensor), 0.0, np.inf, angle, T)
    return _correct(scan.xyzi, float(sensor.min_range), float(sensor.max_range), angle, T)


def render(xyzi: np.ndarray, sensor: Sensor, columns: int) -> Matrix:
    """Encode corrected points, in any order and from any sensor, by the beams of this one."""
    beams = _true_beams(sensor)
    polar = to_polar(xyzi, beams)
    rows = rows_by_elevation(polar, beams)
    _hide(*polar, np.array(beams.elevations), beams.heights, columns, rows)
    return encode_polar(polar, xyzi[:, 3], rows, sensor, columns)


def _with_beam_offsets(scan: Scan, sensor: Sensor) -> np.ndarray:
    """Points that are invalid or out of range go to the origin."""
    polar = to_polar(scan.xyzi, sensor)
    apply_beam_offsets(polar, recover_rings(polar, sensor, scan.ring), sensor)
    azimuth = polar.turn * np.float32(2 * np.pi)
    return np.column_stack([polar.depth * np.cos(azimuth), polar.depth * np.sin(azimuth), polar.height, scan.intensity])


@lru_cache(maxsize=32)
def _true_beams(sensor: Sensor) -> Sensor:
    return replace(sensor, elevations=tuple(angle + sensor.elevation_correction for angle in sensor.elevations))


@kernel
def _correct(xyzi: np.ndarray, near: float, far: float, angle: float, T: np.ndarray) -> np.ndarray:
    result = np.empty_like(xyzi)
    cos = np.cos(angle)
    sin = np.sin(angle)
    for i in range(len(xyzi)):
        x, y, z = xyzi[i, 0], xyzi[i, 1], xyzi[i, 2]
        depth = np.sqrt(x * x + y * y)
        gain = cos - sin * z / depth if depth > 1e-3 and near * near <= depth * depth + z * z <= far * far else np.nan
        result[i, 0], result[i, 1], result[i, 2] = moved(T, gain * x, gain * y, cos * z + sin * depth)
        result[i, 3] = xyzi[i, 3]
    return result


@kernel
def _hide(
    turn: np.ndarray,
    depth: np.ndarray,
    height: np.ndarray,
    elevations: np.ndarray,
    heights: np.ndarray,
    columns: int,
    rows: np.ndarray,
) -> None:
    """Take away the row of each point that is outside the field of view or behind another."""
    top = np.tan(1.5 * elevations[0] - 0.5 * elevations[1])
    bottom = np.tan(1.5 * elevations[-1] - 0.5 * elevations[-2])
    nearest = np.full((len(elevations), columns + 1), np.inf, np.float32)
    for i in range(len(rows)):
        if rows[i] >= 0 and heights[-1] + depth[i] * bottom <= height[i] <= heights[0] + depth[i] * top:
            column = int(turn[i] * columns)
            nearest[rows[i], column] = min(nearest[rows[i], column], depth[i])
        else:
            rows[i] = -1
    for i in range(len(rows)):
        if rows[i] >= 0 and depth[i] > _BEHIND * nearest[rows[i], int(turn[i] * columns)]:
            rows[i] = -1
