"""IMU logs as rotations of the LiDAR: orientations, or gyroscope rates integrated."""

from dataclasses import dataclass, replace

import numpy as np

from ringodom.errors import InputError
from ringodom.geometry.interpolation import interpolate_rotations
from ringodom.geometry.se3 import from_vector, pose, to_vector

from .gyroscope import integrate

_MAX_RATE = 15.0  # rad/s; 860°/s is beyond anything that carries a spinning LiDAR


@dataclass(frozen=True)
class Imu:
    """Orientations `R_world_sensor` at rising times."""

    times: np.ndarray
    rotations: np.ndarray  # (N, 3, 3)
    integrated: bool = False  # from rates, so that the world frame is arbitrary and drifts
    name: str = "IMU"

    @classmethod
    def from_rates(
        cls, times: np.ndarray, rates: np.ndarray, forces: np.ndarray | None = None, name: str = "IMU"
    ) -> "Imu":
        """Integrate (N, 3) body rates in rad/s, less their bias. The accelerometer's `forces` help to find it."""
        if (top := np.percentile(np.linalg.norm(rates, axis=1), 99.5)) > _MAX_RATE:
            raise InputError(f"{name}: turn rates reach {top:.0f}, which looks like degrees a second; use rad/s")
        return cls(times, integrate(times, rates, forces), True, name)

    def mounted(self, R_sensor_imu: np.ndarray | None = None, time_offset: float = 0.0) -> "Imu":
        """The same log for a LiDAR turned against the IMU, whose clock reads the IMU's plus `time_offset`."""
        rotations = self.rotations if R_sensor_imu is None else self.rotations @ np.asarray(R_sensor_imu).T
        return replace(self, times=self.times + time_offset, rotations=rotations)

    def orientation(self, time: float) -> np.ndarray:
        """SLERP at a scan's time. A time that the log does not cover is an error."""
        times = self.times
        after = int(np.clip(np.searchsorted(times, time), 1, len(times) - 1))
        usual = float(np.median(np.diff(times[max(0, after - 10) : after + 10]))) if len(times) > 1 else 0.0
        if not times[0] - max(usual, 0.06) <= time <= times[-1] + max(usual, 0.06):
            raise InputError(
                f"{self.name}: covers {times[0]:.3f} to {times[-1]:.3f} s, but there is a scan at {time:.3f} s; "
                "check the clocks, or give a time offset"
            )
        if len(times) == 1:
            return self.rotations[0]
        span = times[after] - times[after - 1]
        if span > max(5 * usual, 0.25) and times[after - 1] < time < times[after]:
            raise InputError(f"{self.name}: has a gap of {span:.2f} s after {times[after - 1]:.3f} s")
        turn = to_vector(pose(self.rotations[after - 1].T @ self.rotations[after]))
        return self.rotations[after - 1] @ from_vector(turn * (time - times[after - 1]) / max(span, 1e-9))[:3, :3]

    def turns(self, time: float, offsets: np.ndarray) -> np.ndarray | None:
        """The rotations at rising offsets from a time. None if the log is too sparse for them, or ends among them."""
        first, last = np.searchsorted(self.times, time + offsets[[0, -1]])
        if last - first < 4 or first == 0 or last == len(self.times):
            return None
        around = first - 1 + np.unique(self.times[first - 1 : last + 1], return_index=True)[1]
        return self.orientation(time).T @ interpolate_rotations(
            self.times[around], self.rotations[around], time + offsets
        )

    def rotation_between(self, start: float, end: float) -> np.ndarray:
        """R_start_end."""
        first = self.orientation(start)
        inside = self.times[np.searchsorted(self.times, start) : np.searchsorted(self.times, end)]
        if self.integrated and len(inside) > 1:  # rates lost in a gap between two scans are lost for good
            widest = int(np.diff(inside).argmax())
            self.orientation(inside[widest : widest + 2].mean())
        return first.T @ self.orientation(end)
