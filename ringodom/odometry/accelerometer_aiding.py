"""What an accelerometer adds: the translation between scans, which stands where the scans cannot confirm their own."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ringodom.errors import WarnOnce
from ringodom.geometry.se3 import difference, pose
from ringodom.navigation.imu import Imu
from ringodom.navigation.imu_check import CheckedImu, named_axes
from ringodom.navigation.inertial_filter import InertialFilter, InertialPrediction
from ringodom.navigation.preintegration import Preintegration, Preintegrator

from .aiding import Aiding
from .frame import Frame
from .imu_aiding import ImuAiding
from .placement import Placement
from .search import Attempt
from .tracker import Guess, Status

_MAX_SPEED_SIGMA = 2.0  # m/s; beyond it, a constant velocity is as good a guess
_MIN_TRAVEL = 0.01  # metres in a step that show its direction
_COMPARED_STEPS = 20
_MIN_COMPARED_STEPS = 10
_MAX_ERROR_RATIO = 2.0  # of its predictions' squared errors to the motion model's
_NEGLIGIBLE_ERROR = 0.005  # metres
_DISAGREEING_STEPS = 50  # after which that is said
_FIT_GATE = 9.0  # χ² within which an unconfirmed fit agrees with the prediction
_WEAK_VARIANCE_SHARE = 0.1  # of the largest


@dataclass(frozen=True)
class _Interval:
    motion: Preintegration | None  # None without readings
    prediction: InertialPrediction | None = None
    trusted: bool = False


class AccelerometerAiding(Aiding):
    """It is used once the LiDAR has shown which way its axes point, and while it predicts the LiDAR's steps well."""

    def __init__(self, imu: CheckedImu, gyroscope: ImuAiding) -> None:
        self._imu = imu
        self._gyroscope = gyroscope
        self._warn_of_correction = WarnOnce()
        self._warn_of_disagreement = WarnOnce()
        self._restart(imu.log)

    def _restart(self, log: Imu | None) -> None:
        self._log = log
        self._preintegrator = Preintegrator()
        self._filter = InertialFilter()
        self._contest = _Contest()
        self._was_unconfirmed = False  # the last step
        self._travel = np.array([1.0, 0, 0])  # the last direction of travel, in the sensor's frame
        self._intervals: dict[float, _Interval] = {}  # to the frame that is being placed, by the time of each guess

    def aid(self, frame: Frame, guess: Guess) -> Guess:
        """It comes after the gyroscope's, and has readings only where that gave a rotation."""
        if self._imu.log is not self._log:
            self._restart(self._imu.log)
        if not frame.usable:  # no update will follow and clear them
            self._intervals.clear()
        interval = self._intervals[guess.elapsed] = self._integrate(frame, guess)
        if not interval.trusted or interval.prediction is None:
            return guess
        translation = interval.prediction.translation @ guess.previous.T_world_sensor[:3, :3]
        motion = pose(guess.T_previous_current[:3, :3], translation)
        return replace(guess, T_previous_current=motion, dead_reckoned=self._was_unconfirmed)

    def held(self, guess: Guess, placement: Placement) -> Placement:
        """Along unconfirmed directions, a fit stands only if it measured something, and the accelerometer agrees."""
        interval = self._intervals[guess.elapsed]
        attempt = placement.attempt
        if interval.prediction is None or not interval.trusted or attempt is None:
            return placement
        placed = placement.placed
        R = placed.T_world_sensor[:3, :3]
        directions = _split_directions(attempt)[1]
        if not len(directions):
            return placement
        shifts = directions @ difference(placed.T_world_sensor, guess.T_world_current)[:3]
        covariance = R.T @ interval.prediction.covariance @ R + attempt.estimate.covariance[:3, :3]
        agrees = shifts @ np.linalg.solve(directions @ covariance @ directions.T, shifts) < _FIT_GATE
        if agrees and attempt.estimate.status is Status.TRACKING:
            return placement
        T_world_sensor = placed.T_world_sensor @ pose(translation=shifts @ directions)
        return replace(placement, placed=replace(placed, T_world_sensor=T_world_sensor))

    def update(self, guess: Guess, placement: Placement) -> None:
        interval = self._intervals[guess.elapsed]
        self._intervals.clear()
        self._was_unconfirmed = placement.status is Status.DEGENERATE
        if interval.motion is None or interval.prediction is None:
            self._filter.skip()
            return
        T_world_previous = guess.previous.T_world_sensor
        R = placement.placed.T_world_sensor[:3, :3]
        translation = placement.placed.T_world_sensor[:3, 3] - T_world_previous[:3, 3]
        attempt = placement.attempt
        measured = _split_directions(attempt)[0] @ R.T if attempt else np.zeros((0, 3))
        noise = R @ attempt.estimate.covariance[:3, :3] @ R.T if attempt else np.zeros((3, 3))
        self._filter.update(interval.motion, translation, noise, measured)
        if (distance := np.linalg.norm(translation)) > _MIN_TRAVEL:
            self._travel = translation @ R / distance
        if placement.status is Status.TRACKING and not guess.cold:
            by_model = guess.T_world_current[:3, 3] - T_world_previous[:3, 3]
            self._contest.add(interval.prediction.translation - translation, by_model - translation)
            self._report()

    def _integrate(self, frame: Frame, guess: Guess) -> _Interval:
        previous = guess.previous
        if self._log is None or guess.rotation is None:
            return _Interval(None)
        R_world_previous = previous.T_world_sensor[:3, :3]
        bias = self._gyroscope.bias
        motion = self._preintegrator.integrate(self._log, previous.frame.time, frame.time, R_world_previous, bias)
        if motion is None:
            return _Interval(None)
        prediction = self._filter.predict(motion)
        is_sure = prediction.speed_sigma < _MAX_SPEED_SIGMA and self._filter.knows_axis(self._travel)
        return _Interval(motion, prediction, is_sure and self._contest.is_passed)

    def _report(self) -> None:
        assert self._log is not None
        axes = self._filter.axes
        if self._contest.failed_steps > _DISAGREEING_STEPS:
            self._warn_of_disagreement(
                f"{self._log.name}: the IMU's accelerations disagree with the LiDAR's motion; they are not used "
                "while they do"
            )
        elif self._contest.is_passed and axes is not None and not np.array_equal(axes, np.eye(3)):
            self._warn_of_correction(
                f"{self._log.name}: the IMU's accelerations are corrected: the cloud's x, y and z are their "
                f"{named_axes(axes)}"
            )


