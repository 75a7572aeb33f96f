"""The motion during a sweep, as unknowns of the solver.

A constant velocity is wrong whenever a car rocks or a hand sways, and a rigid fit turns that into an error of the pose.
So the velocity and the acceleration at the middle of the sweep are solved for with it, as corrections to a first path.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ringodom.geometry.se3 import difference

from .deskew import SweepPath
from .icp import Features

_VELOCITY = np.repeat([0.1, 0.05], 3)  # m/s and rad/s that a constant acceleration since the last scan leaves open
_ACCELERATION = np.repeat([2.0, 1.0], 3)  # m/s² and rad/s²


@dataclass(frozen=True)
class Skew:
    """`path` has the mean velocity of the `elapsed` seconds that lead to `T_target_start`."""

    offsets: np.ndarray  # each source feature's time, in seconds from the pose's
    path: SweepPath
    T_target_start: np.ndarray
    elapsed: float
    bend: np.ndarray = field(default_factory=lambda: np.zeros(12))  # the corrections so far

    def select(self, which: np.ndarray) -> "Skew":
        return replace(self, offsets=self.offsets.take(which))

    def deskewed(self, source: Features) -> Features:
        return self.path.bent(self.bend).deskew(source, self.offsets)

    def linearise(self, T_target_source: np.ndarray, bend: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prior on pose, velocity and acceleration: the last is small, and the path leads back to the last pose."""
        A, weighted = self._rows
        state = np.concatenate([difference(self.T_target_start, T_target_source), self.bend + bend])
        return weighted @ A, weighted @ (A @ state)

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """A and AᵀW. Turns that a gyroscope measured are not tied to the last pose, only corrected a little."""
        tied = np.diag([1.0] * 3 + [float(not self.path.gyroscope)] * 3)
        A = np.eye(12, 18, 6)
        A[:6, :6], A[:6, 12:] = -tied / self.elapsed, -tied * self.elapsed / 2
        return A, A.T / np.concatenate([_VELOCITY, _ACCELERATION]) ** 2
