"""Euclidean clustering on a voxel grid."""

import numpy as np

from ringodom.geometry.voxel_grid import EMPTY, VoxelTable, find_slot, key_of, voxel_of
from ringodom.kernels import inline, kernel


def clusters_of(points: np.ndarray, size: float) -> np.ndarray:
    """A number below `len(points)` for each point. Points in voxels that touch, if only at a corner, share theirs."""
    table = VoxelTable()
    table.reserve(len(points))
    return _connect(points, 1 / size, table.slots)


@inline
def _root(parents: np.ndarray, member: int) -> int:
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member


@kernel
def _connect(points: np.ndarray, inverse_size: float, slots: np.ndarray) -> np.ndarray:
    """Union-find. A voxel is represented by its first point, which joins the neighbours that are there already."""
    parents = np.arange(len(points))
    for i in range(len(points)):
        x, y, z = voxel_of(points[i, 0], points[i, 1], points[i, 2], inverse_size)
        slot = slots[find_slot(key_of(x, y, z), slots)]
        if slot.number != EMPTY:
            parents[i] = slot.number
            continue
        slot.key = key_of(x, y, z)
        slot.number = i
        for dx in range(-1, 2):
            for dy in range(-1, 2):
                for dz in range(-1, 2):
                    neighbour = slots[find_slot(key_of(x + dx, y + dy, z + dz), slots)].number
                    if neighbour != EMPTY:
                        parents[_root(parents, i)] = _root(parents, int(neighbour))
    for i in range(len(points)):
        parents[i] = _root(parents, i)
    return parents
