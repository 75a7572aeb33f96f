"""Odometry by a CNN's translation, with the rotation from the same network or from another source."""

import numpy as np

from ringodom.geometry.se3 import pose
from ringodom.inference.motion import Motion
from ringodom.registration.solver import UNKNOWN_COVARIANCE

from .frame import Frame
from .network import FrameNetwork
from .rotation_sources import LineRotation, RotationSource
from .tracker import Estimate, Guess, PlacedFrame, Status, Tracker

_MIN_CONFIDENCE = 0.3
_REGRESSION_COVARIANCE = np.diag([0.1] * 3 + [0.005] * 3) ** 2  # those networks give none; this is their usual error


class NetworkTracker(Tracker):
    """With no `source`, the rotation is the guess's if an IMU or a reference gave it, and otherwise the network's."""

    max_failures = None

    def __init__(self, network: FrameNetwork, source: RotationSource | None) -> None:
        self.columns = network.columns
        self._network = network
        self._source = source

    def start(self, first: PlacedFrame, twist: np.ndarray) -> None:
        self._network.start(first.frame)
        if self._source:
            self._source.start(first, twist)

    def first_motion(self, first: PlacedFrame, frame: Frame, guess: Guess) -> np.ndarray:
        if not isinstance(self._source, LineRotation):
            return guess.T_previous_current  # the networks take scans as they are, so no velocity is needed
        output = self._network.motion(guess.previous.frame, frame, guess.rotation)
        return self._source.tracker.align_skewed(frame, self._motion_or_prediction(output, guess))

    def track(self, frame: Frame, guess: Guess) -> Estimate | None:
        output = self._network.motion(guess.previous.frame, frame, guess.rotation)
        motion = self._motion_or_prediction(output, guess)
        # The source sees every frame, also one that fails, since that is the next one's previous frame.
        rotation = self._source.rotation(frame, guess, motion) if self._source else guess.rotation
        if output.confidence < _MIN_CONFIDENCE:
            return None
        source_failed = self._source is not None and rotation is None
        return Estimate(
            motion if rotation is None else pose(rotation, motion[:3, 3]),
            _covariance(output),
            output.confidence,
            Status.DEGENERATE if source_failed else Status.TRACKING,
            lidar_rotation=motion[:3, :3] if self._network.estimates_rotation else None,
        )

    def _motion_or_prediction(self, output: Motion, guess: Guess) -> np.ndarray:
        """The network's motion. What it does not estimate, or is not confident of, is the prediction's."""
        if output.confidence < _MIN_CONFIDENCE:
            return guess.T_previous_current
        if self._network.estimates_rotation:
            return output.T_previous_current
        return pose(guess.T_previous_current[:3, :3], output.T_previous_current[:3, 3])


def _covariance(output: Motion) -> np.ndarray:
    if output.information is None:
        return _REGRESSION_COVARIANCE
    return np.linalg.inv(output.information + np.linalg.inv(UNKNOWN_COVARIANCE))
