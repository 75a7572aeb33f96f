"""Exact nearest neighbours within a fixed radius, on a voxel grid that can grow."""

from typing import NamedTuple

import numpy as np

from ringodom.kernels import allocation_free_kernel, signed, unsigned
from ringodom.workers import in_halves

from .se3 import moved
from .vectors import vectors_at
from .voxel_grid import EMPTY, VoxelTable, find_slot, key_of, voxel_of

_F = np.float32
_MIN_PARALLEL_QUERIES = 6000  # for fewer, waking a thread costs more than it saves
_CACHE_LINE = 64  # bytes
_BLOCK_SIZE = 16  # points, whose distances are computed side by side
_FIRST_BLOCKS = 2**16  # memory costs nothing until it is used, but copying the blocks to grow holds up a scan
_ROW_BITS = _BLOCK_SIZE - 1
_PLACE_BITS = 2**32 - 1
_X, _Y, _Z = range(3)
_VACANT = _F(1e9)  # the coordinates of a place in a block that holds no point
_NO_BLOCK = 0  # it is vacant, stands for every empty voxel, and ends each list


class _Blocks(NamedTuple):
    coordinates: np.ndarray  # (N, 3, block size), from the voxel's corner, so single precision is enough anywhere
    indices: np.ndarray  # (N, block size): of the point in each place
    older: np.ndarray  # (N,): the next block of the same voxel


class VoxelIndex:
    """Up to `capacity` points. Each voxel's points lie in a list of blocks.

    Voxels are twice as wide as the radius, so a query reaches into eight of them at most, and mostly into two.
    """

    def __init__(self, radius: float, capacity: int, threads: int | None = 1) -> None:
        self.radius = radius
        self.capacity = capacity
        self.size = 0
        self._threads = threads
        self._table = VoxelTable()  # from each voxel to its newest block
        self._blocks = _Blocks(
            np.full((1, 3, _BLOCK_SIZE), _VACANT), np.full((1, _BLOCK_SIZE), EMPTY), np.full(1, _NO_BLOCK)
        )
        self._block_count = 1
        self._points = np.empty((capacity, 3))
        self._reserve(2)

    @property
    def points(self) -> np.ndarray:
        return self._points[: self.size]

    def add(self, points: np.ndarray, spacing: float = 0.0) -> np.ndarray:
        """Store the points that lie `spacing` or more from the others in their voxel, while there is room.

        Returns the indices of those that were stored.
        """
        return self._add(points, spacing, False)

    def add_isolated(self, points: np.ndarray) -> np.ndarray:
        """Store each point that has no neighbour within the radius, in any voxel. Returns their indices."""
        return self._add(points, 0.0, True)

    def nearest(self, points: np.ndarray, T_index_points: np.ndarray) -> np.ndarray:
        """For each point, moved by the pose, the index of its nearest neighbour within the radius, or −1."""
        nearest = np.empty(len(points), np.int32)

        def search(part: slice) -> None:
            _search_all(points[part], T_index_points, nearest[part], *self._arguments())

        in_halves(search, len(points), self._threads if len(points) >= _MIN_PARALLEL_QUERIES else 1)
        return nearest

    def _add(self, points: np.ndarray, spacing: float, only_isolated: bool) -> np.ndarray:
        points = np.ascontiguousarray(points, float)
        stored = np.empty(min(len(points), self.capacity - self.size), np.int64)
        self._reserve(self._block_count + len(stored))
        count, self._block_count = _add_all(
            points, spacing, only_isolated, self.size, self._block_count, stored, *self._arguments()
        )
        self._points[self.size : self.size + count] = vectors_at(points, stored[:count])
        self.size += count
        return stored[:count]

    def _reserve(self, blocks: int) -> None:
        self._table.reserve(blocks)
        if blocks > len(self._blocks.older):
            old_blocks = self._blocks
            self._blocks = _empty_blocks(max(blocks, 2 * len(old_blocks.older), min(self.capacity + 1, _FIRST_BLOCKS)))
            for new, old in zip(self._blocks, old_blocks, strict=True):
                new[: self._block_count] = old[: self._block_count]

    def _arguments(self) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return float(self.radius), self._table.slots, *self._blocks


