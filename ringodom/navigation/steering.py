"""Closing the gap between a published pose and a better estimate, no faster than odometry drifts anyway."""

import numpy as np

_SLIDE_SHARE = 0.1  # of the drift in position
_SAVED_SHARE = 0.5
_TURN_SHARE = 0.6  # of the drift in attitude
_PRECISE_DISTANCE = 15.0  # metres; a receiver that errs less than odometry does over these is followed more closely
_NEAR_SIGMAS = 0.3  # a smaller gap closes more slowly
_FAR_SIGMAS = 10.0  # a greater gap also closes over this many metres:
_FAR_DISTANCE = 600.0
_STEERING_DISTANCE = 250.0  # metres ahead that the path aims at


def smooth_correction(gap: np.ndarray, step: np.ndarray, drift: np.ndarray, sigma: float, saved: float) -> np.ndarray:
    """The part of the six-vector `gap` to close in this `step`. Both are in the sensor's frame.

    `drift` is odometry's, in metres and radians a metre, and `sigma` the receiver's. `saved` is the metres of steady
    error that were taken out of the step, and may be spent. A robot that stands is never moved.
    """
    distance = float(np.linalg.norm(step))
    size = float(np.linalg.norm(gap[:3]))
    if distance == 0 or size == 0:
        return np.zeros(6)
    slide = distance * _SLIDE_SHARE * drift[0] * (1 + (drift[0] * _PRECISE_DISTANCE / sigma) ** 2)
    slide = (slide + _SAVED_SHARE * saved) * min(size / (_NEAR_SIGMAS * sigma), 1)
    slide += distance * max(size - _FAR_SIGMAS * sigma, 0) / _FAR_DISTANCE

    # A wide gap is closed by steering, which bends a short stretch far less than sliding does. It is critically damped.
    aim = gap[3:] + np.cross(step / distance, gap[:3]) / _STEERING_DISTANCE
    curvature = 4 * aim / _STEERING_DISTANCE
    limit = _TURN_SHARE * drift[1]
    curvature *= limit / max(float(np.linalg.norm(curvature)), limit)
    return np.concatenate([gap[:3] * min(slide / size, 1), curvature * min(distance, _STEERING_DISTANCE / 4)])
