"""What a GNSS receiver does to odometry: it corrects the poses that are reported, and on request pulls at the fit."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from ringodom.errors import InputError
from ringodom.geometry.se3 import difference, relative, transform
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.gnss_fusion import GnssFusion, OdometryStep
from ringodom.navigation.gnss_smoothing import smooth_path
from ringodom.registration.priors import PointPrior

from .aiding import ABSOLUTE_PRIOR_GAIN, Aiding
from .frame import Frame
from .step import Step
from .tracker import Guess, Status

_MAX_LEAD = 600.0  # seconds by which the scans may start before the log
_MAX_CORRECTION = 0.3  # metres of earlier steps' error that a `tracking` step may hold


class GnssCorrection:
    """It takes finished steps, so no fix can disturb registration or the local map."""

    def __init__(self, gnss: Gnss) -> None:
        self.gnss = gnss
        self.fusion: GnssFusion | None = None  # None before the first step
        self._steps: list[Step] = []  # as odometry made them
        self._T_world_previous = np.eye(4)  # as it was reported

    def corrected(self, step: Step) -> Step:
        """By the fixes up to its own time."""
        if self.fusion is None:
            self._require_same_clock(step.timestamp)
            self.fusion = GnssFusion(self.gnss, _measured(step))
            result = step
        else:
            result = _moved(step, self.fusion.step(_measured(step)), self._steps[-1], self._T_world_previous)
        self._steps.append(deepcopy(step))  # the caller may change its arrays
        self._T_world_previous = result.T_world_sensor.copy()
        return result

    def smoothed(self) -> list[Step]:
        """All steps so far, each corrected by the earlier and the later fixes."""
        steps = self._steps
        if not steps:
            return []
        poses = smooth_path(self.gnss, [_measured(step) for step in steps])
        return [deepcopy(steps[0]), *map(_moved, steps[1:], poses[1:], steps, poses)]

    def _require_same_clock(self, time: float) -> None:
        first, last = self.gnss.times[[0, -1]]
        if not first - _MAX_LEAD < time < last:
            raise InputError(
                f"{self.gnss.name}: covers {first:.1f} to {last:.1f} s, but the scans start at {time:.1f} s"
            )


def _measured(step: Step) -> OdometryStep:
    unconfirmed = None if step.status is Status.TRACKING else step.covariance
    return OdometryStep(step.timestamp, step.T_world_sensor.copy(), unconfirmed, step.track)


def _moved(step: Step, T_world_sensor: np.ndarray, previous: Step, T_world_previous: np.ndarray) -> Step:
    """The step at its corrected pose, given the previous step and its corrected pose."""
    by_odometry = T_world_previous @ relative(previous.T_world_sensor, step.T_world_sensor)
    correction = difference(by_odometry, T_world_sensor)
    is_leap = step.status is Status.TRACKING and np.linalg.norm(correction[:3]) > _MAX_CORRECTION
    return replace(
        step,
        T_world_sensor=T_world_sensor,
        covariance=step.covariance + np.outer(correction, correction),
        status=Status.DEGENERATE if is_leap else step.status,
    )


class PositionPenalty(Aiding):
    """Babin's (2019) penalty: each fix that is no jump is a prior on the antenna's position, inside ICP."""

    def __init__(self, correction: GnssCorrection) -> None:
        self._correction = correction
        self._lever_arm = np.array(correction.gnss.lever_arm, float)

    def aid(self, frame: Frame, guess: Guess) -> Guess:
        fusion = self._correction.fusion
        T_odometry_earth = fusion.T_odometry_earth if fusion and not fusion.in_jump else None
        fix = self._correction.gnss.at(frame.time)
        if T_odometry_earth is None or fix is None:
            return guess
        position, sigma = transform(T_odometry_earth, fix[0]), fix[1]
        if np.linalg.norm(transform(guess.T_world_current, self._lever_arm) - position) > 5 * sigma + 0.5:
            return guess
        R = T_odometry_earth[:3, :3]
        covariance = R * [1, 1, 4] @ R.T * (sigma / ABSOLUTE_PRIOR_GAIN) ** 2  # heights are twice as uncertain
        return replace(guess, priors=[*guess.priors, PointPrior(self._lever_arm, position, covariance)])
