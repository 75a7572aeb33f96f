"""Checking an IMU's rotations against the LiDAR's, and correcting its axes, unit and clock where motion shows them."""

from collections import deque
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np

from ringodom.errors import warn
from ringodom.geometry.alignment import best_rotation
from ringodom.geometry.se3 import rotation_vector
from ringodom.lazy import Rotation

from .imu import Imu

_WINDOW = 100  # steps
_TOLERANCE = np.radians(0.25)  # between the two rotations of a step, plus this share of its angle:
_TOLERANCE_SHARE = 0.1
_GROSS = 3.0  # tolerances by which one step alone shows a fault
_MAX_BIAS = 0.25  # rad/s; a greater constant difference is no bias
_BIAS_SIGMA = 0.05
_MIN_STEPS = 5  # for any other verdict, and between two searches for a correction
_MIN_NOISE = np.radians(0.02)
_DECISIVE = 30.0  # by which a mounting's χ² must be below that of any other
_TIME_OFFSETS = np.arange(-30, 31) / 100
SIGNED_AXES = np.array(  # the identity first
    [np.eye(3)[list(order)] * signs for order in permutations(range(3)) for signs in product((1, -1), repeat=3)]
)


@dataclass(frozen=True)
class Correction:
    """The LiDAR's turn rate is `unit · axes · rate`, at the IMU's time plus `time_offset`."""

    axes: np.ndarray
    unit: float
    time_offset: float

    def applied_to(self, imu: Imu) -> Imu:
        if self.unit == 1 and np.linalg.det(self.axes) > 0:
            return imu.mounted(self.axes, self.time_offset)
        times, increments = _increments(imu)
        rates = increments / np.diff(times)[:, None] @ (self.unit * self.axes).T
        middles = (times[1:] + times[:-1]) / 2
        log = Imu.from_rates(middles + self.time_offset, rates, name=imu.name)
        if imu.forces is None:
            return log
        forces = np.column_stack([np.interp(middles, imu.times, axis) for axis in imu.forces.T])
        return replace(log, forces=forces @ self.axes.T)  # if only the gyroscope was wrong, their own check finds it

    def __str__(self) -> str:
        faults = []
        if self.unit != 1:
            faults.append("its rates are in degrees" if self.unit < 1 else "its rates were divided by 57.3 twice")
        if np.linalg.det(self.axes) < 0:
            faults.append(f"a sign is wrong: the cloud's x, y and z are its {named_axes(self.axes)}")
        elif not np.allclose(self.axes, np.eye(3)):
            angles = Rotation.from_matrix(self.axes).as_euler("xyz", degrees=True)
            faults.append(f"it is turned by a further {','.join(f'{angle:.0f}' for angle in angles.round() + 0)}°")
        if self.time_offset:
            faults.append(f"its times need an offset of {self.time_offset:+.2f} s")
        return "; ".join(faults)


def named_axes(axes: np.ndarray) -> str:
    """Such as "y, -x, z", for a matrix that swaps and flips them."""
    return ", ".join(("-" if row.sum() < 0 else "") + "xyz"[np.abs(row).argmax()] for row in axes)


class CheckedImu:
    """`log` is the IMU's log, corrected as far as needed; None while it is set aside."""

    def __init__(self, imu: Imu) -> None:
        self.log: Imu | None = imu
        self._original = imu
        self._intervals: deque[tuple[float, float]] = deque(maxlen=_WINDOW)
        self._by_lidar: deque[np.ndarray] = deque(maxlen=_WINDOW)  # rotation vectors
        self._by_imu: deque[np.ndarray] = deque(maxlen=_WINDOW)  # of the last steps for which `log` was in use
        self._steps_since_search = 0

    def update(self, start: float, end: float, R_start_end: np.ndarray) -> None:
        """Take a rotation that the LiDAR measured."""
        if not (self.log or self._original).covers(start, end):
            return
        self._intervals.append((start, end))
        self._by_lidar.append(rotation_vector(R_start_end))
        self._steps_since_search += 1
        if self.log is not None:
            self._by_imu.append(rotation_vector(self.log.rotation_between(start, end)))
            if self._disagrees():
                warn(f"{self._original.name}: the IMU's rotations disagree with the LiDAR's; it is set aside")
                self.log = None
                self._by_imu.clear()
        if self.log is None and self._steps_since_search >= _MIN_STEPS:
            self._steps_since_search = 0
            correction = _best_correction(self._original, np.array(self._intervals), np.array(self._by_lidar))
            if correction is not None and str(correction):
                warn(f"{self._original.name}: the IMU is corrected and used again: {correction}")
            if correction is not None:
                self.log = self._original.changed_by(correction.applied_to)

    def _disagrees(self) -> bool:
        count = len(self._by_imu)
        by_lidar = np.array(self._by_lidar)[-count:]
        seconds = np.diff(np.array(self._intervals)[-count:])
        errors = np.array(self._by_imu) - by_lidar
        bias = errors.sum(axis=0) / seconds.sum()
        bias *= min(1, _MAX_BIAS / (np.linalg.norm(bias) + 1e-12))
        misfits = _in_tolerances(errors - seconds * bias, by_lidar)
        return bool(misfits[-1] > _GROSS or (count >= _MIN_STEPS and np.mean(misfits[-2 * _MIN_STEPS :] ** 2) > 1))


