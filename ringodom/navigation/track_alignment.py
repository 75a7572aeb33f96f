"""Tying a trajectory to GNSS fixes, for odometry and for maps."""

import numpy as np

from ringodom.geometry.alignment import best_rotation
from ringodom.geometry.se3 import UP, pose, transform


def align_track(
    track: np.ndarray, fixes: np.ndarray, up: np.ndarray, up_weight: float, reweightings: int = 0
) -> np.ndarray:
    """`T_earth_world`, from the antenna's (N, 3) positions in the world and in east, north and up.

    A straight track leaves the roll about it open. `up`, the vertical in the world, settles that: it counts as much as
    a track whose variance is `up_weight` m². Each reweighting lowers the weight of fixes that lie far off.
    """
    weights = np.full(len(fixes), 1 / len(fixes))
    for _ in range(1 + reweightings):
        track_mean = weights @ track
        fix_mean = weights @ fixes
        correlation = ((fixes - fix_mean) * weights[:, None]).T @ (track - track_mean)
        R = best_rotation(correlation + up_weight * np.outer(UP, up))
        T_earth_world = pose(R, fix_mean - R @ track_mean)
        distances = np.linalg.norm(transform(T_earth_world, track) - fixes, axis=1)
        weights = 1 / (1 + (distances / (2 * np.median(distances) + 1e-6)) ** 2)
        weights /= weights.sum()
    return T_earth_world
