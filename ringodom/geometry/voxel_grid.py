"""The one way to group points by voxel: a hash table from voxels to numbers."""

import numpy as np

from ringodom.kernels import allocation_free_kernel, inline, kernel

EMPTY = -1
_SLOT = np.dtype([("key", np.int64), ("number", np.int32)], align=True)
# A voxel's key is x·X + y·Y + z·Z modulo 2⁶⁴, and its top bits are the hash. With these random factors, two voxels
# share a key only if they are about a million voxels apart along every axis.
KEY_X = np.int64(-0x61C8864680B583EB)
KEY_Y = np.int64(-0x3D4D51C2D82B14B1)
KEY_Z = np.int64(0x165667B19E3779F9)


class VoxelTable:
    """Open addressing, at most half full. Kernels read and write `slots` through `find_slot`."""

    def __init__(self) -> None:
        self.slots = _empty_slots(16)

    def reserve(self, voxels: int) -> None:
        if 2 * voxels > len(self.slots):
            old_slots = self.slots
            self.slots = _empty_slots(2 << (voxels - 1).bit_length())
            _rehash(old_slots, self.slots)


class VoxelGrid:
    """A sparse grid anchored to the origin, which numbers the voxels in the order that they are met.

    What belongs to a voxel is kept by the caller, under the voxel's number.
    """

    def __init__(self, size: float) -> None:
        self.size = size
        self.count = 0
        self.coordinates = np.empty((0, 3), np.int64)  # the first `count` rows are the voxels, by number
        self._table = VoxelTable()

    def add(self, points: np.ndarray) -> np.ndarray:
        """Each finite point's voxel number. Voxels that are new get the next numbers."""
        self._reserve(self.count + len(points))
        numbers = np.empty(len(points), np.int32)
        self.count = _add(points, 1 / self.size, self.count, self._table.slots, self.coordinates, numbers)
        return numbers

    def _reserve(self, voxels: int) -> None:
        self._table.reserve(voxels)
        if voxels > len(self.coordinates):
            known = self.coordinates[: self.count]
            self.coordinates = np.empty((1 << voxels.bit_length(), 3), np.int64)
            self.coordinates[: self.count] = known


def cheapest_per_voxel(points: np.ndarray, cost: np.ndarray, size: float, limit: float = np.inf) -> np.ndarray:
    """Voxel downsampling: the index of each voxel's cheapest point, in the order that the voxels are met.

    Points that cost `limit` or more are passed over.
    """
    keys = _keys(np.ascontiguousarray(points), 1 / size)
    return _cheapest_per_key(keys, cost.astype(np.float32, copy=False), limit)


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
def key_of(x: int, y: int, z: int) -> np.int64:
    return np.int64(np.uint64(x) * np.uint64(KEY_X) + np.uint64(y) * np.uint64(KEY_Y) + np.uint64(z) * np.uint64(KEY_Z))


@inline
def _first_slot(key: np.int64, slots: int) -> np.uint64:
    return (np.uint64(key) >> np.uint64(32)) * np.uint64(slots) >> np.uint64(32)


@allocation_free_kernel
def find_slot(key: np.int64, slots: np.ndarray) -> np.uint64:
    """The slot that holds this voxel, or the empty one where it belongs."""
    slot = _first_slot(key, len(slots))
    while (slots[slot].number != EMPTY) & (slots[slot].key != key):
        slot = (slot + np.uint64(1)) & np.uint64(len(slots) - 1)
    return slot


def _empty_slots(count: int) -> np.ndarray:
    return np.full(2 * count, EMPTY, np.int64).view(_SLOT)


@allocation_free_kernel
def _rehash(old_slots: np.ndarray, slots: np.ndarray) -> None:
    for old in range(len(old_slots)):
        if old_slots[old].number != EMPTY:
            slots[find_slot(old_slots[old].key, slots)] = old_slots[old]


@allocation_free_kernel
def _add(
    points: np.ndarray, inverse_size: float, count: int, slots: np.ndarray, coordinates: np.ndarray, numbers: np.ndarray
) -> int:
    for i in range(len(points)):
        x, y, z = voxel_of(points[i, 0], points[i, 1], points[i, 2], inverse_size)
        key = key_of(x, y, z)
        slot = slots[find_slot(key, slots)]
        if slot.number == EMPTY:
            slot.key = key
            slot.number = count
            coordinates[count, 0], coordinates[count, 1], coordinates[count, 2] = x, y, z
            count += 1
        numbers[i] = slot.number
    return count


@kernel
def _keys(points: np.ndarray, inverse_size: float) -> np.ndarray:
    keys = np.empty(len(points), np.int64)
    for i in range(len(points)):
        x, y, z = voxel_of(points[i, 0], points[i, 1], points[i, 2], inverse_size)
        keys[i] = key_of(x, y, z)
    return keys


@kernel
def _cheapest_per_key(keys: np.ndarray, cost: np.ndarray, limit: float) -> np.ndarray:
    """Its table is a quarter the size of a VoxelTable, and so stays in the cache: a slot names its first point."""
    slots = np.full(3 * len(keys) + 1, EMPTY, np.int32)
    firsts = np.empty(len(keys) + 1, np.int32)  # of each voxel
    cheapest = np.arange(len(keys), dtype=np.int32)  # under each voxel's first point
    count = np.uint64(0)
    for i in range(len(keys)):
        if not cost[i] < limit:
            continue
        slot = _first_slot(keys[i], 2 * len(keys))  # the rest is room for probing
        while True:
            first = np.uint32(i if slots[slot] == EMPTY else slots[slot])
            if keys[first] == keys[i]:
                break
            slot += np.uint64(1)
        slots[slot] = first
        firsts[count] = first  # the next overwrites it unless it is new, which is faster than a branch
        count += np.uint64(first == i)
        best = np.uint32(cheapest[first])
        cheapest[first] = i if cost[i] < cost[best] else best
    chosen = np.empty(count, np.int64)
    for voxel in range(len(chosen)):
        chosen[voxel] = cheapest[np.uint32(firsts[voxel])]
    return chosen
