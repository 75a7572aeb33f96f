"""Exact neighbour search on the matrix, with no tree (Khan, with the azimuth bound corrected)."""

import numpy as np

from ringodom.kernels import inline, kernel

from .encoder import Matrix

_SLACK = 1e-5  # radians, for the rounding of azimuths and elevations


class MatrixSearch:
    """Searches a scan's valid points, as the encoder corrected them. Results are indices into the scan.

    Each ring's bounds in elevation are read from its points, so it stays exact for uneven and for deskewed rings.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._columns = matrix.columns
        self._grid = _build(*matrix.polar, matrix.cells, matrix.sensor.beams, matrix.columns)

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions that are searched, and their indices in the scan."""
        return self._grid[0], self._grid[1]

    def within(self, queries: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """`starts, found`: the points no farther than `radius` from query q are `found[starts[q] : starts[q + 1]]`."""
        return _within(np.ascontiguousarray(queries, float), radius, *self._grid, self._columns)

    def nearest(self, queries: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        """(Q, k) distances, rising, and indices; infinity and −1 where the scan has fewer points."""
        return _nearest(np.ascontiguousarray(queries, float), k, *self._grid, self._columns)


@kernel
def _build(
    turn: np.ndarray, depth: np.ndarray, height: np.ndarray, cells: np.ndarray, rings: int, columns: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The points sorted by cell, their indices, each cell's start, and each ring's least and greatest elevation."""
    starts = np.zeros(rings * columns + 2, np.int64)
    for cell in cells:
        starts[cell + 2] += cell >= 0
    starts = np.cumsum(starts)
    points = np.empty((starts[-1], 3))
    indices = np.empty(starts[-1], np.int64)
    slopes = np.empty((rings, 2))
    slopes[:, 0], slopes[:, 1] = np.inf, -np.inf
    for i, cell in enumerate(cells):
        if cell >= 0:
            place = starts[cell + 1]
            row = cell // columns
            azimuth = np.float32(2 * np.pi) * turn[i]
            starts[cell + 1] += 1
            points[place, 0], points[place, 1] = depth[i] * np.cos(azimuth), depth[i] * np.sin(azimuth)
            points[place, 2] = height[i]
            indices[place] = i
            slope = height[i] / depth[i]
            slopes[row, 0], slopes[row, 1] = min(slopes[row, 0], slope), max(slopes[row, 1], slope)
    return points, indices, starts, np.arctan(slopes)


@inline
def _gather(
    x: float,
    y: float,
    z: float,
    radius: float,
    points: np.ndarray,
    starts: np.ndarray,
    bounds: np.ndarray,
    columns: int,
    found: np.ndarray,
    squares: np.ndarray,
) -> int:
    """The ball spans asin(r / range) in elevation, and asin(r / depth) in azimuth."""
    depth = np.sqrt(x * x + y * y)
    reach = np.sqrt(depth * depth + z * z)
    elevation = np.arctan2(z, depth)
    tall = np.arcsin(radius / reach) + _SLACK if radius < reach else 2 * np.pi
    first = 0
    width = columns
    if radius < depth:
        wide = (np.arcsin(radius / depth) + _SLACK) * columns / (2 * np.pi)
        middle = np.arctan2(y, x) * columns / (2 * np.pi)
        first = int(np.floor(middle - wide))
        first, width = first % columns, min(int(np.floor(middle + wide)) - first + 1, columns)
    count = 0
    for row in range(len(bounds)):
        if bounds[row, 0] - tall <= elevation <= bounds[row, 1] + tall:
            for low, high in ((first, min(first + width, columns)), (0, max(first + width - columns, 0))):
                for j in range(starts[row * columns + low], starts[row * columns + high]):
                    square = (points[j, 0] - x) ** 2 + (points[j, 1] - y) ** 2 + (points[j, 2] - z) ** 2
                    if square <= radius * radius:
                        found[count] = j
                        squares[count] = square
                        count += 1
    return count


@kernel
def _within(
    queries: np.ndarray,
    radius: float,
    points: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    bounds: np.ndarray,
    columns: int,
) -> tuple[np.ndarray, np.ndarray]:
    found = np.empty(len(points), np.int64)
    squares = np.empty(len(points))
    ends = np.zeros(len(queries) + 1, np.int64)
    result = np.empty(len(points), np.int64)
    for q in range(len(queries)):
        count = _gather(
            queries[q, 0], queries[q, 1], queries[q, 2], radius, points, starts, bounds, columns, found, squares
        )
        ends[q + 1] = ends[q] + count
        if ends[q + 1] > len(result):
            result = np.concatenate((result, result))
        for k in range(count):
            result[ends[q] + k] = indices[found[k]]
    return ends, result[: ends[-1]]


@kernel
def _nearest(
    queries: np.ndarray,
    k: int,
    points: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    bounds: np.ndarray,
    columns: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Widen a ball until it holds k points: the nearest k are then among them."""
    found = np.empty(len(points), np.int64)
    squares = np.empty(len(points))
    distances = np.full((len(queries), k), np.inf)
    nearest = np.full((len(queries), k), -1)
    for q in range(len(queries)):
        x, y, z = queries[q, 0], queries[q, 1], queries[q, 2]
        radius = 0.002 * np.sqrt(k * (x * x + y * y + z * z)) + 0.005
        count = 0
        while count < min(k, len(points)) and radius < np.inf:
            radius *= 2
            count = _gather(x, y, z, radius, points, starts, bounds, columns, found, squares)
        for j in range(count):
            place = k
            while place > 0 and squares[j] < distances[q, place - 1]:
                if place < k:
                    distances[q, place] = distances[q, place - 1]
                    nearest[q, place] = nearest[q, place - 1]
                place -= 1
            if place < k:
                distances[q, place] = squares[j]
                nearest[q, place] = indices[found[j]]
    return np.sqrt(distances), nearest