class _Contest:
    """The recent squared errors of the accelerometer's predictions and of the motion model's, on confirmed steps."""

    def __init__(self) -> None:
        self.failed_steps = 0  # in a row
        self._errors: deque[np.ndarray] = deque(maxlen=_COMPARED_STEPS)
        self.is_passed = False

    def add(self, by_accelerometer: np.ndarray, by_motion_model: np.ndarray) -> None:
        self._errors.append(np.array([by_accelerometer @ by_accelerometer, by_motion_model @ by_motion_model]))
        own, rival = np.median(self._errors, axis=0)
        is_good = own < _MAX_ERROR_RATIO * rival + _NEGLIGIBLE_ERROR**2
        self.is_passed = bool(is_good and len(self._errors) >= _MIN_COMPARED_STEPS)
        self.failed_steps = 0 if self.is_passed else self.failed_steps + 1


def _split_directions(attempt: Attempt) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows in the sensor's frame: those along which the translation was measured, and the others."""
    verdict = attempt.verdict
    doubted = verdict.evidence.directions[verdict.unconfirmed]
    if attempt.estimate.status is Status.DEGENERATE:
        variances, axes = np.linalg.eigh(attempt.estimate.covariance[:3, :3])
        doubted = np.concatenate([doubted, axes.T[variances > _WEAK_VARIANCE_SHARE * variances[-1]]])
    weights, axes = np.linalg.eigh(doubted.T @ doubted)
    is_doubted = weights > 0.5  # the two tests may name nearly the same direction
    return axes.T[~is_doubted], axes.T[is_doubted]
