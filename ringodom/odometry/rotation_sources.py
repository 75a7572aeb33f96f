"""Rotations to go with a CNN's translation: from CLS, a regression network, or the classifiers."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from ringodom.errors import warn
from ringodom.inference.rotation import RotationClassifier

from .frame import Frame
from .line_tracker import LineTracker
from .network import FrameNetwork
from .tracker import Guess, PlacedFrame


class RotationSource(Protocol):
    def start(self, first: PlacedFrame, twist: np.ndarray) -> None: ...

    def rotation(self, frame: Frame, guess: Guess, motion: np.ndarray) -> np.ndarray | None:
        """R_previous_current, given the CNN's motion. None if it has no answer."""


class LineRotation:
    """CLS, started from the CNN's estimate."""

    def __init__(self, tracker: LineTracker) -> None:
        self.tracker = tracker

    def start(self, first: PlacedFrame, twist: np.ndarray) -> None:
        self.tracker.start(first, twist)

    def rotation(self, frame: Frame, guess: Guess, motion: np.ndarray) -> np.ndarray | None:
        start = motion if guess.registered_motion is None else guess.registered_motion
        estimate = self.tracker.refine(frame, guess, start)
        return None if estimate is None else estimate.T_previous_current[:3, :3]


class RegressedRotation:
    def __init__(self, network: FrameNetwork) -> None:
        self._network = network

    def start(self, first: PlacedFrame, twist: np.ndarray) -> None:
        self._network.start(first.frame)

    def rotation(self, frame: Frame, guess: Guess, motion: np.ndarray) -> np.ndarray | None:
        return self._network.motion(guess.previous.frame, frame).T_previous_current[:3, :3]


class ClassifiedRotation:
    """A rotation at the edge of the candidates is no answer: the step keeps the CNN's, and is flagged degenerate."""

    def __init__(self, classifier: RotationClassifier) -> None:
        self._classifier = classifier
        self._warned = False

    def start(self, first: PlacedFrame, twist: np.ndarray) -> None:
        self._remember(first.frame)

    def rotation(self, frame: Frame, guess: Guess, motion: np.ndarray) -> np.ndarray | None:
        lidar = frame.primary
        result = self._classifier.classify(self._previous_scan, lidar.scan, lidar.setup.sensor, motion[:3, 3])
        self._remember(frame)
        if not result.at_edge:
            return result.rotation
        if not self._warned:
            self._warned = True
            warn(
                f"{lidar.scan.name}: the {' and '.join(result.at_edge)} is at the edge of the classifier's candidates; "
                "such steps are flagged degenerate and keep the rotation that the translation came with"
            )
        return None

    def _remember(self, frame: Frame) -> None:
        scan = frame.primary.scan
        self._previous_scan = replace(scan, xyzi=scan.xyzi.copy())  # a driver may reuse its buffer
