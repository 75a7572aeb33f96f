"""The motion model: a constant velocity, averaged over the last few steps (Veľas 2020, section 5.4.3)."""

import math
from collections import deque

import numpy as np

from ringodom.geometry.interpolation import motion_of, twist_of

from .clock import DEFAULT_PERIOD

PAUSE = 5.0  # seconds after which a velocity says nothing any more
_SPEED_SIGMA = 3.0  # m/s by which a recent velocity may be off
_ACCELERATION_SIGMA = 1.0  # m/s² by which that grows while no velocity is measured
_UNKNOWN_SPEED_SIGMA = 15.0
_TURN_RATE_SIGMA = 0.5  # rad/s
_MAX_ACCELERATION = 8.0  # m/s², within one step
_MAX_DRIFT = 2.0  # m/s; if this kept growing in a tunnel, the speed of any traffic would become plausible
_GAP = 1.9  # an interval this many times as long as the last has lost a scan


class MotionModel:
    """Weighs the last `history` velocities N : … : 2 : 1, the newest most."""

    def __init__(self, history: int) -> None:
        self._twists: deque[np.ndarray] = deque(maxlen=history)
        self._last_elapsed = 0.0
        self._unmeasured_seconds = np.inf  # since the last confirmed velocity
        self._confirmed_turn_rate = np.zeros(3)

    def predict(self, elapsed: float) -> np.ndarray:
        if not self._twists:
            return np.eye(4)
        weights = range(1, len(self._twists) + 1)
        return motion_of(min(elapsed, PAUSE) / sum(weights) * np.dot(weights, self._twists))

    @property
    def last_step_was_confirmed(self) -> bool:
        return self._unmeasured_seconds == 0

    def is_cold(self, elapsed: float) -> bool:
        """Whether the prediction has no measured velocity behind it, or reaches over a gap."""
        return self._unmeasured_seconds == np.inf or elapsed > _GAP * self._last_elapsed

    def reach(self, elapsed: float) -> float:
        """Metres by which the true motion can plausibly differ from the prediction."""
        if self._unmeasured_seconds == np.inf:
            return np.inf
        return (_MAX_ACCELERATION * elapsed + min(self._unmeasured_seconds * _ACCELERATION_SIGMA, _MAX_DRIFT)) * elapsed

    def covariance(self, elapsed: float) -> np.ndarray:
        """A turn rate that no scan confirmed may be wrong by as much as it has changed."""
        speed_sigma = min(_SPEED_SIGMA + _ACCELERATION_SIGMA * self._unmeasured_seconds, _UNKNOWN_SPEED_SIGMA)
        unconfirmed_change = math.dist(self._twists[-1][3:], self._confirmed_turn_rate) if self._twists else 0.0
        sigmas = np.array([speed_sigma] * 3 + [max(_TURN_RATE_SIGMA, unconfirmed_change)] * 3)
        return np.diag((sigmas * max(elapsed, DEFAULT_PERIOD)) ** 2)

    def update(self, motion: np.ndarray, elapsed: float, confirmed: bool) -> None:
        if elapsed > PAUSE:
            self._twists.clear()
            self._unmeasured_seconds = np.inf
            return
        if confirmed and self._unmeasured_seconds == np.inf:
            self._twists.clear()  # they were guesses
        self._twists.append(twist_of(motion) / elapsed)
        if confirmed:
            self._confirmed_turn_rate = self._twists[-1][3:]
        self._last_elapsed = elapsed
        self._unmeasured_seconds = 0.0 if confirmed else self._unmeasured_seconds + elapsed
