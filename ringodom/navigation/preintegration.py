"""An accelerometer's readings between two scans, integrated so that its axes and gains can still be chosen."""

from dataclasses import dataclass

import numpy as np

from ringodom.geometry.se3 import cross_matrix

from .imu import Imu

GRAVITY = 9.80665
_USUAL_UNITS = (1.0, GRAVITY)
_MAX_JOLT = 2.0  # the factor by which the first readings may differ from gravity, and still be taken in one of those
_MAX_FORCE = 16 * GRAVITY  # the widest range of a MEMS unit
_NOISE_SECONDS = 2.0  # that the noise is averaged over
_MIN_LIVE_NOISE = 1e-3  # m/s²


@dataclass(frozen=True)
class Preintegration:
    """In the world's axes. The true specific force is `gains @ reading − bias`, for a 3 × 3 matrix of gains."""

    seconds: float
    velocity_by_gains: np.ndarray  # (3, 9), to be multiplied by the flattened gains
    position_by_gains: np.ndarray
    velocity_by_bias: np.ndarray  # (3, 3)
    position_by_bias: np.ndarray
    position_by_lever_arm: np.ndarray  # the LiDAR swings about the IMU as the rig turns
    noise_density: float  # m/s² / √Hz


class Preintegrator:
    """It finds the readings' unit from gravity, and their noise from their differences."""

    def __init__(self) -> None:
        self.unit: float | None = None  # m/s² for each unit of the readings
        self._variance: float | None = None  # of one reading

    def integrate(
        self, imu: Imu, start: float, end: float, R_world_start: np.ndarray, gyroscope_bias: np.ndarray
    ) -> Preintegration | None:
        """None if readings are missing, impossible or frozen. The log must cover the interval."""
        first = max(int(np.searchsorted(imu.times, start, side="right")) - 1, 0)
        last = min(int(np.searchsorted(imu.times, end)), len(imu.times) - 1)
        if imu.forces is None or last <= first or end <= start:
            return None
        times = imu.times[first : last + 1]
        forces = self._checked(imu.forces[first : last + 1], end - start)
        if forces is None or self._variance is None:
            return None

        knots = np.concatenate([[start], times[1:-1], [end]])
        forces = _interpolated(times, forces, knots)
        rotations = _interpolated(times, imu.rotations[first : last + 1], knots)
        unbiased = np.eye(3) - cross_matrix(np.outer(knots - start, gyroscope_bias))
        rotations = R_world_start @ rotations[0].T @ rotations @ unbiased
        by_gains = (rotations[:, :, :, None] * forces[:, None, None, :]).reshape(-1, 3, 9)

        halves = np.diff(knots) / 2
        once = np.append(halves, 0) + np.append(0, halves)  # the trapezoidal rule
        twice = once * (end - knots)
        return Preintegration(
            end - start,
            np.tensordot(once, by_gains, 1),
            np.tensordot(twice, by_gains, 1),
            -np.tensordot(once, rotations, 1),
            -np.tensordot(twice, rotations, 1),
            rotations[-1] - rotations[0],
            float(np.sqrt(self._variance * (times[-1] - times[0]) / (len(times) - 1))),
        )

    def _checked(self, readings: np.ndarray, seconds: float) -> np.ndarray | None:
        """In m/s²."""
        with np.errstate(over="ignore"):
            sizes = np.linalg.norm(readings, axis=1)
        if not (np.isfinite(sizes).all() and sizes.all()):
            return None
        if self.unit is None:
            unit = GRAVITY / float(np.median(sizes))
            self.unit = next((usual for usual in _USUAL_UNITS if 1 / _MAX_JOLT < unit / usual < _MAX_JOLT), unit)
        forces = self.unit * readings
        variance = float(np.mean(np.diff(forces, axis=0) ** 2)) / 2
        usual = variance if self._variance is None else self._variance
        is_frozen = variance == 0 and usual > _MIN_LIVE_NOISE**2
        if is_frozen or self.unit * sizes.max() > _MAX_FORCE:
            return None
        self._variance = variance + (usual - variance) * float(np.exp(-seconds / _NOISE_SECONDS))
        return forces


def _interpolated(times: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Linearly, which is exact enough for rotation matrices a sample apart."""
    after = np.clip(np.searchsorted(times, at), 1, len(times) - 1)
    shares = (at - times[after - 1]) / np.maximum(times[after] - times[after - 1], 1e-9)
    shares = np.clip(shares, 0, 1).reshape(-1, *[1] * (values.ndim - 1))
    return values[after - 1] + shares * (values[after] - values[after - 1])
