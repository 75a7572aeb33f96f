"""Odometry by Collar Line Segments: against the last scan (CLS), or against several and averaged (CLS-M)."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ringodom.geometry.se3 import invert, mean_rotation, pose
from ringodom.registration.cls import Cls, LineCloud
from ringodom.registration.deskew import SweepPath, SweepRotations
from ringodom.registration.segments import lines_of, sample_segments
from ringodom.scan.encoder import COLUMNS

from .frame import Frame
from .network import FrameNetwork
from .tracker import Estimate, Guess, PlacedFrame, Status, Tracker

CLS_M_HISTORY = 10  # scans
_MIN_INLIER_RATIO = 0.15
_MIN_NETWORK_CONFIDENCE = 0.5


class _EarlierScan(NamedTuple):
    lines: LineCloud
    T_this_previous: np.ndarray


class LineTracker(Tracker):
    """Registration starts from the network's estimate if there is one, and otherwise from the prediction."""

    max_failures = None

    def __init__(self, cls: Cls, history: int = 1, network: FrameNetwork | None = None) -> None:
        self.columns = network.columns if network else COLUMNS
        self._cls = cls
        self._network = network
        self._history: deque[_EarlierScan] = deque(maxlen=history)  # the newest first

    def start(self, first: PlacedFrame, twist: np.ndarray) -> None:
        if self._network:
            self._network.start(first.frame)
        self._history.clear()
        self._remember(self._lines(first.frame, twist), np.eye(4))

    def first_motion(self, first: PlacedFrame, frame: Frame, guess: Guess) -> np.ndarray:
        return self.align_skewed(frame, *self._start_of(frame, guess))

    def track(self, frame: Frame, guess: Guess) -> Estimate | None:
        return self.refine(frame, guess, *self._start_of(frame, guess))

    def align_skewed(self, frame: Frame, start: np.ndarray, cold: bool = False) -> np.ndarray:
        """The motion from the first frame, with neither deskewed: they are skewed alike."""
        return self._cls.register(self._lines(frame, np.zeros(6)), self._history[0].lines, start, cold).T_target_source

    def refine(self, frame: Frame, guess: Guess, start: np.ndarray, cold: bool = False) -> Estimate | None:
        """Register from the motion `start`. A frame that fails becomes the only earlier scan."""
        lines = self._lines(frame, guess.twist(start), guess.sweep_rotations)
        fit = self._cls.register(lines, self._history[0].lines, start, cold)
        failed = fit.inlier_share <= _MIN_INLIER_RATIO
        motion = guess.T_previous_current if failed else self._averaged(lines, fit.T_target_source)
        if failed:
            self._history.clear()
        if frame.skewed:
            lines = self._lines(frame, guess.twist(motion), guess.sweep_rotations)
        self._remember(lines, motion)
        if failed:
            return None
        status = Status.DEGENERATE if fit.degenerate else Status.TRACKING
        return Estimate(motion, fit.covariance, fit.inlier_share, status)

    def _start_of(self, frame: Frame, guess: Guess) -> tuple[np.ndarray, bool]:
        """The motion to start from, and whether it may be metres off."""
        if guess.registered_motion is not None:
            return guess.registered_motion, False
        if self._network:
            estimate = self._network.motion(guess.previous.frame, frame)
            if estimate.confidence > _MIN_NETWORK_CONFIDENCE:
                return estimate.T_previous_current, False
        return guess.T_previous_current, guess.cold

    def _averaged(self, lines: LineCloud, motion: np.ndarray) -> np.ndarray:
        """Veľas (2020), algorithm 5.1, with rotations averaged as rotations. Each fit starts from the one before."""
        motions = [motion]
        for earlier in list(self._history)[1:]:
            fit = self._cls.register(lines, earlier.lines, earlier.T_this_previous @ motions[-1])
            if fit.inlier_share > _MIN_INLIER_RATIO and not fit.degenerate:
                motions.append(invert(earlier.T_this_previous) @ fit.T_target_source)
        stacked = np.array(motions)
        return pose(mean_rotation(stacked), stacked[:, :3, 3].mean(axis=0))

    def _remember(self, lines: LineCloud, T_previous_current: np.ndarray) -> None:
        for index, earlier in enumerate(list(self._history)):
            self._history[index] = _EarlierScan(earlier.lines, earlier.T_this_previous @ T_previous_current)
        self._history.appendleft(_EarlierScan(lines, np.eye(4)))

    def _lines(self, frame: Frame, twist: np.ndarray, measured: SweepRotations | None = None) -> LineCloud:
        image = frame.range_image(self.columns)
        segments = sample_segments(image, seed=frame.number)
        lines = lines_of(image, segments)
        if frame.skewed:
            offsets = frame.primary.point_offsets(image, segments[:, 0])
            lines = SweepPath.constant_velocity(offsets, twist, measured).deskew(lines, offsets)
        return LineCloud(lines, image.sensor)
