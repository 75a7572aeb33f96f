"""What the estimator and the odometry methods, the trackers, say to each other."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Protocol

import numpy as np

from ringodom.geometry.interpolation import twist_of
from ringodom.registration.deskew import SweepRotations
from ringodom.registration.solver import Prior

from .deskewed import DeskewedScan
from .frame import Frame


class Status(StrEnum):
    TRACKING = "tracking"
    DEGENERATE = "degenerate"  # the scene leaves some direction free, as a tunnel does; along it the prediction holds
    COASTING = "coasting"  # the scan was of no use; the whole step is the prediction


@dataclass(frozen=True)
class PlacedFrame:
    frame: Frame
    T_world_sensor: np.ndarray


@dataclass(frozen=True)
class Guess:
    """What is expected of a frame before it is registered."""

    previous: PlacedFrame  # the last usable frame
    T_previous_current: np.ndarray
    elapsed: float  # seconds since the previous frame
    cold: bool  # there is no recent velocity behind it
    registered_motion: np.ndarray | None = None  # T_previous_current, if a first registration has found it already
    rotation: np.ndarray | None = None  # R_previous_current by an IMU or a reference
    sweep_rotations: SweepRotations | None = None
    priors: list[Prior] = field(default_factory=list)  # on T_world_current
    vertical: np.ndarray | None = None  # in 4-DoF mode, up in the sensor's frame

    @property
    def T_world_current(self) -> np.ndarray:
        return self.previous.T_world_sensor @ self.T_previous_current

    def twist(self, T_previous_current: np.ndarray) -> np.ndarray:
        """The body velocity that makes this motion in the elapsed time."""
        return twist_of(T_previous_current) / self.elapsed


@dataclass(frozen=True)
class Estimate:
    T_previous_current: np.ndarray
    covariance: np.ndarray
    confidence: float
    status: Status = Status.TRACKING
    lidar_rotation: np.ndarray | None = None  # by the LiDAR alone, where the estimate's own comes from outside
    deskewed: DeskewedScan | None = None  # from the methods that keep a map


class Tracker(Protocol):
    columns: int  # of the range image that it asks for first
    max_failures: int | None  # in a row, after which it is started again; None if it keeps nothing that gets stale

    def start(self, first: PlacedFrame, twist: np.ndarray) -> DeskewedScan | None:
        """Forget the frames so far, and begin with this one, deskewed at the body velocity `twist`."""

    def first_motion(self, first: PlacedFrame, frame: Frame, guess: Guess) -> np.ndarray | None:
        """T_previous_current from the skewed first frame and this one, or None. It changes nothing."""

    def track(self, frame: Frame, guess: Guess) -> Estimate | None:
        """None if the frame could not be placed. Either way, it is the previous frame of the next call."""
