"""What an IMU adds to the guess: the rotation between scans and inside sweeps, and priors on the attitude."""

from dataclasses import replace
from functools import partial

import numpy as np

from ringodom.errors import InputError, OptionError, WarnOnce
from ringodom.geometry.se3 import UP, invert, pose, rotation_of
from ringodom.navigation.bias import GyroscopeBias
from ringodom.navigation.imu import Imu
from ringodom.navigation.imu_check import CheckedImu
from ringodom.registration.priors import DirectionPrior, PosePrior
from ringodom.registration.solver import Prior

from .aiding import ABSOLUTE_PRIOR_GAIN, Aiding
from .frame import Frame
from .placement import Placement
from .tracker import Guess, PlacedFrame, Status

_EAST = np.array([1.0, 0, 0])
_MAX_LEAD = 600.0  # seconds by which the scans may start before the log; more, and the clocks differ
_STEP_SIGMA = np.radians(0.25)  # from one scan to the next; if it is tighter, an attitude filter's wander warps the map
_TILT_SIGMA = np.radians(0.3)
_HEADING_SIGMA = np.radians(1.0)


class ImuAiding(Aiding):
    """Where the log has no data, or is set aside, the LiDAR carries on alone."""

    def __init__(self, imu: CheckedImu, priors: tuple[str, ...]) -> None:
        if priors and imu.log and imu.log.integrated:
            raise OptionError(f"{imu.log.name}: has only turn rates, and the {priors[0]} prior needs orientations")
        self._imu = imu
        self._priors = priors
        self._bias = GyroscopeBias()
        self._R_world_earth: np.ndarray | None = None  # from the first frame that the log covers
        self._warn_of_gap = WarnOnce()

    @property
    def bias(self) -> np.ndarray:
        """The gyroscope's, in rad/s, as far as it is still in the log."""
        return self._bias.rate

    def _up(self) -> np.ndarray | None:
        """In the world frame. A gyroscope alone does not know it."""
        log = self._imu.log
        return None if log is None or log.integrated or self._R_world_earth is None else self._R_world_earth @ UP

    def start(self, frame: Frame) -> None:
        log = self._imu.log
        if log and not log.times[0] - _MAX_LEAD < frame.time < log.times[-1] + frame.period:
            cause = log.why_not_covered(frame.time, frame.time)
            raise InputError(f"{log.name}: {cause}; check the clocks, or give a time offset")
        self._anchor(PlacedFrame(frame, np.eye(4)))

    def aid(self, frame: Frame, guess: Guess) -> Guess:
        log = self._imu.log
        start = guess.previous.frame.time
        if log is None or not _has_true_stamps(frame, guess) or not log.covers(start, frame.time):
            return guess
        R_earth_sensor = log.orientation(frame.time)
        rotation = self._bias.removed(log.rotation_between(start, frame.time), guess.elapsed)
        T_world_previous = guess.previous.T_world_sensor
        T_world_current = T_world_previous @ pose(rotation, guess.T_previous_current[:3, 3])
        up = self._up()
        vertical = UP @ R_earth_sensor if "4dof" in self._priors and up is not None else None
        if vertical is not None and up is not None:  # the solver will not tilt the pose, so it starts level
            tilt = np.cross(T_world_current[:3, :3] @ vertical, up)
            T_world_current[:3, :3] = rotation_of(tilt) @ T_world_current[:3, :3]
        step_prior = PosePrior(T_world_current, translation_sigma=np.inf, rotation_sigma=_STEP_SIGMA)
        return replace(
            guess,
            T_previous_current=invert(T_world_previous) @ T_world_current,
            rotation=rotation,
            sweep_rotations=partial(self._sweep_rotations, log, frame.time),
            priors=[*guess.priors, step_prior, *self._attitude_priors(R_earth_sensor)],
            vertical=vertical,
        )

    def update(self, guess: Guess, placement: Placement) -> None:
        frame = placement.placed.frame
        start = guess.previous.frame.time
        log = self._imu.log
        if log and not log.covers(start, frame.time):
            cause = log.why_not_covered(start, frame.time)
            self._warn_of_gap(f"{log.name}: {cause}. Where the IMU has no data, the LiDAR carries on alone")
        if placement.attempt and placement.status is Status.TRACKING and _has_true_stamps(frame, guess):
            estimate = placement.attempt.estimate
            by_lidar = (
                estimate.T_previous_current[:3, :3] if estimate.lidar_rotation is None else estimate.lidar_rotation
            )
            self._imu.update(start, frame.time, by_lidar)
            if self._imu.log is not log:
                self._bias = GyroscopeBias()
                self._R_world_earth = None
            elif log and log.integrated and log.covers(start, frame.time):
                self._bias.update(log.rotation_between(start, frame.time), by_lidar, guess.elapsed)
        self._anchor(placement.placed)

    def _anchor(self, placed: PlacedFrame) -> None:
        log = self._imu.log
        time = placed.frame.time
        if self._R_world_earth is None and log and log.covers(time, time):
            self._R_world_earth = placed.T_world_sensor[:3, :3] @ log.orientation(time).T

    def _attitude_priors(self, R_earth_sensor: np.ndarray) -> list[Prior]:
        if self._R_world_earth is None:
            return []
        return [
            DirectionPrior(direction @ R_earth_sensor, self._R_world_earth @ direction, sigma / ABSOLUTE_PRIOR_GAIN)
            for name, direction, sigma in (("gravity", UP, _TILT_SIGMA), ("heading", _EAST, _HEADING_SIGMA))
            if name in self._priors
        ]

    def _sweep_rotations(self, log: Imu, time: float, offsets: np.ndarray) -> np.ndarray | None:
        rotations = log.turns(time, offsets)
        if rotations is None:
            return None
        return np.array([self._bias.removed(*pair) for pair in zip(rotations, offsets, strict=True)])


def _has_true_stamps(frame: Frame, guess: Guess) -> bool:
    """False for a scan that was stamped late, so that the log cannot be looked up by its time."""
    return abs(frame.time - guess.previous.frame.time - guess.elapsed) < 1e-3
