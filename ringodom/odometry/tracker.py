"""What Odometry and its methods say to each other."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Protocol

import numpy as np

from ringodom.geometry.interpolation import twist_of
from ringodom.registration.deskew import Turns
from ringodom.registration.solver import Prior

from .frame import Frame


class Status(StrEnum):
    TRACKING = "tracking"
    DEGENERATE = "degenerate"  # the scene leaves some direction free, as a tunnel does; along it the prediction holds
    COASTING = "coasting"  # the scan was of no use; the whole step is the prediction


@dataclass(frozen=True)
class Guess:
    """What is expected of a frame before it is looked at. `previous` is the last frame that was not empty."""

    T_world_previous: np.ndarray
    T_previous_current: np.ndarray
    elapsed: float
    cold: bool  # there is no recent velocity behind it
    rotation: np.ndarray | None = None  # R_previous_current by an IMU or a reference
    turns: Turns | None = None
    priors: list[Prior] = field(default_factory=list)  # on T_world_current
    vertical: np.ndarray | None = None  # in 4-DoF mode, up in the sensor's frame

    def twist(self, T_previous_current: np.ndarray | None = None) -> np.ndarray:
        """The body velocity of this motion, or else of the expected one."""
        return twist_of(self.T_previous_current if T_previous_current is None else T_previous_current) / self.elapsed


@dataclass(frozen=True)
class Estimate:
    T_previous_current: np.ndarray
    covariance: np.ndarray
    confidence: float
    status: Status = Status.TRACKING
    seen_rotation: np.ndarray | None = None  # by the LiDAR alone, where the estimate's own comes from outside


class Tracker(Protocol):
    columns: int  # of the matrix that it asks for first

    def start(self, frame: Frame, guess: Guess) -> None:
        """Take the first usable frame, whose pose is the guess."""

    def track(self, frame: Frame, guess: Guess) -> Estimate | None:
        """None if the frame could not be placed. Either way, it is the previous frame of the next call."""
