"""What an IMU, a GNSS receiver or a reference adds to a guess."""

from dataclasses import replace

import numpy as np

from ringodom.errors import InputError, OptionError
from ringodom.geometry.alignment import best_rotation
from ringodom.geometry.se3 import difference, from_vector, invert, pose, transform
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.imu import Imu
from ringodom.registration.priors import DirectionPrior, PointPrior, PosePrior
from ringodom.registration.solver import Prior

from .tracker import Estimate, Guess, Status

PRIORS = ("gravity", "heading", "4dof")
_UP, _EAST = np.array([0.0, 0, 1]), np.array([1.0, 0, 0])
_TURN_SIGMA = np.radians(0.25)  # from one scan to the next; tighter, an attitude filter's wander bends the map
_TILT_SIGMA, _HEADING_SIGMA = np.radians(0.3), np.radians(1.0)
# A scan holds thousands of rows and a fix only three, so the map would outvote any absolute prior. Babin lets the whole
# scan count as one measurement; dividing the priors' standard deviations by this comes to the same.
_EMPHASIS = 20.0
_BIAS_MEMORY = 30.0  # seconds
_TRACK_LENGTH = 20.0  # metres of GNSS track that fix the heading


class ImuAiding:
    """Rotations between scans and inside sweeps. A gyroscope's remaining bias is learned from the LiDAR's rotations."""

    def __init__(self, imu: Imu, priors: tuple[str, ...]) -> None:
        if priors and imu.integrated:
            raise OptionError(f"{imu.name}: has only turn rates, and the {priors[0]} prior needs orientations")
        self._imu, self._priors = imu, priors
        self._excess, self._seconds = np.zeros(3), 0.0
        self._R_world_earth: np.ndarray | None = None

    @property
    def up(self) -> np.ndarray | None:
        """In the world frame, once known."""
        return None if self._imu.integrated or self._R_world_earth is None else self._R_world_earth @ _UP

    def aid(self, guess: Guess, time: float) -> Guess:
        R_earth_sensor = self._imu.orientation(time)
        if self._R_world_earth is None:
            self._R_world_earth = (guess.T_world_previous @ guess.T_previous_current)[:3, :3] @ R_earth_sensor.T
            return guess
        rotation = self._between(time - guess.elapsed, time)
        expected = guess.T_world_previous @ pose(rotation, guess.T_previous_current[:3, 3])
        priors: list[Prior] = [PosePrior(expected, np.inf, _TURN_SIGMA)]
        for name, direction, sigma in (("gravity", _UP, _TILT_SIGMA), ("heading", _EAST, _HEADING_SIGMA)):
            if name in self._priors:
                priors.append(
                    DirectionPrior(direction @ R_earth_sensor, self._R_world_earth @ direction, sigma / _EMPHASIS)
                )
        vertical = _UP @ R_earth_sensor if "4dof" in self._priors else None
        if vertical is not None:  # the solver will not tilt it, so it must start at the IMU's roll and pitch
            tilt = np.cross(expected[:3, :3] @ vertical, self._R_world_earth @ _UP)
            expected[:3, :3] = from_vector(np.concatenate([np.zeros(3), tilt]))[:3, :3] @ expected[:3, :3]
        return replace(
            guess,
            T_previous_current=invert(guess.T_world_previous) @ expected,
            rotation=rotation,
            turns=lambda offsets: self._turns(time, offsets),
            priors=[*guess.priors, *priors],
            vertical=vertical,
        )

    def learn(self, guess: Guess, estimate: Estimate, time: float) -> None:
        if self._imu.integrated and estimate.status is Status.TRACKING:
            seen = estimate.T_previous_current if estimate.seen_rotation is None else pose(estimate.seen_rotation)
            fading = np.exp(-guess.elapsed / _BIAS_MEMORY)
            excess = difference(seen, pose(self._imu.rotation_between(time - guess.elapsed, time)))[3:]
            self._excess, self._seconds = fading * self._excess + excess, fading * self._seconds + guess.elapsed

    def _between(self, start: float, end: float) -> np.ndarray:
        return self._unbiased(self._imu.rotation_between(start, end), end - start)

    def _unbiased(self, rotation: np.ndarray, seconds: float) -> np.ndarray:
        bias = self._excess / (self._seconds + 0.1)
        return rotation @ from_vector(np.concatenate([np.zeros(3), -bias * seconds]))[:3, :3]

    def _turns(self, time: float, offsets: np.ndarray) -> np.ndarray | None:
        if (turns := self._imu.turns(time, offsets)) is None:
            return None
        return np.array([self._unbiased(turn, offset) for turn, offset in zip(turns, offsets, strict=True)])


class GnssAiding:
    """The world is tied to east, north and up by the first 20 m of track; from then on each good fix is a prior."""

    def __init__(self, gnss: Gnss) -> None:
        self._gnss, self._arm = gnss, np.array(gnss.lever_arm, float)
        self._ours: list[np.ndarray] = []
        self._theirs: list[np.ndarray] = []
        self._T_world_earth: np.ndarray | None = None
        self._refused = 0

    def aid(self, guess: Guess, time: float) -> Guess:
        if self._T_world_earth is None or (fix := self._gnss.at(time)) is None:
            return guess
        target, sigma = transform(self._T_world_earth, fix[0]), fix[1]
        miss = np.linalg.norm(transform(guess.T_world_previous @ guess.T_previous_current, self._arm) - target)
        self._refused = self._refused + 1 if miss > 5 * sigma + 0.5 + 0.02 * self._refused else 0
        if self._refused:  # a jump; the gate widens meanwhile, as odometry may drift
            return guess
        prior = PointPrior(self._arm, target, np.diag([1.0, 1, 4]) * (sigma / _EMPHASIS) ** 2)
        return replace(guess, priors=[*guess.priors, prior])

    def learn(self, T_world_sensor: np.ndarray, time: float, up: np.ndarray | None) -> None:
        if not self._ours and not self._gnss.times[0] - 600 < time < self._gnss.times[-1]:
            raise InputError(
                f"{self._gnss.name}: covers {self._gnss.times[0]:.1f} to {self._gnss.times[-1]:.1f} s, "
                f"but the scans start at {time:.1f} s"
            )
        if self._T_world_earth is not None or (fix := self._gnss.at(time)) is None:
            return
        antenna = transform(T_world_sensor, self._arm)
        if not self._ours or np.linalg.norm(antenna - self._ours[-1]) > 0.2:
            self._ours.append(antenna)
            self._theirs.append(fix[0])
        if np.linalg.norm(antenna - self._ours[0]) > max(_TRACK_LENGTH, 100 * fix[1]):
            ours, theirs = np.array(self._ours), np.array(self._theirs)
            correlation = (ours - ours.mean(axis=0)).T @ (theirs - theirs.mean(axis=0))
            # A straight track leaves the roll about it open: an IMU settles it, or else the sensor is taken as upright.
            R = best_rotation(
                correlation + np.outer(_UP if up is None else up, _UP) * len(ours) * (0.1 if up is None else 1e3)
            )
            self._T_world_earth = pose(R, ours.mean(axis=0) - R @ theirs.mean(axis=0))
