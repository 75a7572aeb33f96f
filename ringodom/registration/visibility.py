"""What a range image saw at the places of given surfels: the surface itself, free space, or nothing that tells.

Unlike a count of inliers, this does not favour poses with more overlap, and so not a sensor that stands still.
"""

import numpy as np

from ringodom.kernels import allocation_free_kernel, inline, kernel, signed, unsigned
from ringodom.scan.encoder import Matrix
from ringodom.scan.polar import Polar, turn_of
from ringodom.scan.rings import beams_of, rows_by_elevation

from .features import Features

UNSEEN, CONFIRMED, VIOLATED = 0, 1, 2
_TOLERANCE_PER_METRE = 0.005  # of range, for the errors of normals and rotations
_MIN_DEPTH = 1e-3  # metres from the axis
_MAX_EMPTY_ROWS = 4  # that are stepped over on the way to the ray above or below
_MIN_COSINE = 0.15  # between a ray and a normal; at a more grazing angle, or from behind, a ray tells nothing


def observe(image: Matrix, surfels: Features, tolerance: float) -> np.ndarray:
    """UNSEEN, CONFIRMED or VIOLATED for each surfel, given in the image's frame.

    A surfel is confirmed if half the rays around it ended within `tolerance` of its plane. It violates free space if
    all the rays around it went through that plane.
    """
    outcomes = np.zeros(len(surfels), np.int8)
    rays = (image.coordinates, image.hit, beams_of(image.sensor).heights)
    _observe(*rays, surfels.points, surfels.directions, *_directions(image, surfels.points), tolerance, outcomes)
    return outcomes


def cells_towards(image: Matrix, points: np.ndarray) -> np.ndarray:
    """The cell that looks towards each point, by the sensor's profile."""
    rows, columns = _directions(image, points)
    return rows * image.columns + columns.astype(np.int32)


def columns_towards(image: Matrix, points: np.ndarray) -> np.ndarray:
    return _places(image, _polar(points)[0]).astype(np.int32)


def _directions(image: Matrix, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's row, and its column with a fraction."""
    polar = Polar(*_polar(points))
    return rows_by_elevation(polar, image.sensor), _places(image, polar.turn)


def _places(image: Matrix, turn: np.ndarray) -> np.ndarray:
    return turn * np.float32(image.columns - 1e-3)


@kernel
def _polar(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    turn = np.empty(len(points), np.float32)
    depth = np.empty_like(turn)
    height = np.empty_like(turn)
    for i in range(len(points)):
        x, y = np.float32(points[i, 0]), np.float32(points[i, 1])
        turn[i] = turn_of(x, y) if abs(x) + abs(y) > 0 else np.float32(0)
        depth[i] = max(np.sqrt(x * x + y * y), np.float32(_MIN_DEPTH))
        height[i] = points[i, 2]
    return turn, depth, height


@inline
def _passes_below(
    coordinates: np.ndarray, beam_heights: np.ndarray, row: int, column: int, depth: float, height: float
) -> bool:
    r, c = unsigned(row), unsigned(column)
    x, y, z = coordinates[0, r, c], coordinates[1, r, c], coordinates[2, r, c]
    return (z - beam_heights[r]) * depth < (height - beam_heights[r]) * np.sqrt(x * x + y * y)


@allocation_free_kernel
def _row_below(
    coordinates: np.ndarray, beam_heights: np.ndarray, row: int, column: int, depth: float, height: float
) -> int:
    """The first row whose ray passes below the point, looked for from `row` on; the number of rows if there is none.

    It reads the rays from the cells, not from the profile, since deskewing bends the rings.
    """
    while row < len(beam_heights) and not _passes_below(coordinates, beam_heights, row, column, depth, height):
        row += 1
    while row > 0 and _passes_below(coordinates, beam_heights, row - 1, column, depth, height):
        row -= 1
    return row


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
    coordinates: np.ndarray,
    hit: np.ndarray,
    beam_heights: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    rows: np.ndarray,
    places: np.ndarray,
    tolerance: float,
    outcomes: np.ndarray,
) -> None:
    columns = hit.shape[1]
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        nx, ny, nz = normals[i, 0], normals[i, 1], normals[i, 2]
        depth = np.sqrt(x * x + y * y)
        distance = np.sqrt(depth * depth + z * z)
        if not depth > _MIN_DEPTH or nx * x + ny * y + nz * z > -_MIN_COSINE * distance:
            continue

        limit = tolerance + _TOLERANCE_PER_METRE * distance
        left = int(places[i] + 0.5)
        below = signed(rows[i])
        surrounding_rays = 0
        rays_through = 0
        rays_on_plane = 0
        for column in (left if left < columns else 0, left - 1 if left > 0 else columns - 1):
            below = _row_below(coordinates, beam_heights, below, column, depth, z)
            upper = _next_hit(hit, below - 1, column, -1)
            lower = _next_hit(hit, below, column, 1)
            if upper < 0 or lower < 0:
                continue
            for row in (upper, lower):
                ex, ey, ez = coordinates[0, row, column], coordinates[1, row, column], coordinates[2, row, column]
                in_front = nx * (ex - x) + ny * (ey - y) + nz * (ez - z)
                surrounding_rays += 1
                rays_through += in_front < -limit
                rays_on_plane += abs(in_front) <= limit
        if 2 * rays_on_plane >= surrounding_rays > 0:
            outcomes[i] = CONFIRMED
        elif rays_through == surrounding_rays > 0:
            outcomes[i] = VIOLATED
