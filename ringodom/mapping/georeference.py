"""Tying the pose graph to the earth: GNSS fixes, and levelling by an IMU."""

import numpy as np

from ringodom.errors import InputError, OptionError
from ringodom.geometry.se3 import UP, from_euler, mean_rotation, pose, to_euler, transform
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.imu import Imu
from ringodom.navigation.track_alignment import align_track

from .graph import Fix, PoseGraph

_GATE = 4.0  # standard deviations
_MIN_TRACK = 3.0  # metres
_SHARED_SECONDS = 5.0  # a receiver's error wanders, and fixes that counted one by one would bend the map along with it


def gravity_in_sensor(imu: Imu, times: np.ndarray) -> np.ndarray:
    """(N, 3): up, in the sensor's frame."""
    if imu.integrated:
        raise OptionError(f"{imu.name}: has only turn rates; levelling and calibration need orientations")
    return np.array([imu.orientation(time)[2] for time in times])


def levelling(poses: np.ndarray, times: np.ndarray, imu: Imu) -> np.ndarray:
    """`T_level_world` (Veľas 2020, section 7.4.9). The heading stays that of the first scan.

    Each scan's noisy roll and pitch give one rotation, and their quaternions are averaged.
    """
    x, y, z = np.einsum("nij,nj->in", poses[:, :3, :3], gravity_in_sensor(imu, times))
    mean = np.array([x.mean(), y.mean(), z.mean()])
    rough = from_euler((np.arctan2(mean[1], mean[2]), -np.arctan2(mean[0], np.hypot(*mean[1:])), 0))
    x, y, z = rough @ np.stack([x, y, z])  # about level, so that the angles below are far from their poles
    R = mean_rotation(from_euler(np.column_stack([np.arctan2(y, z), -np.arctan2(x, np.hypot(y, z)), 0 * x]))) @ rough
    return pose(from_euler((0, 0, -to_euler(R @ poses[0, :3, :3])[2])) @ R)


def anchor(graph: PoseGraph, times: np.ndarray, gnss: Gnss, imu: Imu | None) -> int:
    """Move the graph into the east-north-up frame of the first fix, and pull it onto the fixes.

    Fixes that stay more than four standard deviations off are dropped; returns how many.
    """
    arm = np.array(gnss.lever_arm, float)
    sharers = np.searchsorted(times, times + _SHARED_SECONDS / 2) - np.searchsorted(times, times - _SHARED_SECONDS / 2)
    fixes = [Fix(node, arm, *fix, sharers[node]) for node, time in enumerate(times) if (fix := gnss.at(time))]
    if len(fixes) < 2:
        raise InputError(
            f"{gnss.name}: covers {gnss.times[0]:.1f} to {gnss.times[-1]:.1f} s, which holds fewer than two keyframes "
            f"of those from {times[0]:.1f} to {times[-1]:.1f} s"
        )
    if imu is not None and not imu.integrated:
        nodes = [node for node, time in enumerate(times) if imu.covers(time, time)]
        graph.ups = dict(zip(nodes, gravity_in_sensor(imu, times[nodes]), strict=True))
    graph.poses = _rough_alignment(graph, fixes, gnss.name) @ graph.poses
    graph.fixes = fixes
    for _ in range(3):
        graph.optimise()
        errors = np.array([np.linalg.norm(transform(graph.poses[f.node], arm) - f.position) / f.sigma for f in fixes])
        gate = _GATE * max(1.0, float(np.median(errors)) / 1.5)  # receivers understate their errors
        graph.fixes = [fix for fix, error in zip(fixes, errors, strict=True) if error < gate]
    graph.optimise()
    return len(fixes) - len(graph.fixes)


def _rough_alignment(graph: PoseGraph, fixes: list[Fix], name: str) -> np.ndarray:
    """`T_earth_world`. On a straight track the IMU settles the roll; with no IMU, the sensor is taken to be upright."""
    track = np.array([transform(graph.poses[fix.node], fix.lever_arm) for fix in fixes])
    if np.linalg.norm(np.ptp(track, axis=0)) < _MIN_TRACK:
        raise InputError(f"{name}: the track is under {_MIN_TRACK:.0f} m long, too short to tell its heading")
    up = np.mean([T[:3, :3] @ graph.ups.get(node, UP) for node, T in enumerate(graph.poses)], axis=0)
    positions = np.array([fix.position for fix in fixes])
    return align_track(track, positions, up, up_weight=1e3 if graph.ups else 1, reweightings=7)
