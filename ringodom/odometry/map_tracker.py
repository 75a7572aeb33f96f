"""The methods `fused` and `icp`: point-to-plane ICP against a local map of keyframes."""

from concurrent.futures import Future

import numpy as np

from ringodom import workers
from ringodom.config import OdometryConfig
from ringodom.geometry.se3 import exceeds, relative, size_of, to_vector
from ringodom.registration.continuous_time import SweepMotion
from ringodom.registration.edges import EdgePlaneMatcher
from ringodom.registration.local_map import LocalMap, MapFit
from ringodom.registration.matchers import Matcher, PlaneMatcher, PointMatcher
from ringodom.registration.priors import PosePrior
from ringodom.registration.robust import Robust

from .frame import Frame
from .sweep_bias import SweepBias
from .tracker import Estimate, Guess, PlacedFrame, Status

# m/s by which the start's velocity may be off. A third of it, in rad/s, holds for the rotation.
_VELOCITY_SIGMA = 3.0
_COLD_VELOCITY_SIGMA = 30.0
_MAX_STANDSTILL_MOTION = 0.02  # metres, with a rotation counted at 10 m
_MAX_STANDSTILL_CHI_SQUARED = 40.0


class MapTracker:
    keeps_map = True

    def __init__(self, config: OdometryConfig, threads: int | None, first: PlacedFrame) -> None:
        self._config = config
        self._threads = threads
        self._scale = first.frame.scale
        robust = Robust.parse(config.robust) if config.robust else None
        self._map = LocalMap(*self._voxel_size_and_radius(), config.max_map_points, _matcher(config), robust, threads)
        self._sweep_bias = SweepBias()
        self._insertion = self._insert(first)

    def estimate(self, frame: Frame, guess: Guess) -> Estimate | None:
        fit = self._register(frame, guess)
        if fit.inlier_share < self._config.min_inlier_ratio:
            return None
        motion = relative(guess.previous.T_world_sensor, fit.T_target_source)
        if _is_standstill(motion, fit.covariance):
            motion = np.eye(4)
        status = Status.DEGENERATE if fit.degenerate else Status.TRACKING
        return Estimate(motion, fit.covariance, fit.inlier_share, status, fit.path)

    def add(self, placed: PlacedFrame) -> None:
        """The keyframe policy. A standing sensor adds no keyframe, and so cannot drift."""
        if self._config.continuous_time:
            self._sweep_bias.update(placed)
        self._insertion.result()
        if placed.frame.scale != self._scale:
            self._scale = placed.frame.scale
            self._map.resize(*self._voxel_size_and_radius())
        distance = self._config.keyframe_distance_m * self._scale
        if exceeds(self._T_world_keyframe, placed.T_world_sensor, distance, self._config.keyframe_angle_rad):
            self._insertion = self._insert(placed)

    def _register(self, frame: Frame, guess: Guess) -> MapFit:
        start = guess.start_or_prediction
        T_world_start = guess.previous.T_world_sensor @ start
        sigma = guess.elapsed * (_COLD_VELOCITY_SIGMA if guess.cold else _VELOCITY_SIGMA)
        priors = [PosePrior(T_world_start, sigma, sigma / 3), *guess.priors]
        source = frame.source
        path = guess.path_of(frame, start)
        is_predicted = not guess.cold and guess.start is None
        self._insertion.result()
        if path is None or source.offsets is None or guess.rigid or not self._config.continuous_time:
            return self._map.register(source.deskewed(path), T_world_start, priors, guess.vertical, None, is_predicted)
        sweep = SweepMotion(source.offsets, path, T_world_start, guess.elapsed)
        return self._map.register(source.features, T_world_start, priors, guess.vertical, sweep, is_predicted)

    def _insert(self, keyframe: PlacedFrame) -> Future[None]:
        """It runs on another core while the next scan is encoded."""
        self._T_world_keyframe = keyframe.T_world_sensor
        path = keyframe.path and self._sweep_bias.removed_from(keyframe.path)

        def insert() -> None:
            self._map.add(keyframe.frame.surfels.deskewed(path), keyframe.T_world_sensor)

        return workers.start(insert, self._threads)

    def _voxel_size_and_radius(self) -> tuple[float, float]:
        return self._config.voxel_size_m * self._scale, self._config.max_correspondence_m * max(self._scale, 0.5)


def _matcher(config: OdometryConfig) -> type[Matcher]:
    if config.residual == "point":
        return PointMatcher
    return PlaneMatcher if config.points == "smooth" else EdgePlaneMatcher


def _is_standstill(motion: np.ndarray, covariance: np.ndarray) -> bool:
    """Whether the motion is within the fit's noise. The fit is to the map, so a slow creep still adds up and shows."""
    vector = to_vector(motion)
    if size_of(vector) >= _MAX_STANDSTILL_MOTION:
        return False
    return bool(vector @ np.linalg.solve(covariance, vector) < _MAX_STANDSTILL_CHI_SQUARED)
