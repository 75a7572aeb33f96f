"""A map that keeps one real point a voxel, on a grid anchored to the world."""

import numpy as np

from ringodom.kernels import kernel
from ringodom.registration.voxel_index import slot_of, voxel_of

_CENTROID, _BEST, _COUNT, _GROUND, _VALUES = 0, 3, 6, 7, 8


class VoxelMap:
    """Streams in any number of points; its memory follows the voxels that they touch.

    A voxel's point is replaced by any that lies closer to the centroid of all so far, which approaches the medoid.
    Its `values` go with it. Ground is the vote of all of the voxel's points.
    """

    def __init__(self, voxel: float, values: int) -> None:
        self.voxel, self._size = voxel, 0
        self._keys = np.empty((0, 3), np.int32)
        self._cells = np.empty((0, _VALUES + values), np.float32)
        self._table = np.empty(0, np.int32)

    def __len__(self) -> int:
        return self._size

    def add(self, points: np.ndarray, ground: np.ndarray, values: np.ndarray) -> None:
        if (needed := self._size + len(points)) > len(self._keys):
            capacity = 1 << needed.bit_length()
            self._keys, self._cells = (_grown(array[: self._size], capacity) for array in (self._keys, self._cells))
            self._table = _rehash(self._keys[: self._size], 2 * capacity)
        self._size = _add(points, ground, values, self.voxel, self._size, self._keys, self._cells, self._table)

    @property
    def points(self) -> np.ndarray:
        return self._keys[: self._size] * self.voxel + self._cells[: self._size, _BEST:_COUNT]

    @property
    def ground(self) -> np.ndarray:
        return 2 * self._cells[: self._size, _GROUND] > self._cells[: self._size, _COUNT]

    @property
    def values(self) -> np.ndarray:
        return self._cells[: self._size, _VALUES:]


def _grown(array: np.ndarray, capacity: int) -> np.ndarray:
    grown = np.zeros((capacity, array.shape[1]), array.dtype)
    grown[: len(array)] = array
    return grown


@kernel
def _rehash(keys: np.ndarray, slots: int) -> np.ndarray:
    table = np.full(slots, -1, np.int32)
    for i in range(len(keys)):
        slot = np.int64(slot_of(keys[i, 0], keys[i, 1], keys[i, 2], slots))
        while table[slot] >= 0:
            slot = (slot + 1) & (slots - 1)
        table[slot] = i
    return table


@kernel
def _add(
    points: np.ndarray,
    ground: np.ndarray,
    values: np.ndarray,
    voxel: float,
    size: int,
    keys: np.ndarray,
    cells: np.ndarray,
    table: np.ndarray,
) -> int:
    for i in range(len(points)):
        key = voxel_of(points[i, 0], points[i, 1], points[i, 2], 1 / voxel)
        slot = np.int64(slot_of(key[0], key[1], key[2], len(table)))
        j = table[slot]
        while j >= 0 and (keys[j, 0] != key[0] or keys[j, 1] != key[1] or keys[j, 2] != key[2]):
            slot = (slot + 1) & (len(table) - 1)
            j = table[slot]
        if j < 0:
            j = table[slot] = size
            keys[j, 0], keys[j, 1], keys[j, 2] = key
            size += 1
        cells[j, _COUNT] += 1
        cells[j, _GROUND] += ground[i]
        new = old = 0.0
        for k in range(3):  # positions are kept from the voxel's corner, so that float32 is exact enough anywhere
            inside = points[i, k] - key[k] * voxel
            cells[j, _CENTROID + k] += (inside - cells[j, _CENTROID + k]) / cells[j, _COUNT]
            new += (inside - cells[j, _CENTROID + k]) ** 2
            old += (cells[j, _BEST + k] - cells[j, _CENTROID + k]) ** 2
        if new < old or cells[j, _COUNT] == 1:
            for k in range(3):
                cells[j, _BEST + k] = points[i, k] - key[k] * voxel
            for k in range(values.shape[1]):
                cells[j, _VALUES + k] = values[i, k]
    return size
