"""The GroundSegmenter object."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ringodom.config.loading import ConfigSource, load_config, name_of
from ringodom.errors import OptionError, warn
from ringodom.geometry.se3 import from_euler, pose
from ringodom.inference.ground import ground_logits
from ringodom.inference.model import Model, ModelSource, load_model
from ringodom.io.sensor_file import find_sensor
from ringodom.scan.encoder import Matrix, encode, encode_polar
from ringodom.scan.polar import to_polar
from ringodom.scan.profiles import PROFILES
from ringodom.scan.recognition import SensorCheck, profile_fits
from ringodom.scan.render import corrected_points
from ringodom.scan.scan import Scan, as_scan
from ringodom.scan.sensor import Sensor

_USUAL_HEIGHT = 1.73  # metres above the ground, of the sensor that most training scans come from
_CHECK_EVERY = 10  # scans between checks that the ground is plausible
_MIN_SHARE = 0.08
_MAX_TILT = np.radians(15)


class GroundSegmenter:
    """Tells ground from the rest, for each point. Scans are independent of each other.

    `mount` is `T_level_sensor`: the sensor's pose in a frame whose z is up, for a sensor that is tilted or upside down.
    If its z translation is not zero, it is the sensor's height above the ground.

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
        self._threads = self._config.threads
        self._check = SensorCheck(None if sensor is None else find_sensor(sensor))
        self._model = load_model(
            model or settings.model, "ground", threads=self._threads, provider=self._config.provider
        )
        self._mount = None if mount is None else _level_frame(np.array(mount, float))
        self._turn: np.ndarray | None = None
        self._logit = float(np.log(settings.threshold / (1 - settings.threshold)))
        self._warned = False
        self._count = 0

    @property
    def sensor(self) -> Sensor | None:
        """The profile that was given, or recognised from the first scan with points."""
        return self._check.sensor and self._config.with_ranges(self._check.sensor)

    def segment(self, scan: Scan | np.ndarray) -> np.ndarray:
        """One bool for each point, in input order. Invalid points are not ground."""
        return self._logits(as_scan(scan)) > self._logit

    def probabilities(self, scan: Scan | np.ndarray) -> np.ndarray:
        """One float32 for each point, in input order; 0 for invalid points."""
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(-self._logits(as_scan(scan))))

    def _logits(self, scan: Scan) -> np.ndarray:
        if self._mount is not None and not self._check.settled and _beams_are_level(scan, self.sensor, self._mount):
            self._turn, self._mount = self._mount[:3, :3], pose(translation=self._mount[:3, 3])
        scan = scan if self._turn is None else scan.turned(self._turn)
        self._check.see(scan)
        if self.sensor is None or not len(scan):
            return np.full(len(scan), -np.inf, np.float32)
        matrix, logits = mounted_logits(
            self._model, scan, encode(scan, self.sensor, self._model.info.columns), self._mount, self._threads
        )
        self._count += self._check.settled
        if not self._warned and self._count % _CHECK_EVERY == 1 and (cause := _implausible(matrix, logits)):
            self._warned = True
            warn(f"{scan.name}: no plausible ground: {cause}; if the sensor is tilted or upside down, give its mount")
        return logits


def mounted_logits(
    model: Model, scan: Scan, matrix: Matrix, mount: np.ndarray | None, threads: int | None = 1
) -> tuple[Matrix, np.ndarray]:
    """The matrix that the network saw, and each point's logit.

    The cells stay the sensor's own; the depths and heights in them become those of the level frame.
    """
    if mount is not None:
        sensor = matrix.sensor
        level = to_polar(corrected_points(scan, sensor, mount), replace(sensor, min_range=0, max_range=1e4))
        rows = np.where(level.depth > 0, matrix.cells // matrix.columns, -1)
        matrix = encode_polar(level._replace(turn=matrix.polar.turn), scan.intensity, rows, sensor, matrix.columns)
    return matrix, ground_logits(model, matrix, upside_down=mount is not None and mount[2, 2] < 0, threads=threads)


def _beams_are_level(scan: Scan, sensor: Sensor | None, mount: np.ndarray) -> bool:
    """Whether the sensor itself is level, and only its points were turned into a tilted frame, as some drivers do."""
    sensor = sensor or scan.sensor
    sensors = [sensor] if sensor else list(PROFILES.values())
    given, level = (max(profile_fits(each, sensors)) for each in (scan, scan.turned(mount[:3, :3])))
    return level > max(given, 0) + 0.2


def _level_frame(mount: np.ndarray) -> np.ndarray:
    if mount.shape != (4, 4) or not np.allclose(mount[:3, :3] @ mount[:3, :3].T, np.eye(3), atol=1e-2):
        raise OptionError("the mount must be a 4 × 4 rigid pose")
    return pose(mount[:3, :3], (0, 0, mount[2, 3] - _USUAL_HEIGHT if mount[2, 3] else 0))


def _implausible(matrix: Matrix, logits: np.ndarray) -> str | None:
    """Ground should be a fair share of the scan, below the sensor, and about level."""
    sample = slice(None, None, max(1, len(logits) // 1000) | 1)
    turn, depth, height = (values[sample] for values in matrix.polar)
    valid, ground = np.count_nonzero(depth), logits[sample] > 0
    if valid < 50:
        return None
    if ground.sum() < max(_MIN_SHARE * valid, 4):
        return f"{ground.sum() / valid:.1%} of the points look like it"
    azimuth, depth = 2 * np.pi * turn[ground], depth[ground]
    design = np.column_stack([depth * np.cos(azimuth), depth * np.sin(azimuth), np.ones_like(depth)])
    plane = np.linalg.solve(design.T @ design + np.diag([10.0, 10.0, 0]), design.T @ height[ground])
    if plane[2] > 0:
        return "what looks like it lies above the sensor"
    tilt = np.arctan(np.hypot(plane[0], plane[1]))
    return f"what looks like it slopes by {np.degrees(tilt):.0f}°" if tilt > _MAX_TILT else None
