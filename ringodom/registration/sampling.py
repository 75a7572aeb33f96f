"""Choosing the points that ICP matches."""

import numpy as np

from ringodom.kernels import kernel

from .icp import Features

_SMOOTH = 0.03  # metres of roughness at which a cell's weight has halved
_TOO_ROUGH = 0.3


def surface_features(vertices: np.ndarray, normals: np.ndarray, roughness: np.ndarray, spacing: float) -> Features:
    """The smoothest cell of each voxel, weighted by its smoothness. Takes matrices or lists of points."""
    vertices, normals, roughness = vertices.reshape(-1, 3), normals.reshape(-1, 3), roughness.ravel()
    chosen = best_in_voxels(vertices, roughness, spacing, _TOO_ROUGH)
    attributes = np.empty((len(chosen), 4), np.float32)
    attributes[:, :3] = normals.take(chosen, axis=0)
    attributes[:, 3] = 1 / (1 + (roughness[chosen] / _SMOOTH) ** 2)
    return Features(vertices.take(chosen, axis=0).astype(float), attributes)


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
        x, y, z = int(np.floor(points[i, 0] / size)), int(np.floor(points[i, 1] / size)), int(np.floor(points[i, 2] / size))
        key = (x << 42) + (y << 21) + z
        slot = (x * 73856093 ^ y * 19349669 ^ z * 83492791) & (slots - 1)
        while table[slot] >= 0 and keys[table[slot]] != key:
            slot = (slot + 1) & (slots - 1)
        if table[slot] < 0:
            table[slot], keys[count], best[count] = count, key, i
            count += 1
        elif cost[i] < cost[best[table[slot]]]:
            best[table[slot]] = i
    return best[:count]
