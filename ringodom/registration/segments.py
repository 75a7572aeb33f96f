"""Sampling Collar Line Segments (Veľas 2020, section 5.4): short random segments between neighbouring rings."""

import numpy as np

from ringodom.kernels import inline, kernel
from ringodom.scan.encoder import Matrix

from .features import Features

_SECTORS = 36  # polar bins
_DRAWN = 20  # segments for each sector and pair of rings
_KEPT = 5  # the shortest of those
_HALF_WEIGHT_LENGTH = 0.15  # metres; range noise turns a short segment any way


def sample_segments(image: Matrix, seed: int = 0) -> np.ndarray:
    """(N, 2) indices of the points that each segment joins. A ring without points is stepped over."""
    rows = image.cells // image.columns
    points_per_row = np.bincount(rows + 1, minlength=image.sensor.beams + 1)[1:]
    starts, members = _sort_into_bins(image.polar.turn, rows, image.sensor.beams)
    return _draw(*image.polar, starts, members, np.flatnonzero(points_per_row), seed)


def lines_of(image: Matrix, segments: np.ndarray) -> Features:
    """The segments' midpoints and unit directions."""
    turn, depth, height = (values[segments].astype(float) for values in image.polar)
    ends = np.stack([depth * np.cos(2 * np.pi * turn), depth * np.sin(2 * np.pi * turn), height], axis=-1)
    along = ends[:, 1] - ends[:, 0]
    length = np.maximum(np.linalg.norm(along, axis=1), 1e-9)
    weights = length**2 / (length**2 + _HALF_WEIGHT_LENGTH**2)
    return Features.lines(ends.mean(axis=1), along / length[:, None], weights)


@kernel
def _sort_into_bins(turn: np.ndarray, rows: np.ndarray, beams: int) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort. The points of bin b = row · sectors + sector are `members[starts[b] : starts[b + 1]]`."""
    counts = np.zeros(beams * _SECTORS + 1, np.int64)
    for i in range(len(rows)):
        if rows[i] >= 0:
            counts[rows[i] * _SECTORS + int(turn[i] * _SECTORS) + 1] += 1
    starts = np.cumsum(counts)
    next_free = starts.copy()
    members = np.empty(starts[-1], np.int64)
    for i in range(len(rows)):
        if rows[i] >= 0:
            polar_bin = rows[i] * _SECTORS + int(turn[i] * _SECTORS)
            members[next_free[polar_bin]] = i
            next_free[polar_bin] += 1
    return starts, members


@inline
def _random_member(starts: np.ndarray, members: np.ndarray, polar_bin: int) -> int:
    return members[starts[polar_bin] + int(np.random.random() * (starts[polar_bin + 1] - starts[polar_bin]))]


@kernel
def _draw(
    turn: np.ndarray,
    depth: np.ndarray,
    height: np.ndarray,
    starts: np.ndarray,
    members: np.ndarray,
    occupied_rows: np.ndarray,
    seed: int,
) -> np.ndarray:
    np.random.seed(seed)
    segments = np.empty((len(occupied_rows) * _SECTORS * _KEPT, 2), np.int64)
    count = 0
    squared_lengths = np.empty(_DRAWN)
    ends = np.empty((_DRAWN, 2), np.int64)
    for pair in range(len(occupied_rows) - 1):
        for sector in range(_SECTORS):
            upper = occupied_rows[pair] * _SECTORS + sector
            lower = occupied_rows[pair + 1] * _SECTORS + sector
            if starts[upper + 1] == starts[upper] or starts[lower + 1] == starts[lower]:
                continue
            for k in range(_DRAWN):
                i = _random_member(starts, members, upper)
                j = _random_member(starts, members, lower)
                squared_chord = depth[i] * depth[j] * (2 * np.pi * (turn[i] - turn[j])) ** 2  # for small angles
                squared_lengths[k] = (depth[i] - depth[j]) ** 2 + (height[i] - height[j]) ** 2 + squared_chord
                ends[k, 0], ends[k, 1] = i, j
            for _ in range(_KEPT):
                best = np.argmin(squared_lengths)
                shortest = squared_lengths[best]
                if shortest < np.inf:
                    segments[count] = ends[best]
                    count += 1
                for k in range(_DRAWN):  # a sparse bin draws the same pair more than once, and keeps it once
                    if squared_lengths[k] == shortest:
                        squared_lengths[k] = np.inf
    return segments[:count]
