"""The last pass over a recording: from scans and their final poses to the map."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ringodom import workers
from ringodom.config import Config
from ringodom.geometry.se3 import invert, pose, transform
from ringodom.geometry.voxel_grid import VoxelGrid
from ringodom.ground.segmenter import mounted_logits
from ringodom.inference.model import Model
from ringodom.odometry.deskewed import Deskewing
from ringodom.odometry.frame import LidarScan
from ringodom.scan.encoder import Matrix
from ringodom.scan.scan import Scan
from ringodom.scan.surface import surface_of

from .intensity import BINS_PER_BEAM, IntensityNormaliser
from .moving import MovingPoints
from .views import Views
from .voxel_map import VoxelMap

_MAX_TILT = 0.2  # radians of tilt that the ground network is trained for
_POINTS_PER_VOXEL = 3  # of one ring; they are enough to pick a central one from
_POINT_FIELDS = np.dtype([("intensity", np.float32), ("intensity_bin", np.int32)])


@dataclass(frozen=True)
class Cloud:
    points: np.ndarray  # (N, 3) float64
    intensity: np.ndarray
    raw_intensity: np.ndarray
    ground: np.ndarray
    beam: np.ndarray  # a rig's second LiDAR goes on counting where the first ends
    removed: np.ndarray  # (M, 3) the centres of the voxels that are empty because all their points moved


class _Part(NamedTuple):
    """One LiDAR's part of a scan."""

    image: Matrix
    scan: Scan
    valid: np.ndarray  # the indices of its valid points
    points: np.ndarray  # those, deskewed, in the LiDAR's frame
    is_ground: np.ndarray
    T_map_lidar: np.ndarray
    first_beam: int


class MapBuilder:
    """With `level`, the map's z is known to be up. Without `views`, nothing is found to have moved.

    `on_mask` gets each scan's number, and which of its primary LiDAR's points moved.
    """

    def __init__(
        self,
        config: Config,
        ground_model: Model,
        voxel_size: float,
        level: bool,
        views: Views | None = None,
        on_mask: Callable[[int, np.ndarray], None] | None = None,
    ) -> None:
        self._config = config
        self._level = level
        self._views = views
        self._on_mask = on_mask
        self._ground_model = ground_model
        self._ground_logit = np.log(config.ground.threshold / (1 - config.ground.threshold))
        self._map = VoxelMap(voxel_size, _POINT_FIELDS)
        self._removed = VoxelGrid(voxel_size)
        self._normaliser = IntensityNormaliser()
        self._insertion: Future[None] | None = None  # runs on another core while the next scan is encoded

    def add(self, number: int, scan: Scan, deskewing: Deskewing, T_map_sensor: np.ndarray) -> None:
        first_beam = 0
        for index, lidar in enumerate(deskewing.lidars(scan)):
            if lidar.setup.usable:
                part = self._prepare(lidar, deskewing, T_map_sensor, first_beam)
                self._wait()
                self._insertion = workers.start(partial(self._insert, number, index, part), self._config.threads)
            first_beam += lidar.setup.sensor.beams

    def cloud(self) -> Cloud:
        self._wait()
        raw = self._map.fields["intensity"]
        bins = self._map.fields["intensity_bin"]
        normalised = self._normaliser.normalise(raw, bins)
        voxels = self._removed.coordinates[: self._removed.count]
        removed = (voxels[~self._map.holds(voxels)] + 0.5) * self._removed.size
        return Cloud(self._map.points, normalised, raw, self._map.ground, bins // BINS_PER_BEAM, removed)

    def _prepare(self, lidar: LidarScan, deskewing: Deskewing, T_map_sensor: np.ndarray, first_beam: int) -> _Part:
        image = lidar.range_image(self._ground_model.info.columns)
        valid, points = deskewing.valid_points(lidar, image)
        logits = mounted_logits(self._ground_model, lidar.scan, image, self._mount(lidar, T_map_sensor))[1]
        points = transform(invert(lidar.setup.T_frame_lidar), points)
        T_map_lidar = T_map_sensor @ lidar.setup.T_frame_lidar
        return _Part(image, lidar.scan, valid, points, logits[valid] > self._ground_logit, T_map_lidar, first_beam)

    def _insert(self, number: int, index: int, part: _Part) -> None:
        is_added = self._sample(part.image)[part.valid]
        if self._views:
            moved = MovingPoints(self._views, number, index, part.T_map_lidar).mask(part.points, part.is_ground)
            if self._on_mask and index == 0:
                mask = np.zeros(len(part.scan), bool)
                mask[part.valid] = moved
                self._on_mask(number, mask)
            if not self._config.map.keep_moving:
                self._removed.add(transform(part.T_map_lidar, part.points[is_added & moved]))
                is_added &= ~moved

        image = part.image
        chosen = part.valid[is_added]
        cells = image.cells[chosen]
        beams = part.first_beam + cells // image.columns
        ranges = np.hypot(image.polar.depth[chosen], image.polar.height[chosen])
        fields = np.empty(len(chosen), _POINT_FIELDS)
        fields["intensity"] = np.clip(np.nan_to_num(part.scan.intensity[chosen]), 0, 1)
        cosines = _incidence_cosines(image)[cells]
        fields["intensity_bin"] = self._normaliser.add(fields["intensity"], beams, ranges, cosines)
        points = transform(part.T_map_lidar, part.points.compress(is_added, axis=0))
        self._map.add(points, part.is_ground[is_added], fields)

    def _wait(self) -> None:
        if self._insertion:
            self._insertion.result()

    def _mount(self, lidar: LidarScan, T_map_sensor: np.ndarray) -> np.ndarray | None:
        """The LiDAR's attitude, if it is tilted by more than the ground network is trained for."""
        R_level_lidar = lidar.setup.T_frame_lidar[:3, :3]
        if self._level:
            R_level_lidar = T_map_sensor[:3, :3] @ R_level_lidar
        return None if R_level_lidar[2, 2] > np.cos(_MAX_TILT) else pose(R_level_lidar)

    def _sample(self, image: Matrix) -> np.ndarray:
        """Which points to add. Near the sensor a ring puts dozens into a voxel; most are skipped."""
        depth = image.polar.depth
        points_per_ring = max(int(np.count_nonzero(depth)), 1) / image.sensor.beams
        spacing = depth * np.float32(2 * np.pi / points_per_ring)
        # Fibonacci hashing gives each point a number from 0 to 255, evenly spread along any run of indices.
        hashed = (np.arange(len(depth), dtype=np.uint32) * np.uint32(2654435769)) >> np.uint32(24)
        is_kept = hashed < spacing * np.float32(_POINTS_PER_VOXEL * 256 / self._map.voxel_size)
        is_clear = depth**2 + image.polar.height**2 >= self._config.map.min_range_m**2
        return is_kept & is_clear & (depth <= self._config.map.max_range_m)


def _incidence_cosines(image: Matrix) -> np.ndarray:
    """For each cell, the cosine between its ray and its normal; NaN where it has no normal."""
    surface = surface_of(image)
    cosines = np.full(image.channels[0].size, np.nan, np.float32)
    cosines[surface.cells] = (surface.normals * surface.points).sum(axis=1) / np.linalg.norm(surface.points, axis=1)
    return cosines
