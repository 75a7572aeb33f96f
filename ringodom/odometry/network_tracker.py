"""Odometry by a CNN's translation, with the rotation from the same network or from another source."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ringodom.geometry.se3 import difference, pose
from ringodom.inference.motion import Motion
from ringodom.registration.solver import UNKNOWN_COVARIANCE

from .frame import Frame
from .network import FrameNetwork
from .rotation_sources import RotationSource
from .tracker import Estimate, Guess, PlacedFrame, Status

_MIN_CONFIDENCE = 0.3
_SURE_CONFIDENCE = 0.9
_WRONG_FIT_COVARIANCE = np.diag([0.5] * 3 + [0.1] * 3) ** 2
_REGRESSION_COVARIANCE = np.diag([0.1] * 3 + [0.005] * 3) ** 2  # those networks give none; this is their usual error


class Matcher(Protocol):
    """How the network is run on each new frame."""

    estimates_rotation: bool
    keeps_keyframe: bool

    def motion(self, frame: Frame, guess: Guess) -> Motion: ...

    def add(self, placed: PlacedFrame) -> None: ...


class PreviousScanMatcher:
    """For the regression networks, which take consecutive scans as they were measured."""

    keeps_keyframe = False

    def __init__(self, network: FrameNetwork, first: PlacedFrame) -> None:
        self.estimates_rotation = network.estimates_rotation
        self._network = network
        network.start(first.frame)

    def motion(self, frame: Frame, guess: Guess) -> Motion:
        return self._network.motion(guess.previous.frame, frame, guess.rotation, guess.start)

    def add(self, placed: PlacedFrame) -> None:
        """The network keeps what it needs."""


class NetworkTracker:
    """With no rotation source, the rotation is the guess's if an IMU or a reference gave it, or else the network's."""

    def __init__(
        self,
        start_matcher: Callable[[PlacedFrame], Matcher],
        start_source: Callable[[PlacedFrame], RotationSource] | None,
        first: PlacedFrame,
    ) -> None:
        self._matcher = start_matcher(first)
        self._source = start_source(first) if start_source else None
        self._last_added = first.frame
        self.keeps_map = self._matcher.keeps_keyframe

    def estimate(self, frame: Frame, guess: Guess) -> Estimate | None:
        output = self._matcher.motion(frame, guess)
        if output.confidence < _MIN_CONFIDENCE:
            return None
        motion = output.T_previous_current
        if not self._matcher.estimates_rotation:
            motion = pose(guess.T_previous_current[:3, :3], motion[:3, 3])
        rotation = self._source.rotation(frame, guess, motion) if self._source else guess.rotation
        source_failed = self._source is not None and rotation is None
        covariance = _covariance(output)
        if guess.previous.frame is not self._last_added:  # that pose was predicted, and this step corrects its error
            covariance = covariance + np.diag(difference(guess.T_previous_current, motion) ** 2)
        return Estimate(
            motion if rotation is None else pose(rotation, motion[:3, 3]),
            covariance,
            output.confidence,
            Status.DEGENERATE if source_failed else Status.TRACKING,
            lidar_rotation=motion[:3, :3] if self._matcher.estimates_rotation else None,
        )

    def add(self, placed: PlacedFrame) -> None:
        self._last_added = placed.frame
        self._matcher.add(placed)
        if self._source:
            self._source.add(placed)


def _covariance(output: Motion) -> np.ndarray:
    if output.information is None:
        return _REGRESSION_COVARIANCE
    covariance = np.linalg.inv(output.information + np.linalg.inv(UNKNOWN_COVARIANCE))
    if output.confidence < _SURE_CONFIDENCE:  # the information holds only if the fit is the right one
        return covariance + (1 - output.confidence) * _WRONG_FIT_COVARIANCE
    return covariance
