"""The keyframe policy: which scans go into the local map, and at what scale."""

from concurrent.futures import Future
from functools import partial

import numpy as np

from ringodom import workers
from ringodom.config import OdometryConfig
from ringodom.geometry.se3 import exceeds
from ringodom.registration.edges import EdgePlaneMatcher
from ringodom.registration.features import Features
from ringodom.registration.local_map import LocalMap
from ringodom.registration.matchers import Matcher, PlaneMatcher, PointMatcher
from ringodom.registration.robust import Robust
from ringodom.scan.encoder import DEPTH, HIT

from .deskewed import DeskewedScan
from .frame import Frame
from .surfels import COLUMNS

_STREET_RANGE = 30.0  # metres that a sensor sees at least, in a street
_ROOM_SCALE = 0.25
_RESCALE_EVERY = 10  # frames
_STEADY_SCALE = (0.6, 1.6)  # ratios to the present scale that are not worth a change


def scene_scale(frame: Frame, config: OdometryConfig) -> float:
    """The factor on all lengths: 1 in a street and a quarter in rooms, by how far the sensor sees."""
    if config.scene_scale is not None:
        return config.scene_scale
    channels = frame.range_image(COLUMNS).channels
    far = 10 ** np.quantile(channels[DEPTH][channels[HIT] > 0], 0.98)
    return float(np.clip(far / _STREET_RANGE, _ROOM_SCALE, 1))


def local_map_of(
    surfels: Features, T_world_sensor: np.ndarray, config: OdometryConfig, scale: float, threads: int | None = 1
) -> LocalMap:
    """A new map that holds one scan."""
    matcher: type[Matcher] = PlaneMatcher if config.points == "smooth" else EdgePlaneMatcher
    if config.residual == "point":
        matcher = PointMatcher
    robust = Robust.parse(config.robust) if config.robust else None
    local_map = LocalMap(*_voxel_size_and_radius(config, scale), config.max_map_points, matcher, robust, threads)
    local_map.add(surfels, T_world_sensor)
    return local_map


class KeyframeMap:
    """The local map, from its first keyframe on."""

    def __init__(
        self, first: DeskewedScan, T_world_sensor: np.ndarray, config: OdometryConfig, threads: int | None
    ) -> None:
        self.scale = first.scene_scale
        self._config = config
        self._threads = threads
        self._map = local_map_of(first.surfels, T_world_sensor, config, self.scale, threads)
        self._T_world_keyframe = T_world_sensor
        self._insertion: Future[None] | None = None  # runs on another core while the next scan is encoded

    @property
    def local_map(self) -> LocalMap:
        if self._insertion:
            self._insertion.result()
        return self._map

    def update(self, frame: Frame, scan: DeskewedScan, T_world_sensor: np.ndarray) -> None:
        """A standing sensor adds no keyframe, and so cannot drift."""
        if frame.number % _RESCALE_EVERY == 0:
            self._follow_scale(scene_scale(frame, self._config))
        distance = self._config.keyframe_distance_m * self.scale
        if exceeds(self._T_world_keyframe, T_world_sensor, distance, self._config.keyframe_angle_rad):
            self._T_world_keyframe = T_world_sensor
            self._insertion = workers.start(partial(self.local_map.add, scan.surfels, T_world_sensor), self._threads)

    def _follow_scale(self, scale: float) -> None:
        """On going indoors or coming out, the scale moves half way, so that one odd scan does little harm."""
        if not _STEADY_SCALE[0] < scale / self.scale < _STEADY_SCALE[1]:
            self.scale = float(np.sqrt(scale * self.scale))
            self.local_map.resize(*_voxel_size_and_radius(self._config, self.scale))


def _voxel_size_and_radius(config: OdometryConfig, scale: float) -> tuple[float, float]:
    return config.voxel_size_m * scale, config.max_correspondence_m * max(scale, 0.5)
