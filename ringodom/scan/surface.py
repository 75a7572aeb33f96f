"""Surface normals from a matrix's own neighbourhoods, with no search tree."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ringodom.kernels import allocation_free_kernel, inline
from ringodom.workers import start

from .encoder import HIT, Matrix

_F = np.float32
_BASELINE = _F(0.25)  # metres: a tangent reaches this far where it can, so that range noise does not tilt it
_REACH = 4  # cells looked at on each side
_ROW_GAP = 9  # empty rows stepped over
_COLUMN_GAP = 1  # empty columns stepped over along a ring
_RINGLESS_COLUMN_GAP = 12  # without rings, empty cells lie all over a surface


class Surface(NamedTuple):
    cells: np.ndarray  # (N,) row · columns + column
    points: np.ndarray  # (N, 3)
    normals: np.ndarray  # (N, 3) unit vectors, towards the sensor
    roughness: np.ndarray  # (N,) how far the neighbours lie from the plane, in metres


def surface_of(matrix: Matrix, spacing: float = 0.0, threads: int | None = 1) -> Surface:
    """The cells that have a normal. Close to the sensor, cells nearer to each other than `spacing` are passed over."""
    live = np.flatnonzero(matrix.channels[HIT].any(axis=1))
    if len(live) < 2:
        no_vectors = np.zeros((0, 3), np.float32)
        return Surface(np.zeros(0, np.int64), no_vectors, no_vectors, np.zeros(0, np.float32))
    gaps = -np.gradient(np.array(matrix.sensor.elevations)[live])
    if not matrix.sensor.has_rings:
        spacing = 0.0  # cells are passed over by a fixed pattern, which presumes that their neighbours are filled
    column_gap = _COLUMN_GAP if matrix.sensor.has_rings else _RINGLESS_COLUMN_GAP

    def part(first: int, last: int) -> Surface:
        size = (last - first) * matrix.columns
        vectors = np.empty((2, size, 3), np.float32)
        surface = Surface(np.empty(size, np.int64), vectors[0], vectors[1], np.empty(size, np.float32))
        count = _fill_surface(vertices, matrix.channels[HIT], live, gaps, spacing, column_gap, first, last, *surface)
        return Surface(*(values[:count] for values in surface))

    vertices = matrix.vertices
    middle = len(live) * 3 // 10  # the upper rings see farther, so fewer of their cells are passed over
    upper = start(partial(part, 0, middle), threads)
    lower = part(middle, len(live))
    return Surface(*map(np.concatenate, zip(upper.result(), lower, strict=True)))


@inline
def _neighbour_offset(
    vertices: np.ndarray, hit: np.ndarray, row: int, column: int, down: int, left: int, gap: int
) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """The offset to a neighbour in one direction, about a baseline away, and its squared length (0 if none)."""
    rings, columns = hit.shape
    x = y = z = length = _F(0)
    r = row
    c = column
    seen = 0
    skipped = 0
    while seen < _REACH and length < _BASELINE * _BASELINE:
        r = r + down
        c = c + left
        c = c - columns if c >= columns else c + columns if c < 0 else c
        if r < 0 or r >= rings:
            break
        if hit[r, c] == 0:
            skipped += 1
            if skipped > gap:
                break
            continue
        dx = vertices[r, c, 0] - vertices[row, column, 0]
        dy = vertices[r, c, 1] - vertices[row, column, 1]
        dz = vertices[r, c, 2] - vertices[row, column, 2]
        reach = dx * dx + dy * dy + dz * dz
        if seen and reach > _F(9) * _BASELINE * _BASELINE:  # the surface has ended
            break
        x = dx
        y = dy
        z = dz
        length = reach
        seen = seen + 1
    return x, y, z, length


@inline
def _usable_sides(one: np.float32, other: np.float32) -> tuple[np.float32, np.float32]:
    """Which of two opposite neighbours to use: one that is far farther than the other lies on another surface."""
    limit = _F(9) * max(min(one, other), _BASELINE * _BASELINE) if one > 0 and other > 0 else _F(np.inf)
    return _F(0 < one <= limit), _F(0 < other <= limit)


@allocation_free_kernel
def _fill_surface(
    vertices: np.ndarray,
    hit: np.ndarray,
    rows: np.ndarray,
    gaps: np.ndarray,
    spacing: float,
    column_gap: int,
    first: int,
    last: int,
    cells: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    roughness: np.ndarray,
) -> int:
    columns = hit.shape[1]
    count = 0
    for live in range(first, last):
        row = rows[live]
        # Depths, squared, below which every second and every fourth column or ring is enough.
        second_column_depth = _F((spacing * columns / (4 * np.pi)) ** 2)
        second_row_depth = _F((spacing / gaps[live] / 4) ** 2 if live % 2 else 0)
        for column in range(columns):
            x, y, z = vertices[row, column, 0], vertices[row, column, 1], vertices[row, column, 2]
            depth = x * x + y * y
            phase = column + live
            if (
                hit[row, column] == 0
                or depth < second_row_depth
                or (phase & 1 and depth < second_column_depth)
                or (phase & 2 and 4 * depth < second_column_depth)
            ):
                continue
            ax, ay, az, a = _neighbour_offset(vertices, hit, row, column, 0, 1, column_gap)
            bx, by, bz, b = _neighbour_offset(vertices, hit, row, column, 0, -1, column_gap)
            cx, cy, cz, c = _neighbour_offset(vertices, hit, row, column, 1, 0, _ROW_GAP)
            dx, dy, dz, d = _neighbour_offset(vertices, hit, row, column, -1, 0, _ROW_GAP)
            a, b = _usable_sides(a, b)
            c, d = _usable_sides(c, d)
            ux, uy, uz = a * ax - b * bx, a * ay - b * by, a * az - b * bz
            vx, vy, vz = c * cx - d * dx, c * cy - d * dy, c * cz - d * dz
            nx, ny, nz = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
            length = np.sqrt(nx * nx + ny * ny + nz * nz)
            if length < _F(1e-8):
                continue
            gain = (_F(-1) if nx * x + ny * y + nz * z > 0 else _F(1)) / length
            nx, ny, nz = nx * gain, ny * gain, nz * gain
            # With both neighbours, either one's distance from the plane is the bend. One alone shows nothing.
            across = abs(nx * ax + ny * ay + nz * az) if a and b else _F(0.05)
            along = abs(nx * cx + ny * cy + nz * cz) if c and d else _F(0.05)
            cells[count] = row * columns + column
            roughness[count] = np.sqrt(across * across + along * along)
            points[count, 0], points[count, 1], points[count, 2] = x, y, z
            normals[count, 0], normals[count, 1], normals[count, 2] = nx, ny, nz
            count += 1
    return count
