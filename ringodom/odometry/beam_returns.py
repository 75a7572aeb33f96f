"""From tracked scans to the returns that self-calibration adjusts."""

import math
from dataclasses import replace

import numpy as np

from ringodom.geometry.interpolation import twist_of
from ringodom.geometry.se3 import transform
from ringodom.registration.beam_adjustment import Returns
from ringodom.registration.deskew import SweepPath
from ringodom.scan.encoder import COLUMNS

from .deskewed import Deskewing
from .lidar_scan import LidarScan

KEYFRAME_DISTANCE = 2.0  # metres, in a street
_PATCH_SIZE = 0.8  # metres, in a street
_MAX_RANGE = 50.0  # metres; farther out, too few points meet in one patch
_MAX_ACCELERATION = 15.0  # m/s²; where three poses show more, a scan was lost between them


def patch_size(scene_scale: float) -> float:
    return _PATCH_SIZE * max(scene_scale, 0.5)


def smoothed(deskewing: Deskewing, T_own_neighbours: np.ndarray, period: float) -> Deskewing | None:
    """A scan's deskewing along the parabola through its own pose and its two neighbours'. None beside a lost scan.

    The path that odometry fitted within the sweep has bent to hide a part of the beams' errors. The neighbours are
    taken to be one period away: a sensor turns more evenly than its stamps arrive.
    """
    if math.hypot(*T_own_neighbours[:, :3, 3].sum(axis=0)) > _MAX_ACCELERATION * period**2:
        return None
    if deskewing.path is None:
        return deskewing
    seconds = np.array([-period, period])
    motions = np.array([twist_of(T) for T in T_own_neighbours])
    velocity, acceleration = np.linalg.solve(np.column_stack([seconds, seconds**2 / 2]), motions)
    path = SweepPath.constant_velocity(deskewing.path.knots, velocity).corrected(np.zeros(6), acceleration)
    return replace(deskewing, path=path)


def tilt_of(T_world_lidar: np.ndarray) -> float:
    """The RMS angle between the spin axes and their mean."""
    return float(np.sqrt(T_world_lidar[:, :3, 2].var(axis=0).sum()))


def returns_of(lidar: LidarScan, deskewing: Deskewing, T_window_sensor: np.ndarray, number: int, count: int) -> Returns:
    """About `count` of the points. `number` is the scan's within its window."""
    image = lidar.range_image(COLUMNS)
    chosen = _sample(image.polar.depth, count, number)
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
        azimuth.astype(np.float32),
        np.full(len(chosen), number, np.int32),
        lidar.point_offsets(image, chosen).astype(np.float32),
    )


def _sample(depth: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Points at random, evenly spaced along each ring. A choice by smoothness would favour beams that look right."""
    chances = np.where(depth < _MAX_RANGE, depth, 0)
    return np.flatnonzero(np.random.default_rng(seed).random(len(depth)) * chances.sum() < count * chances)
