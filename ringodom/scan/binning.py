"""The rows of a range image for points that lie on no rings."""

import numpy as np

from .sensor import Sensor

RINGLESS = "ringless"
_MAX_ROWS = 96
_MIN_ROWS = 16
_POINTS_PER_CELL = 2.0  # in a cell one degree wide; with fewer, most cells of a row would be empty
_MIN_ROW_HEIGHT = np.radians(0.25)
_MAX_ROW_HEIGHT = np.radians(2.5)
_CLEARLY_FLATTER = 1.5  # how many times flatter the image must become for an axis other than z


def ringless_sensor(points: np.ndarray, count: int) -> Sensor:
    """Rows that hold about equally many points, within limits on their height.

    `points` is an (N, 3) sample, in the sensor's frame, of a scan of `count` valid points.
    """
    if not len(points):
        points = np.array([[1.0, 0, 0]])  # any rows will do
    angles = np.sort(np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1])))
    degrees_seen = len(np.unique(np.degrees(np.arctan2(points[:, 1], points[:, 0])) // 1))
    rows = np.clip(count / (_POINTS_PER_CELL * degrees_seen), _MIN_ROWS, _MAX_ROWS)
    strays = len(angles) // 2000
    edges = [angles[strays]]
    while edges[-1] < angles[-1 - strays] or len(edges) < 3:
        filled = int(angles.searchsorted(edges[-1]) + len(angles) / rows)
        height = angles[min(filled, len(angles) - 1)] - edges[-1]
        edges.append(edges[-1] + min(max(height, _MIN_ROW_HEIGHT), _MAX_ROW_HEIGHT))
    centres = (np.array(edges[1:]) + edges[:-1]) / 2
    centres -= max(centres[-1] - np.radians(89.9), 0)
    centres = centres[centres > -np.pi / 2]
    return Sensor(RINGLESS, tuple(centres[::-1].tolist()), max_range=300, has_rings=False)


def flattest_axis(points: np.ndarray) -> np.ndarray:
    """The axis about which the directions to the (N, 3) points span the least elevation. z is preferred.

    The span is that of the Mercator projection, which keeps the poles, where columns crowd, out of the view.
    """
    rays = points / np.linalg.norm(points, axis=1, keepdims=True)
    thinnest = np.linalg.eigh(rays.T @ rays)[1][:, 0]
    axes = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0], thinnest * np.copysign(1, thinnest[2])])
    low, high = np.arctanh(np.quantile(rays @ axes.T, [0.01, 0.99], axis=0) * 0.9999)
    return axes[np.argmin((high - low) * [1 / _CLEARLY_FLATTER, 1, 1, 1.1])]
