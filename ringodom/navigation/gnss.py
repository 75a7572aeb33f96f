"""GNSS logs, and their positions in a local east-north-up frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

_RADIUS = 6378137.0  # metres, of the WGS 84 ellipsoid
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_MAX_GAP = 1.5  # seconds between two fixes that a position is still interpolated over
_MAX_EXTRAPOLATION = 0.06  # seconds before the first fix and after the last
_MAX_REPEAT = 1.5  # seconds for which a log may hold one position until the receiver's next


@dataclass(frozen=True)
class Gnss:
    times: np.ndarray
    geodetic: np.ndarray  # (N, 3) latitude and longitude in degrees, and height in metres, on WGS 84
    sigmas: np.ndarray  # (N,) metres
    lever_arm: tuple[float, float, float] = (0.0, 0.0, 0.0)  # the antenna, in the LiDAR's frame
    name: str = "GNSS"

    @cached_property
    def local(self) -> np.ndarray:
        """Metres east, north and up from the first fix."""
        origin, axes = self.tangent_frame
        return (earth_centred(self.geodetic) - origin) @ axes

    @cached_property
    def tangent_frame(self) -> tuple[np.ndarray, np.ndarray]:
        """The first fix in earth-centred coordinates, and the columns east, north and up there."""
        latitude, longitude = np.radians(self.geodetic[0, :2])
        east = np.array([-np.sin(longitude), np.cos(longitude), 0])
        up = np.array([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])
        return earth_centred(self.geodetic[:1])[0], np.column_stack([east, np.cross(up, east), up])

    @cached_property
    def is_new(self) -> np.ndarray:
        """For each fix, that it is no exact repeat of the one before."""
        return np.append(True, np.diff(self.geodetic, axis=0).any(axis=1))

    @cached_property
    def is_stale(self) -> np.ndarray:
        """For each fix, that it repeats an old position, as some receivers do once they have lost the sky."""
        first_reported = np.maximum.accumulate(np.where(self.is_new, self.times, -np.inf))
        return self.times - first_reported > _MAX_REPEAT

    def at(self, time: float) -> tuple[np.ndarray, float] | None:
        """The antenna's local position and its standard deviation; None outside the log or in an outage."""
        after = int(np.clip(np.searchsorted(self.times, time), 1, len(self.times) - 1))
        start, end = self.times[after - 1 : after + 1]
        if not start - _MAX_EXTRAPOLATION <= time <= end + _MAX_EXTRAPOLATION or not 0 < end - start <= _MAX_GAP:
            return None
        if self.is_stale[after]:
            return None
        share = (time - start) / (end - start)
        weights = np.array([1 - share, share])
        return weights @ self.local[after - 1 : after + 1], float(np.abs(weights) @ self.sigmas[after - 1 : after + 1])


def earth_centred(geodetic: np.ndarray) -> np.ndarray:
    latitude, longitude = np.radians(geodetic[:, :2]).T
    height = geodetic[:, 2]
    normal = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    level = (normal + height) * np.cos(latitude)
    up = (normal * (1 - _ECCENTRICITY_SQUARED) + height) * np.sin(latitude)
    return np.column_stack([level * np.cos(longitude), level * np.sin(longitude), up])
