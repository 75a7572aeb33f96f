"""Rotations to go with a CNN's translation: from CLS, a regression network, or the classifiers."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from ringodom.errors import WarnOnce
from ringodom.geometry.se3 import conjugate, invert, pose
from ringodom.inference.rotation import RotationClassifier

from .frame import Frame
from .network import FrameNetwork
from .tracker import Guess, PlacedFrame, Tracker


class RotationSource(Protocol):
    def rotation(self, frame: Frame, guess: Guess, motion: np.ndarray) -> np.ndarray | None:
        """R_previous_current, given the CNN's motion. None if it has no answer."""

    def add(self, placed: PlacedFrame) -> None: ...


class LineRotation:
    """CLS, started from the CNN's estimate."""

    def __init__(self, lines: Tracker) -> None:
        self._lines = lines

    def rotation(self, frame: Frame, guess: Guess, motion: np.ndarray) -> np.ndarray | None:
        estimate = self._lines.estimate(frame, replace(guess, start=motion))
        return None if estimate is None else estimate.T_previous_current[:3, :3]

    def add(self, placed: PlacedFrame) -> None:
        self._lines.add(placed)


class RegressedRotation:
    def __init__(self, network: FrameNetwork, first: PlacedFrame) -> None:
        self._network = network
        network.start(first.frame)

    def rotation(self, frame: Frame, guess: Guess, motion: np.ndarray) -> np.ndarray | None:
        return self._network.motion(guess.previous.frame, frame).T_previous_current[:3, :3]

    def add(self, placed: PlacedFrame) -> None:
        """The network keeps what it needs."""


class ClassifiedRotation:
    """A rotation at the edge of the candidates is no answer: the step keeps the CNN's, and is flagged degenerate."""

    def __init__(self, classifier: RotationClassifier, warn: WarnOnce, first: PlacedFrame) -> None:
        self._classifier = classifier
        self._warn = warn
        self.add(first)

    def rotation(self, frame: Frame, guess: Guess, motion: np.ndarray) -> np.ndarray | None:
        lidar = frame.primary
        T_frame_lidar = lidar.setup.T_frame_lidar
        translation = conjugate(invert(T_frame_lidar), motion)[:3, 3]
        result = self._classifier.classify(self._previous_scan, lidar.scan, lidar.setup.sensor, translation)
        if not result.at_edge:
            return conjugate(T_frame_lidar, pose(result.rotation))[:3, :3]
        self._warn(
            f"{lidar.scan.name}: the {' and '.join(result.at_edge)} is at the edge of the classifier's candidates; "
            "such steps are flagged degenerate and keep the rotation that the translation came with"
        )
        return None

    def add(self, placed: PlacedFrame) -> None:
        scan = placed.frame.primary.scan
        self._previous_scan = replace(scan, xyzi=scan.xyzi.copy())  # a driver may reuse its buffer
