"""What an IMU and a GNSS receiver report along a true path."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

GRAVITY = 9.81
ORIGIN = (49.0, 8.4, 115.0)  # latitude, longitude and height of the world's origin; its axes are east, north, up
_WGS84_RADIUS = 6378137.0
_WGS84_ECCENTRICITY_SQUARED = 6.69437999014e-3


@dataclass(frozen=True)
class TriadErrors:
    """Standard deviations for three gyroscopes or three accelerometers, in rad/s or m/s²."""

    bias: float
    noise: float  # of each sample
    bias_walk: float = 0.0  # after one second
    gain: float = 0.0  # the share by which each axis is scaled; half as much leaks in from the other axes

    def added_to(self, values: np.ndarray, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        errors = rng.normal(0, self.bias, 3) + rng.normal(0, self.noise, values.shape)
        if self.bias_walk:
            errors += (rng.normal(0, self.bias_walk, values.shape) * np.sqrt(np.gradient(times))[:, None]).cumsum(0)
        if self.gain:
            errors += values @ rng.normal(0, self.gain * (1 + np.eye(3)) / 2)
        return values + errors


@dataclass(frozen=True)
class ImuGrade:
    gyroscope: TriadErrors
    accelerometer: TriadErrors


CALIBRATED = ImuGrade(TriadErrors(bias=1e-3, noise=2e-3), TriadErrors(bias=0.02, noise=0.03))
CONSUMER = ImuGrade(
    TriadErrors(bias=0.01, noise=3e-3, bias_walk=5e-5, gain=0.005),
    TriadErrors(bias=0.1, noise=0.04, bias_walk=5e-4, gain=0.01),
)


def measure_imu(
    times: np.ndarray, poses: np.ndarray, rng: np.random.Generator, grade: ImuGrade = CALIBRATED
) -> np.ndarray:
    """Rows of time, turn rates and specific force in the sensor's frame, with the errors of a MEMS unit."""
    rotations = Rotation.from_matrix(poses[:, :3, :3])
    between = (rotations[:-1].inv() * rotations[1:]).as_rotvec() / np.diff(times)[:, None]
    rates = (np.concatenate([between[:1], between]) + np.concatenate([between, between[-1:]])) / 2
    acceleration = np.gradient(np.gradient(poses[:, :3, 3], times, axis=0), times, axis=0)
    force = rotations.inv().apply(acceleration + np.array([0, 0, GRAVITY]))
    rates = grade.gyroscope.added_to(rates, times, rng)
    force = grade.accelerometer.added_to(force, times, rng)
    return np.column_stack([times, rates, force])


def measure_gnss(times: np.ndarray, positions: np.ndarray, sigma: float, rng: np.random.Generator) -> np.ndarray:
    """Rows of time, latitude and longitude in degrees, height, and the noise's standard deviation in metres."""
    return _fixes(times, positions + rng.normal(0, sigma, positions.shape), sigma)


def measure_urban_gnss(
    times: np.ndarray, positions: np.ndarray, sigma: float, rng: np.random.Generator, wander_seconds: float = 60.0
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `measure_gnss` from a receiver among buildings, and which of them are jumps.

    Nine tenths of the error's variance wander slowly, and heights are twice as uncertain. About once a minute the
    fixes jump by ten sigmas, of which the stated sigma says nothing, and as often there is an outage. Each lasts for
    up to ten seconds, or a tenth of a short log.
    """
    wander = rng.normal(0, 1, positions.shape)
    for index, kept in enumerate(np.exp(-np.diff(times) / wander_seconds), 1):
        wander[index] = kept * wander[index - 1] + np.sqrt(1 - kept**2) * wander[index]
    errors = sigma * (np.sqrt(0.9) * wander + np.sqrt(0.1) * rng.normal(0, 1, positions.shape)) * [1, 1, 2]

    span = np.ptp(times)

    def spell() -> np.ndarray:
        start = rng.uniform(times[0], times[-1])
        return (times >= start) & (times < start + rng.uniform(0.2, 1) * min(10, span / 10))

    jumps = np.zeros(len(times), bool)
    received = np.ones(len(times), bool)
    for _ in range(max(round(span / 60), 1)):
        jump = spell()
        direction = rng.normal(0, 1, 3)
        errors[jump] += 10 * sigma * direction / np.linalg.norm(direction)
        jumps |= jump
        received &= ~spell()
    return _fixes(times, positions + errors, sigma)[received], jumps[received]


def _fixes(times: np.ndarray, positions: np.ndarray, sigma: float) -> np.ndarray:
    east, north, up = positions.T
    latitude, longitude, height = ORIGIN
    flattening = 1 - _WGS84_ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    meridian = _WGS84_RADIUS * (1 - _WGS84_ECCENTRICITY_SQUARED) / flattening**1.5 + height
    vertical = _WGS84_RADIUS / np.sqrt(flattening) + height
    # Parallels curve away from the tangent plane's east, and the ground drops from under it.
    latitudes = latitude + np.degrees((north - east**2 * np.tan(np.radians(latitude)) / (2 * vertical)) / meridian)
    longitudes = longitude + np.degrees(east / (vertical * np.cos(np.radians(latitudes))))
    heights = height + up + (east**2 + north**2) / (2 * vertical)
    return np.column_stack([times, latitudes, longitudes, heights, np.full(len(times), sigma)])


def measure_orientation(times: np.ndarray, rotations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """What an attitude filter reports while it is carried: errors of half a degree that last for a second or so."""
    errors = gaussian_filter1d(rng.normal(0, 1, (len(times), 3)), 0.5 / np.median(np.diff(times)), axis=0, mode="wrap")
    return Rotation.from_rotvec(errors * np.radians(0.5) / errors.std()).as_matrix() @ rotations
