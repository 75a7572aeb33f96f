"""The scans that become the pose graph's nodes."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ringodom.geometry.se3 import difference
from ringodom.odometry.odometry import Step
from ringodom.odometry.tracker import Status
from ringodom.registration.icp import Features

from .scan_context import scan_context

SPACING = 3.0  # metres between keyframes, in a street
_TURN = 0.5  # radians


@dataclass(frozen=True)
class Keyframe:
    number: int  # of its scan
    time: float
    T_world_sensor: np.ndarray  # by odometry
    context: np.ndarray
    sure: bool  # every step since the last keyframe was tracked


class Keyframes(list[Keyframe]):
    """Their surfaces wait in a folder, so that a long recording does not fill the memory."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder, self._sure = folder, True
        self.scale = 1.0  # as the local map's: 1 in a street, 0.25 in rooms
        self.features = lru_cache(maxsize=32)(self._load)

    def wants(self, step: Step) -> bool:
        self._sure = self._sure and step.status is Status.TRACKING
        if step.status is Status.COASTING or not self:
            return step.status is not Status.COASTING
        motion = difference(self[-1].T_world_sensor, step.T_world_sensor)
        return bool(np.linalg.norm(motion[:3]) > SPACING * self.scale or np.linalg.norm(motion[3:]) > _TURN)

    def add(self, number: int, step: Step, features: Features) -> None:
        np.save(self._folder / f"{len(self)}.npy", np.column_stack(features).astype(np.float32))
        context = scan_context(features.points / self.scale)
        self.append(Keyframe(number, step.timestamp, step.T_world_sensor, context, self._sure))
        self._sure = True

    def _load(self, index: int) -> Features:
        table = np.load(self._folder / f"{index}.npy")
        return Features(table[:, :3].astype(float), table[:, 3:].copy())
