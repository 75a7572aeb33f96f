"""A scan's points as a sensor would see them from another pose."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ringodom.geometry.se3 import moved
from ringodom.kernels import kernel

from .beam_offsets import apply_beam_offsets
from .encoder import Matrix, encode_polar
from .polar import polar_and_intensity, to_polar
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


def moved_points(xyzi: np.ndarray, T_new_old: np.ndarray) -> np.ndarray:
    """Corrected points in another frame."""
    return _correct(xyzi, 0.0, np.inf, 0.0, np.ascontiguousarray(T_new_old, float))


def render(xyzi: np.ndarray, sensor: Sensor, columns: int) -> Matrix:
    """Encode corrected points, in any order and from any sensor, by the beams of this one."""
    beams = _true_beams(sensor)
    polar, intensity = polar_and_intensity(xyzi, beams)
    rows = rows_by_elevation(polar, beams)
    _hide(*polar, np.array(beams.elevations), beams.heights, columns, rows)
    return encode_polar(polar, intensity, rows, sensor, columns)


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
    """Flat arrays and no branches let the loop vectorise."""
    values = xyzi.ravel()
    result = np.empty_like(values)
    T_single = T.astype(np.float32)
    cos = np.float32(np.cos(angle))
    sin = np.float32(np.sin(angle))
    for i in range(len(xyzi)):
        x, y, z = values[4 * i], values[4 * i + 1], values[4 * i + 2]
        depth = np.sqrt(x * x + y * y)
        square = depth * depth + z * z
        is_valid = (depth > np.float32(1e-3)) & (square >= np.float32(near * near)) & (square <= np.float32(far * far))
        gain = cos - sin * z / depth if is_valid else np.float32(np.nan)
        result[4 * i], result[4 * i + 1], result[4 * i + 2] = moved(T_single, gain * x, gain * y, cos * z + sin * depth)
        result[4 * i + 3] = values[4 * i + 3]
    return result.reshape(-1, 4)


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
    highest, lowest = heights[0], heights[-1]
    nearest = np.full(len(elevations) * (columns + 1) + 1, np.inf, np.float32)  # the last is for points with no row
    cells = np.empty(len(rows), np.uint32)
    for i in range(len(rows)):
        is_in_view = (height[i] >= lowest + depth[i] * bottom) & (height[i] <= highest + depth[i] * top)
        rows[i] = rows[i] if is_in_view else -1
        cells[i] = rows[i] * (columns + 1) + np.int32(turn[i] * columns) if rows[i] >= 0 else len(nearest) - 1
    for i in range(len(rows)):
        nearest[cells[i]] = min(nearest[cells[i]], depth[i])
    for i in range(len(rows)):
        rows[i] = -1 if depth[i] > _BEHIND * nearest[cells[i]] else rows[i]
