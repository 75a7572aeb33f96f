"""The one place that decides a scan's time. Readers hand in the stamps that they found, and one bad stamp is mended.

A clock that jumps and stays there, as after a pause or in a bag that loops, is not a bad stamp: it is passed on.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from math import isfinite, nan
from typing import Generic, TypeVar

import numpy as np

from ringodom.errors import warn
from ringodom.lazy import median_filter

Item = TypeVar("Item")

_LOOK_AHEAD = 6  # scans
_FAR_PERIODS = 100  # a stamp this far from its only neighbour is taken for wrong, if also _FAR_SECONDS
_FAR_SECONDS = 10.0
_MAX_WARNINGS = 5
_LOG_DISORDER = 2.5  # sample periods by which the rows of a log may be out of order


@dataclass(frozen=True)
class Stamped(Generic[Item]):
    item: Item
    name: str
    stamp: float | None  # as the sensor or its driver gave it
    logged: float | None = None  # when the recorder received it, which may be on another clock


def scan_times(
    entries: Iterable[Stamped[Item]], report: Callable[[str], None] = warn
) -> Iterator[tuple[Item, float | None]]:
    """Each item with its time. A stamp that is zero, repeated, far ahead or backwards is replaced, with a warning."""
    source = iter(entries)
    waiting = deque(islice(source, _LOOK_AHEAD))
    clock = _Clock()
    mended = 0
    while waiting:
        entry = waiting.popleft()
        waiting.extend(islice(source, 1))
        time, fault = clock.decide(entry, list(waiting))
        if fault and entry.stamp is not None:
            mended += 1
            if mended <= _MAX_WARNINGS:
                more = " (later bad stamps are not listed)" if mended == _MAX_WARNINGS else ""
                report(f"{entry.name}: its time stamp {entry.stamp:.6f} {fault}; using {time:.6f}{more}")
        yield entry.item, time


def mended_times(times: np.ndarray, names: Iterable[object]) -> np.ndarray:
    """`scan_times` for a list that is known beforehand. NaN is a missing stamp."""
    steps = np.diff(times)
    if len(steps) and steps.min() > 0 and steps.max() < 5 * steps.min():  # steady, as nearly all are
        return times
    entries = (Stamped(None, str(name), float(time)) for time, name in zip(times, names, strict=True))
    return np.array([time for _, time in scan_times(entries)], float)


def usable_rows(times: np.ndarray, name: str) -> np.ndarray:
    """The rows of a log in time order, without those whose stamp is missing, repeated or far from its neighbours'."""
    rows = np.flatnonzero(np.isfinite(times))
    if len(rows) >= 5:
        known = times[rows]
        offsets = np.abs(known - median_filter(known, 5, mode="mirror"))
        stray = offsets > _LOG_DISORDER * sample_period(known)
        # A row beside a gap differs from its neighbours' median too, but it is in order.
        out_of_order = np.zeros(len(known), bool)
        out_of_order[1:] |= np.diff(known) < 0
        out_of_order[:-1] |= np.diff(known) < 0
        out_of_order[[0, -1]] |= offsets[[0, -1]] > _far(sample_period(known))
        stray &= out_of_order
        if stray.any():
            first = known[stray][0]
            warn(f"{name}: left out {stray.sum()} of its rows for a time stamp out of line, the first {first:.6f}")
        rows = rows[~stray]
    return rows[np.unique(times[rows], return_index=True)[1]]


