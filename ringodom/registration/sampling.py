"""Choosing the points that ICP matches."""

import numpy as np

from ringodom.kernels import kernel

from .icp import Features
from .voxel_index import slot_of, voxel_of

_TOO_ROUGH = 0.3


def surface_features(
    points: np.ndarray, normals: np.ndarray, roughness: np.ndarray, spacing: float, smooth: float
) -> tuple[Features, np.ndarray]:
    """The smoothest point of each voxel, and the indices of those points. A roughness of `smooth` halves the weight."""
    chosen = best_in_voxels(points, roughness, spacing, _TOO_ROUGH)
    attributes = np.empty((len(chosen), 4), np.float32)
    attributes[:, :3] = normals.take(chosen, axis=0)
    attributes[:, 3] = 1 / (1 + (roughness[chosen] / smooth) ** 2)
    return Features(points.take(chosen, axis=0).astype(float), attributes), chosen


def heaviest(features: Features, spacing: float) -> np.ndarray:
    """The indices of each voxel's feature of most weight."""
    return best_in_voxels(features.points, -np.abs(features.attributes[:, 3]), spacing, 0.0)


@kernel
def best_in_voxels(points: np.ndarray, cost: np.ndarray, size: float, limit: float) -> np.ndarray:
    """For each voxel, the index of its cheapest point. Points that cost `limit` or more are passed over."""
    slots = 16
    while slots < 2 * len(points):
        slots *= 2
    table = np.full(slots, -1, np.int32)
    keys, best, count = np.empty(len(points), np.int64), np.empty(len(points), np.int64), 0
    for i in range(len(points)):
        if not cost[i] < limit:
            continue
        x, y, z = voxel_of(points[i, 0], points[i, 1], points[i, 2], 1 / size)
        key = (x << 42) + (y << 21) + z
        slot = np.int64(slot_of(x, y, z, slots))
        while table[slot] >= 0 and keys[table[slot]] != key:
            slot = (slot + 1) & (slots - 1)
        if table[slot] < 0:
            table[slot], keys[count], best[count] = count, key, i
            count += 1
        elif cost[i] < cost[best[table[slot]]]:
            best[table[slot]] = i
    return best[:count]
