"""The motion to expect from the last few (thesis 5.4.3)."""

from collections import deque

import numpy as np

from ringodom.geometry.interpolation import motion_of, twist_of


class Prediction:
    """The last velocities weighted N : … : 2 : 1, the newest heaviest, and carried over the real elapsed time."""

    def __init__(self, length: int) -> None:
        self._twists: deque[np.ndarray] = deque(maxlen=length)

    def __bool__(self) -> bool:
        return bool(self._twists)

    def add(self, motion: np.ndarray, elapsed: float) -> None:
        self._twists.append(twist_of(motion) / elapsed)

    def after(self, elapsed: float) -> np.ndarray:
        if not self._twists:
            return np.eye(4)
        weights = np.arange(1, len(self._twists) + 1)
        return motion_of(elapsed / weights.sum() * (weights @ np.array(self._twists)))
