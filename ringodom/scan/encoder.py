"""The one encoder, for training and robot alike: a scan becomes a ring-by-azimuth matrix (thesis 6.4.1)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ringodom.kernels import kernel

from .beam_offsets import apply_beam_offsets
from .polar import Polar, to_polar
from .rings import recover_rings
from .scan import Scan
from .sensor import Sensor

ENCODING_VERSION = 1  # models and caches record it; change it whenever a channel changes its meaning
CHANNELS = ("log10_depth", "height_over_3", "intensity", "column_offset", "hit")
DEPTH, HEIGHT, INTENSITY, OFFSET, HIT = range(5)
HEIGHT_SCALE = 3.0
COLUMNS = 360
_SURFACE_THICKNESS = np.float32(0.1)  # metres behind a cell's nearest point that still count as its surface
_SURFACE_SLANT = np.float32(0.015)  # and this share of the range on top, for surfaces seen at an angle


@dataclass(frozen=True)
class Matrix:
    """Row 0 is the top beam. Column 0 starts straight ahead, and columns run anticlockwise."""

    channels: np.ndarray  # (5, rings, columns) float32, see CHANNELS; cells without a hit are interpolated
    cells: np.ndarray  # (N,) each point's row · columns + column, or −1 for an invalid point
    polar: Polar  # the points, with the sensor's elevation correction
    sensor: Sensor

    @property
    def columns(self) -> int:
        return self.channels.shape[2]

    @cached_property
    def vertices(self) -> np.ndarray:
        return vertices_of(self.channels)

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        """The (rings, columns) means of one value a point; 0 in empty cells."""
        return _cell_means(self.cells, values, self.channels[0].size).reshape(self.channels.shape[1:])


def encode(scan: Scan, sensor: Sensor, columns: int = COLUMNS) -> Matrix:
    polar = to_polar(scan.xyzi, sensor)
    rows = recover_rings(polar, sensor, scan.ring)
    if sensor.beam_offsets:
        apply_beam_offsets(polar, rows, sensor)
    if sensor.elevation_correction:
        _raise(polar.depth, polar.height, sensor.elevation_correction)
    return encode_polar(polar, scan.intensity, rows, sensor, columns)


def encode_polar(polar: Polar, intensity: np.ndarray, rows: np.ndarray, sensor: Sensor, columns: int) -> Matrix:
    """Encode points whose rows are known and whose elevation needs no correction.

    Without rings a cell can hold several surfaces. Only the nearest is averaged; the points behind keep their cell.
    """
    sums = np.zeros((sensor.beams * columns, len(CHANNELS)), np.float32)
    cells = np.empty_like(rows)
    if sensor.has_rings:
        _accumulate(*polar, intensity, rows, columns, sums, cells)
    else:
        front_rows = _front_rows(*polar, rows, sensor.beams, columns, cells)
        _accumulate(*polar, intensity, front_rows, columns, sums, np.empty_like(rows))
    channels = np.empty((len(CHANNELS), sensor.beams, columns), np.float32)
    _average(sums, channels.reshape(len(CHANNELS), -1))
    _interpolate(channels)
    channels[DEPTH] = np.log(channels[DEPTH]) * np.float32(1 / np.log(10))  # NumPy vectorises log, but not log10
    channels[HEIGHT] /= HEIGHT_SCALE
    return Matrix(channels, cells, polar, sensor)


def vertices_of(channels: np.ndarray) -> np.ndarray:
    """The (rings, columns, 3) position of each cell's mean point."""
    return _vertices(np.exp(channels[DEPTH] * np.float32(np.log(10))), channels[HEIGHT], channels[OFFSET])


def live_rows(channels: np.ndarray, multiple: int, upside_down: bool = False) -> np.ndarray:
    """The rows that hold any point, the last repeated up to a multiple: what a network for any sensor is given."""
    rows = np.flatnonzero(channels[HIT].any(axis=1))[:: -1 if upside_down else 1]
    rows = rows if len(rows) else np.zeros(1, np.int64)
    missing = max(-len(rows) % multiple, 2 * multiple - len(rows))
    return np.concatenate([rows, np.full(missing, rows[-1])])


@kernel
def _raise(depth: np.ndarray, height: np.ndarray, angle: float) -> None:
    cos, sin = np.float32(np.cos(angle)), np.float32(np.sin(angle))
    for i in range(len(depth)):
        d = depth[i]
        h = height[i]
        depth[i] = max(d * cos - h * sin, np.float32(1e-3) * d)
        height[i] = h * cos + d * sin


