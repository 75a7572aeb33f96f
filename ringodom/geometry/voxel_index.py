"""Exact nearest neighbours within a fixed radius, on a voxel grid that can grow."""

import numpy as np

from ringodom.kernels import allocation_free_kernel, inline, kernel
from ringodom.workers import in_halves

from .se3 import moved
from .voxel_grid import EMPTY, VoxelGrid, find_slot, voxel_of

_MIN_PARALLEL_QUERIES = 1002  # for fewer, waking a thread costs more than it saves


class VoxelIndex:
    """Up to `capacity` points. Voxels are as wide as the radius, and each one's points form a linked list."""

    def __init__(self, radius: float, capacity: int, threads: int | None = 1) -> None:
        self.radius = radius
        self.capacity = capacity
        self.size = 0
        self._threads = threads
        self._grid = VoxelGrid(radius)
        self._points = np.empty((capacity, 3))
        self._newest = np.zeros(0, np.int32)  # for each voxel, the point that its list starts with
        self._older = np.empty(capacity, np.int32)  # for each point, the next in its voxel's list

    @property
    def points(self) -> np.ndarray:
        return self._points[: self.size]

    def add(self, points: np.ndarray, spacing: float = 0.0) -> np.ndarray:
        """Store the points that lie `spacing` or more from the others in their voxel, while there is room.

        Returns the indices of those that were stored.
        """
        voxels = self._voxels_of(points)
        stored = _add_spaced(points, voxels, spacing, self.size, self._points, self._newest, self._older)
        self.size += len(stored)
        return stored

    def add_isolated(self, points: np.ndarray) -> np.ndarray:
        """Store each point that has no neighbour within the radius, in any voxel. Returns their indices."""
        voxels = self._voxels_of(points)
        stored = _add_isolated(points, voxels, self.size, self.radius, *self._arrays())
        self.size += len(stored)
        return stored

    def nearest(self, points: np.ndarray, T_index_points: np.ndarray) -> np.ndarray:
        """For each point, moved by the pose, the index of its nearest neighbour within the radius, or −1."""
        nearest = np.empty(len(points), np.int32)

        def search(part: slice) -> None:
            _search_all(points[part], T_index_points, nearest[part], self.radius, *self._arrays())

        in_halves(search, len(points), self._threads if len(points) >= _MIN_PARALLEL_QUERIES else 1)
        return nearest

    def _voxels_of(self, points: np.ndarray) -> np.ndarray:
        voxels = self._grid.add(points)
        new_lists = np.full(self._grid.count - len(self._newest), EMPTY, np.int32)
        self._newest = np.concatenate([self._newest, new_lists])
        return voxels

    def _arrays(self) -> tuple[np.ndarray, ...]:
        return self._grid.table, self._grid.coordinates, self._points, self._newest, self._older


@inline
def _squared_distance(points: np.ndarray, i: int, x: float, y: float, z: float) -> float:
    row = np.uint32(i)  # unsigned, so that no check for a negative index is compiled in
    return (points[row, 0] - x) ** 2 + (points[row, 1] - y) ** 2 + (points[row, 2] - z) ** 2


@inline
def _link(
    x: float, y: float, z: float, voxel: int, place: int, points: np.ndarray, newest: np.ndarray, older: np.ndarray
) -> None:
    points[place, 0], points[place, 1], points[place, 2] = x, y, z
    older[place] = newest[voxel]
    newest[voxel] = place


@kernel
def _add_spaced(
    new: np.ndarray,
    voxels: np.ndarray,
    spacing: float,
    size: int,
    points: np.ndarray,
    newest: np.ndarray,
    older: np.ndarray,
) -> np.ndarray:
    stored = np.empty(len(new), np.int64)
    count = 0
    for i in range(len(new)):
        x, y, z = new[i, 0], new[i, 1], new[i, 2]
        too_close = newest[voxels[i]] if spacing > 0 else EMPTY
        while too_close != EMPTY and _squared_distance(points, too_close, x, y, z) >= spacing**2:
            too_close = older[too_close]
        if too_close == EMPTY and size + count < len(points):
            _link(x, y, z, voxels[i], size + count, points, newest, older)
            stored[count] = i
            count += 1
    return stored[:count]


@inline
def _neighbour(choice: int, inside: float, size: float) -> tuple[int, float]:
    """Along one axis, choice 0 is the query's own voxel, 1 the lower and 2 the upper one.

    Returns that voxel's offset, and its squared distance from a query that lies `inside` from its own lower face.
    """
    if choice == 0:
        return 0, 0.0
    if choice == 1:
        return -1, inside * inside
    return 1, (size - inside) * (size - inside)


@inline
def _search(
    x: float,
    y: float,
    z: float,
    radius: float,
    table: np.ndarray,
    coordinates: np.ndarray,
    points: np.ndarray,
    newest: np.ndarray,
    older: np.ndarray,
) -> int:
    """Visits the 27 voxels around the query, its own first, and skips those that are farther than the best so far."""
    vx, vy, vz = voxel_of(x, y, z, 1 / radius)
    best_distance = radius * radius
    best = EMPTY
    for a in range(3):
        dx, gap_x = _neighbour(a, x - vx * radius, radius)
        if gap_x >= best_distance:
            continue
        for b in range(3):
            dy, gap_y = _neighbour(b, y - vy * radius, radius)
            if gap_x + gap_y >= best_distance:
                continue
            for c in range(3):
                dz, gap_z = _neighbour(c, z - vz * radius, radius)
                if gap_x + gap_y + gap_z >= best_distance:
                    continue
                voxel = table[find_slot(vx + dx, vy + dy, vz + dz, table, coordinates)]
                candidate = EMPTY if voxel == EMPTY else newest[np.uint32(voxel)]
                while candidate != EMPTY:
                    distance = _squared_distance(points, candidate, x, y, z)
                    if distance < best_distance:
                        best_distance = distance
                        best = candidate
                    candidate = older[np.uint32(candidate)]
    return best


@allocation_free_kernel
def _search_all(
    queries: np.ndarray,
    T: np.ndarray,
    nearest: np.ndarray,
    radius: float,
    table: np.ndarray,
    coordinates: np.ndarray,
    points: np.ndarray,
    newest: np.ndarray,
    older: np.ndarray,
) -> None:
    for i in range(len(queries)):
        x, y, z = moved(T, queries[i, 0], queries[i, 1], queries[i, 2])
        nearest[i] = _search(x, y, z, radius, table, coordinates, points, newest, older)


@kernel
def _add_isolated(
    new: np.ndarray,
    voxels: np.ndarray,
    size: int,
    radius: float,
    table: np.ndarray,
    coordinates: np.ndarray,
    points: np.ndarray,
    newest: np.ndarray,
    older: np.ndarray,
) -> np.ndarray:
    stored = np.empty(len(new), np.int64)
    count = 0
    for i in range(len(new)):
        x, y, z = new[i, 0], new[i, 1], new[i, 2]
        if size + count < len(points) and _search(x, y, z, radius, table, coordinates, points, newest, older) == EMPTY:
            _link(x, y, z, voxels[i], size + count, points, newest, older)
            stored[count] = i
            count += 1
    return stored[:count]
