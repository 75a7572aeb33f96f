"""Nearest-neighbour correspondences for point-to-plane and point-to-point ICP."""

from abc import ABC, abstractmethod

import numpy as np

from ringodom.geometry.se3 import moved, turned
from ringodom.kernels import kernel

from .correspondences import INLIER_DISTANCE, Correspondences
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

    def axis_inlier_ratios(self, T_target_source: np.ndarray) -> np.ndarray:
        """For each axis of the source, the inlier ratio of the surfels that face along it, by the last search.

        A pose that has slid along a street still fits its road and walls. Only the few surfaces across it show that.
        """
        source = self.source
        weights = np.where(source.is_line, np.float32(0), source.weights)
        target_points = self.target.features.points
        return _axis_inlier_ratios(
            source.points, source.directions, weights, target_points, self.nearest, T_target_source
        )

    @abstractmethod
    def _correspondences(self, T_target_source: np.ndarray) -> Correspondences: ...

    def _gathered(self, source_index: np.ndarray, normals: np.ndarray, weights: np.ndarray) -> Correspondences:
        """Residuals between these source features and their nearest neighbours."""
        source = self.source.points.take(source_index, axis=0)
        target = self.target.features.points.take(self.nearest.take(source_index), axis=0)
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
    weights = np.empty(len(nearest))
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


@kernel
def _axis_inlier_ratios(
    source: np.ndarray, normals: np.ndarray, weights: np.ndarray, target: np.ndarray, nearest: np.ndarray, T: np.ndarray
) -> np.ndarray:
    inliers = np.zeros(3)
    totals = np.ones(3)  # so that an axis with almost no surfels has a ratio near 0
    for i, j in enumerate(nearest):
        is_inlier = False
        if j >= 0:
            x, y, z = moved(T, source[i, 0], source[i, 1], source[i, 2])
            nx, ny, nz = turned(T, normals[i, 0], normals[i, 1], normals[i, 2])
            residual = nx * (x - target[j, 0]) + ny * (y - target[j, 1]) + nz * (z - target[j, 2])
            is_inlier = abs(residual) < INLIER_DISTANCE
        for axis in range(3):
            weight = np.sqrt(weights[i]) * normals[i, axis] ** 4
            inliers[axis] += weight * is_inlier
            totals[axis] += weight
    return inliers / totals