@kernel
def _front_rows(
    turn: np.ndarray,
    depth: np.ndarray,
    height: np.ndarray,
    rows: np.ndarray,
    beams: int,
    columns: int,
    cells: np.ndarray,
) -> np.ndarray:
    """Fill in `cells`, and return the rows with −1 for each point behind its cell's nearest surface."""
    ranges = np.sqrt(depth * depth + height * height)
    nearest = np.full(beams * columns, np.inf, np.float32)
    for i in range(len(rows)):
        cells[i] = -1
        if rows[i] >= 0:
            cells[i] = rows[i] * columns + min(int(turn[i] * np.float32(columns)), columns - 1)
            nearest[cells[i]] = min(nearest[cells[i]], ranges[i])
    front_rows = rows.copy()
    for i in range(len(rows)):
        if rows[i] >= 0 and ranges[i] > nearest[cells[i]] * (1 + _SURFACE_SLANT) + _SURFACE_THICKNESS:
            front_rows[i] = -1
    return front_rows


@kernel
def _accumulate(
    turn: np.ndarray,
    depth: np.ndarray,
    height: np.ndarray,
    intensity: np.ndarray,
    rows: np.ndarray,
    columns: int,
    sums: np.ndarray,
    cells: np.ndarray,
) -> None:
    for i in range(len(rows)):
        if rows[i] < 0:
            cells[i] = -1
            continue
        place = turn[i] * np.float32(columns)
        column = min(int(place), columns - 1)
        cell = np.uint32(rows[i] * columns + column)
        cells[i] = cell
        sums[cell, DEPTH] += depth[i]
        sums[cell, HEIGHT] += height[i]
        sums[cell, INTENSITY] += min(intensity[i], np.float32(1)) if intensity[i] > 0 else np.float32(0)
        sums[cell, OFFSET] += place - np.float32(column) - np.float32(0.5)
        sums[cell, HIT] += np.float32(1)


@kernel
def _average(sums: np.ndarray, channels: np.ndarray) -> None:
    for cell in range(len(sums)):
        share = np.float32(1) / max(sums[cell, HIT], np.float32(1))
        for channel in range(HIT):
            channels[channel, cell] = sums[cell, channel] * share
        channels[HIT, cell] = sums[cell, HIT] > 0


@kernel
def _interpolate(channels: np.ndarray) -> None:
    """Fill empty cells linearly along their column. The ends hold; an empty column reads 1 m deep and level."""
    _, rings, columns = channels.shape
    above = np.full(columns, -1)
    for row in range(rings + 1):
        for column in range(columns):
            if row < rings and channels[HIT, row, column] == 0:
                continue
            last = above[column]
            above[column] = row
            if last == row - 1:
                continue
            if last < 0 and row == rings:
                channels[DEPTH, :, column] = 1
                continue
            top, bottom = (last if last >= 0 else row), (row if row < rings else last)
            for channel in range(OFFSET):
                start, end = channels[channel, top, column], channels[channel, bottom, column]
                for gap in range(last + 1, row):
                    channels[channel, gap, column] = start + (end - start) * (gap - last) / (row - last)


@kernel
def _cell_means(cells: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    sums = np.zeros(size, np.float32)
    counts = np.zeros(size, np.float32)
    for i in range(len(cells)):
        if cells[i] >= 0:
            sums[cells[i]] += values[i]
            counts[cells[i]] += 1
    return sums / np.maximum(counts, np.float32(1))


@kernel
def _vertices(depth: np.ndarray, height: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Each column's direction, turned on by a cell's offset. That angle is small enough for a short series."""
    rings, columns = depth.shape
    vertices = np.empty((rings, columns, 3), np.float32)
    width = 2 * np.pi / columns
    cos, sin = np.cos((np.arange(columns) + 0.5) * width), np.sin((np.arange(columns) + 0.5) * width)
    for row in range(rings):
        for column in range(columns):
            a = offset[row, column] * width
            along = depth[row, column] * (1 - a * a / 2)
            across = depth[row, column] * a * (1 - a * a / 6)
            vertices[row, column, 0] = along * cos[column] - across * sin[column]
            vertices[row, column, 1] = along * sin[column] + across * cos[column]
            vertices[row, column, 2] = height[row, column] * HEIGHT_SCALE
    return vertices
