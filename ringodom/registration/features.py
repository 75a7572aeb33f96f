"""What is registered: surfels and line segments, and the index that finds their nearest neighbours."""

from dataclasses import dataclass, fields, replace

import numpy as np

from ringodom.geometry.se3 import moved, turned
from ringodom.geometry.vectors import gather_vectors, vectors_at
from ringodom.geometry.voxel_index import VoxelIndex
from ringodom.kernels import kernel, unsigned


@dataclass(frozen=True)
class Features:
    """Points that each have a direction. A surfel's is its normal, and a line's runs along the line."""

    points: np.ndarray  # (N, 3) float64
    directions: np.ndarray  # (N, 3) float32 unit vectors
    weights: np.ndarray  # (N,) float32, above 0 and up to 1
    is_line: np.ndarray  # (N,) bool

    @classmethod
    def surfels(cls, points: np.ndarray, normals: np.ndarray, weights: np.ndarray) -> "Features":
        return cls(
            np.ascontiguousarray(points, float),
            np.ascontiguousarray(normals, np.float32),
            np.ascontiguousarray(weights, np.float32),
            np.zeros(len(points), bool),
        )

    @classmethod
    def lines(cls, midpoints: np.ndarray, directions: np.ndarray, weights: np.ndarray) -> "Features":
        return replace(cls.surfels(midpoints, directions, weights), is_line=np.ones(len(midpoints), bool))

    @classmethod
    def empty(cls) -> "Features":
        return cls.surfels(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0))

    @classmethod
    def joined(cls, parts: list["Features"]) -> "Features":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.points)

    def select(self, indices: np.ndarray) -> "Features":
        indices = np.ascontiguousarray(indices, np.int64)
        return Features(*_select(self.points, self.directions, self.weights, self.is_line, indices))

    def transformed(self, T: np.ndarray) -> "Features":
        points, directions = _transform(self.points, self.directions, T)
        return Features(points, directions, self.weights, self.is_line)

    def indexed(self, radius: float) -> "FeatureIndex":
        index = FeatureIndex(radius, len(self))
        index.add(self)
        return index


class FeatureIndex:
    """A registration's target: up to `capacity` features, searchable within `radius`."""

    def __init__(self, radius: float, capacity: int, threads: int | None = 1) -> None:
        self.radius = radius
        self.capacity = capacity
        self._index = VoxelIndex(radius, capacity, threads)
        self._directions = np.empty((capacity, 3), np.float32)
        self._weights = np.empty(capacity, np.float32)
        self._is_line = np.empty(capacity, bool)

    def __len__(self) -> int:
        return self._index.size

    @property
    def features(self) -> Features:
        """Those stored so far, oldest first."""
        size = len(self)
        return Features(self._index.points, self._directions[:size], self._weights[:size], self._is_line[:size])

    def add(self, features: Features, spacing: float = 0.0) -> None:
        """Store the features that lie `spacing` or more from the others in their voxel, while there is room."""
        first = len(self)
        stored = self._index.add(features.points, spacing)
        places = slice(first, len(self))
        self._directions[places] = vectors_at(features.directions, stored)
        self._weights[places] = features.weights.take(stored)
        self._is_line[places] = features.is_line.take(stored)

    def nearest(self, source: Features, T_target_source: np.ndarray) -> np.ndarray:
        """For each source feature, the index of the nearest one here, or −1."""
        return self._index.nearest(source.points, T_target_source)


@kernel
def _select(
    points: np.ndarray, directions: np.ndarray, weights: np.ndarray, is_line: np.ndarray, indices: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    chosen_points = gather_vectors(points, indices)  # it checks the indices
    chosen_weights = np.empty(len(indices), weights.dtype)
    chosen_is_line = np.empty(len(indices), is_line.dtype)
    for i in range(len(indices)):
        chosen_weights[i] = weights[unsigned(indices[i])]
        chosen_is_line[i] = is_line[unsigned(indices[i])]
    return chosen_points, gather_vectors(directions, indices), chosen_weights, chosen_is_line


@kernel
def _transform(points: np.ndarray, directions: np.ndarray, T: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    new_points = np.empty_like(points)
    new_directions = np.empty_like(directions)
    for i in range(len(points)):
        new_points[i, 0], new_points[i, 1], new_points[i, 2] = moved(T, points[i, 0], points[i, 1], points[i, 2])
        x, y, z = turned(T, directions[i, 0], directions[i, 1], directions[i, 2])
        new_directions[i, 0], new_directions[i, 1], new_directions[i, 2] = x, y, z
    return new_points, new_directions
