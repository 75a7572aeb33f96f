"""The default method: point-to-plane ICP against a local map. With a network for recovery it is `fused`, else `icp`."""

from dataclasses import replace

import numpy as np

from ringodom.config import OdometryConfig
from ringodom.registration.local_map import LocalMap, MapFit

from .deskewed import DeskewedScan
from .frame import Frame
from .health import HealthCheck, is_standstill
from .keyframes import KeyframeMap, local_map_of, scene_scale
from .network import FrameNetwork
from .recovery import Recovery
from .scan_to_map import ScanToMap
from .surfels import COLUMNS, SurfelExtractor
from .tracker import Estimate, Guess, PlacedFrame, Status, Tracker


class MapTracker(Tracker):
    columns = COLUMNS
    max_failures = 3  # one bad scan must not cost the map; but when no scan fits it any more, a new one begins

    def __init__(self, config: OdometryConfig, network: FrameNetwork | None, threads: int | None) -> None:
        self._config = config
        self._threads = threads
        self._surfels = SurfelExtractor(config, threads)
        self._health = HealthCheck(config)
        self._recovery = Recovery(network)

    def track(self, frame: Frame, guess: Guess) -> Estimate | None:
        scale = self._keyframes.scale
        surfels = self._surfels.extract(frame, scale)
        source = self._surfels.downsample(surfels, scale)

        registration = ScanToMap(source, guess, lambda _: self._keyframes.local_map, self._config.continuous_time)
        fit = self._best_fit(frame, registration)
        if self._health.has_failed(fit):
            return None
        self._health.update(frame, guess, fit)

        motion = registration.motion_of(fit)
        if is_standstill(motion, fit.covariance):
            motion = np.eye(4)

        path = fit.path or surfels.constant_velocity_path(guess.twist(motion), guess.sweep_rotations)
        deskewed = DeskewedScan.of(frame, scale, surfels, path)
        self._keyframes.update(frame, deskewed, fit.T_target_source)

        status = Status.DEGENERATE if fit.degenerate else Status.TRACKING
        return Estimate(motion, fit.covariance, fit.inlier_share, status, deskewed=deskewed)

    def _best_fit(self, frame: Frame, registration: ScanToMap) -> MapFit:
        """The network costs more than a registration, so it runs only when the fit from the prediction is in doubt."""
        guess = registration.guess
        if guess.registered_motion is not None:
            return registration.register(guess.registered_motion)
        fit = registration.register(guess.T_previous_current)
        if self._health.is_doubtful(frame, guess, fit):
            return self._recovery.better_fit(frame, registration, fit)
        return fit

    def start(self, first: PlacedFrame, twist: np.ndarray) -> DeskewedScan:
        scale = scene_scale(first.frame, self._config)
        surfels = self._surfels.extract(first.frame, scale)
        deskewed = DeskewedScan.of(first.frame, scale, surfels, surfels.constant_velocity_path(twist))
        self._keyframes = KeyframeMap(deskewed, first.T_world_sensor, self._config, self._threads)
        return deskewed

    def first_motion(self, first: PlacedFrame, frame: Frame, guess: Guess) -> np.ndarray | None:
        """Both frames are deskewed alike, at each start's velocity. They show nothing of an acceleration."""
        scale = self._keyframes.scale
        first_surfels = self._surfels.extract(first.frame, scale)
        source = self._surfels.downsample(self._surfels.extract(frame, scale), scale)

        def first_frame_as_map(twist: np.ndarray) -> LocalMap:
            deskewed = first_surfels.deskewed(first_surfels.constant_velocity_path(twist))
            return local_map_of(deskewed, first.T_world_sensor, self._config, scale, self._threads)

        registration = ScanToMap(source, replace(guess, sweep_rotations=None), first_frame_as_map, False)
        fit = self._best_fit(frame, registration)
        return None if self._health.has_failed(fit) else registration.motion_of(fit)
