"""A unit's own calibration: moving each point by the offsets of the beam that measured it."""

from functools import lru_cache

import numpy as np

from ringodom.kernels import kernel

from .polar import Polar
from .sensor import Sensor

_F = np.float32


def apply_beam_offsets(polar: Polar, rows: np.ndarray, sensor: Sensor) -> None:
    """Correct the points in place. Elevation and range are measured from where the beam crosses the spin axis."""
    _apply(*polar, rows, *_tables(sensor))


@lru_cache(maxsize=32)
def _tables(sensor: Sensor) -> tuple[np.ndarray, ...]:
    offsets = sensor.beam_offsets
    assert offsets is not None
    turns = np.array(offsets.azimuth) / (2 * np.pi)
    cosines, sines = np.cos(offsets.elevation), np.sin(offsets.elevation)
    tables = (sensor.heights, cosines, sines, offsets.range, turns, offsets.height)
    return tuple(np.array(table, np.float32) for table in tables)


@kernel
def _apply(
    turn: np.ndarray,
    depth: np.ndarray,
    height: np.ndarray,
    rows: np.ndarray,
    beam_heights: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
    range_offsets: np.ndarray,
    turn_offsets: np.ndarray,
    height_offsets: np.ndarray,
) -> None:
    for i in range(len(rows)):
        row = rows[i]
        if row < 0:
            continue
        out = depth[i]
        up = height[i] - beam_heights[row]
        gain = max(_F(1) + range_offsets[row] / np.sqrt(out * out + up * up), _F(1e-3))
        out *= gain
        up *= gain
        depth[i] = max(out * cosines[row] - up * sines[row], _F(1e-3) * out)  # a depth of 0 would mark it invalid
        height[i] = up * cosines[row] + out * sines[row] + beam_heights[row] + height_offsets[row]
        shifted = turn[i] + turn_offsets[row]
        turn[i] = min(shifted - np.floor(shifted), _F(0.9999999))
