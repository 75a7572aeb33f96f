"""The motion model: a constant velocity, averaged over the last few steps (Veľas 2020, section 5.4.3)."""

from collections import deque

import numpy as np

from ringodom.geometry.interpolation import motion_of, twist_of
from ringodom.geometry.se3 import difference, from_vector

from .clock import DEFAULT_PERIOD
from .tracker import Estimate, Guess, Status

_VELOCITY_SIGMA = np.array([3.0, 3.0, 1.0, 0.3, 0.3, 0.5])  # m/s and rad/s by which a prediction may be off
_GAP = 1.9  # an interval this many times as long as the last has lost a scan


class MotionModel:
    """Weighs the last `history` velocities N : … : 2 : 1, the newest most."""

    def __init__(self, history: int) -> None:
        self._twists: deque[np.ndarray] = deque(maxlen=history)
        self._last_elapsed = 0.0  # 0 until a step has been measured, and after one that was not
        self._untracked_steps = 0  # in a row, whose pose was predicted wholly or in part

    def predict(self, elapsed: float) -> np.ndarray:
        if not self._twists:
            return np.eye(4)
        weights = np.arange(1, len(self._twists) + 1)
        return motion_of(elapsed / weights.sum() * (weights @ np.array(self._twists)))

    def is_cold(self, elapsed: float) -> bool:
        """Whether the prediction has no recent velocity behind it: at the start, after a failure, or over a gap."""
        return elapsed > _GAP * self._last_elapsed

    @staticmethod
    def covariance(elapsed: float) -> np.ndarray:
        return np.diag((_VELOCITY_SIGMA * max(elapsed, DEFAULT_PERIOD)) ** 2)

    def update(self, guess: Guess, estimate: Estimate | None) -> None:
        if estimate is None:
            self._last_elapsed = 0.0
            self._untracked_steps += 1
            return
        motion = estimate.T_previous_current
        tracking = estimate.status is Status.TRACKING
        if tracking and self._untracked_steps and self._twists:
            # This step also corrects the errors of the predicted steps before it. Spread over all of them, that
            # correction is a change of velocity.
            correction = difference(guess.T_previous_current, motion)
            motion = guess.T_previous_current @ from_vector(correction / (self._untracked_steps + 1))
        self._twists.append(twist_of(motion) / guess.elapsed)
        self._last_elapsed = guess.elapsed
        self._untracked_steps = 0 if tracking else self._untracked_steps + 1
