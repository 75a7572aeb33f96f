"""When each point of a scan was measured."""

from typing import NamedTuple

import numpy as np

from .scan import Scan

_SPANS = (0.004, 0.4)  # seconds that a sweep, or a part of one, can take
_USUAL_SWEEP = 0.1


class PointTimes(NamedTuple):
    offsets: np.ndarray  # (N,) float32 seconds from the middle of the sweep
    middle: float | None  # that instant on the recording's clock, if it has one


class UnusableTimesError(ValueError):
    """The message says why the scan cannot be deskewed."""


def point_times(scan: Scan) -> PointTimes:
    """Work out the unit and the origin of `scan.times` from their span. Wild values take their neighbour's time."""
    assert scan.times is not None
    times = scan.times.astype(float)
    stride = max(1, len(times) // 4000) | 1
    sample = times[::stride][scan.select(np.arange(0, len(scan), stride)).valid]
    sample = sample[np.isfinite(sample)]
    if len(sample) < 20:
        raise UnusableTimesError("too few points have a time")
    low, high = np.quantile(sample, [0.05, 0.95])
    if low == high:
        raise UnusableTimesError("the points' times are all equal")
    with np.errstate(invalid="ignore"):
        sane = np.abs(times - (low + high) / 2) < 0.8 * (high - low)
    if not sane.all():
        times = times[np.maximum.accumulate(np.where(sane, np.arange(len(times)), sane.argmax()))]
    first, last = times.min(), times.max()
    offsets = times - (first + last) / 2
    if 0 <= first < 0.05 and 0.95 < last <= 1:  # shares of the sweep
        return PointTimes((offsets * _USUAL_SWEEP).astype(np.float32), scan.timestamp)
    unit = next((u for u in (1, 1e-3, 1e-6, 1e-9) if _SPANS[0] <= (last - first) * u <= _SPANS[1]), None)
    if unit is None:
        raise UnusableTimesError(f"the points' times span {last - first:.3g}, which is one sweep in no usual unit")
    return PointTimes((offsets * unit).astype(np.float32), _on_clock(float(first + last) / 2 * unit, scan.timestamp))


def _on_clock(middle: float, timestamp: float | None) -> float | None:
    if abs(middle) <= _SPANS[1]:  # relative to the timestamp
        return None if timestamp is None else timestamp + middle
    return middle if timestamp is None or abs(middle - timestamp) < 1 else timestamp
