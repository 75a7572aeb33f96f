"""Which beam measured each point.

A ring field is believed where there is one. Files stored ring by ring, as KITTI's are, are cut where azimuth starts
again, and the pieces are checked against elevation. Elevation alone is the last resort, because deskewing moves the
low rings of a fast scan by several beams.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ringodom.kernels import allocation_free_kernel, inline, kernel, signed, unsigned

from .polar import Polar
from .sensor import Sensor

MAX_RING_NUMBER = 1023
_F = np.float32
_BLOCK = 128  # points
_SAMPLE_STRIDES = (101, 23)  # the sparser sample is usually enough
_RING_VOTERS = 100  # points of each ring of a ring field whose elevation is looked at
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
        votes = _vote(*polar, *beams, rows, runs, 1 + len(rows) // (150 * runs), _AHEAD_WEIGHT)
        winners = _median_beams(votes)
        if _is_thinned(votes, winners):
            _look_up(np.append(winners, np.int32(-1)), rows)
            return rows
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
    borders = (slopes[1:] + slopes[:-1]) / 2
    table = np.searchsorted(-borders, np.linspace(_TABLE_SLOPE, -_TABLE_SLOPE, _TABLE_SIZE))
    return _Beams(slopes.astype(np.float32), sensor.heights.astype(np.float32), table.astype(np.int32))


def _runs_descend(polar: Polar, beams: _Beams, runs: np.ndarray, stride: int) -> bool:
    """Whether the runs, which are as many as the beams, go from the top down, by a sample of the points."""
    winners = _median_beams(_vote(*polar, *beams, runs, len(beams.slopes), stride, _AHEAD_WEIGHT))
    return _go_down(winners)


@kernel
def _go_down(winners: np.ndarray) -> bool:
    top = bottom = winners[0]
    for run in range(1, len(winners)):
        if winners[run] < winners[run - 1] - 2:
            return False
        top = min(top, winners[run])
        bottom = max(bottom, winners[run])
    return bottom - top > len(winners) // 2


@kernel
def _median_beams(votes: np.ndarray) -> np.ndarray:
    """Deskewing lifts one half of a ring as much as it lowers the other, so the median stays on the true beam."""
    medians = np.zeros(len(votes), np.int32)
    for group in range(len(votes)):
        total = 0
        for beam in range(votes.shape[1]):
            total += votes[group, beam]
        running = votes[group, 0]
        while 2 * running < total:
            medians[group] += 1
            running += votes[group, medians[group]]
    return medians


def _rows_from_field(polar: Polar, beams: _Beams, ring: np.ndarray, rows: np.ndarray) -> bool:
    """Sort the driver's ring numbers by elevation. False if they do not tell the beams apart."""
    if ring.dtype != np.int32:
        ring = np.where((ring >= 0) & (ring <= MAX_RING_NUMBER), ring, np.int32(-1))  # the field may be unsigned
    counts = np.zeros(MAX_RING_NUMBER + 1, np.int32)
    valid = _copy_rings(polar.depth, np.require(ring, np.int32, ["C", "W"]), rows, counts)
    if counts.sum() <= 0.9 * valid:
        return False
    votes = _vote_by_ring(polar.depth, polar.height, *beams, rows, counts[: np.flatnonzero(counts)[-1] + 1])
    if votes.max(axis=1).sum() < 0.3 * votes.sum():
        return False
    row_of = np.append(_median_beams(votes), np.int32(-1))
    present = np.flatnonzero(votes.any(axis=1))
    if len(present) == len(beams.slopes):  # every beam is there, so their order decides and no two share a row
        centres = votes[present] @ np.arange(len(present)) / votes[present].sum(axis=1)
        row_of[present[np.argsort(centres, kind="stable")]] = np.arange(len(present))
    _look_up(row_of, rows)
    return True


@inline
def _miss(beam: int, depth: float, height: float, slopes: np.ndarray, heights: np.ndarray) -> float:
    """How far a beam passes above or below a point. The end beams stand in for those beyond them."""
    row = unsigned(min(max(beam, 0), len(slopes) - 1))
    return abs(height - heights[row] - depth * slopes[row])


