"""The scans that become the pose graph's nodes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ringodom.geometry.se3 import exceeds, invert, transform
from ringodom.odometry.deskewed import DeskewedScan
from ringodom.odometry.estimator import Step
from ringodom.registration.features import Features

from .scan_context import scan_context

_MAX_ANGLE = 0.5  # radians between keyframes


@dataclass(frozen=True)
class Keyframe:
    number: int  # of its scan
    time: float
    T_world_sensor: np.ndarray  # by odometry
    T_frame_lidar: np.ndarray  # where the LiDAR sits in the cloud's frame
    context: np.ndarray  # its Scan Context, in the LiDAR's frame
    tracked: bool  # whether every step since the last keyframe was `tracking`


class Keyframes:
    """Their surfels wait in a folder, so that a long recording does not fill the memory."""

    def __init__(self, folder: Path, distance: float) -> None:
        self.scale = 1.0  # the scene's, at the first keyframe: 1 in a street, 0.25 in rooms
        self.surfels = lru_cache(maxsize=32)(self._load)
        self._folder = folder
        self._distance = distance
        self._keyframes: list[Keyframe] = []

    def __len__(self) -> int:
        return len(self._keyframes)

    def __getitem__(self, node: int) -> Keyframe:
        return self._keyframes[node]

    def __iter__(self) -> Iterator[Keyframe]:
        return iter(self._keyframes)

    def is_due(self, T_world_sensor: np.ndarray) -> bool:
        return not self or exceeds(self[-1].T_world_sensor, T_world_sensor, self._distance * self.scale, _MAX_ANGLE)

    def add(self, scan: DeskewedScan, step: Step, tracked: bool) -> None:
        """A scan that is the last keyframe already replaces it."""
        if self and self[-1].number == scan.number:
            self._keyframes.pop()
        if not self:
            self.scale = scan.scene_scale
        self.set_surfels(len(self), scan.surfels)
        context = scan_context(transform(invert(scan.T_frame_lidar), scan.surfels.points) / self.scale)
        self._keyframes.append(
            Keyframe(scan.number, step.timestamp, step.T_world_sensor, scan.T_frame_lidar, context, tracked)
        )

    def set_surfels(self, node: int, surfels: Features) -> None:
        np.savez(self._folder / f"{node}.npz", **vars(surfels))
        self.surfels.cache_clear()

    def _load(self, node: int) -> Features:
        with np.load(self._folder / f"{node}.npz") as arrays:
            return Features(**arrays)
