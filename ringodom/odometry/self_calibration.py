"""Self-calibration while odometry runs: a unit whose beams are off bends every path in the same way.

Windows of keyframes are adjusted on another thread. Their results are taken a fixed number of scans later, so the poses
do not depend on how fast that thread was.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ringodom import workers
from ringodom.geometry.se3 import invert
from ringodom.registration.azimuth_error import AzimuthError, fit_azimuth_error
from ringodom.registration.beam_adjustment import Returns, Window
from ringodom.registration.beam_calibration import BeamCalibration, DriveWindows, fitted_residuals, update_calibration
from ringodom.scan.recognition import MIN_POINTS
from ringodom.scan.sensor import Sensor

from .beam_returns import patch_size, returns_of, tilt_of
from .calibration_windows import Keyframe, WindowCollector
from .placement import Placement

_POINTS_PER_SCAN = 8000
_LATENCY = 15  # scans between a window's end and the use of its result
_MAX_WINDOWS = 8  # the pause before each is one window longer than the last, so that they see different scenes
_TRIALS = 2  # windows that must show too little gain before the beams count as right
_MIN_GAIN = 0.15  # the share by which a calibration must lower the median residual
_MIN_AZIMUTH_ERROR = np.radians(0.02)  # that is worth correcting by itself


class _Adjustment(NamedTuple):
    calibration: BeamCalibration | None  # None where the profile has the beams' offsets
    is_worthwhile: bool
    azimuth_error: AzimuthError


def can_be_calibrated(sensor: Sensor) -> bool:
    """A profile that was tuned by hand is taken at its word. One with beam offsets lacks only the azimuth errors."""
    return sensor.has_rings and (bool(sensor.beam_offsets) or not sensor.elevation_correction)


class SelfCalibration:
    """It serves the primary LiDAR as long as that keeps this profile, and costs nothing once it has finished."""

    def __init__(self, uncalibrated: Sensor) -> None:
        self.uncalibrated = uncalibrated
        self.sensor = uncalibrated  # to encode the next scans with
        self.azimuth_error: AzimuthError | None = None
        self._collector = WindowCollector(uncalibrated)
        self._windows = 0
        self._last: _Adjustment | None = None  # whether it is used or not
        self._pending: Callable[[], _Adjustment | None] | None = None  # waits for the thread's result
        self._scans_to_wait = 0

    @property
    def is_in_use(self) -> bool:
        """Whether the beams' offsets are corrected."""
        return self.sensor is not self.uncalibrated

    def update(self, placement: Placement) -> None:
        if self._pending:
            self._scans_to_wait -= 1
            if not self._scans_to_wait:
                self._finish(self._pending())
            return
        has_finished = self._windows >= (_MAX_WINDOWS if self.azimuth_error else _TRIALS)
        if not has_finished and (window := self._collector.add(placement)):
            job = partial(_adjust, window, placement.placed.frame.scale, self._last)
            # Always in the background, even on one core: done at once, it would hold up several scans.
            self._pending = workers.later(job)
            self._scans_to_wait = _LATENCY

    def _finish(self, adjustment: _Adjustment | None) -> None:
        self._pending = None
        self._collector.skip(self._windows)
        self._windows += 1
        if adjustment is None:
            return
        self._last = adjustment
        if self.azimuth_error or adjustment.is_worthwhile:
            self.azimuth_error = adjustment.azimuth_error
            if adjustment.calibration:
                self.sensor = adjustment.calibration.applied_to(self.uncalibrated)


def _adjust(keyframes: list[Keyframe], scene_scale: float, earlier: _Adjustment | None) -> _Adjustment | None:
    """None if a keyframe has hardly a point near enough, as from high above the ground."""
    setup = keyframes[0].lidar.setup
    poses = invert(keyframes[0].T_world_sensor) @ np.array([keyframe.T_world_sensor for keyframe in keyframes])
    returns = [
        returns_of(keyframe.lidar, keyframe.deskewing, poses[number], number, _POINTS_PER_SCAN)
        for number, keyframe in enumerate(keyframes)
    ]
    if min(len(part.points) for part in returns) < MIN_POINTS:
        return None
    window = Window(Returns.joined(returns), patch_size(scene_scale))
    drive = DriveWindows(setup.sensor, [window], tilt_of(poses @ setup.T_frame_lidar))
    spin_axes = (poses @ setup.T_frame_lidar)[:, :3, 2]
    earlier_error = earlier.azimuth_error if earlier else None
    unchanged = np.zeros_like(setup.sensor.offsets)
    before = fitted_residuals(drive, unchanged).distances
    if setup.sensor.beam_offsets:
        azimuth_error = fit_azimuth_error(window, unchanged, spin_axes, earlier_error)
        return _Adjustment(None, azimuth_error.size > _MIN_AZIMUTH_ERROR, azimuth_error)
    calibration = update_calibration(drive, earlier.calibration if earlier else None)
    after = window.residuals(calibration.changes).distances
    azimuth_error = fit_azimuth_error(window, calibration.changes, spin_axes, earlier_error)
    return _Adjustment(calibration, _gain(before, after) > _MIN_GAIN, azimuth_error)


def _gain(before: np.ndarray, after: np.ndarray) -> float:
    """The share by which the median residual fell."""
    on_planes = np.isfinite(before) & np.isfinite(after)
    if not on_planes.any():
        return 0.0
    medians = [np.median(np.abs(distances[on_planes])) for distances in (before, after)]
    return float(1 - medians[1] / max(medians[0], 1e-9))
