"""A map that keeps one real point a voxel, on a grid anchored to the world."""

import numpy as np

from ringodom.geometry.voxel_grid import KEY_X, KEY_Y, KEY_Z, VoxelGrid
from ringodom.kernels import kernel

# Positions are measured from the voxel's corner, so that float32 is exact enough anywhere.
_VOXEL = np.dtype([("centroid", "f4", 3), ("point", "f4", 3), ("count", "i4"), ("ground_count", "i4")])


class VoxelMap:
    """Streams in any number of points; its memory follows the voxels that they touch.

    A voxel's point is replaced by any that lies closer to the centroid of all so far, which approaches the medoid.
    Its record of `fields` goes with it. Ground is the vote of all of the voxel's points.
    """

    def __init__(self, voxel_size: float, fields: np.dtype) -> None:
        self.voxel_size = voxel_size
        self._grid = VoxelGrid(voxel_size)
        self._voxels = np.zeros(0, _VOXEL)
        self._fields = np.zeros(0, fields)

    def __len__(self) -> int:
        return self._grid.count

    def add(self, points: np.ndarray, ground: np.ndarray, fields: np.ndarray) -> None:
        numbers = self._grid.add(points)
        if len(self) > len(self._voxels):
            self._voxels = _extended(self._voxels, 2 * len(self))
            self._fields = _extended(self._fields, 2 * len(self))
        _add(points, ground, fields, numbers, self._grid.coordinates, self.voxel_size, self._voxels, self._fields)

    def holds(self, coordinates: np.ndarray) -> np.ndarray:
        """For each voxel, given by its three integers, whether it has a point."""
        factors = np.array([KEY_X, KEY_Y, KEY_Z])
        return np.isin(coordinates @ factors, self._grid.coordinates[: len(self)] @ factors, assume_unique=True)

    @property
    def points(self) -> np.ndarray:
        return self._grid.coordinates[: len(self)] * self.voxel_size + self._voxels["point"][: len(self)]

    @property
    def ground(self) -> np.ndarray:
        voxels = self._voxels[: len(self)]
        return 2 * voxels["ground_count"] > voxels["count"]

    @property
    def fields(self) -> np.ndarray:
        return self._fields[: len(self)]


def _extended(records: np.ndarray, capacity: int) -> np.ndarray:
    extended = np.zeros(capacity, records.dtype)
    extended[: len(records)] = records
    return extended


@kernel
def _add(
    points: np.ndarray,
    ground: np.ndarray,
    fields: np.ndarray,
    numbers: np.ndarray,
    coordinates: np.ndarray,
    voxel_size: float,
    voxels: np.ndarray,
    voxel_fields: np.ndarray,
) -> None:
    offset = np.empty(3)
    for i, number in enumerate(numbers):
        voxel = voxels[number]
        voxel["count"] += 1
        voxel["ground_count"] += ground[i]
        new_distance = 0.0
        old_distance = 0.0
        for k in range(3):
            offset[k] = points[i, k] - coordinates[number, k] * voxel_size
            voxel["centroid"][k] += (offset[k] - voxel["centroid"][k]) / voxel["count"]
            new_distance += (offset[k] - voxel["centroid"][k]) ** 2
            old_distance += (voxel["point"][k] - voxel["centroid"][k]) ** 2
        if new_distance < old_distance or voxel["count"] == 1:
            for k in range(3):
                voxel["point"][k] = offset[k]
            voxel_fields[number] = fields[i]
