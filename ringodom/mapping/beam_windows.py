"""From a recording to the windows of scans that self-calibration adjusts.

Odometry gathers its own windows as it goes. These come from a second pass, so they can be spread over the whole drive,
and their scans are deskewed as odometry found only later.
"""

from collections.abc import Container, Iterable

import numpy as np

from ringodom.geometry.se3 import invert
from ringodom.odometry.beam_returns import patch_size, returns_of, smoothed, tilt_of
from ringodom.odometry.deskewed import Deskewing
from ringodom.registration.beam_adjustment import Returns, Window
from ringodom.registration.beam_calibration import DriveWindows
from ringodom.scan.scan import Scan

from .keyframes import Keyframes
from .odometry_pass import OdometryPass

_WINDOW_SIZE = 16  # keyframes
_MIN_WINDOW_SIZE = 4
_MAX_WINDOWS = 16  # of a longer drive, they are spread evenly
_POINTS_PER_SCAN = 16_000


def drive_windows(scans: Iterable[Scan], odometry: OdometryPass, keyframes: Keyframes) -> DriveWindows:
    """`scans` are those that odometry was given, read again."""
    setup = odometry.deskewings[keyframes[-1].number].setups[0]
    period = float(np.median(np.diff(odometry.times))) if len(odometry.times) > 1 else 0.0
    deskewings = {
        keyframe.number: deskewing
        for keyframe in keyframes
        if (deskewing := _smoothed(odometry, keyframe.number, period)) and deskewing.setups[0].sensor == setup.sensor
    }
    groups = _groups(keyframes, deskewings)
    group_of = {number: group for group in groups for number in group}
    windows = []
    parts: list[Returns] = []
    for number, scan in zip(range(max(group_of, default=-1) + 1), scans, strict=False):
        if number not in group_of:
            continue
        group = group_of[number]
        T_window_sensor = invert(odometry.poses[group[0]]) @ odometry.poses[number]
        deskewing = deskewings[number]
        parts.append(returns_of(deskewing.lidars(scan)[0], deskewing, T_window_sensor, len(parts), _POINTS_PER_SCAN))
        if number == group[-1]:
            windows.append(Window(Returns.joined(parts), patch_size(keyframes.scale)))
            parts = []
    tilts = [tilt_of(odometry.poses[group] @ setup.T_frame_lidar) for group in groups]
    return DriveWindows(setup.sensor, windows, max(tilts, default=0.0))


def _groups(keyframes: Keyframes, usable: Container[int]) -> list[list[int]]:
    """The scan numbers of each window. None spans a step that was not tracking."""
    runs: list[list[int]] = [[]]
    for keyframe in keyframes:
        if not keyframe.tracked:
            runs.append([])
        if keyframe.number in usable:
            runs[-1].append(keyframe.number)
    groups = [
        group.tolist()
        for run in runs
        if len(run) >= _MIN_WINDOW_SIZE
        for group in np.array_split(run, max(round(len(run) / _WINDOW_SIZE), 1))
    ]
    return [groups[index] for index in np.linspace(0, len(groups) - 1, min(len(groups), _MAX_WINDOWS), dtype=int)]


def _smoothed(odometry: OdometryPass, number: int, period: float) -> Deskewing | None:
    deskewing = odometry.deskewings[number]
    near = [number - 1, number + 1]
    if not all(other in odometry.deskewings for other in near):
        return deskewing
    return smoothed(deskewing, invert(odometry.poses[number]) @ odometry.poses[near], period)
