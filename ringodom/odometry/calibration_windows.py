"""The keyframes that self-calibration adjusts, gathered as odometry places them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ringodom.geometry.se3 import exceeds, invert
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

from .beam_returns import KEYFRAME_DISTANCE, smoothed
from .deskewed import Deskewing
from .lidar_scan import LidarScan
from .placement import Placement
from .tracker import PlacedFrame, Status

_WINDOW_SIZE = 12  # keyframes


class Keyframe(NamedTuple):
    lidar: LidarScan  # as the uncalibrated sensor encodes it
    deskewing: Deskewing
    T_world_sensor: np.ndarray


class _Candidate(NamedTuple):
    """A keyframe that waits for the next pose, which its deskewing needs."""

    lidar: LidarScan
    before: PlacedFrame
    own: PlacedFrame


class WindowCollector:
    """A window spans only tracking steps, and one way of deskewing."""

    def __init__(self, uncalibrated: Sensor) -> None:
        self._uncalibrated = uncalibrated
        self._previous: PlacedFrame | None = None  # if it was tracking
        self._candidate: _Candidate | None = None
        self._window: list[Keyframe] = []
        self._T_world_keyframe: np.ndarray | None = None
        self._keyframes_to_skip = 0

    def skip(self, windows: int) -> None:
        self._keyframes_to_skip = windows * _WINDOW_SIZE

    def add(self, placement: Placement) -> list[Keyframe] | None:
        """The window, if this frame completes one."""
        placed = placement.placed
        previous = self._previous
        candidate = self._candidate
        self._previous = placed if placement.status is Status.TRACKING else None
        self._candidate = None
        if self._previous is None or previous is None or previous.frame.skewed != placed.frame.skewed:
            self._window = []
            return None

        if candidate and (keyframe := _keyframe(candidate, placed)):
            self._window.append(keyframe)
        if len(self._window) == _WINDOW_SIZE:
            window = self._window
            self._window = []
            self._previous = None
            return window
        if self._is_due(placed):
            self._T_world_keyframe = placed.T_world_sensor
            if self._keyframes_to_skip:
                self._keyframes_to_skip -= 1
            else:
                self._candidate = _Candidate(self._uncalibrated_copy(placed.frame.primary), previous, placed)
        return None

    def _is_due(self, placed: PlacedFrame) -> bool:
        last = self._T_world_keyframe
        return last is None or exceeds(last, placed.T_world_sensor, KEYFRAME_DISTANCE * placed.frame.scale, np.inf)

    def _uncalibrated_copy(self, lidar: LidarScan) -> LidarScan:
        """The caller may fill its arrays with the next scan."""
        scan = lidar.scan
        copy = Scan(scan.xyzi.copy(), ring=None if scan.ring is None else scan.ring.copy())
        return LidarScan(copy, replace(lidar.setup, sensor=self._uncalibrated), lidar.own_offsets)


def _keyframe(candidate: _Candidate, after: PlacedFrame) -> Keyframe | None:
    lidar, before, own = candidate
    T_own_neighbours = invert(own.T_world_sensor) @ np.array([before.T_world_sensor, after.T_world_sensor])
    deskewing = smoothed(Deskewing((lidar.setup,), own.path), T_own_neighbours, own.frame.period)
    return Keyframe(lidar, deskewing, own.T_world_sensor) if deskewing else None