def sample_period(times: np.ndarray) -> float:
    """The usual step of rising times, or 0 if they never rise."""
    steps = np.diff(times)
    steps = np.sort(steps[steps > 0])
    return float(steps[(len(steps) - 1) // 2]) if len(steps) else 0.0


class _Clock:
    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=2 * _LOOK_AHEAD)  # the last ones decided
        self._previous: Stamped | None = None

    def decide(self, entry: Stamped, ahead: list[Stamped]) -> tuple[float | None, str]:
        """The entry's time, and what was wrong with its stamp if that is not used."""
        later = np.array([other.stamp or nan for other in ahead])
        period = sample_period(np.array([*self._times, entry.stamp or nan, *later]))
        if len(self._times) + len(later) == 2:
            period = _period_around([*self._times, nan if entry.stamp is None else entry.stamp, *later]) or period
        if self._times:
            fault = self._fault(entry, later, period)
            time = self._estimate(entry, later, period) if fault else entry.stamp
        else:
            time, fault = _first_time(entry, ahead, later, period)
        if time is not None and isfinite(time):
            self._times.append(time)
            self._previous = entry
            return time, fault
        return None, ""

    def _fault(self, entry: Stamped, later: np.ndarray, period: float) -> str:
        assert self._previous is not None
        last = self._times[-1]
        stamp = entry.stamp
        if stamp is None or not isfinite(stamp):
            return "is missing"
        if stamp == self._previous.stamp and not last < stamp:
            return "is repeated" if stamp else "is zero"
        continuing = np.flatnonzero(later > last)
        if stamp <= last:
            starts_again = len(later) and not len(continuing) and 0 < later[0] - stamp < _far(period)
            return "" if starts_again else "runs backwards" if stamp else "is zero"
        if not len(later):
            waited = self._logged_step(entry)
            paused = waited is not None and waited > 0.5 * (stamp - last)
            return "is far ahead" if len(self._times) > 1 and stamp - last > _far(period) and not paused else ""
        overtaken = continuing[later[continuing] <= stamp]
        if len(overtaken):  # one of the two is wrong: the one farther from where the scan rate puts it
            other = overtaken[0]
            if abs(stamp - last - period) > abs(later[other] - last - (other + 2) * period):
                return "is ahead of the next scans'"
        return ""

    def _estimate(self, entry: Stamped, later: np.ndarray, period: float) -> float:
        """Between the neighbours' times, or else one scan period on."""
        last = self._times[-1]
        steps = (later - last) / np.arange(2, len(later) + 2)
        fitting = steps[(steps > 0) & (steps < 2 * period)]
        if len(fitting):
            return last + float(fitting[0])
        return last + (self._logged_step(entry) or period or 0.1)

    def _logged_step(self, entry: Stamped) -> float | None:
        before = self._previous.logged if self._previous else None
        if entry.logged is None or before is None or entry.logged <= before:
            return None
        return entry.logged - before


def _first_time(entry: Stamped, ahead: list[Stamped], later: np.ndarray, period: float) -> tuple[float | None, str]:
    """The first stamp has no past, so it is judged by where the next ones put it."""
    known = np.flatnonzero(np.isfinite(later))
    stamp = nan if entry.stamp is None else entry.stamp
    if not len(known):
        if not stamp and entry.logged is not None and all(not other.stamp for other in ahead):
            return entry.logged, "is zero"
        return stamp, ""
    if len(known) == 1 and stamp == 0 and later[known[0]] > _FAR_SECONDS:
        period = 0.1
    elif len(known) == 1 or not period:
        return stamp, ""
    expected = float(np.quantile(later[known] - (known + 1) * period, 0.5, method="nearest"))
    if len(known) == 2 and abs(later[known[1]] - (known[1] + 1) * period - stamp) < period / 2:
        return stamp, ""
    if not isfinite(stamp):
        return expected, "is missing"
    if stamp == 0 and min(expected, later[known[0]] - known[0] * period) > 10 * period:
        return expected, "is zero"
    if stamp >= later[known[0]] and stamp - expected > period / 2:
        return expected, "is ahead of the next scans'"
    if later[known].min() - stamp > _far(period):
        return expected, "is far behind the next scans'"
    return stamp, ""


def _period_around(stamps: list[float]) -> float:
    """Of three stamps, a bad one in the middle spoils both steps. The outer two then give the period."""
    first, middle, last = stamps
    is_out_of_line = middle <= first or middle - last > last - first
    return (last - first) / 2 if last > first and is_out_of_line else 0.0


def _far(period: float) -> float:
    return max(_FAR_PERIODS * period, _FAR_SECONDS)
