"""Odometry by Collar Line Segments: against the last scan (CLS), or against several and averaged (CLS-M)."""

from collections import deque

import numpy as np

from ringodom.geometry.se3 import invert, mean_rotation, pose
from ringodom.inference.motion import MotionRunner, RegressionRunner
from ringodom.registration.cls import Cls, LineCloud
from ringodom.registration.deskew import SweepPath
from ringodom.registration.lines import lines_of, sample_segments
from ringodom.registration.solver import Registration
from ringodom.scan.encoder import COLUMNS

from .frame import Frame
from .tracker import Estimate, Guess, Status

HISTORY = 10  # of CLS-M
_MIN_INLIERS = 0.15


class LineTracker:
    def __init__(self, cls: Cls, history: int = 1, network: MotionRunner | RegressionRunner | None = None) -> None:
        self._cls, self._network = cls, network
        self.columns = network.model.info.columns if network else COLUMNS
        self._earlier: deque[tuple[LineCloud, np.ndarray]] = deque(maxlen=history)  # each with T_it_previous
        self._first: Frame | None = None

    def start(self, frame: Frame, guess: Guess) -> None:
        if self._network:
            self._network.step(frame.matrix(self.columns))
        self._first = frame if frame.skewed else None
        self._earlier.append((self._lines(frame, None), np.eye(4)))

    def track(self, frame: Frame, guess: Guess) -> Estimate | None:
        motion, cold = guess.T_previous_current, guess.cold
        if self._network and (seen := self._network.step(frame.matrix(self.columns))).confidence > 0.5:
            motion, cold = seen.T_previous_current, False
        return self.refine(frame, guess, motion, cold)

    def refine(self, frame: Frame, guess: Guess, motion: np.ndarray, cold: bool = False) -> Estimate | None:
        if self._first is not None:  # two scans that are skewed alike give the velocity that deskews both
            motion = self._cls.register(self._lines(frame, None), self._earlier[0][0], motion, cold).T_target_source
            self._earlier[0] = (self._lines(self._first, guess, motion), np.eye(4))
            self._first, cold = None, False
        lines = self._lines(frame, guess, motion)
        fit = self._cls.register(lines, self._earlier[-1][0], motion, cold)
        found = fit.inlier_share > _MIN_INLIERS
        motion = self._averaged(lines, fit) if found else guess.T_previous_current
        if frame.skewed:
            lines = self._lines(frame, guess, motion)
        kept = [(cloud, T @ motion) for cloud, T in self._earlier] if found else []
        self._earlier.clear()
        self._earlier.extend([*kept, (lines, np.eye(4))])
        status = Status.DEGENERATE if fit.degenerate else Status.TRACKING
        return Estimate(motion, fit.covariance, fit.inlier_share, status) if found else None

    def _averaged(self, lines: LineCloud, first: Registration) -> np.ndarray:
        """Algorithm 5.1, with the rotations averaged as rotations. Each registration starts from the one before."""
        motions = [first.T_target_source]
        for cloud, T_cloud_previous in list(self._earlier)[-2::-1]:
            fit = self._cls.register(lines, cloud, T_cloud_previous @ motions[-1])
            if fit.inlier_share > _MIN_INLIERS and not fit.degenerate:
                motions.append(invert(T_cloud_previous) @ fit.T_target_source)
        stacked = np.array(motions)
        return pose(mean_rotation(stacked), stacked[:, :3, 3].mean(axis=0))

    def _lines(self, frame: Frame, guess: Guess | None, motion: np.ndarray | None = None) -> LineCloud:
        matrix = frame.matrix(self.columns)
        segments = sample_segments(matrix, frame.number)
        lines = lines_of(matrix, segments)
        if frame.skewed and guess is not None:
            turns = None if frame is self._first else guess.turns
            offsets = frame.point_offsets(matrix, segments[:, 0])
            lines = SweepPath.steady(offsets, guess.twist(motion), turns).deskew(lines, offsets)
        return LineCloud(lines, frame.sensor)
