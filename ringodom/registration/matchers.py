"""Nearest-neighbour correspondences for point-to-plane and point-to-point ICP."""

from abc import ABC, abstractmethod

import numpy as np

from ringodom.geometry.se3 import turned
from ringodom.geometry.vectors import vectors_at
from ringodom.kernels import kernel

from .correspondences import Correspondences
from .features import FeatureIndex, Features

MIN_COSINE = 0.7  # between the directions of two features that correspond


class Matcher(ABC):
    """Pairs each source feature with the nearest target feature. Subclasses turn the pairs into residuals."""

    robust_by_distance = False  # whether robust weights go by the distance between the points, and not the residual

    def __init__(self, source: Features, target: FeatureIndex) -> None:
        self.source = source
        self.target = target
        self.nearest = np.full(len(source), -1, np.int32)  # from the last search

    @property
    def possible_residuals(self) -> int:
        """How many there would be if every source feature had a correspondence."""
        return len(self.source)

    def match(self, T_target_source: np.ndarray) -> Correspondences:
        self.nearest = self.target.nearest(self.source, T_target_source)
        return self._correspondences(T_target_source)

    @abstractmethod
    def _correspondences(self, T_target_source: np.ndarray) -> Correspondences: ...

    def _gathered(self, source_index: np.ndarray, normals: np.ndarray, weights: np.ndarray) -> Correspondences:
        """Residuals between these source features and their nearest neighbours."""
        source = vectors_at(self.source.points, source_index)
        target = vectors_at(self.target.features.points, self.nearest.take(source_index))
        return Correspondences(source_index, source, target, normals, weights)


class PlaneMatcher(Matcher):
    """Point to plane, along the mean of the two normals. Pairs whose normals disagree are left out."""

    def _correspondences(self, T_target_source: np.ndarray) -> Correspondences:
        return self._on_planes(self.nearest, T_target_source)

    def _on_planes(self, nearest: np.ndarray, T_target_source: np.ndarray) -> Correspondences:
        source, target = self.source, self.target.features
        return self._gathered(
            *_mean_normals(
                source.directions, source.weights, target.directions, target.weights, nearest, T_target_source
            )
        )


class PointMatcher(Matcher):
    """Point to point: one residual along each axis."""

    robust_by_distance = True

    @property
    def possible_residuals(self) -> int:
        return 3 * len(self.source)

    def _correspondences(self, T_target_source: np.ndarray) -> Correspondences:
        matched = np.flatnonzero(self.nearest >= 0)
        axes = np.tile(np.eye(3), (len(matched), 1))
        return self._gathered(np.repeat(matched, 3), axes, np.ones(len(axes)))


@kernel
def _mean_normals(
    source_normals: np.ndarray,
    source_weights: np.ndarray,
    target_normals: np.ndarray,
    target_weights: np.ndarray,
    nearest: np.ndarray,
    T: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The source indices of the pairs whose normals agree, their mean normals, and their harmonic mean weights."""
    source_index = np.empty(len(nearest), np.int64)
    normals = np.empty((len(nearest), 3))
    weights = np.empty(len(nearest), np.float32)
    count = 0
    for i, j in enumerate(nearest):
        if j < 0:
            continue
        x, y, z = turned(T, source_normals[i, 0], source_normals[i, 1], source_normals[i, 2])
        u, v, w = target_normals[j, 0], target_normals[j, 1], target_normals[j, 2]
        cosine = x * u + y * v + z * w
        to_unit = 1 / np.sqrt(2 + 2 * max(cosine, 0.0))
        source_index[count] = i
        normals[count, 0], normals[count, 1], normals[count, 2] = (
            to_unit * (x + u),
            to_unit * (y + v),
            to_unit * (z + w),
        )
        weights[count] = 2 / (1 / source_weights[i] + 1 / target_weights[j])
        count += cosine > MIN_COSINE  # otherwise the next pair overwrites this one, which is faster than a branch
    return source_index[:count], normals[:count], weights[:count]
