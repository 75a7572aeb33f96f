"""Which beam measured each point.

A ring field is believed where there is one. Files stored ring by ring, as KITTI's are, are cut where azimuth starts
again, and the pieces are checked against elevation. Elevation alone is the last resort, because deskewing moves the
low rings of a fast scan by several beams.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ringodom.kernels import inline, kernel

from .polar import Polar
from .sensor import Sensor

MAX_RING_NUMBER = 1023
_BLOCK = 128  # points
_SAMPLE_STRIDES = (101, 23)  # the sparser sample is usually enough
_TABLE_SIZE = 4096
_TABLE_SLOPE = 1.2
_DESKEW_SHIFT = 4.0  # metres that a deskewed sensor can have moved in one turn
_AHEAD_WEIGHT = 50  # straight ahead, where KITTI's sweep meets its timestamp, deskewing moves nothing


class _Beams(NamedTuple):
    slopes: np.ndarray
    heights: np.ndarray
    table: np.ndarray  # a beam near each slope, where the search for the nearest starts


def recover_rings(polar: Polar, sensor: Sensor, ring: np.ndarray | None = None) -> np.ndarray:
    """Each point's row, 0 for the top beam and −1 for an invalid point."""
    if not sensor.has_rings:
        return rows_by_elevation(polar, sensor)
    beams = beams_of(sensor)
    rows = np.empty(len(polar.depth), np.int32)
    if ring is not None and _rows_from_field(polar, beams, ring, rows):
        return rows
    runs = _number_runs(polar.turn, polar.depth, rows)
    if 2 <= runs <= 4 * sensor.beams:
        if runs == sensor.beams and any(_runs_descend(polar, beams, rows, stride) for stride in _SAMPLE_STRIDES):
            return rows  # one run a beam, top first, even if the cloud has since been tilted
        winners = _median_beams(_vote(*polar, *beams, rows, runs, 1 + len(rows) // (150 * runs), _AHEAD_WEIGHT))
        if _settle_runs(*polar, *beams, winners, rows) > 0.8:
            return rows
    _rows_by_elevation(polar.depth, polar.height, *beams, rows)
    return rows


def rows_by_elevation(polar: Polar, sensor: Sensor) -> np.ndarray:
    """Each point's nearest beam, whatever the order of the points."""
    rows = np.empty(len(polar.depth), np.int32)
    _rows_by_elevation(polar.depth, polar.height, *beams_of(sensor), rows)
    return rows


@lru_cache(maxsize=32)
def beams_of(sensor: Sensor) -> _Beams:
    slopes = np.tan(sensor.elevations)
    table = np.abs(np.linspace(-_TABLE_SLOPE, _TABLE_SLOPE, _TABLE_SIZE)[:, None] - slopes).argmin(axis=1)
    return _Beams(slopes.astype(np.float32), sensor.heights.astype(np.float32), table.astype(np.int32))


def _runs_descend(polar: Polar, beams: _Beams, runs: np.ndarray, stride: int) -> bool:
    """Whether the runs, which are as many as the beams, go from the top down, by a sample of the points."""
    winners = _median_beams(_vote(*polar, *beams, runs, len(beams.slopes), stride, _AHEAD_WEIGHT))
    return bool(np.diff(winners).min() >= -2 and np.ptp(winners) > len(winners) // 2)


def _median_beams(votes: np.ndarray) -> np.ndarray:
    """Deskewing lifts one half of a ring as much as it lowers the other, so the median stays on the true beam."""
    running = votes.cumsum(axis=1)
    return (2 * running >= running[:, -1:]).argmax(axis=1).astype(np.int32)


def _rows_from_field(polar: Polar, beams: _Beams, ring: np.ndarray, rows: np.ndarray) -> bool:
    """Sort the driver's ring numbers by elevation. False if they do not tell the beams apart."""
    usable = (polar.depth > 0) & (ring >= 0) & (ring <= MAX_RING_NUMBER)
    if usable.sum() <= 0.9 * np.count_nonzero(polar.depth):
        return False
    groups = np.full(len(ring), -1, np.int32)  # signed, whatever the field's type
    groups[usable] = ring[usable]
    votes = _vote(*polar, *beams, groups, int(groups.max()) + 1, 1, 1)
    if votes.max(axis=1).sum() < 0.3 * votes.sum():
        return False
    row_of = np.append(_median_beams(votes), -1)
    present = np.flatnonzero(votes.any(axis=1))
    if len(present) == len(beams.slopes):  # every beam is there, so their order decides and no two share a row
        centres = votes[present] @ np.arange(len(present)) / votes[present].sum(axis=1)
        row_of[present[np.argsort(centres, kind="stable")]] = np.arange(len(present))
    rows[:] = row_of[groups]
    return True


@inline
def _nearest_beam(depth: float, height: float, slopes: np.ndarray, heights: np.ndarray, table: np.ndarray) -> int:
    place = ((height - heights[0]) / depth + _TABLE_SLOPE) * (_TABLE_SIZE / (2 * _TABLE_SLOPE))
    beam = table[int(min(max(place, 0.0), _TABLE_SIZE - 1.0))]
    miss = height - heights[beam] - depth * slopes[beam]
    step = -1 if miss > 0 else 1
    while 0 <= beam + step < len(slopes):
        next_miss = height - heights[beam + step] - depth * slopes[beam + step]
        if abs(next_miss) >= abs(miss):
            break
        beam = beam + step
        miss = next_miss
    return beam


@kernel
def _rows_by_elevation(
    depth: np.ndarray, height: np.ndarray, slopes: np.ndarray, heights: np.ndarray, table: np.ndarray, rows: np.ndarray
) -> None:
    for i in range(len(rows)):
        rows[i] = _nearest_beam(depth[i], height[i], slopes, heights, table) if depth[i] > 0 else -1


@kernel
def _number_runs(turn: np.ndarray, depth: np.ndarray, runs: np.ndarray) -> int:
    """Number the stretches of rising azimuth, and count them."""
    run = 0
    last = np.float32(0)
    for first in range(0, len(runs), _BLOCK):
        turns = turn[first : first + _BLOCK]
        depths = depth[first : first + _BLOCK]
        numbers = runs[first : first + _BLOCK]

        # Most blocks lie within one run and have only valid points, which a loop that vectorises can tell.
        is_plain = True
        for i in range(len(numbers)):
            is_plain &= (depths[i] > 0) & (abs(turns[i] - last) < np.float32(0.25))
            numbers[i] = run
        if is_plain:
            last = turns[-1]
            continue
        for i in range(len(numbers)):
            if depths[i] > 0:
                run += turns[i] < last - np.float32(0.5)
                last = turns[i]
                numbers[i] = run
            else:
                numbers[i] = -1
    return run + 1


@kernel
def _vote(
    turn: np.ndarray,
    depth: np.ndarray,
    height: np.ndarray,
    slopes: np.ndarray,
    heights: np.ndarray,
    table: np.ndarray,
    groups: np.ndarray,
    count: int,
    stride: int,
    ahead_weight: int,
) -> np.ndarray:
    """For each group of points, the votes of their elevations for each beam."""
    votes = np.zeros((count, len(slopes)), np.int64)
    for i in range(0, len(groups), stride):
        if groups[i] >= 0:
            weight = ahead_weight if min(turn[i], 1 - turn[i]) < 0.03 else 1
            votes[groups[i], _nearest_beam(depth[i], height[i], slopes, heights, table)] += weight
    return votes


@kernel
def _settle_runs(
    turn: np.ndarray,
    depth: np.ndarray,
    height: np.ndarray,
    slopes: np.ndarray,
    heights: np.ndarray,
    table: np.ndarray,
    winners: np.ndarray,
    rows: np.ndarray,
) -> float:
    """Give each point its run's beam, unless it lies farther off than deskewing explains. Returns the share kept."""
    valid = strays = 0
    for i in range(len(rows)):
        if rows[i] >= 0:
            beam = winners[rows[i]]
            slack = 0.003 * depth[i] + abs(slopes[beam]) * _DESKEW_SHIFT * min(turn[i], 1 - turn[i])
            if abs(height[i] - heights[beam] - depth[i] * slopes[beam]) > slack:
                beam = _nearest_beam(depth[i], height[i], slopes, heights, table)
                strays += 1
            rows[i] = beam
            valid += 1
    return 1 - strays / max(valid, 1)
