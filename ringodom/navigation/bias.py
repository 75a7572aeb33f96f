"""The gyroscope's remaining bias, learned from the LiDAR's rotations while tracking."""

import numpy as np

from ringodom.geometry.se3 import rotation_of, rotation_vector

_MEMORY = 30.0  # seconds
_PRIOR_SECONDS = 0.1  # of zero bias, which keep the first estimates from following one step's noise


class GyroscopeBias:
    def __init__(self) -> None:
        self._excess = np.zeros(3)  # the fading sum of what the gyroscope measured beyond the true rotation
        self._seconds = 0.0  # the fading time that this sum covers

    def update(self, measured: np.ndarray, true: np.ndarray, seconds: float) -> None:
        """Both are rotation matrices over the same interval."""
        fading = np.exp(-seconds / _MEMORY)
        self._excess = fading * self._excess + rotation_vector(true.T @ measured)
        self._seconds = fading * self._seconds + seconds

    @property
    def rate(self) -> np.ndarray:
        return self._excess / (self._seconds + _PRIOR_SECONDS)

    def removed(self, measured: np.ndarray, seconds: float) -> np.ndarray:
        """A rotation that was measured over `seconds`, without the bias."""
        return measured @ rotation_of(-self.rate * seconds)
