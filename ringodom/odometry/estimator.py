"""One step of odometry, for every method: preprocess, predict, register and check, then update. There is no I/O."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ringodom.geometry.se3 import relative
from ringodom.navigation.imu_check import CheckedImu
from ringodom.scan.scan import Scan

from .deskewed import DeskewedScan
from .frame import Frame
from .gnss_aiding import GnssCorrection
from .placement import Placement, place
from .prediction import Predictor
from .preprocessing import Preprocessor
from .registered_clouds import RegisteredCloudCheck
from .search import better
from .skew_detection import SkewDetector
from .step import Step as Step
from .track import Track
from .tracker import Guess, PlacedFrame, Status

_CLEARLY_RETIMED = 0.3  # the share of the prediction's error that is left under another number of periods


@dataclass(frozen=True)
class StepResult:
    """The step, and what mapping builds on. A caller that keeps only steps keeps no points."""

    step: Step
    deskewed: Sequence[DeskewedScan] = ()  # this scan if it was placed; before it, the last one if it was deskewed anew


class Estimator:
    def __init__(
        self,
        preprocessor: Preprocessor,
        predictor: Predictor,
        track: Track,
        skew_detector: SkewDetector | None,
        imu: CheckedImu | None,
        gnss: GnssCorrection | None = None,
    ) -> None:
        self.preprocessor = preprocessor
        self.imu = imu
        self.gnss = gnss
        self._predictor = predictor
        self._track = track
        self._skew_detector = skew_detector
        self._registered_clouds = RegisteredCloudCheck()
        self._previous: PlacedFrame | None = None  # the last usable frame

    def step(self, scan: Scan) -> StepResult:
        result = self._step(scan)
        return replace(result, step=self.gnss.corrected(result.step)) if self.gnss else result

    def _step(self, scan: Scan) -> StepResult:
        frame = self.preprocessor.frame(scan)
        if self._previous is None:
            return self._start(frame)
        guess = self._predictor.guess(self._previous, frame)
        guess, placement = self._allow_for_lost_scans(guess, self._place(frame, guess))
        if frame.usable:
            self._track.update(placement)
            self._predictor.update(guess, placement)
            self._registered_clouds.update(placement.placed)
            self._previous = placement.placed
            self.preprocessor.learn_from(placement)
            self._detect_skew(guess, placement)
        return self._result(placement)

    def _place(self, frame: Frame, unaided: Guess) -> Placement:
        guess = self._predictor.aided(frame, unaided)
        attempt = self._track.search(frame, guess) if frame.usable else None
        if frame.usable and self.imu and guess.rotation is not None and not (attempt and attempt.is_final):
            attempt = better(attempt, self._track.search(frame, unaided))  # the IMU may be what is wrong
        return self._predictor.held(guess, place(frame, guess, attempt, self._predictor.covariance(guess.elapsed)))

    def _allow_for_lost_scans(self, guess: Guess, placement: Placement) -> tuple[Guess, Placement]:
        """The guess and its placement, unless another number of periods gives a sure pose nearer to its prediction."""
        best = (guess, placement)
        best_share = _CLEARLY_RETIMED if placement.status is Status.TRACKING else 1.0
        for retimed in self._predictor.retimed(guess, placement):
            rival = self._place(placement.placed.frame, retimed)
            share = retimed.error_of(rival.placed) / max(guess.error_of(rival.placed), 1e-9)
            if rival.status is Status.TRACKING and share < best_share:
                best = (retimed, rival)
                best_share = share
                if share < _CLEARLY_RETIMED:
                    break
        return best

    def _detect_skew(self, guess: Guess, placement: Placement) -> None:
        """When the scans turn out to be timed otherwise, the map is begun anew, so that it holds no skewed surfels."""
        hypothesis = self._skew_detector.update(guess, placement) if self._skew_detector else None
        if hypothesis is not None:
            frame = self.preprocessor.adopt(hypothesis, placement.placed.frame)
            motion = relative(guess.previous.T_world_sensor, placement.placed.T_world_sensor)
            self._previous = replace(placement.placed, frame=frame, path=guess.path_of(frame, motion))
            self._track.start(self._previous)

    def _start(self, frame: Frame) -> StepResult:
        """The first usable frame is the world's origin."""
        first = PlacedFrame(frame, np.eye(4))
        if not frame.usable:
            return self._result(Placement(first, Status.COASTING, self._predictor.covariance(0.0)))
        self._predictor.start(frame)
        self._track.start(first)
        self._previous = first
        return StepResult(Step(np.eye(4), np.zeros((6, 6)), Status.TRACKING, frame.time, 1.0), [DeskewedScan(first)])

    def _result(self, placement: Placement) -> StepResult:
        placed = placement.placed
        attempt = placement.attempt
        confidence = attempt.estimate.confidence if attempt else 0.0
        T_world_sensor = placed.T_world_sensor.copy()  # the caller may change both
        covariance = placement.covariance.copy()
        step = Step(T_world_sensor, covariance, placement.status, placed.frame.time, confidence, self._track.number)
        frames = [attempt.first, placed] if attempt else []
        return StepResult(step, [DeskewedScan(each) for each in frames if each])
