"""What the estimator and the odometry methods, the trackers, say to each other."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Protocol

import numpy as np

from ringodom.geometry.interpolation import twist_of
from ringodom.geometry.se3 import difference, size_of
from ringodom.registration.deskew import SweepPath, SweepRotations
from ringodom.registration.solver import Prior

from .frame import Frame


class Status(str, Enum):
    TRACKING = "tracking"
    DEGENERATE = "degenerate"  # the scans do not confirm the motion along some direction, as in a tunnel
    COASTING = "coasting"  # the scan was of no use; the whole step is the prediction

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True)
class PlacedFrame:
    frame: Frame
    T_world_sensor: np.ndarray
    path: SweepPath | None = None  # through its sweep, if it is skewed


@dataclass(frozen=True)
class Guess:
    """What is expected of a frame before it is registered."""

    previous: PlacedFrame  # the last usable frame
    T_previous_current: np.ndarray
    elapsed: float  # seconds since the previous frame
    cold: bool  # no recently measured velocity is behind it
    reach: float = np.inf  # metres by which a plausible acceleration could have changed the motion
    start: np.ndarray | None = None  # a T_previous_current to register from, in place of the tracker's own choice
    rigid: bool = False  # deskew at the start's velocity, and do not fit the motion within the sweep
    rotation: np.ndarray | None = None  # R_previous_current by an IMU or a reference
    sweep_rotations: SweepRotations | None = None
    priors: list[Prior] = field(default_factory=list)  # on T_world_current
    vertical: np.ndarray | None = None  # in 4-DoF mode, up in the sensor's frame
    dead_reckoned: bool = False  # an accelerometer is carrying the pose along a direction that the scans do not confirm

    @property
    def T_world_current(self) -> np.ndarray:
        return self.previous.T_world_sensor @ self.T_previous_current

    @property
    def has_no_velocity(self) -> bool:
        """Whether no velocity has been measured yet, or since a pause."""
        return self.reach == np.inf

    @property
    def start_or_prediction(self) -> np.ndarray:
        """The T_previous_current that a registration starts from."""
        return self.T_previous_current if self.start is None else self.start

    def error_of(self, placed: PlacedFrame) -> float:
        """How far a pose lies from the prediction, in metres with a rotation counted at 10 m."""
        return size_of(difference(self.T_world_current, placed.T_world_sensor))

    def twist(self, T_previous_current: np.ndarray) -> np.ndarray:
        """The body velocity that makes this motion in the elapsed time."""
        return twist_of(T_previous_current) / self.elapsed

    def path_of(self, frame: Frame, T_previous_current: np.ndarray) -> SweepPath | None:
        """The path through the frame's sweep at the constant velocity of this motion."""
        if not frame.skewed:
            return None
        return frame.surfels.constant_velocity_path(self.twist(T_previous_current), self.sweep_rotations)


@dataclass(frozen=True)
class Estimate:
    T_previous_current: np.ndarray
    covariance: np.ndarray
    confidence: float
    status: Status = Status.TRACKING
    path: SweepPath | None = None  # through the sweep, if the tracker fitted it
    lidar_rotation: np.ndarray | None = None  # by the LiDAR alone, where the estimate's own comes from outside


class Tracker(Protocol):
    """It begins with one placed frame, and lives as long as later frames fit to what it keeps."""

    keeps_map: bool  # or else it goes from scan to scan

    def estimate(self, frame: Frame, guess: Guess) -> Estimate | None:
        """None if the frame does not fit. It changes nothing, so it can be tried from several starts."""

    def add(self, placed: PlacedFrame) -> None:
        """Take the frame with the pose that it was given in the end."""


@dataclass(frozen=True)
class Method:
    start_tracker: Callable[[PlacedFrame], Tracker]
    columns: int  # of the range image that its trackers use most
    deskews: bool
    needs_close_start: bool = False  # whether a step that nothing predicted is beyond its trackers' reach
