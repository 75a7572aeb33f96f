"""A frame's surfels: what is registered against the local map, added to it, and checked against free space."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ringodom.config import OdometryConfig
from ringodom.geometry.se3 import is_identity
from ringodom.geometry.vectors import vectors_at
from ringodom.kernels import kernel
from ringodom.registration.deskew import SweepPath, SweepRotations
from ringodom.registration.edges import edge_lines
from ringodom.registration.features import Features
from ringodom.registration.ring_features import EDGE, SURFACE, ring_labels
from ringodom.registration.sampling import smoothest_per_voxel, smoothness_weights, voxel_downsample
from ringodom.scan.encoder import Matrix
from ringodom.scan.surface import surface_of

from .lidar_scan import LidarScan

_CANDIDATE_SPACING = 0.75  # times the voxel size, between the cells whose normals are computed
_HALF_WEIGHT_ROUGHNESS = 0.01  # metres
_HALF_WEIGHT_RANGE = 30.0  # metres, for an upright surfel in a street; it goes with the square of the scene's scale
_LEVEL_WEIGHT = 0.3
_LEVEL_COSINE = 0.8  # between a level surfel's normal and the sensor's axis


@dataclass(frozen=True)
class ScanSurfels:
    """In the frame's coordinates, as they were measured."""

    features: Features
    cells: np.ndarray  # in their own LiDAR's range image
    roughness: np.ndarray  # metres; infinite for an edge
    is_level: np.ndarray
    offsets: np.ndarray | None = None  # seconds from the frame's time, if it is skewed

    @classmethod
    def empty(cls) -> "ScanSurfels":
        return cls(Features.empty(), np.zeros(0, np.int64), np.zeros(0, np.float32), np.zeros(0, bool))

    @classmethod
    def joined(cls, parts: list["ScanSurfels"]) -> "ScanSurfels":
        if len(parts) == 1:
            return parts[0]
        offsets = [part.offsets for part in parts if part.offsets is not None]
        return cls(
            Features.joined([part.features for part in parts]),
            np.concatenate([part.cells for part in parts]),
            np.concatenate([part.roughness for part in parts]),
            np.concatenate([part.is_level for part in parts]),
            np.concatenate(offsets) if offsets else None,
        )

    def select(self, indices: np.ndarray) -> "ScanSurfels":
        cells, roughness, is_level = (values.take(indices) for values in (self.cells, self.roughness, self.is_level))
        offsets = None if self.offsets is None else self.offsets.take(indices)
        return ScanSurfels(self.features.select(indices), cells, roughness, is_level, offsets)

    def constant_velocity_path(self, twist: np.ndarray, measured: SweepRotations | None = None) -> SweepPath | None:
        return None if self.offsets is None else SweepPath.constant_velocity(self.offsets, twist, measured)

    def deskewed(self, path: SweepPath | None) -> Features:
        if path is None or self.offsets is None:
            return self.features
        return path.deskew(self.features, self.offsets)


class SurfelExtractor:
    """`scale` is the scene's: the factor on all lengths."""

    def __init__(self, config: OdometryConfig, columns: int) -> None:
        self.columns = columns
        self._config = config

    def extract(self, lidars: Sequence[LidarScan], scale: float) -> ScanSurfels:
        """The smoothest surfel of each voxel, from each LiDAR."""
        usable = [lidar for lidar in lidars if lidar.setup.usable]
        skewed = any(lidar.setup.skewed for lidar in usable)
        parts = []
        for lidar in usable:
            image = lidar.range_image(self.columns)
            surfels = self._weighted_by_place(self._surfels(image, scale), scale)
            if lidar.setup.azimuth_error:
                surfels = replace(surfels, features=lidar.setup.azimuth_error.removed_from(surfels.features))
            if not is_identity(lidar.setup.T_frame_lidar):
                surfels = replace(surfels, features=surfels.features.transformed(lidar.setup.T_frame_lidar))
            parts.append(replace(surfels, offsets=lidar.cell_offsets(image, surfels.cells)) if skewed else surfels)
        return ScanSurfels.joined(parts)

    def downsample(self, surfels: ScanSurfels, scale: float) -> ScanSurfels:
        """The registration's source. Level surfels are many and say nothing of the way ahead, so fewer are kept."""
        level_size = self._config.level_voxel_size_m * scale
        upright_size = self._config.upright_voxel_size_m * scale
        level = voxel_downsample(surfels.features, level_size, among=surfels.is_level)
        upright = voxel_downsample(surfels.features, upright_size, among=~surfels.is_level)
        return surfels.select(np.concatenate([level, upright]))

    def _surfels(self, image: Matrix, scale: float) -> ScanSurfels:
        voxel_size = self._config.voxel_size_m * scale
        surface = surface_of(image, voxel_size * _CANDIDATE_SPACING)
        labels = None if self._config.points == "smooth" else ring_labels(image, self._config.points).ravel()
        roughness = surface.roughness
        if labels is not None:
            roughness = np.where(labels[surface.cells] == SURFACE, roughness, np.inf)

        chosen = smoothest_per_voxel(surface.points, roughness, voxel_size)
        roughness = roughness.take(chosen)
        half_weight_roughness = _HALF_WEIGHT_ROUGHNESS if "roughness" in self._config.weighting else np.inf
        weights = smoothness_weights(roughness, half_weight_roughness)
        features = Features.surfels(vectors_at(surface.points, chosen), vectors_at(surface.normals, chosen), weights)
        is_level = np.abs(features.directions[:, 2]) > _LEVEL_COSINE
        surfels = ScanSurfels(features, surface.cells.take(chosen), roughness, is_level)
        if labels is None:
            return surfels

        edge_cells = np.flatnonzero(labels == EDGE)
        lines, straight = edge_lines(image.vertices.reshape(-1, 3)[edge_cells])
        edges = ScanSurfels(lines, edge_cells[straight], np.full(len(lines), np.inf), np.zeros(len(lines), bool))
        return ScanSurfels.joined([edges, surfels])

    def _weighted_by_place(self, surfels: ScanSurfels, scale: float) -> ScanSurfels:
        """Near upright surfels count for less: a range error of b metres at range r stretches the path by up to b / r.

        Near level ones stretch nothing, and constrain height, roll and pitch best, so their weight ignores the range.
        """
        features = surfels.features
        half_weight_range = _HALF_WEIGHT_RANGE * scale**2 if "range" in self._config.weighting else 0.0
        level_factor = _LEVEL_WEIGHT if "slope" in self._config.weighting else 1.0
        factors = _factors_by_place(features.points, surfels.is_level, half_weight_range, level_factor)
        return replace(surfels, features=replace(features, weights=features.weights * factors))


@kernel
def _factors_by_place(
    points: np.ndarray, is_level: np.ndarray, half_weight_range: float, level_factor: float
) -> np.ndarray:
    factors = np.empty(len(points), np.float32)
    for i in range(len(points)):
        range_to_the_fourth = (points[i, 0] ** 2 + points[i, 1] ** 2 + points[i, 2] ** 2) ** 2
        upright_factor = range_to_the_fourth / (range_to_the_fourth + half_weight_range**4)
        factors[i] = level_factor if is_level[i] else upright_factor
    return factors
