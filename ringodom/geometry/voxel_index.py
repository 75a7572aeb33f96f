"""Exact nearest neighbours within a fixed radius, on a voxel grid that can grow."""

from itertools import product

import numpy as np

from ringodom.kernels import allocation_free_kernel, signed
from ringodom.workers import in_halves

from .se3 import moved
from .voxel_grid import EMPTY, VoxelTable, find_slot, key_of, voxel_of

_F = np.float32
_MIN_PARALLEL_QUERIES = 2000  # for fewer, waking a thread costs more than it saves
_CACHE_LINE = 64  # bytes
_BLOCK_SIZE = 5  # points
_VACANT = _F(1e9)  # the x of a place in a block that holds no point
# A block fills one cache line. Its coordinates run from its voxel's corner, so single precision is enough anywhere.
_BLOCK = np.dtype([("x", _F, _BLOCK_SIZE), ("y", _F, _BLOCK_SIZE), ("z", _F, _BLOCK_SIZE), ("older", np.int32)])
_NO_BLOCK = 0  # it is vacant, stands for every empty voxel, and ends each list
_PLACE_BITS = 2**32 - 1
# Along an axis, side 0 is the query's own voxel, 1 the nearer neighbour, and −1 the farther one.
_FAR_VOXELS = np.array([sides for sides in product((0, 1, -1), repeat=3) if -1 in sides])


class VoxelIndex:
    """Up to `capacity` points. Voxels are as wide as the radius, and each one's points lie in a list of blocks."""

    def __init__(self, radius: float, capacity: int, threads: int | None = 1) -> None:
        self.radius = radius
        self.capacity = capacity
        self.size = 0
        self._threads = threads
        self._table = VoxelTable()  # from each voxel to its newest block
        self._blocks = _aligned_blocks(capacity + 1)
        self._blocks[_NO_BLOCK] = (_VACANT, 0, 0, _NO_BLOCK)
        self._block_count = 1
        self._indices = np.empty((capacity + 1) * _BLOCK_SIZE, np.int32)  # of the point in each place
        self._indices[0] = EMPTY
        self._points = np.empty((capacity, 3))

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
        self._table.reserve(self._block_count + len(stored))
        count, self._block_count = _add_all(
            points, spacing, only_isolated, self.size, self._block_count, stored, *self._arguments()
        )
        points.take(stored[:count], axis=0, out=self._points[self.size : self.size + count], mode="clip")
        self.size += count
        return stored[:count]

    def _arguments(self) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        return float(self.radius), self._table.slots, self._blocks, self._indices


def _aligned_blocks(count: int) -> np.ndarray:
    memory = np.empty((count + 1) * _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + count * _CACHE_LINE].view(_BLOCK)


@allocation_free_kernel
def _square(block: np.record, row: int, x: np.float32, y: np.float32, z: np.float32) -> np.float32:
    dx, dy, dz = block.x[row] - x, block.y[row] - y, block.z[row] - z
    return dx * dx + dy * dy + dz * dz


@allocation_free_kernel
def _nearer_in_voxel(x: np.float32, y: np.float32, z: np.float32, block: int, best: int, blocks: np.ndarray) -> int:
    """`best`, or a nearer point in the voxel whose list starts with this block. See `_match` for the form of both."""
    while True:
        points = blocks[np.uint32(block)]
        for row in range(_BLOCK_SIZE):
            best = min(best, _match(_square(points, row, x, y, z), block * _BLOCK_SIZE + row))
        block = signed(points.older)
        if block == _NO_BLOCK:
            return best


@allocation_free_kernel
def _match(square: np.float32, place: int) -> int:
    """A squared distance above a point's place (block · block size + row) in one integer. Positive floats are ordered
    as their bits are, so the least match is the nearest point, and finding it needs no unpredictable branch."""
    return signed(np.float32(square).view(np.int32)) << 32 | place


@allocation_free_kernel
def _first_block(key: np.int64, slots: np.ndarray) -> int:
    return max(signed(slots[find_slot(key, slots)].number), _NO_BLOCK)


@allocation_free_kernel
def _nearer_side(inside: np.float32, size: np.float32) -> int:
    return 1 - 2 * int(inside + inside < size)