def _best_correction(imu: Imu, intervals: np.ndarray, by_lidar: np.ndarray) -> Correction | None:
    """The one correction under which the IMU agrees. None if there is none, or the motion leaves several."""
    times, increments = _increments(imu, intervals.min() - 1, intervals.max() + 1)
    turned = np.concatenate([np.zeros((1, 3)), increments.cumsum(axis=0)])
    shifted = intervals - _TIME_OFFSETS[:, None, None]
    by_imu = np.stack([np.diff(np.interp(shifted, times, axis))[..., 0] for axis in turned.T], axis=-1)
    seconds = np.diff(intervals)

    # Orientations have no unit, and no driver mirrors them.
    units = (1.0, np.pi / 180, 180 / np.pi) if imu.integrated else (1.0,)
    mountings = [axes for axes in SIGNED_AXES if imu.integrated or np.linalg.det(axes) > 0]
    fits = sorted((_fit(by_imu, by_lidar, seconds, *pair) for pair in product(mountings, units)), key=_by_cost)
    best, second = fits[:2]
    if best.agrees:
        return best.correction if second.cost - best.cost > _DECISIVE * best.noise**2 else None

    # Any other mounting needs turns about two axes.
    if np.linalg.svd(by_lidar - by_lidar.mean(axis=0), compute_uv=False)[1] < 10 * _TOLERANCE:
        return None
    free = best
    for _ in range(2):
        at_offset = by_imu[np.abs(_TIME_OFFSETS - free.correction.time_offset).argmin()]
        axes = best_rotation((by_lidar - by_lidar.mean(axis=0)).T @ at_offset)
        free = _fit(by_imu, by_lidar, seconds, axes, best.correction.unit)
    return free.correction if free.agrees else None


@dataclass(frozen=True)
class _Fit:
    correction: Correction
    cost: float  # the sum of squared residuals, with the bias's prior
    noise: float  # radians on each axis
    agrees: bool


def _by_cost(fit: _Fit) -> float:
    return fit.cost


def _fit(by_imu: np.ndarray, by_lidar: np.ndarray, seconds: np.ndarray, axes: np.ndarray, unit: float) -> _Fit:
    """With the best time offset and bias. `by_imu` is (offsets, steps, 3). An offset must halve the cost."""
    errors = by_imu @ (unit * axes).T - by_lidar
    bias = errors.sum(axis=1, keepdims=True) / seconds.sum()
    residuals = errors - seconds * bias
    costs = (residuals**2).sum(axis=(1, 2)) + (bias**2).sum(axis=(1, 2)) * (_TOLERANCE / _BIAS_SIGMA) ** 2
    best = int((costs * np.where(_TIME_OFFSETS == 0, 0.5, 1)).argmin())
    misfit = np.sqrt(np.mean(_in_tolerances(residuals[best], by_lidar) ** 2))
    return _Fit(
        Correction(axes, unit, float(_TIME_OFFSETS[best])),
        float(costs[best]),
        noise=max(float(np.sqrt(np.mean(residuals[best] ** 2))), _MIN_NOISE),
        agrees=bool(misfit < 0.5 and np.linalg.norm(bias[best]) < _MAX_BIAS),
    )


def _in_tolerances(errors: np.ndarray, by_lidar: np.ndarray) -> np.ndarray:
    return np.linalg.norm(errors, axis=1) / (_TOLERANCE + _TOLERANCE_SHARE * np.linalg.norm(by_lidar, axis=1))


def _increments(imu: Imu, start: float = -np.inf, end: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """The times of the samples around an interval, and the rotation vector from each to the next."""
    first, last = np.searchsorted(imu.times, [start, end])
    first = max(first - 1, 0)
    times, samples = np.unique(imu.times[first : last + 1], return_index=True)
    rotations = imu.rotations[first + samples]
    return times, Rotation.from_matrix(rotations[:-1].transpose(0, 2, 1) @ rotations[1:]).as_rotvec()
