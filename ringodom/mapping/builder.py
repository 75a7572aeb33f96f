"""The second pass over a recording: from scans and their final poses to the map."""

from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np

from ringodom import workers
from ringodom.config import Config
from ringodom.geometry.se3 import pose, transform
from ringodom.ground.segmenter import mounted_logits
from ringodom.inference.model import Model
from ringodom.odometry.deskewed import Deskewing
from ringodom.odometry.frame import LidarScan
from ringodom.scan.encoder import Matrix
from ringodom.scan.render import corrected_points
from ringodom.scan.scan import Scan
from ringodom.scan.surface import surface_of

from .intensity import BINS_PER_BEAM, IntensityNormaliser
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


class MapBuilder:
    """With `level`, the map's z is known to be up."""

    def __init__(self, config: Config, ground_model: Model, voxel_size: float, level: bool) -> None:
        self._config = config
        self._level = level
        self._ground_model = ground_model
        self._ground_logit = np.log(config.ground.threshold / (1 - config.ground.threshold))
        self._map = VoxelMap(voxel_size, _POINT_FIELDS)
        self._normaliser = IntensityNormaliser()
        self._insertion: Future[None] | None = None  # runs on another core while the next scan is encoded

    def add(self, scan: Scan, deskewing: Deskewing, T_map_sensor: np.ndarray) -> None:
        first_beam = 0
        for lidar in deskewing.lidars(scan):
            if lidar.setup.usable:
                self._add_lidar(lidar, deskewing, T_map_sensor, first_beam)
            first_beam += lidar.setup.sensor.beams

    def cloud(self) -> Cloud:
        self._wait()
        raw = self._map.fields["intensity"]
        bins = self._map.fields["intensity_bin"]
        normalised = self._normaliser.normalise(raw, bins)
        return Cloud(self._map.points, normalised, raw, self._map.ground, bins // BINS_PER_BEAM)

    def _add_lidar(self, lidar: LidarScan, deskewing: Deskewing, T_map_sensor: np.ndarray, first_beam: int) -> None:
        image = lidar.range_image(self._ground_model.info.columns)
        chosen = self._sample(image)
        xyzi = corrected_points(lidar.scan, image.sensor, lidar.setup.T_frame_lidar).take(chosen, axis=0)
        points = transform(T_map_sensor, deskewing.deskew(xyzi[:, :3].astype(float), lidar, image, chosen))

        cells = image.cells[chosen]
        beams = first_beam + cells // image.columns
        ranges = np.hypot(image.polar.depth[chosen], image.polar.height[chosen])
        cosines = _incidence_cosines(image)[cells]
        mount = self._mount(lidar, T_map_sensor)

        def insert() -> None:
            logits = mounted_logits(self._ground_model, lidar.scan, image, mount)[1]
            fields = np.empty(len(points), _POINT_FIELDS)
            fields["intensity"] = np.clip(np.nan_to_num(xyzi[:, 3]), 0, 1)
            fields["intensity_bin"] = self._normaliser.add(fields["intensity"], beams, ranges, cosines)
            self._map.add(points, logits[chosen] > self._ground_logit, fields)

        self._wait()
        self._insertion = workers.start(insert, self._config.threads)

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
        """The indices of the points to add. Near the sensor a ring puts dozens into a voxel; most are skipped."""
        depth = image.polar.depth
        points_per_ring = max(int(np.count_nonzero(depth)), 1) / image.sensor.beams
        spacing = depth * np.float32(2 * np.pi / points_per_ring)
        # Fibonacci hashing gives each point a number from 0 to 255, evenly spread along any run of indices.
        hashed = (np.arange(len(depth), dtype=np.uint32) * np.uint32(2654435769)) >> np.uint32(24)
        is_kept = hashed < spacing * np.float32(_POINTS_PER_VOXEL * 256 / self._map.voxel_size)
        return np.flatnonzero(is_kept & (depth <= self._config.map.max_range_m))


def _incidence_cosines(image: Matrix) -> np.ndarray:
    """For each cell, the cosine between its ray and its normal; NaN where it has no normal."""
    surface = surface_of(image)
    cosines = np.full(image.channels[0].size, np.nan, np.float32)
    cosines[surface.cells] = (surface.normals * surface.points).sum(axis=1) / np.linalg.norm(surface.points, axis=1)
    return cosines
