"""One step of odometry, for every method: preprocess, predict, track, and update the state. There is no I/O here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ringodom.geometry.se3 import renormalised
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

from .aiding import Aiding
from .deskewed import DeskewedScan
from .frame import Frame
from .motion_model import MotionModel
from .preprocessing import Preprocessor
from .track import Track
from .tracker import Estimate, Guess, PlacedFrame, Status


@dataclass(frozen=True)
class Step:
    """One scan's result. The world is the first scan's sensor frame."""

    T_world_sensor: np.ndarray
    covariance: np.ndarray  # 6 × 6, of the motion since the last step, translation first, in the sensor's frame
    status: Status
    timestamp: float  # the instant of the pose: the middle of the sweep if points have times, or else the scan's own
    confidence: float  # 0 to 1: the network's, or the registration's inlier ratio


@dataclass(frozen=True)
class StepResult:
    """The step, and what mapping builds on. A caller that keeps only steps keeps no points."""

    step: Step
    deskewed: Sequence[DeskewedScan] = ()  # this scan if it was placed; before it, the first one once it is deskewed


class Estimator:
    def __init__(
        self, preprocessor: Preprocessor, motion_model: MotionModel, aidings: Sequence[Aiding], track: Track
    ) -> None:
        self._preprocessor = preprocessor
        self._motion_model = motion_model
        self._aidings = aidings
        self._track = track
        self._previous: PlacedFrame | None = None
        self._last_step: Step | None = None

    @property
    def sensor(self) -> Sensor | None:
        return self._preprocessor.sensor

    def step(self, scan: Scan) -> StepResult:
        frame = self._preprocessor.frame(scan)
        if self._previous is None:
            return self._start(frame)
        guess = self._predict(self._previous, frame)
        if not frame.usable:
            return self._result(self._coasting_step(frame, guess))

        estimate, deskewed = self._track.follow(frame, guess)
        step = self._coasting_step(frame, guess) if estimate is None else self._measured_step(frame, guess, estimate)

        self._motion_model.update(guess, estimate)
        for aiding in self._aidings:
            aiding.update(frame, guess, estimate)
        self._previous = PlacedFrame(frame, step.T_world_sensor.copy())
        return self._result(step, deskewed)

    def _start(self, frame: Frame) -> StepResult:
        """The first usable frame is the world's origin."""
        if not frame.usable:
            return self._result(Step(np.eye(4), self._motion_model.covariance(0.0), Status.COASTING, frame.time, 0.0))
        for aiding in self._aidings:
            aiding.start(frame)
        self._previous = PlacedFrame(frame, np.eye(4))
        deskewed = self._track.start(self._previous)
        return self._result(Step(np.eye(4), np.zeros((6, 6)), Status.TRACKING, frame.time, 1.0), deskewed)

    def _predict(self, previous: PlacedFrame, frame: Frame) -> Guess:
        elapsed = max(frame.time - previous.frame.time, 1e-6)
        guess = Guess(previous, self._motion_model.predict(elapsed), elapsed, self._motion_model.is_cold(elapsed))
        for aiding in self._aidings:
            guess = aiding.aid(frame, guess)
        return guess

    def _coasting_step(self, frame: Frame, guess: Guess) -> Step:
        covariance = self._motion_model.covariance(guess.elapsed)
        return Step(guess.T_world_current, covariance, Status.COASTING, frame.time, 0.0)

    def _measured_step(self, frame: Frame, guess: Guess, estimate: Estimate) -> Step:
        T_world_sensor = renormalised(guess.previous.T_world_sensor @ estimate.T_previous_current)
        covariance = estimate.covariance.copy()
        last = self._last_step
        if estimate.status is Status.TRACKING and last is not None and last.status is not Status.TRACKING:
            covariance += last.covariance  # this step also corrects the prediction's error in the last one
        return Step(T_world_sensor, covariance, estimate.status, frame.time, estimate.confidence)

    def _result(self, step: Step, deskewed: Sequence[DeskewedScan] = ()) -> StepResult:
        self._last_step = replace(step, covariance=step.covariance.copy())  # the caller may change its own
        return StepResult(step, deskewed)
