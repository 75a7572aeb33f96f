"""The lasting error of the velocities that continuous-time ICP fits within sweeps.

Where the sweep starts and ends in the direction of travel, new ground is first mapped from the sweep's two ends. A
wrong pitch rate twists that ground, and the next fit explains the twist by the same wrong rate. Left alone, this loop
rolls the path over by degrees in a hundred metres. A true velocity adds up to the motion between the poses, so whatever
the fitted ones keep differing from that by is bias.
"""

from typing import NamedTuple

import numpy as np

from ringodom.geometry.interpolation import twist_of
from ringodom.geometry.se3 import relative
from ringodom.registration.deskew import SweepPath

from .tracker import PlacedFrame

_GAIN = 0.3  # of the running mean
_MAX_INNOVATION = np.repeat([0.3, 0.15], 3)  # m/s and rad/s; more comes from a wrong stamp or a wrong pose
_MAX_INTERVAL = 0.3  # seconds; over longer ones, two sweeps do not tell the motion between them


class _Sweep(NamedTuple):
    time: float
    T_world_sensor: np.ndarray
    velocity: np.ndarray
    acceleration: np.ndarray


class SweepBias:
    def __init__(self) -> None:
        self._bias = np.zeros(6)
        self._last: _Sweep | None = None

    def update(self, placed: PlacedFrame) -> None:
        last = self._last
        sweep = _Sweep(placed.frame.time, placed.T_world_sensor, *placed.path.rates()) if placed.path else None
        self._last = sweep
        if last is None or sweep is None or not 0 < sweep.time - last.time < _MAX_INTERVAL:
            self._bias = np.zeros(6)
            return
        interval = sweep.time - last.time
        by_poses = twist_of(relative(last.T_world_sensor, sweep.T_world_sensor)) / interval
        # The mean velocity between the two, by the trapezoid rule with its end correction.
        by_sweeps = (last.velocity + sweep.velocity) / 2 + (last.acceleration - sweep.acceleration) * interval / 12
        setup = placed.frame.primary.setup
        if setup.azimuth_error:  # that much is the sensor's own, and belongs in the path
            by_sweeps[3:] -= setup.azimuth_error.turn_rate * setup.T_frame_lidar[:3, 2]
        self._bias += _GAIN * np.clip(by_sweeps - by_poses - self._bias, -_MAX_INNOVATION, _MAX_INNOVATION)

    def removed_from(self, path: SweepPath) -> SweepPath:
        return path.corrected(velocity=-self._bias, acceleration=np.zeros(6))
