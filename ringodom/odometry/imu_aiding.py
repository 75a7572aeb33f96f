"""What an IMU adds to the guess: the rotation between scans and inside sweeps, and priors on the attitude."""

from dataclasses import replace
from functools import partial

import numpy as np

from ringodom.errors import OptionError
from ringodom.geometry.se3 import UP, invert, pose, rotation_of
from ringodom.navigation.bias import GyroscopeBias
from ringodom.navigation.imu import Imu
from ringodom.registration.priors import DirectionPrior, PosePrior
from ringodom.registration.solver import Prior

from .aiding import ABSOLUTE_PRIOR_GAIN
from .frame import Frame
from .tracker import Estimate, Guess, Status

_EAST = np.array([1.0, 0, 0])
_STEP_SIGMA = np.radians(0.25)  # from one scan to the next; if it is tighter, an attitude filter's wander warps the map
_TILT_SIGMA = np.radians(0.3)
_HEADING_SIGMA = np.radians(1.0)


class ImuAiding:
    def __init__(self, imu: Imu, priors: tuple[str, ...]) -> None:
        if priors and imu.integrated:
            raise OptionError(f"{imu.name}: has only turn rates, and the {priors[0]} prior needs orientations")
        self._imu = imu
        self._priors = priors
        self._bias = GyroscopeBias()
        self._R_world_earth = np.eye(3)

    def up(self) -> np.ndarray | None:
        """In the world frame. A gyroscope alone does not know it."""
        return None if self._imu.integrated else self._R_world_earth @ UP

    def start(self, frame: Frame) -> None:
        self._R_world_earth = self._imu.orientation(frame.time).T

    def aid(self, frame: Frame, guess: Guess) -> Guess:
        R_earth_sensor = self._imu.orientation(frame.time)
        rotation = self._bias.removed(self._measured_rotation(frame, guess), guess.elapsed)
        T_world_previous = guess.previous.T_world_sensor
        T_world_current = T_world_previous @ pose(rotation, guess.T_previous_current[:3, 3])
        vertical = UP @ R_earth_sensor if "4dof" in self._priors else None
        if vertical is not None:  # the solver will not tilt the pose, so it must start at the IMU's roll and pitch
            tilt = np.cross(T_world_current[:3, :3] @ vertical, self._R_world_earth @ UP)
            T_world_current[:3, :3] = rotation_of(tilt) @ T_world_current[:3, :3]
        step_prior = PosePrior(T_world_current, translation_sigma=np.inf, rotation_sigma=_STEP_SIGMA)
        return replace(
            guess,
            T_previous_current=invert(T_world_previous) @ T_world_current,
            rotation=rotation,
            sweep_rotations=partial(self._sweep_rotations, frame.time),
            priors=[*guess.priors, step_prior, *self._attitude_priors(R_earth_sensor)],
            vertical=vertical,
        )

    def update(self, frame: Frame, guess: Guess, estimate: Estimate | None) -> None:
        if not self._imu.integrated or estimate is None or estimate.status is not Status.TRACKING:
            return
        by_lidar = estimate.T_previous_current[:3, :3] if estimate.lidar_rotation is None else estimate.lidar_rotation
        self._bias.update(self._measured_rotation(frame, guess), by_lidar, guess.elapsed)

    def _measured_rotation(self, frame: Frame, guess: Guess) -> np.ndarray:
        return self._imu.rotation_between(frame.time - guess.elapsed, frame.time)

    def _attitude_priors(self, R_earth_sensor: np.ndarray) -> list[Prior]:
        return [
            DirectionPrior(direction @ R_earth_sensor, self._R_world_earth @ direction, sigma / ABSOLUTE_PRIOR_GAIN)
            for name, direction, sigma in (("gravity", UP, _TILT_SIGMA), ("heading", _EAST, _HEADING_SIGMA))
            if name in self._priors
        ]

    def _sweep_rotations(self, time: float, offsets: np.ndarray) -> np.ndarray | None:
        rotations = self._imu.turns(time, offsets)
        if rotations is None:
            return None
        return np.array([self._bias.removed(*pair) for pair in zip(rotations, offsets, strict=True)])
