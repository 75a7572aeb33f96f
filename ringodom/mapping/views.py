"""The scans whose free space the others are checked against."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ringodom.geometry.se3 import invert, transform
from ringodom.odometry.deskewed import Deskewing
from ringodom.scan.encoder import COLUMNS
from ringodom.scan.scan import Scan

from .free_space import FreeSpace

_INTERVAL = 0.25  # seconds between views, at least
_SECONDS_AWAY = np.array([0.3, 0.6, 0.9, 1.3, 1.8, 2.5, 3.5, 5.0])
_METRES_AWAY = np.array([4.0, 8, 16, 30])  # in a street; these see where traffic stood while the sensor stood too
_MIN_STEP = 0.5  # metres, in a street; shorter ones do not count as travel, so that jitter does not add up


@dataclass(frozen=True, eq=False)
class View:
    """One LiDAR's part of one scan."""

    number: int  # of the scan
    lidar: int  # 0 for the primary one
    T_map_lidar: np.ndarray


class Views:
    """Their images wait in a folder. `poses` and `times` are those of all scans, and `scale` is the scene's."""

    def __init__(self, folder: Path, poses: np.ndarray, times: np.ndarray, scale: float) -> None:
        self.times = times
        self.scale = scale
        self._folder = folder
        self._poses = poses
        self._travelled = _travelled(poses[:, :3, 3], _MIN_STEP * scale)
        self._views: dict[int, list[View]] = {}
        self._view_numbers = np.zeros(0, np.int64)
        self._last_time = -np.inf
        self.free_space = lru_cache(maxsize=128)(self._load)

    def offer(self, number: int, scan: Scan, deskewing: Deskewing) -> None:
        """Scans come in order. The last one is always taken, since nothing else shows what left just before it."""
        if self.times[number] - self._last_time < _INTERVAL and number != len(self.times) - 1:
            return
        self._last_time = self.times[number]
        self._views[number] = []
        for index, lidar in enumerate(deskewing.lidars(scan)):
            if lidar.setup.usable:
                _, points = deskewing.valid_points(lidar, lidar.range_image(COLUMNS))
                space = FreeSpace.of(transform(invert(lidar.setup.T_frame_lidar), points))
                np.savez(self._folder / f"{number}-{index}.npz", **vars(space))
                T_map_lidar = self._poses[number] @ lidar.setup.T_frame_lidar
                self._views[number].append(View(number, index, T_map_lidar))

    def around(self, number: int) -> list[View]:
        """Views from before and after this scan. Those of a later visit are not among them: parked cars stay."""
        if len(self._view_numbers) != len(self._views):
            self._view_numbers = np.array(list(self._views))
        if not self._views:
            return []
        by_time = _scans_away(self.times, number, _SECONDS_AWAY)
        by_travel = _scans_away(self._travelled, number, _METRES_AWAY * self.scale)
        wanted = np.concatenate([by_time, by_travel])
        following = np.searchsorted(self._view_numbers, wanted).clip(max=len(self._views) - 1)
        after = self._view_numbers[following]
        before = self._view_numbers[np.maximum(following - 1, 0)]
        nearest = np.unique(np.where(after - wanted < wanted - before, after, before))
        return [view for other in nearest.tolist() if other != number for view in self._views[other]]

    def _load(self, view: View) -> FreeSpace:
        with np.load(self._folder / f"{view.number}-{view.lidar}.npz") as arrays:
            return FreeSpace(arrays["counts"], arrays["gaps"], int(arrays["first_row"]))


def _scans_away(progress: np.ndarray, number: int, distances: np.ndarray) -> np.ndarray:
    """The scans that lie so far before and after this one, on a rising measure of progress."""
    return np.searchsorted(progress, progress[number] + np.concatenate([-distances, distances]))


def _travelled(positions: np.ndarray, min_step: float) -> np.ndarray:
    steps = np.zeros(len(positions))
    last = positions[0]
    for number, position in enumerate(positions):
        if (step := np.linalg.norm(position - last)) >= min_step:
            steps[number] = step
            last = position
    return steps.cumsum()
