"""Points in cylindrical coordinates: the one pass over a scan that ring recovery and the encoder share."""

from typing import NamedTuple

import numpy as np

from ringodom.kernels import inline, kernel

from .sensor import Sensor

_F = np.float32


class Polar(NamedTuple):
    turn: np.ndarray  # azimuth as a share of the full turn in [0, 1), anticlockwise from straight ahead
    depth: np.ndarray  # horizontal distance; 0 marks a point that is not finite or is out of range
    height: np.ndarray


def to_polar(xyzi: np.ndarray, sensor: Sensor) -> Polar:
    return polar_and_intensity(xyzi, sensor)[0]


def polar_and_intensity(xyzi: np.ndarray, sensor: Sensor) -> tuple[Polar, np.ndarray]:
    """The intensities are a contiguous copy."""
    turn, depth, height, intensity = np.empty((4, len(xyzi)), np.float32)
    _fill_polar(xyzi.reshape(-1), _F(sensor.min_range), _F(sensor.max_range), turn, depth, height, intensity)
    return Polar(turn, depth, height), intensity


@inline
def turn_of(x: np.float32, y: np.float32) -> np.float32:
    """atan2(y, x) / 2π in [0, 1), within 2·10⁻⁷ turns. Unlike the C library's, it vectorises.

    The polynomial is Abramowitz and Stegun's 4.4.49.
    """
    steep = abs(y) > abs(x)
    ratio = (abs(x) if steep else abs(y)) / (abs(y) if steep else abs(x))
    s = ratio * ratio
    series = _F(-0.0752896400) + s * (_F(0.0429096138) + s * (_F(-0.0161657367) + s * _F(0.0028662257)))
    series = _F(-0.3333314528) + s * (_F(0.1999355085) + s * (_F(-0.1420889944) + s * (_F(0.1065626393) + s * series)))
    turn = ratio * (_F(1) + s * series) * _F(0.5 / np.pi)
    turn = _F(0.25) - turn if steep else turn
    turn = _F(0.5) - turn if x < 0 else turn
    turn = _F(1) - turn if y < 0 else turn
    return turn if turn < _F(0.9999999) else _F(0.9999999)


@kernel
def _fill_polar(
    flat: np.ndarray,
    near: np.float32,
    far: np.float32,
    turn: np.ndarray,
    depth: np.ndarray,
    height: np.ndarray,
    intensity: np.ndarray,
) -> None:
    """Since it reads all four values of a point, it compiles to shuffles. Three would be gathered, which is slower."""
    for i in range(len(turn)):
        x, y, z = flat[4 * i], flat[4 * i + 1], flat[4 * i + 2]
        intensity[i] = flat[4 * i + 3]
        level = x * x + y * y
        squared = level + z * z
        usable = (squared >= near * near) & (squared <= far * far) & (level > _F(1e-6))  # false for NaN
        turn[i] = turn_of(x, y) if usable else _F(0)
        depth[i] = np.sqrt(level) if usable else _F(0)
        height[i] = z if usable else _F(0)
