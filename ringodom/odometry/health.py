"""The health check: whether a fit to the local map can be believed."""

import numpy as np

from ringodom.config import OdometryConfig
from ringodom.geometry.se3 import difference, size_of, to_vector
from ringodom.registration.local_map import MapFit

from .frame import Frame
from .tracker import Guess

_SMOOTHING = 0.3  # the newest fit's weight in the mean inlier ratios
_SETTLING_FRAMES = 5  # after a degenerate one; the fit then corrects the prediction, and that is no cause for doubt
_MAX_STANDSTILL_MOTION = 0.02  # metres, with a rotation counted at 10 m
_MAX_STANDSTILL_CHI_SQUARED = 40.0


class HealthCheck:
    def __init__(self, config: OdometryConfig) -> None:
        self._config = config
        self._mean_axis_inlier_ratios = np.zeros(3)
        self._last_degenerate_frame = -np.inf

    def has_failed(self, fit: MapFit) -> bool:
        return fit.inlier_share < self._config.min_inlier_ratio

    def is_doubtful(self, frame: Frame, guess: Guess, fit: MapFit) -> bool:
        """Whether the fit may be a wrong local minimum, so that a second start is worth its time."""
        if guess.cold:
            return True
        if frame.number <= self._last_degenerate_frame + _SETTLING_FRAMES:
            return False
        correction = size_of(difference(guess.T_world_current, fit.T_target_source))
        lost_inliers = fit.axis_inlier_ratios < 0.75 * self._mean_axis_inlier_ratios - 0.02
        return correction > self._config.max_correction_m or bool(lost_inliers.any())

    def update(self, frame: Frame, guess: Guess, fit: MapFit) -> None:
        if fit.degenerate:
            self._last_degenerate_frame = frame.number
        weight = 1.0 if guess.cold else _SMOOTHING
        self._mean_axis_inlier_ratios += weight * (fit.axis_inlier_ratios - self._mean_axis_inlier_ratios)


def is_standstill(motion: np.ndarray, covariance: np.ndarray) -> bool:
    """Whether the motion is within the fit's noise. The fit is to the map, so a slow creep still adds up and shows."""
    vector = to_vector(motion)
    if size_of(vector) >= _MAX_STANDSTILL_MOTION:
        return False
    return bool(vector @ np.linalg.solve(covariance, vector) < _MAX_STANDSTILL_CHI_SQUARED)
