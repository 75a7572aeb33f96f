"""The hypotheses that the drift filter and the smoother weigh: how much odometry drifts, and how a receiver errs."""

from typing import Any, NamedTuple

import numpy as np


class Drift(NamedTuple):
    """A hypothesis on odometry's errors. Its three levels are factors on the constants below."""

    noise: Any
    steady: Any
    attitude: Any
    steady_distance: Any  # metres over which scale and slant change
    cost: Any  # the log-likelihood that it must earn, since correcting a drift that is not there does harm


DRIFTS = (
    Drift(1, 0.3, 0.3, 3000, cost=0),  # a perfect sensor
    Drift(3, 0.5, 1, 3000, cost=3),
    Drift(3, 10, 3, 3000, cost=6.5),  # a precise one whose calibration is off
    Drift(3, 20, 10, 3000, cost=7.5),
    Drift(30, 10, 10, 3000, cost=7.5),  # a real street
    Drift(40, 30, 30, 3000, cost=8.5),
    Drift(100, 50, 10, 50, cost=10),  # a poor view
    Drift(200, 200, 100, 3000, cost=12),
)
# The smoother's, each with the greatest sigma, in metres, for which it is tried. The smoother follows a hypothesis all
# the way, and a coarse receiver's wander looks just like odometry that errs from one metre to the next.
SMOOTHER_DRIFTS = (
    (Drift(1, 0.3, 0.3, 3000, cost=0), np.inf),  # a perfect sensor
    (Drift(1, 0.5, 1, 3000, cost=1), np.inf),
    (Drift(1, 0.5, 3, 3000, cost=2), np.inf),
    (Drift(1, 3, 3, 3000, cost=3), np.inf),
    (Drift(1, 10, 10, 3000, cost=4), np.inf),  # a precise one whose calibration is off
    (Drift(3, 30, 10, 3000, cost=7), np.inf),
    (Drift(10, 10, 10, 3000, cost=8), 0.05),  # a real street
    (Drift(30, 30, 10, 3000, cost=9), 0.1),
    (Drift(3, 30, 3, 30, cost=9), 0.05),  # a poor view
    (Drift(3, 100, 3, 30, cost=10), 0.15),
    (Drift(200, 200, 100, 3000, cost=15), 0.5),
)
POSITION_WALK = 5e-4  # metres after one metre, times the level `noise`
SCALE_SIGMA = 1e-4  # also of the slant, in radians; this and the next two go with `steady`
DELAY_SIGMA = 5e-4  # seconds
LEVER_ARM_SIGMA = 0.005  # metres
ATTITUDE_WALK = 1.7e-5  # radians after one metre; this and the next go with `attitude`
CURL_SIGMA = 1.5e-6  # radians a metre
CURL_DISTANCE = 3000.0  # metres over which the curl changes
SHORT_DRIFT = np.array([1.5e-4, 6e-6])  # metres and radians a metre, over some tens of metres, at levels of 1

RECEIVERS = ((1, 100.0), (1, 20.0), (3, 60.0))  # the true sigma over the stated one, and the correlation time
SMOOTHER_RECEIVERS = ((1, 60.0), (1, 15.0), (3, 60.0))
AXIS_VARIANCES = np.array([1.0, 1, 4])  # of a fix's error in east, north and up: heights are twice as uncertain
MIN_NOISE = 0.1  # sigmas, of the part of that error that is new with each fix
MAX_JUMP_SECONDS = 20.0  # fixes that stay off for longer are right


def steady_variances(drift: Drift) -> np.ndarray:
    """(hypotheses, 7): of the scale, the slant and the curl. Each field of `drift` holds all hypotheses' values."""
    return _for_steady_errors(drift.steady * SCALE_SIGMA, drift.attitude * CURL_SIGMA) ** 2


def steady_distances(drift: Drift) -> np.ndarray:
    """The metres over which those change."""
    return _for_steady_errors(drift.steady_distance, np.full_like(drift.steady_distance, CURL_DISTANCE))


def _for_steady_errors(of_scale_and_slant: np.ndarray, of_curl: np.ndarray) -> np.ndarray:
    return np.repeat(np.column_stack([of_scale_and_slant, of_curl]), [4, 3], axis=1)
