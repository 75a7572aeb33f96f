"""Ground labels from geometry alone, for pretraining (thesis 8.4.2). They are model-labelled, and not exact."""

import numpy as np
from scipy.ndimage import grey_opening

from ringodom.io.labels import NOT_SCORED
from ringodom.scan.encoder import DEPTH, HEIGHT, HEIGHT_SCALE, HIT, Matrix

_BIN = 1.0
_EXTENT = 130
_OPENING = 9  # bins: wider than a vehicle or a hedge, so that these do not lift the floor
_ON_FLOOR = 0.2  # metres
_OFF_FLOOR = 0.5
_GENTLE = 0.3  # rise over run between neighbouring rings
_STEEP = 1.0
_EVEN = 0.05  # metres of height spread in a cell


def automatic_labels(matrix: Matrix) -> np.ndarray:
    """For each point 1, 0, or NOT_SCORED where the cues disagree. The sensor must be about level.

    Ground lies near the local floor, is even within its cell, and rises gently from ring to ring, which also means
    that the rings keep their spacing.
    """
    valid = matrix.cells >= 0
    turn, depth, height = matrix.polar
    x, y = (
        np.clip(depth * wave(2 * np.pi * turn) / _BIN + _EXTENT, 0, 2 * _EXTENT).astype(int)
        for wave in (np.cos, np.sin)
    )
    slope = _slopes(matrix).ravel()[matrix.cells]
    mean = matrix.channels[HEIGHT].ravel()[matrix.cells] * HEIGHT_SCALE
    spread = np.sqrt(matrix.cell_means((height - mean) ** 2)).ravel()[matrix.cells]
    flat = valid & (slope < _GENTLE) & (spread < _EVEN)  # reflections from under the road are neither
    lowest = np.full((2 * _EXTENT + 1,) * 2, 1e3, np.float32)
    np.minimum.at(lowest, (x[flat], y[flat]), height[flat])
    above = height - grey_opening(lowest, _OPENING)[x, y]
    labels = np.full(len(valid), NOT_SCORED, np.int8)
    labels[valid & ((above > _OFF_FLOOR) | ((slope > _STEEP) & (np.abs(above) > 0.1)))] = 0
    labels[flat & (above < _ON_FLOOR) & (height < 0.1 * depth)] = 1
    return labels


def _slopes(matrix: Matrix) -> np.ndarray:
    """Each cell's steeper slope to the rings above and below, over the rows that have points."""
    live = np.flatnonzero(matrix.channels[HIT].any(axis=1))
    slopes = np.zeros(matrix.channels.shape[1:], np.float32)
    if len(live) > 1:
        rise = np.abs(np.diff(matrix.channels[HEIGHT, live], axis=0)) * HEIGHT_SCALE
        run = -np.diff(10 ** matrix.channels[DEPTH, live], axis=0)
        between = np.pad(np.maximum(rise - 0.01, 0) / np.maximum(np.abs(run), 0.01), ((1, 1), (0, 0)))
        slopes[live] = np.maximum(between[1:], between[:-1])
    return slopes
