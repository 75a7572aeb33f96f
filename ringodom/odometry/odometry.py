"""The Odometry object."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ringodom.errors import InputError, OptionError
from ringodom.geometry.se3 import difference, from_vector, invert, pose, renormalised
from ringodom.inference.model import ModelSource
from ringodom.io.gnss import read_gnss
from ringodom.io.imu import read_imu
from ringodom.io.sensor_file import find_sensor
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.imu import Imu
from ringodom.registration.cls import Cls
from ringodom.scan.scan import Scan, as_scan
from ringodom.scan.sensor import Sensor

from .aiding import GnssAiding, ImuAiding
from .frame import Frame, Framer
from .map_tracker import MapTracker
from .options import Options
from .patches import Sighting
from .prediction import Prediction
from .tracker import Estimate, Guess, Status

_COASTING_SIGMA = np.array([3.0, 3.0, 1.0, 0.3, 0.3, 0.5])  # m/s and rad/s by which a predicted velocity may be off


@dataclass(frozen=True)
class Step:
    """One scan's result. The world is the first scan's sensor frame."""

    T_world_sensor: np.ndarray
    covariance: np.ndarray  # 6 × 6, of the motion since the last step, translation first, in the sensor's frame
    status: Status
    timestamp: float  # the instant of the pose: the middle of the sweep if points have times, or else the scan's own
    confidence: float  # 0 to 1: the network's, or the share of points that registration could place


class Odometry:
    """Estimates the sensor's pose scan by scan. The options are those of `ringodom odometry`; see docs/odometry.md."""

    def __init__(
        self,
        sensor: str | Path | Sensor | None = None,
        method: str = "fused",
        *,
        rotation: str = "model",
        model: ModelSource = None,
        rotation_model: ModelSource = None,
        window: int = 3,
        imu: str | Path | Imu | None = None,
        gnss: str | Path | Gnss | None = None,
        reference: np.ndarray | None = None,
        priors: Sequence[str] = (),
        robust: str | None = None,
        residual: str = "plane",
        points: str = "smooth",
        cls_step: str = Cls.step,
        cls_keep: str = Cls.keep,
        deskew: bool = True,
        threads: int | None = None,
        provider: str = "cpu",
    ) -> None:
        priors = (priors,) if isinstance(priors, str) else tuple(priors)
        self._options = Options(
            method=method,
            rotation=rotation,
            model=model,
            rotation_model=rotation_model,
            window=window,
            robust=robust,
            residual=residual,
            points=points,
            cls_step=cls_step,
            cls_keep=cls_keep,
            priors=priors,
            deskew=deskew,
            threads=threads,
            provider=provider,
        )
        if imu is None and (rotation == "imu" or priors):
            raise OptionError(f"{priors[0] if priors else 'the rotation imu'} needs an IMU log")
        if (reference is None) == (rotation == "reference"):
            raise OptionError("the rotation reference needs reference poses, and they serve nothing else")
        if gnss is not None and method not in ("fused", "icp"):
            raise OptionError("GNSS goes with the methods fused and icp")
        if imu is not None and method == "cnn" and rotation != "imu":
            raise OptionError("with the method cnn, an IMU log goes with the rotation imu")
        self._framer = Framer(None if sensor is None else find_sensor(sensor), deskew)
        self._tracker = self._options.tracker()
        self._imu = None if imu is None else ImuAiding(imu if isinstance(imu, Imu) else read_imu(Path(imu)), priors)
        self._gnss = None if gnss is None else GnssAiding(gnss if isinstance(gnss, Gnss) else read_gnss(Path(gnss)))
        self._reference = reference
        self._prediction = Prediction(3 if method.startswith("cls") else 2)
        self._T_world_previous = np.eye(4)
        self._previous: Frame | None = None  # the last frame that had points
        self._cold, self._last_elapsed = True, 0.0
        self._untracked = 0  # frames in a row whose pose was predicted, wholly or in part
        self._owed = np.zeros((6, 6))  # the covariance of the last step, if it was such a one

    @property
    def sensor(self) -> Sensor | None:
        """The profile that was given, or recognised from the first scan with points."""
        return self._framer.check.sensor

    def step(self, scan: Scan | np.ndarray, timestamp: float | None = None) -> Step:
        """Take the next scan, or an (N, 3 or 4) array. Scans without timestamps are taken to be 0.1 s apart."""
        frame = self._framer.frame(as_scan(scan, timestamp), self._tracker.columns)
        guess = self._guess(frame)
        if frame.empty:
            step = self._coast(frame, guess)
        elif self._previous is None:
            self._tracker.start(frame, guess)
            self._owed = np.zeros((6, 6))
            step = self._advance(frame, guess, Estimate(np.eye(4), np.zeros((6, 6)), 1.0))
        else:
            step = self._advance(frame, guess, self._tracker.track(frame, guess))
        self._owed = step.covariance * (step.status is not Status.TRACKING)
        return step

    def _guess(self, frame: Frame) -> Guess:
        previous = self._previous or frame
        elapsed = max(frame.time - previous.time, 1e-6)
        cold = self._cold or elapsed > 1.9 * self._last_elapsed
        guess = Guess(self._T_world_previous, self._prediction.after(elapsed), elapsed, cold)
        if self._reference is not None:
            if frame.number >= len(self._reference):
                raise InputError(f"{frame.scan.name}: the reference has only {len(self._reference)} poses")
            rotation = (invert(self._reference[previous.number]) @ self._reference[frame.number])[:3, :3]
            guess = replace(
                guess, rotation=rotation, T_previous_current=pose(rotation, guess.T_previous_current[:3, 3])
            )
        for aiding in (self._imu, self._gnss):
            guess = aiding.aid(guess, frame.time) if aiding and (self._previous or not frame.empty) else guess
        return guess

    def _advance(self, frame: Frame, guess: Guess, estimate: Estimate | None) -> Step:
        """A step that finds the map again also makes up for the errors of the predictions before it."""
        if estimate is None:
            step = self._coast(frame, guess)
        else:
            T_world_sensor = renormalised(self._T_world_previous @ estimate.T_previous_current)
            covariance = estimate.covariance + self._owed * (estimate.status is Status.TRACKING)
            step = Step(T_world_sensor, covariance, estimate.status, frame.time, estimate.confidence)
            if self._previous is not None:
                self._learn(frame, guess, estimate, T_world_sensor)
        self._untracked = 0 if step.status is Status.TRACKING else self._untracked + 1
        self._T_world_previous, self._previous, self._last_elapsed = step.T_world_sensor.copy(), frame, guess.elapsed
        return step

    def _learn(self, frame: Frame, guess: Guess, estimate: Estimate, T_world_sensor: np.ndarray) -> None:
        motion = estimate.T_previous_current
        if self._untracked and self._prediction and estimate.status is Status.TRACKING:  # only a share is velocity
            expected = guess.T_previous_current
            motion = expected @ from_vector(difference(expected, motion) / (self._untracked + 1))
        self._prediction.add(motion, guess.elapsed)
        self._cold = False
        if self._imu:
            self._imu.learn(guess, estimate, frame.time)
        if self._gnss:
            self._gnss.learn(T_world_sensor, frame.time, self._imu.up if self._imu else None)

    def _coast(self, frame: Frame, guess: Guess) -> Step:
        self._cold = self._cold or not frame.empty
        covariance = np.diag((_COASTING_SIGMA * max(guess.elapsed, 0.1)) ** 2)
        return Step(self._T_world_previous @ guess.T_previous_current, covariance, Status.COASTING, frame.time, 0.0)


def last_sighting(odometry: Odometry) -> Sighting:
    """For mapping: the surfaces of the last scan that `fused` or `icp` placed."""
    assert isinstance(odometry._tracker, MapTracker)
    return odometry._tracker.sighting
