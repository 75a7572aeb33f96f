"""The one way to group points by voxel: a hash table that numbers the voxels in the order they are met."""

import numpy as np

from ringodom.kernels import allocation_free_kernel, inline, kernel

EMPTY = -1
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ / φ


class VoxelGrid:
    """A sparse grid anchored to the origin. What belongs to a voxel is kept by the caller, under the voxel's number."""

    def __init__(self, size: float) -> None:
        self.size = size
        self.count = 0
        self.table = np.full(16, EMPTY, np.int32)  # voxel numbers, by open addressing; at most half full
        self.coordinates = np.empty((8, 3), np.int64)  # the first `count` rows are the voxels, by number

    def add(self, points: np.ndarray) -> np.ndarray:
        """Each finite point's voxel number. Voxels that are new get the next numbers."""
        self._reserve(self.count + len(points))
        numbers = np.empty(len(points), np.int32)
        self.count = _add(points, 1 / self.size, self.count, self.table, self.coordinates, numbers)
        return numbers

    def _reserve(self, voxels: int) -> None:
        if voxels <= len(self.coordinates):
            return
        capacity = 1 << voxels.bit_length()
        known = self.coordinates[: self.count]
        self.coordinates = np.empty((capacity, 3), np.int64)
        self.coordinates[: self.count] = known
        self.table = np.full(2 * capacity, EMPTY, np.int32)
        _rehash(self.count, self.table, self.coordinates)


def cheapest_per_voxel(points: np.ndarray, cost: np.ndarray, size: float) -> np.ndarray:
    """Voxel downsampling: the index of each voxel's cheapest point, in the order that the voxels are met."""
    grid = VoxelGrid(size)
    return cheapest_per_group(grid.add(points), cost, grid.count)


@kernel
def cheapest_per_group(groups: np.ndarray, cost: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` groups the index of its cheapest member; of equals, the first."""
    best = np.full(count, EMPTY, np.int64)
    for i in range(len(groups)):
        if best[groups[i]] == EMPTY or cost[i] < cost[best[groups[i]]]:
            best[groups[i]] = i
    return best


@inline
def voxel_of(x: float, y: float, z: float, inverse_size: float) -> tuple[int, int, int]:
    return int(np.floor(x * inverse_size)), int(np.floor(y * inverse_size)), int(np.floor(z * inverse_size))


@inline
def find_slot(x: int, y: int, z: int, table: np.ndarray, coordinates: np.ndarray) -> np.uint64:
    """The table's slot that holds this voxel, or the empty one where it belongs."""
    mask = np.uint64(len(table) - 1)
    key = np.uint64(x + (y << 21) + (z << 42))
    slot = (key * _GOLDEN_RATIO >> np.uint64(32)) * np.uint64(len(table)) >> np.uint64(32)  # Fibonacci hashing
    while table[slot] != EMPTY:
        voxel = np.uint32(table[slot])
        if (coordinates[voxel, 0] == x) & (coordinates[voxel, 1] == y) & (coordinates[voxel, 2] == z):
            break
        slot = (slot + np.uint64(1)) & mask
    return slot


@allocation_free_kernel
def _add(
    points: np.ndarray, inverse_size: float, count: int, table: np.ndarray, coordinates: np.ndarray, numbers: np.ndarray
) -> int:
    for i in range(len(points)):
        x, y, z = voxel_of(points[i, 0], points[i, 1], points[i, 2], inverse_size)
        slot = find_slot(x, y, z, table, coordinates)
        if table[slot] == EMPTY:
            table[slot] = count
            coordinates[count, 0], coordinates[count, 1], coordinates[count, 2] = x, y, z
            count += 1
        numbers[i] = table[slot]
    return count


@allocation_free_kernel
def _rehash(count: int, table: np.ndarray, coordinates: np.ndarray) -> None:
    for voxel in range(count):
        x, y, z = coordinates[voxel, 0], coordinates[voxel, 1], coordinates[voxel, 2]
        table[find_slot(x, y, z, table, coordinates)] = voxel
