"""Collar Line Segments (thesis 5.4): short segments between neighbouring rings, matched and made to cross."""

from dataclasses import replace

import numpy as np

from ringodom.geometry.alignment import align
from ringodom.geometry.se3 import difference, moved, turned
from ringodom.kernels import kernel
from ringodom.scan.encoder import Matrix

from .icp import Features, NearestMatcher, put_row
from .rows import GAP, NORMAL, SOURCE, TARGET, WEIGHT, fill_residuals
from .solver import MIN_ROWS, Registration, Solver
from .voxel_index import VoxelIndex

BINS, GENERATED, KEPT = 36, 20, 5
_PARALLEL = 0.01  # squared sine of the angle below which two lines span no plane
_SHORT = 0.15
_SVD_ITERATIONS = 500


def sample_segments(matrix: Matrix, seed: int = 0) -> np.ndarray:
    """(N, 2) indices of the points that each segment joins. A ring without points is stepped over."""
    rows = matrix.cells // matrix.columns
    live = np.bincount(rows + 1, minlength=matrix.sensor.beams + 1)[1:] > 0
    return _sample(*matrix.polar, rows, np.flatnonzero(live), seed)


def lines_of(matrix: Matrix, segments: np.ndarray) -> Features:
    """The segments' midpoints and unit directions."""
    turn, depth, height = (values[segments].astype(float) for values in matrix.polar)
    ends = np.stack([depth * np.cos(2 * np.pi * turn), depth * np.sin(2 * np.pi * turn), height], axis=-1)
    along = ends[:, 1] - ends[:, 0]
    length = np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-9)
    # Range noise turns a short segment any way, so it counts for little.
    attributes = np.concatenate([along / length, length**2 / (length**2 + _SHORT**2)], axis=1)
    return Features(ends.mean(axis=1), attributes.astype(np.float32))


class LineMatcher(NearestMatcher):
    """Matches by nearest midpoint. A row is the distance between the two infinite lines, along their common normal.

    `share` of the matches, the closest, are kept; None keeps those closer than the mean, as chapter 5 does.
    """

    def __init__(self, source: Features, target: VoxelIndex, share: float | None = 1.0) -> None:
        super().__init__(source, target)
        self.share = share

    def match(self, T_target_source: np.ndarray) -> np.ndarray:
        rows = super().match(T_target_source)
        if self.share == 1 or len(rows) < 2 * MIN_ROWS:
            return rows
        gaps = rows[:, GAP]
        return rows.compress(gaps <= (gaps.mean() if self.share is None else np.quantile(gaps, self.share)), axis=0)

    def _fill(self, *arrays: np.ndarray) -> int:
        return _line_rows(*arrays)


def solve_by_svd(matcher: LineMatcher, guess: np.ndarray, solver: Solver) -> Registration:
    """The thesis's step: fit the lines' closest points rigidly, again and again. It creeps where Gauss–Newton jumps."""
    T, converged, done = guess, False, 0
    while done < _SVD_ITERATIONS and not converged and len(rows := matcher.match(T)) >= MIN_ROWS:
        residuals = np.empty(len(rows))
        fill_residuals(rows, T, residuals)
        source = rows[:, SOURCE:TARGET]
        closest = source @ T[:3, :3].T + T[:3, 3] - residuals[:, None] * rows[:, NORMAL:WEIGHT]
        weights = solver.robust.weigh(np.abs(residuals))[0] * rows[:, WEIGHT]
        before, T = T, align(source, closest, weights + 1e-12).T_target_source
        converged, done = bool(np.linalg.norm(difference(before, T)) < solver.tolerance / 20), done + 1
    fit = replace(solver, matchings=1, steps=1).solve(matcher, T)
    return replace(fit, T_target_source=T, converged=converged, iterations=done)


@kernel
def _sample(
    turn: np.ndarray, depth: np.ndarray, height: np.ndarray, rows: np.ndarray, live: np.ndarray, seed: int
) -> np.ndarray:
    np.random.seed(seed)
    starts = np.zeros((live[-1] + 1 if len(live) else 0) * BINS + 2, np.int64)
    for i in range(len(rows)):
        if rows[i] >= 0:
            starts[rows[i] * BINS + int(turn[i] * BINS) + 2] += 1
    starts = np.cumsum(starts)
    members = np.empty(starts[-1], np.int64)
    for i in range(len(rows)):  # a counting sort, which leaves starts[b] at the start of bin b
        if rows[i] >= 0:
            place = rows[i] * BINS + int(turn[i] * BINS) + 1
            members[starts[place]] = i
            starts[place] += 1
    segments, count = np.empty((len(live) * BINS * KEPT, 2), np.int64), 0
    lengths, ends = np.empty(GENERATED), np.empty((GENERATED, 2), np.int64)
    for pair in range(len(live) - 1):
        for sector in range(BINS):
            a, b = live[pair] * BINS + sector, live[pair + 1] * BINS + sector
            upper, lower = starts[a + 1] - starts[a], starts[b + 1] - starts[b]
            if upper == 0 or lower == 0:
                continue
            for k in range(GENERATED):
                i = members[starts[a] + int(np.random.random() * upper)]
                j = members[starts[b] + int(np.random.random() * lower)]
                sideways = depth[i] * depth[j] * (2 * np.pi * (turn[i] - turn[j])) ** 2  # within a bin, the chord
                lengths[k] = (depth[i] - depth[j]) ** 2 + (height[i] - height[j]) ** 2 + sideways
                ends[k, 0], ends[k, 1] = i, j
            for _ in range(KEPT):
                best, shortest = np.argmin(lengths), lengths.min()
                if shortest < np.inf:
                    segments[count] = ends[best]
                    count += 1
                for k in range(GENERATED):  # a sparse bin draws the same pair again
                    lengths[k] = np.inf if lengths[k] == shortest else lengths[k]
    return segments[:count]


@kernel
def _line_rows(
    source: np.ndarray,
    ours: np.ndarray,
    target: np.ndarray,
    theirs: np.ndarray,
    found: np.ndarray,
    T: np.ndarray,
    rows: np.ndarray,
) -> int:
    count = 0
    for i, j in enumerate(found):
        if j < 0:
            continue
        ux, uy, uz = turned(T, ours[i, 0], ours[i, 1], ours[i, 2])
        vx, vy, vz = theirs[j, 0], theirs[j, 1], theirs[j, 2]
        nx, ny, nz = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
        sine_squared = nx * nx + ny * ny + nz * nz
        if sine_squared < _PARALLEL:
            continue
        gain = 1 / np.sqrt(sine_squared)
        weight = ours[i, 3] * theirs[j, 3] * sine_squared / (sine_squared + 0.1)
        put_row(rows, count, source, i, target, j, T, (gain * nx, gain * ny, gain * nz), weight)
        # Slide to the source line's closest point (equation 5.9): the residual stays, and its derivative is exact.
        x, y, z = moved(T, source[i, 0], source[i, 1], source[i, 2])
        wx, wy, wz = x - target[j, 0], y - target[j, 1], z - target[j, 2]
        b, d, e = ux * vx + uy * vy + uz * vz, ux * wx + uy * wy + uz * wz, vx * wx + vy * wy + vz * wz
        slide = min(max((b * e - d) / sine_squared, -1.0), 1.0)
        for k in range(3):
            rows[count, SOURCE + k] += slide * ours[i, k]
        count += 1
    return count
