"""Edge features as lines, and correspondences for a mixture of edges and surfels, as in LOAM."""

import numpy as np

from ringodom.lazy import cKDTree

from .correspondences import Correspondences
from .features import Features
from .matchers import MIN_COSINE, PlaneMatcher

_NEIGHBOURS = 5
_MAX_NEIGHBOUR_DISTANCE = 1.5  # metres
_MIN_VARIANCE_RATIO = 9  # along a line over across it
_EDGE_WEIGHT = 0.3


def edge_lines(points: np.ndarray) -> tuple[Features, np.ndarray]:
    """The edge points that line up with their neighbours, each with that line's direction, and their indices."""
    if len(points) < _NEIGHBOURS:
        return Features.empty(), np.zeros(0, np.int64)
    distances, neighbours = cKDTree(points).query(points, _NEIGHBOURS)
    offsets = points[neighbours] - points[neighbours].mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets)
    is_straight = variances[:, 2] > _MIN_VARIANCE_RATIO * variances[:, 1]
    chosen = np.flatnonzero(is_straight & (distances[:, -1] < _MAX_NEIGHBOUR_DISTANCE))
    return Features.lines(points[chosen], axes[chosen, :, 2], np.full(len(chosen), _EDGE_WEIGHT)), chosen


class EdgePlaneMatcher(PlaneMatcher):
    """Two surfels give a point-to-plane residual. Two edges give two residuals, across the target's line."""

    @property
    def possible_residuals(self) -> int:
        return len(self.source) + int(self.source.is_line.sum())

    def _correspondences(self, T_target_source: np.ndarray) -> Correspondences:
        matched = self.nearest >= 0
        target_is_line = np.zeros(len(self.source), bool)
        target_is_line[matched] = self.target.features.is_line[self.nearest[matched]]
        both_surfels = ~self.source.is_line & ~target_is_line
        both_edges = self.source.is_line & target_is_line
        on_planes = self._on_planes(np.where(both_surfels, self.nearest, np.int32(-1)), T_target_source)
        return Correspondences.joined(on_planes, self._on_lines(np.flatnonzero(both_edges), T_target_source))

    def _on_lines(self, source_index: np.ndarray, T_target_source: np.ndarray) -> Correspondences:
        source = self.source.select(source_index).transformed(T_target_source)
        target = self.target.features.select(self.nearest[source_index])
        parallel = np.abs(np.einsum("ij,ij->i", source.directions, target.directions)) > MIN_COSINE
        directions = target.directions[parallel].astype(float)
        is_steep = np.abs(directions[:, 2:]) > 0.5
        first_normals = np.cross(np.where(is_steep, [1.0, 0, 0], [0, 0, 1.0]), directions)
        first_normals /= np.linalg.norm(first_normals, axis=1, keepdims=True)
        normals = np.concatenate([first_normals, np.cross(directions, first_normals)])
        weights = np.sqrt(source.weights * target.weights)[parallel].astype(float)
        return self._gathered(np.tile(source_index[parallel], 2), normals, np.tile(weights, 2))
