"""A clock that runs forwards, whatever the scans' timestamps do. It goes back only after one stamp far ahead."""

from collections import deque
from statistics import median_high

import numpy as np

from ringodom.errors import WarnOnce

DEFAULT_PERIOD = 0.1  # seconds between scans that have no timestamps
_MIN_PERIOD = 0.01  # no LiDAR is faster, so such scans came in a burst
_MAX_PERIOD = 1.0  # a longer interval is a pause, and says nothing of the sensor's rate
_INTERVALS = 9  # the last ones, whose median is the period


class ScanClock:
    def __init__(self) -> None:
        self.period = DEFAULT_PERIOD
        self._time = -DEFAULT_PERIOD
        self._time_before = np.inf  # of the scan before the last
        self._last_stamp = -np.inf
        self._repeats = 0  # of the last stamp
        self._intervals: deque[float] = deque(maxlen=_INTERVALS)
        self._warn = WarnOnce()

    def advance(self, stamp: float | None, scan_name: str) -> float:
        """The next scan's time. A stamp that is missing, stands still or goes back is replaced at the last rate."""
        if stamp is None or not np.isfinite(stamp):
            self._time += self.period
            self._last_stamp += self.period
            return self._time
        interval = (stamp - self._last_stamp) / (self._repeats + 1)
        if _MIN_PERIOD < interval < _MAX_PERIOD:
            self._intervals.append(interval)
            self.period = median_high(self._intervals)
        last_was_far_ahead = self._time_before < stamp < self._time - _MAX_PERIOD
        self._time_before = self._time
        if self._last_stamp == -np.inf or stamp > self._time or last_was_far_ahead:
            self._time = stamp
        else:
            self._time += interval if interval > 0 else self.period
            self._warn(f"{scan_name}: its timestamp is not after the last; going on at the last rate")
        self._repeats = self._repeats + 1 if stamp == self._last_stamp else 0
        self._last_stamp = stamp
        return self._time
