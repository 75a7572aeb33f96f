"""Odometry by a CNN's translation, with the rotation from the same network or from any other source."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from ringodom.errors import warn
from ringodom.geometry.se3 import pose
from ringodom.inference.motion import Motion, MotionRunner, RegressionRunner
from ringodom.inference.rotation import RotationClassifier
from ringodom.registration.solver import UNKNOWN

from .frame import Frame
from .line_tracker import LineTracker
from .tracker import Estimate, Guess, Status

_MIN_CONFIDENCE = 0.3
_REGRESSION_COVARIANCE = np.diag([0.1] * 3 + [0.005] * 3) ** 2  # those networks give none: their usual error stands in


class RotationSource(Protocol):
    def start(self, frame: Frame, guess: Guess) -> None: ...

    def rotation(self, frame: Frame, guess: Guess, motion: np.ndarray) -> np.ndarray | None:
        """R_previous_current, given the CNN's motion. None if it has no answer."""


class NetworkTracker:
    def __init__(self, network: MotionRunner | RegressionRunner, source: RotationSource | None) -> None:
        self._network, self._source = network, source
        self.columns = network.model.info.columns

    def start(self, frame: Frame, guess: Guess) -> None:
        self._network.step(frame.matrix(self.columns))
        if self._source:
            self._source.start(frame, guess)

    def track(self, frame: Frame, guess: Guess) -> Estimate | None:
        seen = self._network.step(frame.matrix(self.columns), guess.rotation)
        sure = seen.confidence >= _MIN_CONFIDENCE
        motion = seen.T_previous_current.copy() if sure else guess.T_previous_current.copy()
        if not self._network.rotation:
            motion[:3, :3] = guess.T_previous_current[:3, :3]
        own = motion[:3, :3].copy() if self._network.rotation else None
        rotation = self._source.rotation(frame, guess, motion) if self._source else guess.rotation
        if not sure:
            return None
        status = Status.TRACKING if rotation is not None or self._source is None else Status.DEGENERATE
        motion = motion if rotation is None else pose(rotation, motion[:3, 3])
        return Estimate(motion, _covariance(seen), seen.confidence, status, own)


class LineRotation:
    """CLS, started from the CNN's estimate."""

    def __init__(self, tracker: LineTracker) -> None:
        self._tracker = tracker

    def start(self, frame: Frame, guess: Guess) -> None:
        self._tracker.start(frame, guess)

    def rotation(self, frame: Frame, guess: Guess, motion: np.ndarray) -> np.ndarray | None:
        estimate = self._tracker.refine(frame, guess, motion)
        return None if estimate is None else estimate.T_previous_current[:3, :3]


class RegressedRotation:
    def __init__(self, network: RegressionRunner) -> None:
        self._network = network

    def start(self, frame: Frame, guess: Guess) -> None:
        self.rotation(frame, guess, np.eye(4))

    def rotation(self, frame: Frame, guess: Guess, motion: np.ndarray) -> np.ndarray | None:
        return self._network.step(frame.matrix(self._network.model.info.columns)).T_previous_current[:3, :3]


class ClassifiedRotation:
    """A rotation at the edge of the candidates is no answer: the step keeps the CNN's, and is flagged degenerate."""

    def __init__(self, classifier: RotationClassifier) -> None:
        self._classifier, self._warned = classifier, False

    def start(self, frame: Frame, guess: Guess) -> None:
        self._previous = replace(frame.scan, xyzi=frame.scan.xyzi.copy())  # a driver may reuse its buffer

    def rotation(self, frame: Frame, guess: Guess, motion: np.ndarray) -> np.ndarray | None:
        result = self._classifier.classify(self._previous, frame.scan, frame.sensor, motion[:3, 3])
        self.start(frame, guess)
        if result.at_edge and not self._warned:
            self._warned = True
            warn(
                f"{frame.scan.name}: the {' and '.join(result.at_edge)} is at the edge of the classifier's candidates; "
                "such steps are flagged degenerate and keep the rotation that the translation came with"
            )
        return None if result.at_edge else result.rotation


def _covariance(motion: Motion) -> np.ndarray:
    if motion.information is None:
        return _REGRESSION_COVARIANCE
    return np.linalg.inv(motion.information + np.linalg.inv(UNKNOWN))
