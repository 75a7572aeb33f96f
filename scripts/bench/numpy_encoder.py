"""The encoder in plain NumPy: what the tests hold the Numba one to, and what the benchmark times it against."""

import numpy as np

from ringodom.scan.sensor import Sensor


def encode(
    xyzi: np.ndarray, sensor: Sensor, columns: int, rows: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The channels and each point's cell. Without `rows`, the points must be stored ring by ring."""
    x, y, z, intensity = xyzi.astype(float).T
    depth = np.hypot(x, y)
    reach = np.hypot(depth, z)
    valid = (reach >= sensor.min_range) & (reach <= sensor.max_range) & (depth > 1e-3)
    azimuth = np.arctan2(y[valid], x[valid]) % (2 * np.pi)
    rows = np.append(0, np.cumsum(np.diff(azimuth) < -np.pi)) if rows is None else rows[valid]
    elevation = np.arctan2(z[valid], depth[valid]) + sensor.elevation_correction
    place = azimuth / (2 * np.pi) * columns
    column = np.minimum(place.astype(int), columns - 1)
    cells = np.full(len(xyzi), -1)
    cells[valid] = rows * columns + column
    size = sensor.beams * columns
    shape = (sensor.beams, columns)
    counts = np.bincount(cells[valid], minlength=size).reshape(shape)
    values = reach[valid] * np.cos(elevation), reach[valid] * np.sin(elevation), intensity[valid], place - column - 0.5
    means = np.array([np.bincount(cells[valid], v, size).reshape(shape) / np.maximum(counts, 1) for v in values])
    for c in np.flatnonzero((counts == 0).any(axis=0)):
        if len(known := np.flatnonzero(counts[:, c])):
            means[:3, :, c] = [np.interp(np.arange(sensor.beams), known, channel[known, c]) for channel in means[:3]]
        else:
            means[0, :, c] = 1
    return np.array([np.log10(means[0]), means[1] / 3, means[2], means[3], counts > 0]), cells
