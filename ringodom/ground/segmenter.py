"""The GroundSegmenter object."""

from pathlib import Path

import numpy as np

from ringodom.config.loading import ConfigSource, load_config, name_of
from ringodom.errors import warn
from ringodom.geometry.se3 import from_euler, pose
from ringodom.inference.ground import ground_logits
from ringodom.inference.ground_unet import sped_up
from ringodom.inference.model import Model, ModelSource, load_model
from ringodom.io.sensor_file import find_sensor
from ringodom.scan.encoder import Matrix, encode
from ringodom.scan.locator import LocatedScan, SensorLocator, rigid_pose
from ringodom.scan.scan import Scan, as_scan
from ringodom.scan.sensor import Sensor

from .levelling import level_matrix
from .plane import GroundFinder, Plane, height_along

_CHECK_EVERY = 10  # scans between checks that the ground is plausible
_MIN_SHARE = 0.08
_MAX_TILT = np.radians(15)


class GroundSegmenter:
    """Tells ground from the rest, for each point of one sensor's scans.

    Which way is up and how high the sensor is are found from the points. `mount` overrides that: it is the pose of the
    cloud's frame in a frame whose z is up. If its z translation is not zero, it is the sensor's height.

    `config` is a YAML file or a dictionary with any part of what `ringodom config` prints. Keywords win over it.
    """

    def __init__(
        self,
        sensor: str | Path | Sensor | None = None,
        *,
        config: ConfigSource = None,
        model: ModelSource = None,
        mount: np.ndarray | None = None,
        threshold: float | None = None,
        threads: int | None = None,
        provider: str | None = None,
    ) -> None:
        ground = {"model": name_of(model), "threshold": threshold}
        self._config = load_config(config, sensor=name_of(sensor), threads=threads, provider=provider, ground=ground)
        settings = self._config.ground
        sensor = sensor or self._config.sensor
        if mount is None and settings.mount:
            mount = pose(from_euler(np.radians(settings.mount[:3])), (0, 0, sum(settings.mount[3:])))
        threads = self._config.threads
        self._locator = SensorLocator(None if sensor is None else find_sensor(sensor))
        loaded = load_model(model or settings.model, "ground", threads=threads, provider=self._config.provider)
        self._model = sped_up(loaded, threads)
        self._mount = None if mount is None else rigid_pose(mount, "the mount")
        self._finder = GroundFinder()
        self._last: tuple[LocatedScan, Plane] | None = None
        self._logit = float(np.log(settings.threshold / (1 - settings.threshold)))
        self._warned = False
        self._count = 0

    @property
    def sensor(self) -> Sensor | None:
        """The profile that was given, or recognised from the scans so far."""
        return self._locator.sensor and self._config.with_ranges(self._locator.sensor)

    def segment(self, scan: Scan | np.ndarray) -> np.ndarray:
        """One bool for each point, in input order. Invalid points are not ground."""
        return self._logits(as_scan(scan), self._logit) > self._logit

    def probabilities(self, scan: Scan | np.ndarray) -> np.ndarray:
        """One float32 for each point, in input order; 0 for invalid points."""
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(-self._logits(as_scan(scan))))

    def _logits(self, scan: Scan, threshold: float | None = None) -> np.ndarray:
        located = self._locator.locate(scan)
        sensor = self.sensor
        if sensor is None or not len(scan):
            return np.full(len(scan), -np.inf, np.float32)
        self._last = (located, self._plane(located))
        T_level_sensor = self._last[1].level_frame()
        matrix = encode(located.scan, sensor, self._model.info.columns)
        matrix, logits = mounted_logits(self._model, located.scan, matrix, T_level_sensor, threshold)
        if located.usable:
            self._check_plausible(scan, matrix, logits)
        return logits

    def _plane(self, located: LocatedScan) -> Plane:
        if self._mount is None:
            return self._finder.find(located)
        up = self._mount[2, :3] @ located.T_cloud_sensor[:3, :3]
        up /= np.linalg.norm(up)
        return Plane(up, self._mount[2, 3] or height_along(located, up))

    def _check_plausible(self, scan: Scan, matrix: Matrix, logits: np.ndarray) -> None:
        self._count += 1
        if self._warned or self._count % _CHECK_EVERY != 1:
            return
        cause = _implausible(matrix, logits)
        if cause:
            self._warned = True
            advice = "if there is ground in view, give the mount" if self._mount is None else "is the mount right?"
            warn(f"{scan.name}: no plausible ground: {cause}; {advice}")


def last_geometry(segmenter: GroundSegmenter) -> tuple[LocatedScan, Plane] | None:
    """For pictures and reports: the last scan with points, in its sensor's frame, and the ground's plane there."""
    return segmenter._last


def mounted_logits(
    model: Model, scan: Scan, matrix: Matrix, T_level_sensor: np.ndarray | None, threshold: float | None = None
) -> tuple[Matrix, np.ndarray]:
    """The matrix that the network saw, and each point's logit. See `level_matrix` and `ground_logits`."""
    matrix, upside_down = level_matrix(scan, matrix, T_level_sensor)
    return matrix, ground_logits(model, matrix, upside_down, threshold)


def _implausible(matrix: Matrix, logits: np.ndarray) -> str | None:
    """Ground should be a fair share of the scan, below the sensor, and about level."""
    sample = slice(None, None, max(1, len(logits) // 1000) | 1)
    turn, depth, height = (values[sample] for values in matrix.polar)
    valid = np.count_nonzero(depth)
    ground = logits[sample] > 0
    if valid < 50:
        return None
    if ground.sum() < max(_MIN_SHARE * valid, 4):
        return f"{ground.sum() / valid:.1%} of the points look like it"
    azimuth = 2 * np.pi * turn[ground]
    depth = depth[ground]
    design = np.column_stack([depth * np.cos(azimuth), depth * np.sin(azimuth), np.ones_like(depth)])
    plane = np.linalg.solve(design.T @ design + np.diag([10.0, 10.0, 0]), design.T @ height[ground])
    if plane[2] > 0:
        return "what looks like it lies above the sensor"
    tilt = np.arctan(np.hypot(plane[0], plane[1]))
    return f"what looks like it slopes by {np.degrees(tilt):.0f}°" if tilt > _MAX_TILT else None
