"""The hypotheses that the drift filter weighs: how much odometry drifts, and how a receiver errs."""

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
POSITION_WALK = 5e-4  # metres after one metre, times the level `noise`
SCALE_SIGMA = 1e-4  # also of the slant, in radians; this and the next two go with `steady`
DELAY_SIGMA = 5e-4  # seconds
LEVER_ARM_SIGMA = 0.005  # metres
ATTITUDE_WALK = 1.7e-5  # radians after one metre; this and the next go with `attitude`
CURL_SIGMA = 1.5e-6  # radians a metre
CURL_DISTANCE = 3000.0  # metres over which the curl changes
SHORT_DRIFT = np.array([1.5e-4, 6e-6])  # metres and radians a metre, over some tens of metres, at levels of 1

RECEIVERS = ((1, 100.0), (1, 20.0), (3, 60.0))  # the true sigma over the stated one, and the correlation time
