"""A frame's surfels: what is registered against the local map, and added to it."""

from dataclasses import dataclass, replace

import numpy as np

from ringodom.config import OdometryConfig
from ringodom.registration.deskew import SweepPath, SweepRotations
from ringodom.registration.edges import edge_lines
from ringodom.registration.features import Features
from ringodom.registration.ring_features import EDGE, SURFACE, ring_labels
from ringodom.registration.sampling import smoothest_per_voxel, smoothness_weights, voxel_downsample
from ringodom.scan.encoder import Matrix
from ringodom.scan.surface import surface_of

from .frame import Frame

COLUMNS = 720  # of the range image that they are taken from
_CANDIDATE_SPACING = 0.75  # times the voxel size, between the cells whose normals are computed
_HALF_WEIGHT_ROUGHNESS = 0.01  # metres
_HALF_WEIGHT_RANGE = 30.0  # metres, for an upright surfel in a street; it goes with the square of the scene's scale
_LEVEL_WEIGHT = 0.3
_LEVEL_COSINE = 0.8  # between a level surfel's normal and the sensor's axis


@dataclass(frozen=True)
class ScanSurfels:
    """In the frame's coordinates, as they were measured."""

    features: Features
    offsets: np.ndarray | None  # seconds from the frame's time, if it is skewed

    def select(self, indices: np.ndarray) -> "ScanSurfels":
        return ScanSurfels(self.features.select(indices), None if self.offsets is None else self.offsets[indices])

    def constant_velocity_path(self, twist: np.ndarray, measured: SweepRotations | None = None) -> SweepPath | None:
        return None if self.offsets is None else SweepPath.constant_velocity(self.offsets, twist, measured)

    def deskewed(self, path: SweepPath | None) -> Features:
        if path is None or self.offsets is None:
            return self.features
        return path.deskew(self.features, self.offsets)


class SurfelExtractor:
    """`scale` is the scene's: the factor on all lengths."""

    def __init__(self, config: OdometryConfig, threads: int | None) -> None:
        self._config = config
        self._threads = threads

    def extract(self, frame: Frame, scale: float) -> ScanSurfels:
        """The smoothest surfel of each voxel, from all the frame's LiDARs."""
        parts = []
        offsets = []
        for lidar in frame.lidars:
            if not lidar.setup.usable:
                continue
            image = lidar.range_image(COLUMNS)
            features, cells = self._features(image, scale)
            parts.append(features if lidar is frame.primary else features.transformed(lidar.setup.T_frame_lidar))
            if frame.skewed:
                offsets.append(lidar.cell_offsets(image, cells))
        return ScanSurfels(Features.joined(parts), np.concatenate(offsets) if frame.skewed else None)

    def downsample(self, surfels: ScanSurfels, scale: float) -> ScanSurfels:
        """The registration's source. Level surfels are many and say nothing of the way ahead, so fewer are kept."""
        is_level = _is_level(surfels.features)
        chosen = []
        for group, voxel_size in (
            (np.flatnonzero(is_level), self._config.level_voxel_size_m),
            (np.flatnonzero(~is_level), self._config.upright_voxel_size_m),
        ):
            chosen.append(group[voxel_downsample(surfels.features.select(group), voxel_size * scale)])
        return surfels.select(np.concatenate(chosen))

    def _features(self, image: Matrix, scale: float) -> tuple[Features, np.ndarray]:
        """The features of one range image, and their cells."""
        voxel_size = self._config.voxel_size_m * scale
        surface = surface_of(image, voxel_size * _CANDIDATE_SPACING, self._threads)
        labels = None if self._config.points == "smooth" else ring_labels(image, self._config.points).ravel()
        roughness = surface.roughness
        if labels is not None:
            roughness = np.where(labels[surface.cells] == SURFACE, roughness, np.inf)

        chosen = smoothest_per_voxel(surface.points, roughness, voxel_size)
        weights = np.ones(len(chosen))
        if "roughness" in self._config.weighting:
            weights = smoothness_weights(roughness[chosen], _HALF_WEIGHT_ROUGHNESS)
        features = Features.surfels(surface.points.take(chosen, axis=0), surface.normals.take(chosen, axis=0), weights)
        cells = surface.cells[chosen]

        if labels is not None:
            edge_cells = np.flatnonzero(labels == EDGE)
            edges, straight = edge_lines(image.vertices.reshape(-1, 3)[edge_cells])
            features = Features.joined([edges, features])
            cells = np.concatenate([edge_cells[straight], cells])
        return self._weighted_by_place(features, scale), cells

    def _weighted_by_place(self, features: Features, scale: float) -> Features:
        """Near upright surfels count for less: a range error of b metres at range r stretches the path by up to b / r.

        Near level ones stretch nothing, and constrain height, roll and pitch best, so their weight ignores the range.
        """
        upright_factor: np.ndarray | float = 1.0
        if "range" in self._config.weighting:
            range_to_the_fourth = np.einsum("ij,ij->i", features.points, features.points) ** 2
            upright_factor = range_to_the_fourth / (range_to_the_fourth + (_HALF_WEIGHT_RANGE * scale**2) ** 4)
        level_factor = _LEVEL_WEIGHT if "slope" in self._config.weighting else 1.0
        weights = features.weights * np.where(_is_level(features), level_factor, upright_factor)
        return replace(features, weights=weights.astype(np.float32))


def _is_level(features: Features) -> np.ndarray:
    return (np.abs(features.directions[:, 2]) > _LEVEL_COSINE) & ~features.is_line
