"""The last seconds of an IMU that is still running."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ringodom.io.bag_logs import IMU_SAMPLE
from ringodom.io.imu import imu_from_samples
from ringodom.lazy import Rotation
from ringodom.navigation.imu import Imu

_KEPT_SECONDS = 15.0  # more than the 100 steps over which an IMU is checked against the LiDAR
_MAX_SAMPLES = 20_000
_FIRST_SAMPLES = 5  # that show whether it gives orientations
_CLOCK_JUMP = 1.0  # seconds; a sample that is older than the last by more starts a new log


class ImuLog:
    """Takes samples one by one, and gives those of the last seconds as an `Imu`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.frame = ""
        self._clear()

    def _clear(self) -> None:
        self._new_times: list[float] = []
        self._new_values: list[list[float]] = []
        self._first_time = np.inf
        self._last_time = -np.inf
        self._recent: Imu | None = None
        self._R_earth_world = np.eye(3)  # the IMU's world may have z down
        self._last_rate = np.zeros(3)

    def add(self, time: float, values: list[float], frame: str) -> None:
        """`values` are laid out as `IMU_SAMPLE`, with NaN for what is not measured."""
        if time < self._last_time - _CLOCK_JUMP or (time < self._last_time and time <= self._first_time):
            self._clear()
        if time <= self._last_time:
            return
        if len(self._new_times) == _MAX_SAMPLES:  # no cloud has asked for them
            del self._new_times[: _MAX_SAMPLES // 2], self._new_values[: _MAX_SAMPLES // 2]
        self.frame = frame
        self._first_time = min(self._first_time, time)
        self._last_time = time
        self._new_times.append(time)
        self._new_values.append(values)

    def recent(self) -> Imu | None:
        """In the IMU's own axes. It is the same object until samples are added, and None before the first few.

        Accelerations keep the driver's unit, which odometry finds from gravity. It passes over those that are NaN.
        """
        if len(self._new_times) >= (1 if self._recent else _FIRST_SAMPLES):
            times = np.array(self._new_times)
            samples = np.array(self._new_values).view(IMU_SAMPLE)[:, 0]
            self._new_times = []
            self._new_values = []
            self._recent = self._extended(self._recent or self._first(times, samples), times, samples)
        return self._recent

    def _first(self, times: np.ndarray, samples: np.ndarray) -> Imu:
        """A log of the first usable sample alone. The rules for bags decide what kind of IMU this is."""
        log = imu_from_samples(times, samples["quaternion"], samples["rate"], samples["force"], self.frame, self.name)
        first = samples[np.searchsorted(times, log.times[0])]
        self._last_rate = first["rate"]
        if not log.integrated:
            self._R_earth_world = log.rotations[0] @ Rotation.from_quat(first["quaternion"]).as_matrix().T
        return Imu(log.times[:1], log.rotations[:1], log.integrated, self.name, first["force"][None])

    def _extended(self, log: Imu, times: np.ndarray, samples: np.ndarray) -> Imu:
        assert log.forces is not None
        with np.errstate(over="ignore"):
            if log.integrated:
                usable = np.isfinite(np.linalg.norm(samples["rate"], axis=1))
            else:
                usable = np.abs(np.linalg.norm(samples["quaternion"], axis=1) - 1) < 0.05
        usable &= times > log.times[-1]
        if not usable.any():
            return log
        times = times[usable]
        samples = samples[usable]
        if log.integrated:
            rotations = self._integrated(log, times, samples["rate"])
        else:
            rotations = self._R_earth_world @ Rotation.from_quat(samples["quaternion"]).as_matrix()
        times = np.concatenate([log.times, times])
        rotations = np.concatenate([log.rotations, rotations])
        forces = np.concatenate([log.forces, samples["force"]])
        start = max(int(np.searchsorted(times, times[-1] - _KEPT_SECONDS)) - 1, len(times) - _MAX_SAMPLES, 0)
        return Imu(times[start:], rotations[start:], log.integrated, self.name, forces[start:])

    def _integrated(self, log: Imu, times: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """By the trapezoidal rule. The bias stays in: odometry learns it from the LiDAR's rotations."""
        mean_rates = (np.vstack([self._last_rate, rates[:-1]]) + rates) / 2
        intervals = np.diff(times, prepend=log.times[-1])
        self._last_rate = rates[-1]
        rotations = Rotation.from_rotvec(mean_rates * intervals[:, None]).as_matrix()
        rotation = log.rotations[-1]
        for index, step in enumerate(rotations):
            rotation = rotation @ step
            rotations[index] = rotation
        return rotations


class GrowingImu:
    """Answers as an `Imu` does, from whatever log `source` gives at that moment, after `change`."""

    def __init__(self, source: Callable[[], Imu | None], change: Callable[[Imu], Imu] = lambda log: log) -> None:
        self._source = source
        self._change = change
        self._unchanged: Imu | None = None
        self._changed: Imu | None = None

    def current(self) -> Imu | None:
        """While the source has none, as after its clock jumped, the last one stands."""
        log = self._source()
        if log is not None and log is not self._unchanged:
            self._unchanged = log
            self._changed = self._change(log)
        return self._changed

    def changed_by(self, change: Callable[[Imu], Imu]) -> "GrowingImu":
        return GrowingImu(self.current, change)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.current(), name)
