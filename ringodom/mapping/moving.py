"""Which points of a scan moved: those whose place other scans saw through.

Each view votes on each voxel of the scan: free, occupied, or unseen. Votes are pooled over objects, since the side of
a lorry stays occupied while it drives, and since a single ray can miss a pole or pass through a window.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ringodom.geometry.se3 import invert
from ringodom.geometry.voxel_grid import VoxelGrid

from .clusters import clusters_of
from .free_space import FreeSpace, Votes
from .views import Views

# Lengths are metres in a street, and half that in rooms.
_VOXEL_SIZE = 0.2
_TOLERANCE = 0.2  # along a ray
_OBJECT_VOXEL_SIZE = 0.4
_PART_SIZE = 1.0
_FULL_BASELINE = 2.0
_BODY_RANGE = 2.0
_THIN_WIDTH = 0.12  # as a standard deviation
_FROM_ABOVE = np.array([1.0, 1, 0])

_MIN_BASELINE_WEIGHT = 0.2
_STANDING_SECONDS = 1.5  # being occupied for a shorter time says less: slow and long things are, too
_PRIOR_VOTES = 2.0  # added to the votes of each object and part
_OBJECT_SHARE = 0.3  # of the votes must say free for an object to have moved
_PART_SHARE = 0.6  # the same for a part by itself, such as a person beside a wall
_CLEAR_SHARE = 0.05  # at most, may say occupied for such a part, or for a thin object
_STANDING_SHARE = 0.9  # must say occupied to keep a part, such as a parked car that traffic passes closely
_GROUND_SHARE = 0.4  # for one voxel that was taken for ground, such as a sill or a far roof
_BENEATH_SHARE = 0.1  # the same under an object that moved
_BODY_SHARE = 0.8  # of the views from elsewhere must have a point at the same place beside the sensor


class _Witness(NamedTuple):
    space: FreeSpace
    T_view_lidar: np.ndarray
    baseline: float  # metres
    seconds: float
    is_same_lidar: bool


class MovingPoints:
    """For one LiDAR's part of one scan."""

    def __init__(self, views: Views, number: int, lidar: int, T_map_lidar: np.ndarray) -> None:
        self._scale = max(views.scale, 0.5)
        self._witnesses = []
        for view in views.around(number):
            T_view_lidar = invert(view.T_map_lidar) @ T_map_lidar
            baseline = float(np.linalg.norm(T_view_lidar[:3, 3]))
            seconds = float(abs(views.times[view.number] - views.times[number]))
            self._witnesses.append(
                _Witness(views.free_space(view), T_view_lidar, baseline, seconds, view.lidar == lidar)
            )

    def mask(self, points: np.ndarray, is_ground: np.ndarray) -> np.ndarray:
        """`points` are finite, deskewed and in the LiDAR's frame."""
        moved = np.zeros(len(points), bool)
        moved[~is_ground] = self._by_voxel(points.compress(~is_ground, axis=0), self._moved_objects)
        moved_ground = partial(self._moved_ground, moved_objects=points.compress(moved, axis=0))
        moved[is_ground] = self._by_voxel(points.compress(is_ground, axis=0), moved_ground)
        return moved

    def _by_voxel(self, points: np.ndarray, decide: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """One point of each voxel decides for all."""
        if not len(points):
            return np.zeros(0, bool)
        grid = VoxelGrid(_VOXEL_SIZE * self._scale)
        voxels = grid.add(points)
        representatives = np.empty(grid.count, np.int64)
        representatives[voxels] = np.arange(len(points))
        return decide(points[representatives])[voxels]

    def _moved_ground(self, points: np.ndarray, moved_objects: np.ndarray) -> np.ndarray:
        """Wheels and feet are often taken for ground, and few rays pass so low. So under what moved, few votes do."""
        footprints = VoxelGrid(_OBJECT_VOXEL_SIZE * self._scale)
        footprints.add(moved_objects * _FROM_ABOVE)
        footprint_count = footprints.count
        is_beneath = footprints.add(points * _FROM_ABOVE) < footprint_count
        free = _shares(self._votes(points), np.arange(len(points))).free
        return free > np.where(is_beneath, _BENEATH_SHARE, _GROUND_SHARE)

    def _moved_objects(self, points: np.ndarray) -> np.ndarray:
        votes = self._votes(points)
        # The body hides its own earlier places, so at the start of a recording nothing sees through it.
        votes.free[self._rides_along(points) & (votes.occupied == 0)] += _PRIOR_VOTES
        clusters = clusters_of(points, _OBJECT_VOXEL_SIZE * self._scale)
        objects = _shares(votes, clusters)
        parts = _shares(votes, VoxelGrid(_PART_SIZE * self._scale).add(points))
        object_moved = objects.free > _OBJECT_SHARE
        # Most rays miss a pole, a rail or a wire, so a few that hit it decide.
        doubtful = np.flatnonzero(object_moved & (objects.occupied > _CLEAR_SHARE))
        object_moved[doubtful] = _widths(points[doubtful], clusters[doubtful]) > _THIN_WIDTH * self._scale
        part_moved = (parts.free > _PART_SHARE) & (parts.occupied < _CLEAR_SHARE)
        return (object_moved & (parts.occupied < _STANDING_SHARE)) | part_moved

    def _votes(self, points: np.ndarray) -> Votes:
        votes = Votes.none(len(points))
        for witness in self._witnesses:
            # Views from one place repeat each other.
            weight = min(max(witness.baseline / (_FULL_BASELINE * self._scale), _MIN_BASELINE_WEIGHT), 1.0)
            weights = (weight, weight * min(witness.seconds / _STANDING_SECONDS, 1.0))
            witness.space.vote(points, witness.T_view_lidar, _TOLERANCE * self._scale, weights, votes)
        return votes

    def _rides_along(self, points: np.ndarray) -> np.ndarray:
        """Near points that the same LiDAR also measured, at the same place in its frame, when it was elsewhere."""
        reach = _BODY_RANGE * self._scale
        near = np.flatnonzero(np.einsum("ij,ij->i", points, points) < reach**2)
        elsewhere = [witness for witness in self._witnesses if witness.is_same_lidar and witness.baseline > reach]
        votes = Votes.none(len(near))
        for witness in elsewhere:
            witness.space.vote(points[near], np.eye(4), _TOLERANCE * self._scale, (1.0, 1.0), votes)
        rides_along = np.zeros(len(points), bool)
        rides_along[near] = votes.occupied > _BODY_SHARE * len(elsewhere)
        return rides_along


def _shares(votes: Votes, groups: np.ndarray) -> Votes:
    """For each voxel, the shares among its group's votes."""
    free, occupied = (np.bincount(groups, each) for each in votes)
    total = free + occupied + _PRIOR_VOTES
    return Votes((free / total)[groups], (occupied / total)[groups])


def _widths(points: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each point, its group's standard deviation along the second principal axis."""
    _, groups, counts = np.unique(groups, return_inverse=True, return_counts=True)
    centres = np.zeros((len(counts), 3))
    np.add.at(centres, groups, points / counts[groups, None])
    centred = points - centres[groups]
    scatters = np.zeros((len(counts), 3, 3))
    np.add.at(scatters, groups, centred[:, :, None] * centred[:, None])
    return np.sqrt(np.abs(np.linalg.eigvalsh(scatters)[:, 1]) / counts)[groups]
