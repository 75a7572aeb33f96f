"""What a GNSS receiver adds to the guess: a prior on the antenna's position."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ringodom.errors import InputError
from ringodom.geometry.se3 import UP, invert, transform
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.track_alignment import align_track
from ringodom.registration.priors import PointPrior

from .aiding import ABSOLUTE_PRIOR_GAIN
from .frame import Frame
from .placement import Placement
from .tracker import Guess

_MIN_TRACK_LENGTH = 20.0  # metres; the track that ties the world to the earth is also at least 100 sigmas long
_TRACK_SPACING = 0.2  # metres, so that standing still adds nothing to it
_MAX_LEAD = 600.0  # seconds by which the scans may start before the log
_MEASURED_UP_WEIGHT = 1e3
_ASSUMED_UP_WEIGHT = 0.1


class GnssAiding:
    """The first stretch of track ties the world to east, north and up. From then on, each fix is a prior.

    `up` gives the vertical in the world frame, if an IMU knows it.
    """

    def __init__(self, gnss: Gnss, up: Callable[[], np.ndarray | None] = lambda: None) -> None:
        self._gnss = gnss
        self._up = up
        self._lever_arm = np.array(gnss.lever_arm, float)
        self._track: list[np.ndarray] = []  # the antenna in the world
        self._fixes: list[np.ndarray] = []  # and on the earth
        self._T_world_earth: np.ndarray | None = None
        self._gated_in_a_row = 0

    def start(self, frame: Frame) -> None:
        first, last = self._gnss.times[[0, -1]]
        if not first - _MAX_LEAD < frame.time < last:
            raise InputError(
                f"{self._gnss.name}: covers {first:.1f} to {last:.1f} s, but the scans start at {frame.time:.1f} s"
            )

    def aid(self, frame: Frame, guess: Guess) -> Guess:
        fix = self._fix_in_world(frame.time)
        if fix is None or self._is_jump(*fix, guess):
            return guess
        position, sigma = fix
        covariance = np.diag([1.0, 1, 4]) * (sigma / ABSOLUTE_PRIOR_GAIN) ** 2  # heights are twice as uncertain
        return replace(guess, priors=[*guess.priors, PointPrior(self._lever_arm, position, covariance)])

    def update(self, guess: Guess, placement: Placement) -> None:
        time = placement.placed.frame.time
        fix = self._fix_in_world(time)
        if fix is not None:
            self._gated_in_a_row = self._gated_in_a_row + 1 if self._is_jump(*fix, guess) else 0
        if self._T_world_earth is None and placement.attempt is not None:
            self._extend_track(placement.placed.T_world_sensor, time)

    def _fix_in_world(self, time: float) -> tuple[np.ndarray, float] | None:
        fix = self._gnss.at(time)
        if self._T_world_earth is None or fix is None:
            return None
        position, sigma = fix
        return transform(self._T_world_earth, position), sigma

    def _is_jump(self, position: np.ndarray, sigma: float, guess: Guess) -> bool:
        """The gate widens with each fix that it refuses, since odometry drifts meanwhile."""
        distance = np.linalg.norm(transform(guess.T_world_current, self._lever_arm) - position)
        return bool(distance > 5 * sigma + 0.5 + 0.02 * self._gated_in_a_row)

    def _extend_track(self, T_world_sensor: np.ndarray, time: float) -> None:
        fix = self._gnss.at(time)
        if fix is None:
            return
        position, sigma = fix
        antenna = transform(T_world_sensor, self._lever_arm)
        if not self._track or np.linalg.norm(antenna - self._track[-1]) > _TRACK_SPACING:
            self._track.append(antenna)
            self._fixes.append(position)
        if np.linalg.norm(antenna - self._track[0]) > max(_MIN_TRACK_LENGTH, 100 * sigma):
            measured_up = self._up()
            up, up_weight = (UP, _ASSUMED_UP_WEIGHT) if measured_up is None else (measured_up, _MEASURED_UP_WEIGHT)
            self._T_world_earth = invert(align_track(np.array(self._track), np.array(self._fixes), up, up_weight))
