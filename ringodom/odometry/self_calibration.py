"""Self-calibration while odometry runs: a unit whose beams are off bends every path in the same way.

Windows of keyframes are adjusted on another thread. Their results are taken a fixed number of scans later, so the poses
do not depend on how fast that thread was.
"""

from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ringodom import workers
from ringodom.geometry.se3 import exceeds, invert
from ringodom.registration.azimuth_error import AzimuthError, fit_azimuth_error
from ringodom.registration.beam_adjustment import Returns, Window
from ringodom.registration.beam_calibration import BeamCalibration, DriveWindows, calibrate_beams, fitted_residuals
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

from .beam_returns import patch_size, returns_of, smoothed, tilt_of
from .deskewed import Deskewing
from .lidar_scan import LidarScan
from .placement import Placement
from .tracker import PlacedFrame, Status

_KEYFRAME_DISTANCE = 2.0  # metres, in a street
_WINDOW_SIZE = 12  # keyframes
_POINTS_PER_SCAN = 8000
_LATENCY = 15  # scans between a window's end and the use of its result
_MAX_WINDOWS = 8  # the pause before each is one window longer than the last, so that they see different scenes
_TRIALS = 2  # windows that must show too little gain before the beams count as right
_MIN_GAIN = 0.15  # the share by which a calibration must lower the median residual


class _Candidate(NamedTuple):
    """A keyframe that waits for the next pose, which its deskewing needs."""

    lidar: LidarScan
    before: PlacedFrame
    own: PlacedFrame


class _Keyframe(NamedTuple):
    lidar: LidarScan
    deskewing: Deskewing
    T_world_sensor: np.ndarray


class _Adjustment(NamedTuple):
    calibration: BeamCalibration
    gain: float
    azimuth_error: AzimuthError


def can_be_calibrated(sensor: Sensor) -> bool:
    """A profile with a unit's own corrections is taken at its word."""
    return sensor.has_rings and not sensor.beam_offsets and not sensor.elevation_correction


class SelfCalibration:
    """It serves the primary LiDAR as long as that keeps this profile, and costs nothing once it has finished."""

    def __init__(self, uncalibrated: Sensor) -> None:
        self.uncalibrated = uncalibrated
        self.sensor = uncalibrated  # to encode the next scans with
        self.azimuth_error: AzimuthError | None = None
        self._previous: PlacedFrame | None = None  # if it was tracking
        self._candidate: _Candidate | None = None
        self._window: list[_Keyframe] = []
        self._T_world_keyframe: np.ndarray | None = None
        self._keyframes_to_skip = 0
        self._windows = 0
        self._adjusted: _Adjustment | None = None  # the last result, whether it is used or not
        self._adjustment: Future[_Adjustment] | None = None
        self._scans_to_wait = 0

    def update(self, placement: Placement) -> None:
        if self._adjustment:
            self._scans_to_wait -= 1
            if not self._scans_to_wait:
                self._adopt(self._adjustment.result())
                self._adjustment = None
        elif self._windows < (_TRIALS if self.sensor is self.uncalibrated else _MAX_WINDOWS):
            self._collect(placement)

    def _collect(self, placement: Placement) -> None:
        """A window spans only tracking steps, and one way of deskewing."""
        placed = placement.placed
        previous = self._previous
        self._previous = placed if placement.status is Status.TRACKING else None
        if self._previous is None or previous is None or not _timed_alike(previous, placed):
            self._candidate = None
            self._window = []
            return
        if self._candidate:
            self._window.append(_keyframe(self._candidate, placed))
            self._candidate = None
        if len(self._window) == _WINDOW_SIZE:
            job = partial(_adjust, self._window, placed.frame.scale, self._adjusted)
            self._adjustment = workers.start(job, threads=2)  # on one core too: it would hold up several scans
            self._scans_to_wait = _LATENCY
            self._previous = None
            self._window = []
        elif self._is_due(placed):
            self._T_world_keyframe = placed.T_world_sensor
            if self._keyframes_to_skip:
                self._keyframes_to_skip -= 1
            else:
                self._candidate = _Candidate(self._uncalibrated_copy(placed.frame.primary), previous, placed)

    def _is_due(self, placed: PlacedFrame) -> bool:
        last = self._T_world_keyframe
        return last is None or exceeds(last, placed.T_world_sensor, _KEYFRAME_DISTANCE * placed.frame.scale, np.inf)

    def _uncalibrated_copy(self, lidar: LidarScan) -> LidarScan:
        """The caller may fill its arrays with the next scan."""
        scan = lidar.scan
        copy = Scan(scan.xyzi.copy(), ring=None if scan.ring is None else scan.ring.copy())
        return LidarScan(copy, replace(lidar.setup, sensor=self.uncalibrated), lidar.own_offsets)

    def _adopt(self, adjustment: _Adjustment) -> None:
        self._adjusted = adjustment
        self._keyframes_to_skip = self._windows * _WINDOW_SIZE
        self._windows += 1
        if self.sensor is not self.uncalibrated or adjustment.gain > _MIN_GAIN:
            self.sensor = adjustment.calibration.applied_to(self.uncalibrated)
            self.azimuth_error = adjustment.azimuth_error


def _timed_alike(earlier: PlacedFrame, later: PlacedFrame) -> bool:
    return earlier.frame.skewed == later.frame.skewed and earlier.frame.time < later.frame.time


def _keyframe(candidate: _Candidate, after: PlacedFrame) -> _Keyframe:
    lidar, before, own = candidate
    T_own_neighbours = invert(own.T_world_sensor) @ np.array([before.T_world_sensor, after.T_world_sensor])
    seconds = np.array([before.frame.time, after.frame.time]) - own.frame.time
    deskewing = smoothed(Deskewing((lidar.setup,), own.path), T_own_neighbours, seconds)
    return _Keyframe(lidar, deskewing, own.T_world_sensor)


def _adjust(keyframes: list[_Keyframe], scene_scale: float, earlier: _Adjustment | None) -> _Adjustment:
    setup = keyframes[0].lidar.setup
    poses = invert(keyframes[0].T_world_sensor) @ np.array([keyframe.T_world_sensor for keyframe in keyframes])
    returns = [
        returns_of(keyframe.lidar, keyframe.deskewing, poses[number], number, _POINTS_PER_SCAN)
        for number, keyframe in enumerate(keyframes)
    ]
    window = Window(Returns.joined(returns), patch_size(scene_scale))
    drive = DriveWindows(setup.sensor, [window], tilt_of(poses @ setup.T_frame_lidar))
    before = fitted_residuals(drive, np.zeros_like(setup.sensor.offsets)).distances
    calibration = calibrate_beams(drive, earlier.calibration if earlier else None, quiet=True)
    after = window.residuals(calibration.changes).distances
    spin_axes = (poses @ setup.T_frame_lidar)[:, :3, 2]
    azimuth_error = fit_azimuth_error(
        window, calibration.changes, spin_axes, earlier.azimuth_error if earlier else None
    )
    return _Adjustment(calibration, _gain(before, after), azimuth_error)


def _gain(before: np.ndarray, after: np.ndarray) -> float:
    """The share by which the median residual fell."""
    on_planes = np.isfinite(before) & np.isfinite(after)
    if not on_planes.any():
        return 0.0
    medians = [np.median(np.abs(distances[on_planes])) for distances in (before, after)]
    return float(1 - medians[1] / max(medians[0], 1e-9))