@inline
def _place(depth: float, rise: float) -> np.int32:
    """Of a slope in the table."""
    place = (rise / depth + _F(_TABLE_SLOPE)) * _F(_TABLE_SIZE / (2 * _TABLE_SLOPE))
    return np.int32(min(place, _F(_TABLE_SIZE - 1)) if place > 0 else _F(0))


@inline
def _nearest_beam(depth: float, height: float, slopes: np.ndarray, heights: np.ndarray, table: np.ndarray) -> int:
    return _walk(signed(table[_place(depth, height - heights[0])]), depth, height, slopes, heights)


@inline
def _walk(beam: int, depth: float, height: float, slopes: np.ndarray, heights: np.ndarray) -> int:
    """To the nearest beam. It looks to both sides at once: a point's side is a branch that cannot be predicted."""
    for _ in range(len(slopes)):
        above = _miss(beam - 1, depth, height, slopes, heights)
        below = _miss(beam + 1, depth, height, slopes, heights)
        if not min(above, below) < _miss(beam, depth, height, slopes, heights):
            break
        beam = min(max(beam + 1 - 2 * (above < below), 0), len(slopes) - 1)
    return beam


@allocation_free_kernel
def _rows_by_elevation(
    depth: np.ndarray, height: np.ndarray, slopes: np.ndarray, heights: np.ndarray, table: np.ndarray, rows: np.ndarray
) -> None:
    """The first two loops vectorise. The second allows for beams that start at other heights than the top one."""
    for i in range(len(rows)):
        rows[i] = _place(depth[i], height[i] - heights[0])
    for i in range(len(rows)):
        rows[i] = _place(depth[i], height[i] - heights[unsigned(table[unsigned(rows[i])])])
    for i in range(len(rows)):
        start = signed(table[unsigned(rows[i])])
        rows[i] = _walk(start, depth[i], height[i], slopes, heights) if depth[i] > 0 else -1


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
def _is_thinned(votes: np.ndarray, winners: np.ndarray) -> bool:
    """Whether the runs are rings with others left out between them. No point can then belong to the next beam."""
    for run in range(len(winners)):
        near = total = 0
        for beam in range(votes.shape[1]):
            total += votes[run, beam]
            near += votes[run, beam] if abs(beam - winners[run]) <= 1 else 0
        if near <= 0.8 * total or (run > 0 and winners[run] < winners[run - 1] + 2):
            return False
    return True


@kernel
def _copy_rings(depth: np.ndarray, ring: np.ndarray, rings: np.ndarray, counts: np.ndarray) -> int:
    """With −1 where the point or its number is invalid. It counts each ring's points, and returns the valid ones."""
    valid = 0
    for i in range(len(rings)):
        valid += depth[i] > 0
        rings[i] = ring[i] if (depth[i] > 0) & (ring[i] >= 0) & (ring[i] <= MAX_RING_NUMBER) else -1
    for i in range(len(rings)):
        if rings[i] >= 0:
            counts[rings[i]] += 1
    return valid


@kernel
def _vote_by_ring(
    depth: np.ndarray,
    height: np.ndarray,
    slopes: np.ndarray,
    heights: np.ndarray,
    table: np.ndarray,
    rings: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """As `_vote`, by points spread evenly along each ring, so that a ring with few points is not missed.

    Each votes for itself and for those that are passed over after it.
    """
    votes = np.zeros((len(counts), len(slopes)), np.int64)
    to_skip = np.zeros(len(counts), np.int32)
    for i in range(len(rings)):
        ring = rings[i]
        if ring >= 0:
            if to_skip[ring] == 0:
                to_skip[ring] = 1 + counts[ring] // _RING_VOTERS
                votes[ring, _nearest_beam(depth[i], height[i], slopes, heights, table)] += to_skip[ring]
            to_skip[ring] -= 1
    return votes


@kernel
def _look_up(table: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = table[values[i]]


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
