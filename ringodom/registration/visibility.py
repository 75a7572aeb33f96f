"""What a range image saw at the places of given surfels: the surface itself, free space, or nothing that tells.

Unlike a count of inliers, this does not favour poses with more overlap, and so not a sensor that stands still.
"""

from typing import NamedTuple

import numpy as np

from ringodom.kernels import allocation_free_kernel, inline
from ringodom.scan.encoder import HIT, Matrix
from ringodom.scan.polar import turn_of

from .features import Features

UNSEEN, CONFIRMED, VIOLATED = 0, 1, 2
_TOLERANCE_PER_METRE = 0.005  # of range, for the errors of normals and rotations
_MAX_EMPTY_ROWS = 4  # that are stepped over on the way to the ray above or below
_MIN_COSINE = 0.15  # between a ray and a normal; at a more grazing angle, or from behind, a ray tells nothing


class Observations(NamedTuple):
    outcomes: np.ndarray  # (N,) UNSEEN, CONFIRMED or VIOLATED
    cells: np.ndarray  # (N,) the cell that looks towards each surfel


def observe(image: Matrix, surfels: Features, tolerance: float) -> Observations:
    """A surfel in the image's frame is confirmed if half the rays around it ended within `tolerance` of its plane.

    It violates free space if all the rays around it went through that plane.
    """
    seen = Observations(np.full(len(surfels), UNSEEN, np.int8), np.zeros(len(surfels), np.int64))
    hit = image.channels[HIT]
    _observe(image.vertices, hit, image.sensor.heights, surfels.points, surfels.directions, tolerance, *seen)
    return seen


@inline
def _row_below(vertices: np.ndarray, beam_heights: np.ndarray, column: int, depth: float, height: float) -> int:
    """The first row whose ray passes below the point, by bisection; the number of rows if there is none.

    It reads the rays from the cells, not from the profile, since deskewing bends the rings.
    """
    low = 0
    high = len(vertices)
    while low < high:
        row = (low + high) // 2
        x, y, z = vertices[row, column, 0], vertices[row, column, 1], vertices[row, column, 2]
        if (z - beam_heights[row]) * depth < (height - beam_heights[row]) * np.sqrt(x * x + y * y):
            high = row
        else:
            low = row + 1
    return low


@inline
def _next_hit(hit: np.ndarray, row: int, column: int, step: int) -> int:
    """The first row with a point, from this one on in the direction of `step`, or −1."""
    for skipped in range(_MAX_EMPTY_ROWS + 1):
        candidate = row + step * skipped
        if 0 <= candidate < len(hit) and hit[candidate, column] > 0:
            return candidate
    return -1


@allocation_free_kernel
def _observe(
    vertices: np.ndarray,
    hit: np.ndarray,
    beam_heights: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    tolerance: float,
    outcomes: np.ndarray,
    cells: np.ndarray,
) -> None:
    rows, columns = hit.shape
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        nx, ny, nz = normals[i, 0], normals[i, 1], normals[i, 2]
        depth = np.sqrt(x * x + y * y)
        distance = np.sqrt(depth * depth + z * z)
        if not depth > 1e-3:
            continue
        place = turn_of(np.float32(x), np.float32(y)) * columns
        own_column = min(int(place), columns - 1)
        below = _row_below(vertices, beam_heights, own_column, depth, z)
        cells[i] = min(below, rows - 1) * columns + own_column
        if nx * x + ny * y + nz * z > -_MIN_COSINE * distance:
            continue

        limit = tolerance + _TOLERANCE_PER_METRE * distance
        other_column = (own_column + (1 if place - own_column > 0.5 else columns - 1)) % columns
        surrounding_rays = 0
        rays_through = 0
        rays_on_plane = 0
        for column in (own_column, other_column):
            if column != own_column:
                below = _row_below(vertices, beam_heights, column, depth, z)
            upper = _next_hit(hit, below - 1, column, -1)
            lower = _next_hit(hit, below, column, 1)
            if upper < 0 or lower < 0:
                continue
            for row in (upper, lower):
                ex, ey, ez = vertices[row, column, 0], vertices[row, column, 1], vertices[row, column, 2]
                in_front = nx * (ex - x) + ny * (ey - y) + nz * (ez - z)
                surrounding_rays += 1
                rays_through += in_front < -limit
                rays_on_plane += abs(in_front) <= limit
        if 2 * rays_on_plane >= surrounding_rays > 0:
            outcomes[i] = CONFIRMED
        elif rays_through == surrounding_rays > 0:
            outcomes[i] = VIOLATED
