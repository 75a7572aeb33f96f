"""Odometry by a CNN's translation, with the rotation from the same network or from another source."""

from collections.abc import Callable

import numpy as np

from ringodom.geometry.se3 import pose
from ringodom.inference.motion import Motion
from ringodom.registration.solver import UNKNOWN_COVARIANCE

from .frame import Frame
from .network import FrameNetwork
from .rotation_sources import RotationSource
from .tracker import Estimate, Guess, PlacedFrame, Status

_MIN_CONFIDENCE = 0.3
_REGRESSION_COVARIANCE = np.diag([0.1] * 3 + [0.005] * 3) ** 2  # those networks give none; this is their usual error


class NetworkTracker:
    """With no rotation source, the rotation is the guess's if an IMU or a reference gave it, or else the network's."""

    keeps_map = False

    def __init__(
        self, network: FrameNetwork, start_source: Callable[[PlacedFrame], RotationSource] | None, first: PlacedFrame
    ) -> None:
        self._network = network
        self._source = start_source(first) if start_source else None
        network.start(first.frame)

    def estimate(self, frame: Frame, guess: Guess) -> Estimate | None:
        output = self._network.motion(guess.previous.frame, frame, guess.rotation, guess.start)
        if output.confidence < _MIN_CONFIDENCE:
            return None
        motion = output.T_previous_current
        if not self._network.estimates_rotation:
            motion = pose(guess.T_previous_current[:3, :3], motion[:3, 3])
        rotation = self._source.rotation(frame, guess, motion) if self._source else guess.rotation
        source_failed = self._source is not None and rotation is None
        return Estimate(
            motion if rotation is None else pose(rotation, motion[:3, 3]),
            _covariance(output),
            output.confidence,
            Status.DEGENERATE if source_failed else Status.TRACKING,
            lidar_rotation=motion[:3, :3] if self._network.estimates_rotation else None,
        )

    def add(self, placed: PlacedFrame) -> None:
        if self._source:
            self._source.add(placed)


def _covariance(output: Motion) -> np.ndarray:
    if output.information is None:
        return _REGRESSION_COVARIANCE
    return np.linalg.inv(output.information + np.linalg.inv(UNKNOWN_COVARIANCE))
