"""The one encoder, for training and robot alike: a scan becomes a ring-by-azimuth matrix (thesis 6.4.1)."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ringodom.errors import InputError
from ringodom.jit.lanes import add_four
from ringodom.kernels import kernel, signed, unsigned

from .beam_offsets import apply_beam_offsets
from .polar import Polar, polar_and_intensity
from .rings import recover_rings
from .scan import Scan
from .sensor import Sensor

ENCODING_VERSION = 1  # models and caches record it; change it whenever a channel changes its meaning
CHANNELS = ("log10_depth", "height_over_3", "intensity", "column_offset", "hit")
DEPTH, HEIGHT, INTENSITY, OFFSET, HIT = range(5)
HEIGHT_SCALE = 3.0
COLUMNS = 360
_F = np.float32
_BLOCK = 512  # points that are worked on together, while they are in the fastest cache
_SURFACE_THICKNESS = _F(0.1)  # metres behind a cell's nearest point that still count as its surface
_SURFACE_SLANT = _F(0.015)  # and this share of the range on top, for surfaces seen at an angle


@dataclass(frozen=True)
class Matrix:
    """Row 0 is the top beam. Column 0 starts straight ahead, and columns run anticlockwise."""

    means: np.ndarray  # the channels with depth and height in metres; cells without a hit are interpolated
    cells: np.ndarray  # (N,) each point's row · columns + column, or −1 for an invalid point
    polar: Polar  # the points, with the sensor's elevation correction
    sensor: Sensor

    @property
    def columns(self) -> int:
        return self.means.shape[2]

    @property
    def hit(self) -> np.ndarray:
        """(rings, columns): 1 where a cell has a point, else 0."""
        return self.means[HIT]

    @cached_property
    def channels(self) -> np.ndarray:
        """(5, rings, columns) float32, as the networks take them: see CHANNELS."""
        return _channels_of(self.means)

    @cached_property
    def coordinates(self) -> np.ndarray:
        """(3, rings, columns): x, y and z of each cell's mean point."""
        return _coordinates(self.means[DEPTH], self.means[HEIGHT], self.means[OFFSET], *_directions(self.columns))

    @cached_property
    def vertices(self) -> np.ndarray:
        """The same as (rings, columns, 3)."""
        return np.stack(list(self.coordinates), axis=-1)

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        """The (rings, columns) means of one value a point; 0 in empty cells."""
        return _cell_means(self.cells, values, self.hit.size).reshape(self.hit.shape)


def encode(scan: Scan, sensor: Sensor, columns: int = COLUMNS) -> Matrix:
    if scan.ring is not None and scan.ring.shape != (len(scan),):  # kernels check no bounds
        raise InputError(f"{scan.name}: ring has shape {scan.ring.shape} for {len(scan)} points")
    polar, intensity = polar_and_intensity(scan.xyzi, sensor)
    rows = recover_rings(polar, sensor, scan.ring)
    if sensor.beam_offsets:
        apply_beam_offsets(polar, rows, sensor)
    if sensor.elevation_correction:
        _raise(polar.depth, polar.height, sensor.elevation_correction)
    return encode_polar(polar, intensity, rows, sensor, columns)


def encode_polar(polar: Polar, intensity: np.ndarray, rows: np.ndarray, sensor: Sensor, columns: int) -> Matrix:
    """Encode points whose rows are known and whose elevation needs no correction.

    Without rings a cell can hold several surfaces. Only the nearest is averaged; the points behind keep their cell.
    """
    sums = np.zeros((sensor.beams * columns + 1, HIT), np.float32)  # the last is for the points that have no cell
    counts = np.zeros(len(sums), np.float32)
    cells = np.empty_like(rows)
    intensity = np.ascontiguousarray(intensity)
    if sensor.has_rings:
        _accumulate(*polar, intensity, rows, columns, sums, counts, cells)
    else:
        front_rows = _front_rows(*polar, rows, sensor.beams, columns, cells)
        _accumulate(*polar, intensity, front_rows, columns, sums, counts, np.empty_like(rows))
    means = np.empty((len(CHANNELS), sensor.beams, columns), np.float32)
    _average(sums.reshape(-1), counts, *means.reshape(len(CHANNELS), -1))
    _interpolate(means)
    return Matrix(means, cells, polar, sensor)


def vertices_of(channels: np.ndarray) -> np.ndarray:
    """The (rings, columns, 3) position of each cell's mean point."""
    depth, height, _, offset, _ = _means_of(channels)
    return np.stack(list(_coordinates(depth, height, offset, *_directions(depth.shape[1]))), axis=-1)


