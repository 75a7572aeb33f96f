"""The ground as a grid of heights, and where a ray meets it."""

from typing import NamedTuple

import numpy as np

from ringodom.kernels import inline, kernel

_MAX_SLOPE = 0.35  # of the terrain; it bounds the marching step


class Terrain(NamedTuple):
    """Heights, and distances from the road's centre line, on a grid. A kerb rises where the road ends."""

    grid: np.ndarray  # (X, Y, 2)
    shape: np.ndarray  # the grid's corner x and y and its spacing; the road's and the pavement's edge; the kerb

    def height(self, xy: np.ndarray) -> np.ndarray:
        return _sample_all(*self, np.ascontiguousarray(xy))[:, 0]

    def from_road(self, xy: np.ndarray) -> np.ndarray:
        return _sample_all(*self, np.ascontiguousarray(xy))[:, 1]


@inline
def sample_terrain(grid: np.ndarray, shape: np.ndarray, x: float, y: float) -> tuple[float, float]:
    u = min(max((x - shape[0]) / shape[2], 0.0), grid.shape[0] - 1.001)
    v = min(max((y - shape[1]) / shape[2], 0.0), grid.shape[1] - 1.001)
    i, j = np.uint32(u), np.uint32(v)
    k, m = np.uint32(i + 1), np.uint32(j + 1)
    a, b, c, d = (k - u) * (m - v), (k - u) * (v - j), (u - i) * (m - v), (u - i) * (v - j)
    height = a * grid[i, j, 0] + b * grid[i, m, 0] + c * grid[k, j, 0] + d * grid[k, m, 0]
    aside = a * grid[i, j, 1] + b * grid[i, m, 1] + c * grid[k, j, 1] + d * grid[k, m, 1]
    return height + (shape[5] if aside > shape[3] else 0.0), aside


@kernel
def _sample_all(grid: np.ndarray, shape: np.ndarray, xy: np.ndarray) -> np.ndarray:
    result = np.empty((len(xy), 2))
    for i in range(len(xy)):
        result[i, 0], result[i, 1] = sample_terrain(grid, shape, xy[i, 0], xy[i, 1])
    return result


@inline
def march(grid: np.ndarray, shape: np.ndarray, o: tuple, d: tuple, start: float, end: float) -> float:
    """The distance at which the ray meets the terrain, or infinity."""
    near = start
    above = o[2] + start * d[2] - sample_terrain(grid, shape, o[0] + start * d[0], o[1] + start * d[1])[0]
    while near < end and d[2] < _MAX_SLOPE and above > 0:
        far = near + max(above / (_MAX_SLOPE - d[2]), 0.03 * near + 0.05)
        below = o[2] + far * d[2] - sample_terrain(grid, shape, o[0] + far * d[0], o[1] + far * d[1])[0]
        if below <= 0:
            for _ in range(8):  # false position; only a kerb's face needs all the rounds
                t = near + (far - near) * min(max(above / (above - below), 0.02), 0.98)
                gap = o[2] + t * d[2] - sample_terrain(grid, shape, o[0] + t * d[0], o[1] + t * d[1])[0]
                if abs(gap) < 2e-4:
                    break
                near, above, far, below = (t, gap, far, below / 2) if gap > 0 else (near, above / 2, t, gap)
            return t
        near = far
        above = below
    return np.inf
