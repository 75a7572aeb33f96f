"""Correspondences between Collar Line Segments, which registration makes cross each other."""

from collections.abc import Sequence

import numpy as np

from ringodom.geometry.se3 import invert, moved, transform, turned
from ringodom.kernels import kernel

from .correspondences import Correspondences
from .features import FeatureIndex, Features
from .matchers import Matcher
from .solver import MIN_RESIDUALS

_MIN_SQUARED_SINE = 0.01  # of the angle between two lines; below it they span no plane
_HALF_WEIGHT_SQUARED_SINE = 0.1
_MAX_SLIDE = 1.0  # metres from a segment's midpoint to its closest point


class LineMatcher(Matcher):
    """Pairs lines by nearest midpoint. The residual is the distance between the infinite lines.

    The closest `kept_share` of the pairs are kept. None keeps those closer than the mean, as published.
    """

    def __init__(self, source: Features, target: FeatureIndex, kept_share: float | None = 1.0) -> None:
        super().__init__(source, target)
        self._kept_share = kept_share

    def _correspondences(self, T_target_source: np.ndarray) -> Correspondences:
        source, target = self.source, self.target.features
        source_index, normals, weights, slides = _common_normals(
            source.points,
            source.directions,
            source.weights,
            target.points,
            target.directions,
            target.weights,
            self.nearest,
            T_target_source,
        )
        midpoints = self._gathered(source_index, normals, weights)
        # Moving to the source line's closest point leaves the residual as it is, and makes its derivative exact.
        closest = midpoints.source + slides[:, None] * source.directions.take(source_index, axis=0)
        pairs = midpoints._replace(source=closest)
        if self._kept_share == 1 or pairs.size < 2 * MIN_RESIDUALS:
            return pairs
        distances = midpoints.distances(T_target_source)
        limit = distances.mean() if self._kept_share is None else np.quantile(distances, self._kept_share)
        return pairs.select(np.flatnonzero(distances <= limit))


class JointLineMatcher(Matcher):
    """Pairs one source with several clouds. Each has its matcher and its `T_target_cloud`, and they share one solve."""

    def __init__(self, matchers: Sequence[tuple[LineMatcher, np.ndarray]]) -> None:
        super().__init__(matchers[0][0].source, matchers[0][0].target)
        self._matchers = matchers

    @property
    def possible_residuals(self) -> int:
        return sum(matcher.possible_residuals for matcher, _ in self._matchers)

    def match(self, T_target_source: np.ndarray) -> Correspondences:
        return self._correspondences(T_target_source)

    def _correspondences(self, T_target_source: np.ndarray) -> Correspondences:
        parts = []
        for matcher, T_target_cloud in self._matchers:
            pairs = matcher.match(invert(T_target_cloud) @ T_target_source)
            normals = pairs.normals @ T_target_cloud[:3, :3].T
            parts.append(pairs._replace(target=transform(T_target_cloud, pairs.target), normals=normals))
        return Correspondences.joined(*parts)


@kernel
def _common_normals(
    source: np.ndarray,
    source_directions: np.ndarray,
    source_weights: np.ndarray,
    target: np.ndarray,
    target_directions: np.ndarray,
    target_weights: np.ndarray,
    nearest: np.ndarray,
    T: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For the pairs that are not parallel: the source index, the common normal, the weight, and how far along the
    source line its closest point lies (Veľas 2020, equation 5.9)."""
    source_index = np.empty(len(nearest), np.int64)
    normals = np.empty((len(nearest), 3))
    weights = np.empty(len(nearest))
    slides = np.empty(len(nearest))
    count = 0
    for i, j in enumerate(nearest):
        if j < 0:
            continue
        ux, uy, uz = turned(T, source_directions[i, 0], source_directions[i, 1], source_directions[i, 2])
        vx, vy, vz = target_directions[j, 0], target_directions[j, 1], target_directions[j, 2]
        nx, ny, nz = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
        squared_sine = nx * nx + ny * ny + nz * nz
        if squared_sine < _MIN_SQUARED_SINE:
            continue
        to_unit = 1 / np.sqrt(squared_sine)
        source_index[count] = i
        normals[count, 0], normals[count, 1], normals[count, 2] = to_unit * nx, to_unit * ny, to_unit * nz
        crossing = squared_sine / (squared_sine + _HALF_WEIGHT_SQUARED_SINE)
        weights[count] = source_weights[i] * target_weights[j] * crossing

        x, y, z = moved(T, source[i, 0], source[i, 1], source[i, 2])
        wx, wy, wz = x - target[j, 0], y - target[j, 1], z - target[j, 2]
        cosine = ux * vx + uy * vy + uz * vz
        along_source = ux * wx + uy * wy + uz * wz
        along_target = vx * wx + vy * wy + vz * wz
        slides[count] = min(max((cosine * along_target - along_source) / squared_sine, -_MAX_SLIDE), _MAX_SLIDE)
        count += 1
    return source_index[:count], normals[:count], weights[:count], slides[:count]
