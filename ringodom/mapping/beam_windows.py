"""From a recording to the windows of scans that self-calibration adjusts."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ringodom.geometry.interpolation import twist_of
from ringodom.geometry.se3 import invert, transform
from ringodom.odometry.deskewed import Deskewing
from ringodom.registration.beam_adjustment import Returns, Window
from ringodom.registration.deskew import SweepPath
from ringodom.scan.encoder import COLUMNS
from ringodom.scan.scan import Scan

from .beam_calibration import DriveWindows
from .keyframes import Keyframes
from .odometry_pass import OdometryPass

KEYFRAME_DISTANCE = 2.0  # metres, in a street
_WINDOW_SIZE = 16  # keyframes
_MIN_WINDOW_SIZE = 4
_MAX_WINDOWS = 16  # of a longer drive, they are spread evenly
_POINTS_PER_SCAN = 16_000
_PATCH_SIZE = 0.8  # metres, in a street
_MAX_RANGE = 50.0  # metres; farther out, too few points meet in one patch


def drive_windows(scans: Iterable[Scan], odometry: OdometryPass, keyframes: Keyframes) -> DriveWindows:
    """`scans` are those that odometry was given, read again."""
    setup = odometry.deskewings[keyframes[-1].number].setups[0]
    groups = _groups(odometry, keyframes)
    group_of = {number: group for group in groups for number in group}
    windows = []
    parts: list[Returns] = []
    for number, scan in zip(range(max(group_of, default=-1) + 1), scans, strict=False):
        if number not in group_of:
            continue
        group = group_of[number]
        T_window_sensor = invert(odometry.poses[group[0]]) @ odometry.poses[number]
        parts.append(returns_of(scan, _smoothed(odometry, number), T_window_sensor, len(parts)))
        if number == group[-1]:
            windows.append(Window(Returns.joined(parts), _PATCH_SIZE * max(keyframes.scale, 0.5)))
            parts = []
    tilts = [_tilt(odometry.poses[group] @ setup.T_frame_lidar) for group in groups]
    return DriveWindows(setup.sensor, windows, max(tilts, default=0.0))


def _groups(odometry: OdometryPass, keyframes: Keyframes) -> list[list[int]]:
    """The scan numbers of each window. None spans a step that was not tracking, or a change of the estimated beams."""
    sensor = odometry.deskewings[keyframes[-1].number].setups[0].sensor
    runs: list[list[int]] = [[]]
    for keyframe in keyframes:
        if not keyframe.tracked:
            runs.append([])
        if odometry.deskewings[keyframe.number].setups[0].sensor == sensor:
            runs[-1].append(keyframe.number)
    groups = [
        group.tolist()
        for run in runs
        if len(run) >= _MIN_WINDOW_SIZE
        for group in np.array_split(run, max(round(len(run) / _WINDOW_SIZE), 1))
    ]
    return [groups[index] for index in np.linspace(0, len(groups) - 1, min(len(groups), _MAX_WINDOWS), dtype=int)]


def _smoothed(odometry: OdometryPass, number: int) -> Deskewing:
    """The scan's deskewing along the parabola through its own pose and its neighbours'.

    The path that odometry fitted within the sweep has bent to hide a part of the beams' errors.
    """
    deskewing = odometry.deskewings[number]
    near = [number - 1, number + 1]
    if deskewing.path is None or not all(other in odometry.deskewings for other in near):
        return deskewing
    seconds = odometry.times[near] - odometry.times[number]
    motions = np.array([twist_of(invert(odometry.poses[number]) @ odometry.poses[other]) for other in near])
    velocity, acceleration = np.linalg.solve(np.column_stack([seconds, seconds**2 / 2]), motions)
    path = SweepPath.constant_velocity(deskewing.path.knots, velocity).corrected(np.zeros(6), acceleration)
    return replace(deskewing, path=path)


def _tilt(T_world_lidar: np.ndarray) -> float:
    """The RMS angle between the spin axes and their mean."""
    return float(np.sqrt(T_world_lidar[:, :3, 2].var(axis=0).sum()))


def returns_of(scan: Scan, deskewing: Deskewing, T_window_sensor: np.ndarray, number: int) -> Returns:
    """A sample of the points. `number` is the scan's within its window."""
    lidar = deskewing.lidars(scan)[0]
    image = lidar.range_image(COLUMNS)
    chosen = _sample(image.polar.depth, number)
    beams = image.cells[chosen] // image.columns
    azimuth = 2 * np.pi * image.polar.turn[chosen].astype(float)
    depth = image.polar.depth[chosen, None].astype(float)
    height = image.polar.height[chosen, None].astype(float)
    rise = height - image.sensor.heights[beams, None]
    ranges = np.hypot(depth, rise)

    up = np.array([0.0, 0, 1])
    out = np.column_stack([np.cos(azimuth), np.sin(azimuth), np.zeros(len(chosen))])
    measured = depth * out + height * up
    derivatives = (depth * up - rise * out, (depth * out + rise * up) / ranges, depth * np.cross(up, out), up)

    def placed(points: np.ndarray) -> np.ndarray:
        in_frame = transform(lidar.setup.T_frame_lidar, points)
        return transform(T_window_sensor, deskewing.deskew(in_frame, lidar, image, chosen))

    points = placed(measured)
    return Returns(
        points.astype(np.float32),
        np.stack([placed(measured + derivative) - points for derivative in derivatives], axis=1).astype(np.float32),
        ranges[:, 0].astype(np.float32),
        beams.astype(np.int32),
        np.full(len(chosen), number, np.int32),
        lidar.point_offsets(image, chosen).astype(np.float32),
    )


def _sample(depth: np.ndarray, seed: int) -> np.ndarray:
    """Points at random, evenly spaced along each ring. A choice by smoothness would favour beams that look right."""
    chances = np.where(depth < _MAX_RANGE, depth, 0)
    return np.flatnonzero(np.random.default_rng(seed).random(len(depth)) * chances.sum() < _POINTS_PER_SCAN * chances)
