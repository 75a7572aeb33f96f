"""Odometry by Collar Line Segments: against the last scan (CLS), or against several (CLS-M)."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ringodom.geometry.se3 import invert, mean_rotation, pose, relative
from ringodom.registration.cls import Cls, LineCloud
from ringodom.registration.deskew import SweepPath
from ringodom.registration.features import Features
from ringodom.registration.segments import lines_of, sample_segments

from .frame import Frame
from .network import FrameNetwork
from .tracker import Estimate, Guess, PlacedFrame, Status

CLS_M_HISTORY = 10  # scans
_MIN_INLIER_RATIO = 0.15
_MIN_NETWORK_CONFIDENCE = 0.5


class _EarlierScan(NamedTuple):
    lines: LineCloud
    T_world_sensor: np.ndarray


class _MeasuredLines(NamedTuple):
    frame: Frame
    lines: Features
    offsets: np.ndarray


class LineTracker:
    """Registration starts from the network's estimate if there is one, and otherwise from the prediction."""

    keeps_map = False

    def __init__(
        self,
        cls: Cls,
        columns: int,
        history: int,
        network: FrameNetwork | None,
        first: PlacedFrame,
        joint: bool = False,
    ) -> None:
        self._combined = self._fitted_jointly if joint else self._averaged
        self._cls = cls
        self._columns = columns
        self._network = network
        self._history: deque[_EarlierScan] = deque(maxlen=history)  # the newest first
        self._measured: _MeasuredLines | None = None  # of the last frame that was looked at
        self.add(first)

    def estimate(self, frame: Frame, guess: Guess) -> Estimate | None:
        start, cold = self._start_of(frame, guess)
        lines = self._lines(frame, guess.path_of(frame, start))
        fit = self._cls.register(lines, self._history[0].lines, start, cold)
        if fit.inlier_share <= _MIN_INLIER_RATIO:
            return None
        status = Status.DEGENERATE if fit.degenerate else Status.TRACKING
        return Estimate(self._combined(lines, fit.T_target_source), fit.covariance, fit.inlier_share, status)

    def add(self, placed: PlacedFrame) -> None:
        self._history.appendleft(_EarlierScan(self._lines(placed.frame, placed.path), placed.T_world_sensor))

    def _start_of(self, frame: Frame, guess: Guess) -> tuple[np.ndarray, bool]:
        """The motion to start from, and whether it may be metres off."""
        if guess.start is not None:
            return guess.start, False
        if self._network:
            output = self._network.motion(guess.previous.frame, frame)
            if output.confidence > _MIN_NETWORK_CONFIDENCE:
                return output.T_previous_current, False
        return guess.T_previous_current, guess.cold

    def _fitted_jointly(self, lines: LineCloud, motion: np.ndarray) -> np.ndarray:
        """One fit to all the earlier scans, so that each counts by how much of it still overlaps."""
        if len(self._history) == 1:
            return motion
        T_previous_world = invert(self._history[0].T_world_sensor)
        targets = [(earlier.lines, T_previous_world @ earlier.T_world_sensor) for earlier in self._history]
        fit = self._cls.register_jointly(lines, targets, motion)
        return motion if fit.degenerate else fit.T_target_source

    def _averaged(self, lines: LineCloud, motion: np.ndarray) -> np.ndarray:
        """Veľas (2020), algorithm 5.1, with rotations averaged as rotations. Each fit starts from the one before."""
        previous, *earlier_scans = self._history
        motions = [motion]
        for earlier in earlier_scans:
            T_earlier_previous = relative(earlier.T_world_sensor, previous.T_world_sensor)
            fit = self._cls.register(lines, earlier.lines, T_earlier_previous @ motions[-1])
            if fit.inlier_share > _MIN_INLIER_RATIO and not fit.degenerate:
                motions.append(invert(T_earlier_previous) @ fit.T_target_source)
        stacked = np.array(motions)
        return pose(mean_rotation(stacked), stacked[:, :3, 3].mean(axis=0))

    def _lines(self, frame: Frame, path: SweepPath | None) -> LineCloud:
        lidar = frame.primary
        if self._measured is None or self._measured.frame is not frame:
            image = lidar.range_image(self._columns)
            segments = sample_segments(image, seed=frame.number)
            lines = lines_of(image, segments).transformed(lidar.setup.T_frame_lidar)
            self._measured = _MeasuredLines(frame, lines, lidar.point_offsets(image, segments[:, 0]))
        _, lines, offsets = self._measured
        return LineCloud(path.deskew(lines, offsets) if path else lines, lidar.setup.sensor)
