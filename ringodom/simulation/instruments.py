"""What an IMU and a GNSS receiver report along a true path."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

GRAVITY = 9.81
ORIGIN = (49.0, 8.4, 115.0)  # latitude, longitude and height of the world's origin; its axes are east, north, up
_WGS84_RADIUS = 6378137.0
_WGS84_ECCENTRICITY_SQUARED = 6.69437999014e-3


def measure_imu(times: np.ndarray, poses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rows of time, turn rates and specific force in the sensor's frame, with the noise and bias of a MEMS unit."""
    rotations = Rotation.from_matrix(poses[:, :3, :3])
    between = (rotations[:-1].inv() * rotations[1:]).as_rotvec() / np.diff(times)[:, None]
    rates = (np.concatenate([between[:1], between]) + np.concatenate([between, between[-1:]])) / 2
    acceleration = np.gradient(np.gradient(poses[:, :3, 3], times, axis=0), times, axis=0)
    force = rotations.inv().apply(acceleration + np.array([0, 0, GRAVITY]))
    rates += rng.normal(0, 1e-3, 3) + rng.normal(0, 2e-3, rates.shape)
    force += rng.normal(0, 0.02, 3) + rng.normal(0, 0.03, force.shape)
    return np.column_stack([times, rates, force])


def measure_gnss(times: np.ndarray, positions: np.ndarray, sigma: float, rng: np.random.Generator) -> np.ndarray:
    """Rows of time, latitude and longitude in degrees, height, and the noise's standard deviation in metres."""
    east, north, up = (positions + rng.normal(0, sigma, positions.shape)).T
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
