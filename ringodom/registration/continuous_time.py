"""Continuous-time ICP: the motion during a sweep, as unknowns of the solver.

A constant velocity is wrong whenever a car rocks or a hand sways, and a rigid fit turns that into an error of the pose.
So the velocity and the acceleration at the middle of the sweep are solved for with it, as corrections to a first path.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from ringodom.geometry.se3 import difference

from .deskew import SweepPath
from .features import Features

UNKNOWNS = 12  # a velocity, then an acceleration
_VELOCITY_SIGMA = np.repeat([0.1, 0.05], 3)  # m/s and rad/s, about a constant acceleration since the last scan
_ACCELERATION_SIGMA = np.repeat([2.0, 1.0], 3)  # m/s² and rad/s²
_SIGMA_PERIOD = 0.1  # seconds between scans that these hold for
_MAX_LINEAR_ANGLE = np.radians(0.5)


@dataclass(frozen=True)
class SweepMotion:
    """The motion during a skewed source's sweep: a first path, and the correction to it so far."""

    offsets: np.ndarray  # each source feature's time, in seconds from the pose's
    first_path: SweepPath  # at the mean velocity of the `elapsed` seconds that lead to `T_target_guess`
    T_target_guess: np.ndarray
    elapsed: float
    correction: np.ndarray = field(default_factory=lambda: np.zeros(UNKNOWNS))

    @cached_property
    def path(self) -> SweepPath:
        if not self.correction.any():
            return self.first_path
        return self.first_path.corrected(velocity=self.correction[:6], acceleration=self.correction[6:])

    def select(self, indices: np.ndarray) -> "SweepMotion":
        """The same motion, for a sample of the source."""
        return replace(self, offsets=self.offsets.take(indices))

    def updated(self, update: np.ndarray) -> "SweepMotion":
        return replace(self, correction=self.correction + update)

    def differs_from(self, other: "SweepMotion") -> bool:
        """Whether the two turn so differently that correspondences found under one do not hold for the other."""
        turn_rate = math.dist(self.correction[3:6], other.correction[3:6])
        knots = self.first_path.knots
        return bool(turn_rate * max(-knots[0], knots[-1]) > _MAX_LINEAR_ANGLE)

    def deskew(self, source: Features) -> Features:
        return self.path.deskew(source, self.offsets)

    def linearise(self, T_target_source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prior's Hessian and gradient over pose, velocity and acceleration."""
        hessian = _prior_hessian(round(self.elapsed, 4), self.first_path.gyroscope)
        state = np.concatenate([difference(self.T_target_guess, T_target_source), self.correction])
        return hessian.copy(), hessian @ state


@lru_cache(maxsize=256)
def _prior_hessian(elapsed: float, gyroscope: bool) -> np.ndarray:
    """Six residuals say that the path leads back to the last pose, and six that the acceleration is small.

    Rotations that a gyroscope measured are not tied to the last pose; they are only corrected a little.
    """
    tied = np.diag([1.0] * 3 + [float(not gyroscope)] * 3)
    J = np.eye(UNKNOWNS, 6 + UNKNOWNS, 6)
    J[:6, :6] = -tied / elapsed
    J[:6, 12:] = -tied * elapsed / 2
    # A hand changes its turn rate freely, so the longer ago the last scan was, the less that says.
    slack = np.repeat([1, max(elapsed / _SIGMA_PERIOD, 1)], 3)
    return J.T / np.concatenate([_VELOCITY_SIGMA * slack**2, _ACCELERATION_SIGMA * slack]) ** 2 @ J