def _empty_blocks(count: int) -> _Blocks:
    """Each axis of a block's coordinates fills one cache line."""
    memory = np.empty((3 * count + 1) * _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    coordinates = memory[start : start + 3 * count * _CACHE_LINE].view(_F).reshape(count, 3, _BLOCK_SIZE)
    return _Blocks(coordinates, np.empty((count, _BLOCK_SIZE), np.int32), np.empty(count, np.int32))


@allocation_free_kernel
def _match(square: np.float32, place: int) -> int:
    """A squared distance above a point's place (block · block size + row) in one integer. Positive floats are ordered
    as their bits are, so the least match is the nearest point, and finding it needs no unpredictable branch."""
    return signed(np.float32(square).view(np.int32)) << 32 | place


@allocation_free_kernel
def _nearest_in_block(x: np.float32, y: np.float32, z: np.float32, block: int, coordinates: np.ndarray) -> int:
    """As a `_match`. Within the loop a row's number takes the last bits of its squared distance, two millionths."""
    points = coordinates[unsigned(block)]
    least = np.int32(2**31 - 1)
    for row in range(points.shape[1]):  # a constant length would be unrolled instead of vectorised
        dx, dy, dz = points[_X, row] - x, points[_Y, row] - y, points[_Z, row] - z
        square = np.float32(dx * dx + dy * dy + dz * dz)
        least = min(least, np.int32(square.view(np.int32) & ~_ROW_BITS | row))
    return signed(least) << 32 | block * _BLOCK_SIZE + (least & _ROW_BITS)


@allocation_free_kernel
def _nearer_in_voxel(
    x: np.float32, y: np.float32, z: np.float32, block: int, best: int, coordinates: np.ndarray, older: np.ndarray
) -> int:
    """The `_match` `best`, or that of a nearer point in the voxel whose list starts with this block."""
    while True:
        best = min(best, _nearest_in_block(x, y, z, block, coordinates))
        block = signed(older[unsigned(block)])
        if block == _NO_BLOCK:
            return best


@allocation_free_kernel
def _first_block(key: np.int64, slots: np.ndarray) -> int:
    return max(signed(slots[find_slot(key, slots)].number), _NO_BLOCK)


@allocation_free_kernel
def _nearer_side(inside: np.float32, size: np.float32) -> int:
    return 1 - 2 * int(inside + inside < size)


@allocation_free_kernel
def _search(
    x: float, y: float, z: float, radius: float, slots: np.ndarray, coordinates: np.ndarray, older: np.ndarray
) -> int:
    """The place of the nearest point, or 0 if there is none. Voxels farther than the best point so far are skipped."""
    vx, vy, vz = voxel_of(x, y, z, 0.5 / radius)
    ix, iy, iz = _F(x - vx * 2 * radius), _F(y - vy * 2 * radius), _F(z - vz * 2 * radius)
    size = _F(2 * radius)
    best = _match(_F(radius * radius), 0)
    best = _nearer_in_voxel(ix, iy, iz, _first_block(key_of(vx, vy, vz), slots), best, coordinates, older)

    # Along each axis: the neighbour that is nearer, and the distance to it.
    sx, sy, sz = _nearer_side(ix, size), _nearer_side(iy, size), _nearer_side(iz, size)
    gx, gy, gz = min(ix, size - ix), min(iy, size - iy), min(iz, size - iz)

    # The seven voxels at the query's nearest corner. Those worth a visit are queued, three bits each.
    queue = 0
    for corner in range(7, 0, -1):
        gap = gx * gx * _F(corner & 1) + gy * gy * _F(corner >> 1 & 1) + gz * gz * _F(corner >> 2)
        is_near = signed(_match(gap, 0) < best)
        queue = queue << 3 * is_near | corner * is_near
    while queue:
        dx, dy, dz = sx * (queue & 1), sy * (queue >> 1 & 1), sz * (queue >> 2 & 1)
        queue >>= 3
        block = _first_block(key_of(vx + dx, vy + dy, vz + dz), slots)
        nx, ny, nz = ix - _F(dx) * size, iy - _F(dy) * size, iz - _F(dz) * size
        best = _nearer_in_voxel(nx, ny, nz, block, best, coordinates, older)
    return best & _PLACE_BITS


@allocation_free_kernel
def _search_all(
    queries: np.ndarray,
    T: np.ndarray,
    nearest: np.ndarray,
    radius: float,
    slots: np.ndarray,
    coordinates: np.ndarray,
    indices: np.ndarray,
    older: np.ndarray,
) -> None:
    """The first and the last loop are short, so their reads wait for memory side by side."""
    for i in range(len(queries)):  # it only brings each query's own voxel into the cache
        x, y, z = moved(T, queries[i, 0], queries[i, 1], queries[i, 2])
        vx, vy, vz = voxel_of(x, y, z, 0.5 / radius)
        block = unsigned(_first_block(key_of(vx, vy, vz), slots))
        nearest[i] = older[block] + (coordinates[block, _X, 0] + coordinates[block, _Y, 0] > coordinates[block, _Z, 0])
    for i in range(len(queries)):
        x, y, z = moved(T, queries[i, 0], queries[i, 1], queries[i, 2])
        nearest[i] = _search(x, y, z, radius, slots, coordinates, older)
    for i in range(len(queries)):
        place = np.uint32(nearest[i])
        nearest[i] = indices[place // _BLOCK_SIZE, place % _BLOCK_SIZE]


@allocation_free_kernel
def _add_all(
    points: np.ndarray,
    spacing: float,
    only_isolated: bool,
    size: int,
    block_count: int,
    stored: np.ndarray,
    radius: float,
    slots: np.ndarray,
    coordinates: np.ndarray,
    indices: np.ndarray,
    older: np.ndarray,
) -> tuple[int, int]:
    """Returns how many points were stored, and the new number of blocks."""
    count = 0
    for i in range(len(points)):
        if count == len(stored):
            break
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        if only_isolated and _search(x, y, z, radius, slots, coordinates, older):
            continue
        vx, vy, vz = voxel_of(x, y, z, 0.5 / radius)
        ix, iy, iz = _F(x - vx * 2 * radius), _F(y - vy * 2 * radius), _F(z - vz * 2 * radius)
        key = key_of(vx, vy, vz)
        slot = slots[find_slot(key, slots)]
        block = max(signed(slot.number), _NO_BLOCK)
        limit = _match(_F(spacing * spacing), 0)
        if spacing > 0 and _nearer_in_voxel(ix, iy, iz, block, limit, coordinates, older) < limit:
            continue

        if block == _NO_BLOCK or coordinates[block, _X, _BLOCK_SIZE - 1] != _VACANT:
            older[block_count] = block
            block = block_count
            block_count += 1
            for axis in range(3):
                for row in range(_BLOCK_SIZE):
                    coordinates[block, axis, row] = _VACANT
            slot.key = key
            slot.number = block
        row = 0
        for other in range(coordinates.shape[2]):
            row += coordinates[block, _X, other] != _VACANT
        coordinates[block, _X, row], coordinates[block, _Y, row], coordinates[block, _Z, row] = ix, iy, iz
        indices[block, row] = size + count
        stored[count] = i
        count += 1
    return count, block_count
