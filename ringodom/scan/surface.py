"""Surface normals from a matrix's own neighbourhoods, with no search tree.

The kernels work on a whole row at a time and have no branches, so that they vectorise.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ringodom.kernels import allocation_free_kernel, inline, kernel, signed, unsigned

from .encoder import Matrix

_F = np.float32
_Offset = tuple[np.float32, np.float32, np.float32, np.float32]
_BASELINE = _F(0.25)  # metres: a tangent reaches this far where it can, so that range noise does not tilt it
_REACH = 4  # cells that are looked at on each side, in one round
_RINGLESS_ROUNDS = 3  # without rings, empty cells lie all over a surface
_ONE_SIDED_ROUGHNESS = _F(0.05)  # metres
_LEFT, _RIGHT, _BELOW, _ABOVE = range(4)
_X, _Y, _Z, _SQUARE = range(4)  # of the offset to a neighbour; the squared length is 0 if there is no neighbour


class Surface(NamedTuple):
    cells: np.ndarray  # (N,) row · columns + column
    points: np.ndarray  # (N, 3)
    normals: np.ndarray  # (N, 3) unit vectors, towards the sensor
    roughness: np.ndarray  # (N,) how far the neighbours lie from the plane, in metres


def surface_of(matrix: Matrix, spacing: float = 0.0) -> Surface:
    """The cells that have a normal. Close to the sensor, cells nearer to each other than `spacing` are passed over."""
    hit = matrix.hit
    live = np.flatnonzero(hit.max(axis=1))
    if len(live) < 2:
        no_vectors = np.zeros((0, 3), np.float32)
        return Surface(np.zeros(0, np.int64), no_vectors, no_vectors, np.zeros(0, np.float32))
    if not matrix.sensor.has_rings:
        spacing = 0.0  # cells are passed over by a fixed pattern, which presumes that their neighbours are filled
    margin = _REACH if matrix.sensor.has_rings else _REACH * _RINGLESS_ROUNDS
    image = _padded(matrix.coordinates, hit, live, margin)
    row_angles = _row_angles(matrix.sensor.elevations, live.tobytes())

    vectors = np.empty((2, hit.size, 3), np.float32)
    surface = Surface(np.empty(hit.size, np.int64), vectors[0], vectors[1], np.empty(hit.size, np.float32))
    count = _fill_surface(image, margin, live, row_angles, spacing, *surface)
    return Surface(*(values[:count] for values in surface))


@lru_cache(maxsize=8)
def _row_angles(elevations: tuple[float, ...], live: bytes) -> np.ndarray:
    """The angle between neighbouring rows, among those that have any point."""
    return -np.gradient(np.array(elevations)[np.frombuffer(live, np.int64)])


@kernel
def _padded(coordinates: np.ndarray, hit: np.ndarray, rows: np.ndarray, margin: int) -> np.ndarray:
    """The chosen rows, continued around their ends, with empty rows above and below. Empty cells are infinitely far."""
    columns = hit.shape[1]
    image = np.empty((3, len(rows) + 2 * margin, columns + 2 * margin), np.float32)
    for axis in range(3):
        for row in range(image.shape[1]):
            padded = image[axis, row]
            if not margin <= row < margin + len(rows):
                for column in range(len(padded)):
                    padded[column] = np.inf
                continue
            values, hits, middle = coordinates[axis, rows[row - margin]], hit[rows[row - margin]], padded[margin:]
            for column in range(columns):
                value = values[column]
                middle[column] = value if hits[column] > 0 else _F(np.inf)
            for column in range(margin):
                padded[column] = middle[(column - margin) % columns]
                middle[columns + column] = middle[column % columns]
    return image


@kernel
def _fill_surface(
    image: np.ndarray,
    margin: int,
    rows: np.ndarray,
    row_angles: np.ndarray,
    spacing: float,
    cells: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    roughness: np.ndarray,
) -> int:
    width = image.shape[2]
    columns = width - 2 * margin
    flat = image.reshape(3, -1)
    wanted = np.empty(columns, np.int32)
    offsets = np.empty((4, 4, columns), np.float32)
    planes = np.empty((4, columns), np.float32)  # the normal's x, y and z, and the roughness
    count = 0
    for row in range(len(rows)):
        first = (row + margin) * width + margin
        x, y, z = flat[0, first:], flat[1, first:], flat[2, first:]
        if not _choose_cells(x, y, row, row_angles[row], spacing, wanted):
            continue
        _clear(offsets.reshape(-1))
        for side, step in enumerate((1, -1, width, -width)):
            for passed in range(0, margin, _REACH):
                _look_farther(flat, first, step, passed, offsets[side])
        _fit_planes(x, y, z, offsets, planes)
        count = _append(x, y, z, planes, wanted, rows[row] * columns, count, cells, points, normals, roughness)
    return count


@allocation_free_kernel
def _clear(values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = 0


@allocation_free_kernel
def _choose_cells(x: np.ndarray, y: np.ndarray, row: int, row_angle: float, spacing: float, wanted: np.ndarray) -> int:
    """Near the sensor, every second row and every second or fourth column is enough. Returns how many are wanted."""
    second_column_square = _F((spacing * len(wanted) / (4 * np.pi)) ** 2)
    second_row_square = _F((spacing / row_angle / 4) ** 2 if row % 2 else 0)
    count = 0
    for column in range(len(wanted)):
        square = x[column] * x[column] + y[column] * y[column]
        phase = np.int32(column + row)
        passed_over = (square < second_row_square) | (square == np.inf)
        passed_over |= (phase & 1 != 0) & (square < second_column_square)
        passed_over |= (phase & 2 != 0) & (_F(4) * square < second_column_square)
        wanted[column] = not passed_over
        count += not passed_over
    return count


@inline
def _farther(flat: np.ndarray, cell: int, other: int, found: _Offset) -> _Offset:
    """The offset to the other cell, unless the one found so far is a baseline long or the surface has ended."""
    own, neighbour = unsigned(cell), unsigned(other)
    x, y, z = flat[0, neighbour] - flat[0, own], flat[1, neighbour] - flat[1, own], flat[2, neighbour] - flat[2, own]
    square = x * x + y * y + z * z
    limit = _F(9) * _BASELINE * _BASELINE if found[_SQUARE] > 0 else _F(np.inf)
    is_taken = (found[_SQUARE] < _BASELINE * _BASELINE) & (square < limit)
    return (x, y, z, square) if is_taken else found


@allocation_free_kernel
def _look_farther(flat: np.ndarray, first: int, step: int, passed: int, offsets: np.ndarray) -> None:
    """For each cell of the row that starts at `first`, try the next cells in the direction of `step`."""
    for i in range(offsets.shape[1]):
        cell = first + i
        found = (offsets[_X, i], offsets[_Y, i], offsets[_Z, i], offsets[_SQUARE, i])
        for distance in range(1, _REACH + 1):
            found = _farther(flat, cell, cell + (passed + distance) * step, found)
        offsets[_X, i], offsets[_Y, i], offsets[_Z, i], offsets[_SQUARE, i] = found


@inline
def _usable_sides(one: np.float32, other: np.float32) -> tuple[np.float32, np.float32]:
    """Which of two opposite neighbours to use: one that is far farther than the other lies on another surface."""
    nearer = min(one, other)
    limit = _F(9) * max(nearer, _BASELINE * _BASELINE) if nearer > 0 else _F(np.inf)
    return _F((one > 0) & (one <= limit)), _F((other > 0) & (other <= limit))


@allocation_free_kernel
def _fit_planes(x: np.ndarray, y: np.ndarray, z: np.ndarray, offsets: np.ndarray, planes: np.ndarray) -> None:
    """A cell without a plane gets the roughness −1."""
    left, right, below, above = offsets[_LEFT], offsets[_RIGHT], offsets[_BELOW], offsets[_ABOVE]
    for i in range(planes.shape[1]):
        ax, ay, az = left[_X, i], left[_Y, i], left[_Z, i]
        cx, cy, cz = below[_X, i], below[_Y, i], below[_Z, i]
        a, b = _usable_sides(left[_SQUARE, i], right[_SQUARE, i])
        c, d = _usable_sides(below[_SQUARE, i], above[_SQUARE, i])
        ux, uy, uz = a * ax - b * right[_X, i], a * ay - b * right[_Y, i], a * az - b * right[_Z, i]
        vx, vy, vz = c * cx - d * above[_X, i], c * cy - d * above[_Y, i], c * cz - d * above[_Z, i]
        nx, ny, nz = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
        length = np.sqrt(nx * nx + ny * ny + nz * nz)
        gain = (_F(-1) if nx * x[i] + ny * y[i] + nz * z[i] > 0 else _F(1)) / max(length, _F(1e-8))
        nx, ny, nz = nx * gain, ny * gain, nz * gain

        # With both neighbours, either one's distance from the plane is the bend. One alone shows nothing.
        across = nx * ax + ny * ay + nz * az if a * b > 0 else _ONE_SIDED_ROUGHNESS
        along = nx * cx + ny * cy + nz * cz if c * d > 0 else _ONE_SIDED_ROUGHNESS
        planes[0, i], planes[1, i], planes[2, i] = nx, ny, nz
        planes[3, i] = np.sqrt(across * across + along * along) if length >= _F(1e-8) else _F(-1)


@allocation_free_kernel
def _append(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    planes: np.ndarray,
    wanted: np.ndarray,
    first_cell: int,
    count: int,
    cells: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    roughness: np.ndarray,
) -> int:
    """Add a row's wanted cells to the `count` that are there. Returns the new count."""
    end = unsigned(count)
    for column in range(len(wanted)):
        cells[end] = column  # the next overwrites it unless it is kept, which is faster than a branch
        end += unsigned(wanted[column] & (planes[3, column] >= 0))
    for i in range(unsigned(count), end):
        column = unsigned(cells[i])
        cells[i] += first_cell
        points[i, 0], points[i, 1], points[i, 2] = x[column], y[column], z[column]
        normals[i, 0], normals[i, 1], normals[i, 2] = planes[0, column], planes[1, column], planes[2, column]
        roughness[i] = planes[3, column]
    return signed(end)
