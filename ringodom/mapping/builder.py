"""From scans and their final poses to the map."""

from dataclasses import dataclass

import numpy as np

from ringodom import workers
from ringodom.geometry.se3 import difference, from_vector, invert, pose
from ringodom.ground.segmenter import mounted_logits
from ringodom.inference.model import Model
from ringodom.navigation.imu import Imu
from ringodom.odometry.frame import Frame
from ringodom.registration.deskew import SweepPath, knots_for
from ringodom.registration.icp import Features
from ringodom.scan.encoder import COLUMNS, Matrix
from ringodom.scan.render import corrected_points
from ringodom.scan.surface import surface_of

from .intensity import PER_BEAM, IntensityNormaliser
from .voxel_map import VoxelMap

_MAX_TILT = 0.2  # radians that the ground network is trained to bear


@dataclass(frozen=True)
class Cloud:
    points: np.ndarray  # (N, 3) float64
    intensity: np.ndarray
    raw_intensity: np.ndarray
    ground: np.ndarray
    beam: np.ndarray  # counted on through the sensors


class MapBuilder:
    """`poses` are `T_map_sensor` at `times`. With `level`, the map's z is known to be up."""

    def __init__(
        self,
        poses: np.ndarray,
        times: np.ndarray,
        voxel: float,
        max_range: float,
        ground_model: Model,
        imu: Imu | None,
        level: bool,
        threads: int | None = None,
    ) -> None:
        self._poses, self._times, self._max_range = poses, times, max_range
        self._model, self._imu, self._level = ground_model, imu, level
        self._map, self._normaliser = VoxelMap(voxel, 2), IntensityNormaliser()
        self._threads, self._storing = threads, workers.start(lambda: None, 1)

    def add(self, frame: Frame) -> None:
        first_beam = 0
        for part, T_sensor_part in frame.parts():
            if not part.empty:
                self._add(part, T_sensor_part, frame, first_beam)
            first_beam += part.sensor.beams

    def cloud(self) -> Cloud:
        self._storing.result()
        raw, bins = self._map.values[:, 0], self._map.values[:, 1].astype(int)
        return Cloud(self._map.points, self._normaliser.normalise(raw, bins), raw, self._map.ground, bins // PER_BEAM)

    def _add(self, part: Frame, T_sensor_part: np.ndarray, frame: Frame, first_beam: int) -> None:
        matrix = part.matrix(COLUMNS)
        used = self._worth_adding(matrix)
        cells, ranges = matrix.cells[used], np.hypot(matrix.polar.depth[used], matrix.polar.height[used])
        surface, cosines = surface_of(matrix), np.full(matrix.channels[0].size, np.nan, np.float32)
        cosines[surface.cells] = (surface.normals * surface.points).sum(axis=1) / np.linalg.norm(surface.points, axis=1)
        xyzi = corrected_points(part.scan, part.sensor, T_sensor_part).take(used, axis=0)
        intensity = np.clip(np.nan_to_num(xyzi[:, 3]), 0, 1)
        offsets = (part.point_offsets(matrix, used) if part.skewed else np.zeros(len(used))) + (part.time - frame.time)
        path = SweepPath(knots := knots_for(offsets), self._sweep(frame.number, knots))
        moved = path.deskew(Features(xyzi[:, :3].astype(float), xyzi), offsets)
        R_map_part = self._poses[frame.number, :3, :3] @ T_sensor_part[:3, :3]
        upright = R_map_part if self._level else T_sensor_part[:3, :3]
        mount = None if upright[2, 2] > np.cos(_MAX_TILT) else pose(upright)

        def store() -> None:
            ground = mounted_logits(self._model, part.scan, matrix, mount)[1] > 0
            bins = self._normaliser.add(intensity, first_beam + cells // COLUMNS, ranges, cosines[cells])
            self._map.add(moved.points, ground[used], np.column_stack([intensity, bins]).astype(np.float32))

        self._storing.result()
        self._storing = workers.start(store, self._threads)  # while the next scan is encoded

    def _worth_adding(self, matrix: Matrix) -> np.ndarray:
        """Close to the sensor a ring puts dozens of points into one voxel. About three are enough to pick from."""
        depth = matrix.polar.depth
        apart = depth * np.float32(2 * np.pi * matrix.sensor.beams / max(int(np.count_nonzero(depth)), 1))
        scattered = (np.arange(len(depth), dtype=np.uint32) * np.uint32(2654435769)) >> np.uint32(24)  # golden ratio
        return np.flatnonzero((scattered < apart * np.float32(3 * 256 / self._map.voxel)) & (depth <= self._max_range))

    def _sweep(self, index: int, offsets: np.ndarray) -> np.ndarray:
        """`T_map_sensor` during a sweep: a parabola through this pose and its neighbours, turning as the IMU says."""
        T, time = self._poses[index], self._times[index]
        around = [k for k in (index - 1, index + 1) if 0 <= k < len(self._poses)]
        powers = np.arange(1, len(around) + 1)
        motions = np.array([difference(T, self._poses[k]) for k in around]).reshape(-1, 6)
        terms = np.linalg.lstsq((self._times[around] - time)[:, None] ** powers, motions)[0] if around else motions
        local = np.array([from_vector(vector) for vector in offsets[:, None] ** powers @ terms])
        if self._imu and (turns := self._imu.turns(time, offsets)) is not None:
            # The IMU gives the shape of the turn. What it misses between the neighbours, its bias, is taken out.
            bias = np.zeros(6)
            if len(around) == 2:
                seen, (start, end) = invert(self._poses[index - 1]) @ self._poses[index + 1], self._times[around]
                bias = difference(seen, pose(self._imu.rotation_between(start, end), seen[:3, 3])) / (end - start)
            local[:, :3, :3] = turns @ np.array([from_vector(-bias * offset)[:3, :3] for offset in offsets])
        return T @ local