@allocation_free_kernel
def _gap(side: int, near_gap: np.float32, size: np.float32) -> np.float32:
    """The squared distance along one axis from the query to the voxel on that side."""
    gap = _F(side) * near_gap + _F(side < 0) * size
    return gap * gap


@allocation_free_kernel
def _search(x: float, y: float, z: float, radius: float, slots: np.ndarray, blocks: np.ndarray) -> int:
    """The place of the nearest point, or 0 if there is none. Voxels farther than the best point so far are skipped."""
    vx, vy, vz = voxel_of(x, y, z, 1 / radius)
    ix, iy, iz = _F(x - vx * radius), _F(y - vy * radius), _F(z - vz * radius)
    size = _F(radius)
    best = _nearer_in_voxel(ix, iy, iz, _first_block(key_of(vx, vy, vz), slots), _match(size * size, 0), blocks)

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
        best = _nearer_in_voxel(ix - _F(dx) * size, iy - _F(dy) * size, iz - _F(dz) * size, block, best, blocks)

    far_gap = size - max(gx, gy, gz)
    if _match(far_gap * far_gap, 0) < best:  # rarely, the other nineteen matter too
        for far in range(len(_FAR_VOXELS)):
            a, b, c = _FAR_VOXELS[far, 0], _FAR_VOXELS[far, 1], _FAR_VOXELS[far, 2]
            if _match(_gap(a, gx, size) + _gap(b, gy, size) + _gap(c, gz, size), 0) < best:
                dx, dy, dz = sx * a, sy * b, sz * c
                block = _first_block(key_of(vx + dx, vy + dy, vz + dz), slots)
                best = _nearer_in_voxel(ix - _F(dx) * size, iy - _F(dy) * size, iz - _F(dz) * size, block, best, blocks)
    return best & _PLACE_BITS


@allocation_free_kernel
def _search_all(
    queries: np.ndarray,
    T: np.ndarray,
    nearest: np.ndarray,
    radius: float,
    slots: np.ndarray,
    blocks: np.ndarray,
    indices: np.ndarray,
) -> None:
    """The first and the last loop are short, so their reads wait for memory side by side."""
    for i in range(len(queries)):  # it only brings each query's own voxel into the cache
        x, y, z = moved(T, queries[i, 0], queries[i, 1], queries[i, 2])
        vx, vy, vz = voxel_of(x, y, z, 1 / radius)
        nearest[i] = blocks[_first_block(key_of(vx, vy, vz), slots)].older
    for i in range(len(queries)):
        x, y, z = moved(T, queries[i, 0], queries[i, 1], queries[i, 2])
        nearest[i] = _search(x, y, z, radius, slots, blocks)
    for i in range(len(queries)):
        nearest[i] = indices[np.uint32(nearest[i])]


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
    blocks: np.ndarray,
    indices: np.ndarray,
) -> tuple[int, int]:
    """Returns how many points were stored, and the new number of blocks."""
    count = 0
    for i in range(len(points)):
        if count == len(stored):
            break
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        if only_isolated and _search(x, y, z, radius, slots, blocks):
            continue
        vx, vy, vz = voxel_of(x, y, z, 1 / radius)
        ix, iy, iz = _F(x - vx * radius), _F(y - vy * radius), _F(z - vz * radius)
        key = key_of(vx, vy, vz)
        slot = slots[find_slot(key, slots)]
        block = max(signed(slot.number), _NO_BLOCK)
        limit = _match(_F(spacing * spacing), 0)
        if spacing > 0 and _nearer_in_voxel(ix, iy, iz, block, limit, blocks) < limit:
            continue

        if block == _NO_BLOCK or blocks[block].x[_BLOCK_SIZE - 1] != _VACANT:
            new = blocks[block_count]
            new.older = block
            for k in range(_BLOCK_SIZE):
                new.x[k], new.y[k], new.z[k] = _VACANT, 0, 0
            block = block_count
            block_count += 1
            slot.key = key
            slot.number = block
        row = 0
        while blocks[block].x[row] != _VACANT:
            row += 1
        blocks[block].x[row], blocks[block].y[row], blocks[block].z[row] = ix, iy, iz
        indices[block * _BLOCK_SIZE + row] = size + count
        stored[count] = i
        count += 1
    return count, block_count
