"""A clock that runs forwards, whatever the scans' timestamps do."""

import numpy as np

from ringodom.errors import warn

DEFAULT_PERIOD = 0.1  # seconds between scans that have no timestamps
_MAX_PERIOD = 1.0  # a longer interval is a pause, and says nothing of the sensor's rate


class ScanClock:
    def __init__(self) -> None:
        self._time = -DEFAULT_PERIOD
        self._last_stamp = -np.inf
        self._period = DEFAULT_PERIOD
        self._warned = False

    def advance(self, stamp: float | None, scan_name: str) -> float:
        """The next scan's time. A stamp that is missing, stands still or goes back is replaced at the last rate."""
        if stamp is None or not np.isfinite(stamp):
            self._time += self._period
            self._last_stamp += self._period
            return self._time
        interval = stamp - self._last_stamp
        if self._last_stamp == -np.inf or stamp > self._time:
            self._time = stamp
            if 0 < interval < _MAX_PERIOD:
                self._period = interval
        else:
            self._time += interval if interval > 0 else self._period
            if not self._warned:
                self._warned = True
                warn(f"{scan_name}: its timestamp is not after the last; going on at the last rate")
        self._last_stamp = stamp
        return self._time
