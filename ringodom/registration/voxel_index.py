"""Exact nearest neighbours within a fixed radius, in a hash grid that can grow and forget."""

import numpy as np

from ringodom.geometry.se3 import moved
from ringodom.kernels import inline, kernel
from ringodom.workers import in_halves

_EMPTY = -1
_SHARED = 500  # queries that are worth waking a thread for


class VoxelIndex:
    """Points, each with a direction and a weight, in preallocated arrays.

    Voxels are as wide as the search radius. Points whose voxels share a hash slot form one chain, so a collision
    costs time and never an answer.
    """

    def __init__(self, radius: float, capacity: int, threads: int | None = 1) -> None:
        self.radius, self._threads = radius, threads
        self.size = 0
        self._points = np.empty((capacity, 3))
        self._attributes = np.empty((capacity, 4), np.float32)
        self._next = np.empty(capacity, np.int32)
        self._heads = np.full(1 << max(capacity, 16).bit_length(), _EMPTY, np.int32)

    @property
    def capacity(self) -> int:
        return len(self._points)

    @property
    def points(self) -> np.ndarray:
        return self._points[: self.size]

    @property
    def attributes(self) -> np.ndarray:
        """(size, 4): the direction and the weight."""
        return self._attributes[: self.size]

    def add(self, points: np.ndarray, attributes: np.ndarray, spacing: float = 0.0) -> None:
        """Store the points that lie `spacing` or more from those already in their voxel, while there is room."""
        arrays = (self._points, self._attributes, self._next, self._heads)
        self.size = _add(points, attributes, spacing, 1 / self.radius, self.size, *arrays)

    def add_lonely(self, points: np.ndarray) -> np.ndarray:
        """Store each point that has no neighbour within the radius, those before it included, and say which."""
        arrays = (self._points, self._attributes, self._next, self._heads)
        added = _add_lonely(points, self.radius, self.size, *arrays)
        self.size += int(added.sum())
        return added

    def keep(self, which: np.ndarray) -> None:
        """Forget the points where the mask is false."""
        self.size = _keep(which, 1 / self.radius, self._points, self._attributes, self._next, self._heads)

    def nearest(self, points: np.ndarray, T_index_points: np.ndarray, found: np.ndarray) -> None:
        """Fill `found` with each moved point's nearest neighbour within the radius, or −1."""

        def search(part: slice) -> None:
            _nearest(points[part], T_index_points, self.radius, self._points, self._next, self._heads, found[part])

        in_halves(search, len(points), self._threads if len(points) // 2 > _SHARED else 1)


@inline
def slot_of(x: int, y: int, z: int, slots: int) -> np.uint64:
    return np.uint64((x * 73856093 ^ y * 19349669 ^ z * 83492791) & (slots - 1))  # Teschner et al. 2003


@inline
def voxel_of(x: float, y: float, z: float, scale: float) -> tuple[int, int, int]:
    return int(np.floor(x * scale)), int(np.floor(y * scale)), int(np.floor(z * scale))


@inline
def _slot_at(x: float, y: float, z: float, scale: float, slots: int) -> np.uint64:
    vx, vy, vz = voxel_of(x, y, z, scale)
    return slot_of(vx, vy, vz, slots)


@kernel
def _add(
    new: np.ndarray,
    new_attributes: np.ndarray,
    spacing: float,
    scale: float,
    size: int,
    points: np.ndarray,
    attributes: np.ndarray,
    following: np.ndarray,
    heads: np.ndarray,
) -> int:
    for i in range(len(new)):
        if size == len(points):
            break
        x, y, z = new[i, 0], new[i, 1], new[i, 2]
        slot = _slot_at(x, y, z, scale, len(heads))
        j = heads[slot] if spacing > 0 else _EMPTY
        while j >= 0 and (points[j, 0] - x) ** 2 + (points[j, 1] - y) ** 2 + (points[j, 2] - z) ** 2 >= spacing**2:
            j = following[j]
        if j < 0:
            points[size, 0], points[size, 1], points[size, 2] = x, y, z
            for k in range(4):
                attributes[size, k] = new_attributes[i, k]
            following[size], heads[slot] = heads[slot], size
            size += 1
    return size


@kernel
def _keep(
    which: np.ndarray,
    scale: float,
    points: np.ndarray,
    attributes: np.ndarray,
    following: np.ndarray,
    heads: np.ndarray,
) -> int:
    heads[:] = _EMPTY
    size = 0
    for i in range(len(which)):
        if which[i]:
            for k in range(3):
                points[size, k] = points[i, k]
            for k in range(4):
                attributes[size, k] = attributes[i, k]
            slot = _slot_at(points[i, 0], points[i, 1], points[i, 2], scale, len(heads))
            following[size], heads[slot] = heads[slot], size
            size += 1
    return size


@inline
def _side(turn: int, inside: float, radius: float) -> tuple[int, float]:
    """Along one axis: own voxel, then the lower and the upper neighbour, each with its squared distance."""
    gap = 0.0 if turn == 0 else inside if turn == 1 else radius - inside
    return (0 if turn == 0 else -1 if turn == 1 else 1), gap * gap


@inline
def _search(
    x: float, y: float, z: float, radius: float, points: np.ndarray, following: np.ndarray, heads: np.ndarray
) -> int:
    vx, vy, vz = voxel_of(x, y, z, 1 / radius)
    best, winner = radius * radius, -1
    for a in range(3):
        dx, gap_x = _side(a, x - vx * radius, radius)
        if gap_x >= best:
            continue
        for b in range(3):
            dy, gap_y = _side(b, y - vy * radius, radius)
            if gap_x + gap_y >= best:
                continue
            for c in range(3):
                dz, gap_z = _side(c, z - vz * radius, radius)
                if gap_x + gap_y + gap_z >= best:
                    continue
                j = heads[slot_of(vx + dx, vy + dy, vz + dz, len(heads))]
                while j >= 0:
                    k = np.uint32(j)
                    distance = (points[k, 0] - x) ** 2 + (points[k, 1] - y) ** 2 + (points[k, 2] - z) ** 2
                    if distance < best:
                        best, winner = distance, j
                    j = following[k]
    return winner


@kernel
def _nearest(
    queries: np.ndarray,
    T: np.ndarray,
    radius: float,
    points: np.ndarray,
    following: np.ndarray,
    heads: np.ndarray,
    found: np.ndarray,
) -> None:
    for i in range(len(queries)):
        x, y, z = moved(T, queries[i, 0], queries[i, 1], queries[i, 2])
        found[i] = _search(x, y, z, radius, points, following, heads)


@kernel
def _add_lonely(
    new: np.ndarray,
    radius: float,
    size: int,
    points: np.ndarray,
    attributes: np.ndarray,
    following: np.ndarray,
    heads: np.ndarray,
) -> np.ndarray:
    added, blank = np.zeros(len(new), np.bool_), np.zeros((1, 4), np.float32)
    for i in range(len(new)):
        if size < len(points) and _search(new[i, 0], new[i, 1], new[i, 2], radius, points, following, heads) < 0:
            added[i], size = (
                True,
                _add(new[i : i + 1], blank, 0.0, 1 / radius, size, points, attributes, following, heads),
            )
    return added