def with_only(channels: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The channels of the same scan without its points in other cells than the (rings, columns) `kept` ones."""
    means = _means_of(channels)
    means *= kept * means[HIT]
    _interpolate(means)
    return _channels_of(means)


def _channels_of(means: np.ndarray) -> np.ndarray:
    channels = means.copy()
    np.log(channels[DEPTH], out=channels[DEPTH])
    channels[DEPTH] *= _F(1 / np.log(10))  # NumPy vectorises log, but not log10
    channels[HEIGHT] /= HEIGHT_SCALE
    return channels


def _means_of(channels: np.ndarray) -> np.ndarray:
    means = channels.copy()
    means[DEPTH] = np.exp(channels[DEPTH] * _F(np.log(10)))
    means[HEIGHT] *= HEIGHT_SCALE
    return means


@cache
def _directions(columns: int) -> tuple[np.ndarray, np.ndarray]:
    azimuths = (np.arange(columns) + 0.5) * (2 * np.pi / columns)
    return np.cos(azimuths).astype(np.float32), np.sin(azimuths).astype(np.float32)


def live_rows(channels: np.ndarray, multiple: int, upside_down: bool = False) -> np.ndarray:
    """The rows that hold any point, the last repeated up to a multiple: what a network for any sensor is given."""
    rows = np.flatnonzero(channels[HIT].any(axis=1))[:: -1 if upside_down else 1]
    rows = rows if len(rows) else np.zeros(1, np.int64)
    missing = max(-len(rows) % multiple, 2 * multiple - len(rows))
    return np.concatenate([rows, np.full(missing, rows[-1])])


@kernel
def _raise(depth: np.ndarray, height: np.ndarray, angle: float) -> None:
    cos, sin = _F(np.cos(angle)), _F(np.sin(angle))
    for i in range(len(depth)):
        d = depth[i]
        h = height[i]
        depth[i] = max(d * cos - h * sin, _F(1e-3) * d)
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
            cells[i] = rows[i] * columns + min(int(turn[i] * _F(columns)), columns - 1)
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
    counts: np.ndarray,
    cells: np.ndarray,
) -> None:
    """In each block, a loop that vectorises finds the cells, and one that cannot adds the points to them."""
    values = np.empty(_BLOCK * HIT, np.float32)  # of each point, in the order of a cell's sums
    targets = np.empty(_BLOCK, np.uint32)
    flat_sums = sums.reshape(-1)
    for first in range(0, len(rows), _BLOCK):
        size = min(_BLOCK, len(rows) - first)
        for k in range(size):
            i = unsigned(first + k)
            place = turn[i] * _F(columns)
            column = min(np.int32(place), np.int32(columns - 1))
            cell = np.int32(rows[i] * columns + column)
            cells[i] = cell if rows[i] >= 0 else -1
            targets[k] = cell if rows[i] >= 0 else len(counts) - 1
            values[HIT * k + DEPTH] = depth[i]
            values[HIT * k + HEIGHT] = height[i]
            values[HIT * k + INTENSITY] = min(intensity[i], _F(1)) if intensity[i] > 0 else _F(0)
            values[HIT * k + OFFSET] = place - _F(column) - _F(0.5)
        for k in range(size):
            add_four(flat_sums, HIT * signed(targets[k]), values, HIT * k)
            counts[targets[k]] += _F(1)


@kernel
def _average(
    flat_sums: np.ndarray,
    counts: np.ndarray,
    depth: np.ndarray,
    height: np.ndarray,
    intensity: np.ndarray,
    offset: np.ndarray,
    hit: np.ndarray,
) -> None:
    for cell in range(len(hit)):
        share = _F(1) / max(counts[cell], _F(1))
        depth[cell] = flat_sums[HIT * cell + DEPTH] * share
        height[cell] = flat_sums[HIT * cell + HEIGHT] * share
        intensity[cell] = flat_sums[HIT * cell + INTENSITY] * share
        offset[cell] = flat_sums[HIT * cell + OFFSET] * share
        hit[cell] = min(counts[cell], _F(1))


@kernel
def _interpolate(channels: np.ndarray) -> None:
    """Fill empty cells linearly along their column. The ends hold; an empty column reads 1 m deep and level.

    A pass downwards copies into each empty cell the hit above it. A pass upwards blends that with the cell below.
    The row before is kept in a buffer of its own, or the loops would not vectorise.
    """
    hit = channels[HIT]
    rings, columns = hit.shape
    shares = np.empty_like(hit)  # of the cell below
    last = np.full(columns, np.inf, np.float32)  # rows since the last hit
    for row in range(rings):
        for column in range(columns):
            distance = last[column] + _F(1)
            share = _F(1) - _F(1) / (distance + _F(1))
            last[column] = _F(0) if hit[row, column] > 0 else distance
            shares[row, column] = _F(0) if hit[row, column] > 0 else share

    for channel in range(OFFSET):
        values = channels[channel]
        last.fill(channel == DEPTH)
        for row in range(rings):
            for column in range(columns):
                last[column] = values[row, column] + (_F(1) - hit[row, column]) * last[column]
                values[row, column] = last[column]
        for row in range(rings - 1, -1, -1):
            for column in range(columns):
                last[column] = values[row, column] + shares[row, column] * (last[column] - values[row, column])
                values[row, column] = last[column]


@kernel
def _cell_means(cells: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    sums = np.zeros(size, np.float32)
    counts = np.zeros(size, np.float32)
    for i in range(len(cells)):
        if cells[i] >= 0:
            sums[cells[i]] += values[i]
            counts[cells[i]] += 1
    return sums / np.maximum(counts, _F(1))


@kernel
def _coordinates(
    depth: np.ndarray, height: np.ndarray, offset: np.ndarray, cos: np.ndarray, sin: np.ndarray
) -> np.ndarray:
    """Each column's direction, turned on by a cell's offset. That angle is small enough for a short series."""
    rings, columns = depth.shape
    coordinates = np.empty((3, rings, columns), np.float32)
    width = _F(2 * np.pi / columns)
    for row in range(rings):
        x, y, z = coordinates[0, row], coordinates[1, row], coordinates[2, row]
        for column in range(columns):
            a = offset[row, column] * width
            along = depth[row, column] * (_F(1) - a * a * _F(1 / 2))
            across = depth[row, column] * a * (_F(1) - a * a * _F(1 / 6))
            x[column] = along * cos[column] - across * sin[column]
            y[column] = along * sin[column] + across * cos[column]
            z[column] = height[row, column]
    return coordinates
