"""IMU logs as rotations of the LiDAR: orientations, or gyroscope rates integrated. Accelerations go with them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ringodom.errors import InputError, warn
from ringodom.geometry.interpolation import interpolate_rotations
from ringodom.geometry.se3 import rotation_of, rotation_vector

from .gyroscope import integrate

_MAX_RATE = 15.0  # rad/s; 860°/s is beyond anything that carries a spinning LiDAR
_MAX_EXTRAPOLATION = 0.06  # seconds beyond the ends of a log
_MAX_INTERVAL = 0.25  # seconds between samples; a longer one is a gap, unless the log is that sparse throughout


@dataclass(frozen=True)
class Imu:
    """Orientations `R_world_sensor` at rising times."""

    times: np.ndarray
    rotations: np.ndarray  # (N, 3, 3)
    integrated: bool = False  # from rates, so that the world frame is arbitrary and drifts
    name: str = "IMU"
    forces: np.ndarray | None = None  # (N, 3) the accelerometer's readings, in the sensor's axes

    @classmethod
    def from_rates(
        cls, times: np.ndarray, rates: np.ndarray, forces: np.ndarray | None = None, name: str = "IMU"
    ) -> "Imu":
        """Integrate (N, 3) body rates in rad/s, less their bias. The accelerometer's `forces` help to find it."""
        top = np.percentile(np.linalg.norm(rates, axis=1), 99.5)
        if top > np.degrees(_MAX_RATE):
            raise InputError(f"{name}: turn rates reach {top:.0f}, too much even for degrees a second; use rad/s")
        if top > _MAX_RATE:
            warn(f"{name}: the IMU's turn rates reach {top:.0f}, so they are taken as degrees a second")
            rates = np.radians(rates)
        return cls(times, integrate(times, rates, forces), True, name, forces)

    def mounted(self, R_sensor_imu: np.ndarray | None = None, time_offset: float = 0.0) -> "Imu":
        """The same log for a LiDAR turned against the IMU, whose clock reads the IMU's plus `time_offset`."""
        log = replace(self, times=self.times + time_offset)
        if R_sensor_imu is None:
            return log
        R_imu_sensor = np.asarray(R_sensor_imu).T
        forces = None if self.forces is None else self.forces @ R_imu_sensor
        return replace(log, rotations=self.rotations @ R_imu_sensor, forces=forces)

    def changed_by(self, change: Callable[["Imu"], "Imu"]) -> "Imu":
        """`change(self)`. The ROS node's log, which is still growing, also applies it to the samples to come."""
        return change(self)

    def covers(self, start: float, end: float) -> bool:
        """Whether the log gives the rotation from one time to the other."""
        return self.why_not_covered(start, end) is None

    def orientation(self, time: float) -> np.ndarray:
        """SLERP at a scan's time. A time that the log does not cover is an error."""
        self._require(time, time)
        if len(self.times) == 1:
            return self.rotations[0]
        after = self._sample_after(time)
        interval = max(self.times[after] - self.times[after - 1], 1e-9)
        step = rotation_vector(self.rotations[after - 1].T @ self.rotations[after])
        return self.rotations[after - 1] @ rotation_of(step * (time - self.times[after - 1]) / interval)

    def rotation_between(self, start: float, end: float) -> np.ndarray:
        """R_start_end."""
        self._require(start, end)
        return self.orientation(start).T @ self.orientation(end)

    def turns(self, time: float, offsets: np.ndarray) -> np.ndarray | None:
        """The rotations at rising offsets from a time. None if the log is too sparse for them, or ends among them."""
        start, end = time + offsets[[0, -1]]
        first, last = np.searchsorted(self.times, [start, end])
        if last - first < 4 or first == 0 or last == len(self.times) or not self.covers(start, end):
            return None
        samples = first - 1 + np.unique(self.times[first - 1 : last + 1], return_index=True)[1]
        rotations = interpolate_rotations(self.times[samples], self.rotations[samples], time + offsets)
        return self.orientation(time).T @ rotations

    def _require(self, start: float, end: float) -> None:
        if cause := self.why_not_covered(start, end):
            raise InputError(f"{self.name}: {cause}")

    def why_not_covered(self, start: float, end: float) -> str | None:
        times = self.times
        first, last = self._sample_after(start), self._sample_after(end)
        period = float(np.median(np.diff(times[max(0, last - 10) : last + 10]))) if len(times) > 1 else 0.0
        margin = max(period, _MAX_EXTRAPOLATION)
        for time in (start, end):
            if not times[0] - margin <= time <= times[-1] + margin:
                return f"covers {times[0]:.3f} to {times[-1]:.3f} s, but there is a scan at {time:.3f} s"
        # Orientations need samples only around the two times. Rates that were lost between them are lost for good.
        samples = np.arange(first, last + 1) if self.integrated else np.array([first, last])
        before, after = times[samples - 1], times[samples]
        is_gap = (after - before > max(5 * period, _MAX_INTERVAL)) & (before < end) & (after > start)
        if not self.integrated:
            is_gap &= (before < [start, end]) & (after > [start, end])
        if is_gap.any():
            return f"has a gap of {(after - before)[is_gap][0]:.2f} s after {before[is_gap][0]:.3f} s"
        return None

    def _sample_after(self, time: float) -> int:
        return int(np.clip(np.searchsorted(self.times, time), 1, len(self.times) - 1))
