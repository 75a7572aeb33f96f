"""The Odometry object, and the assembly of an estimator from a configuration and its inputs."""

from pathlib import Path
from typing import Any

import numpy as np

from ringodom.config import Config, OdometryConfig
from ringodom.config.loading import ConfigSource, load_config, name_of
from ringodom.errors import OptionError
from ringodom.inference.model import Model, ModelSource
from ringodom.io.gnss import read_gnss
from ringodom.io.imu import read_imu
from ringodom.io.sensor_file import find_sensor
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.imu import Imu
from ringodom.navigation.imu_check import CheckedImu
from ringodom.scan.scan import Scan, as_scan
from ringodom.scan.sensor import Sensor

from .accelerometer_aiding import AccelerometerAiding
from .aiding import Aiding, ReferenceAiding
from .estimator import Estimator, Step
from .gnss_aiding import GnssCorrection, PositionPenalty
from .health import HealthCheck
from .imu_aiding import ImuAiding
from .methods import build_method, load_network
from .motion_model import MotionModel
from .prediction import Predictor
from .preprocessing import Preprocessor
from .recovery import Recovery
from .skew_detection import SkewDetector
from .track import Track


class Odometry:
    """Estimates the sensor's pose scan by scan; see docs/odometry.md.

    `config` is a YAML file or a dictionary with any part of what `ringodom config` prints. Each key of its `odometry`
    section is also a keyword here, such as `deskew=False` or `voxel_size_m=0.2`, and keywords win.
    """

    def __init__(
        self,
        sensor: str | Path | Sensor | None = None,
        method: str | None = None,
        *,
        config: ConfigSource = None,
        model: ModelSource = None,
        rotation_model: ModelSource = None,
        imu: str | Path | Imu | None = None,
        gnss: str | Path | Gnss | None = None,
        reference: np.ndarray | None = None,
        threads: int | None = None,
        provider: str | None = None,
        **settings: Any,
    ) -> None:
        settings |= {"method": method, "model": name_of(model), "rotation_model": name_of(rotation_model)}
        self._config = load_config(
            config, sensor=name_of(sensor), threads=threads, provider=provider, odometry=settings
        )
        self._estimator = build_estimator(
            self._config,
            sensor if isinstance(sensor, Sensor) else None,
            imu=read_imu(Path(imu)) if isinstance(imu, str | Path) else imu,
            gnss=read_gnss(Path(gnss)) if isinstance(gnss, str | Path) else gnss,
            reference=reference,
            model=model if isinstance(model, Model) else None,
            rotation_model=rotation_model if isinstance(rotation_model, Model) else None,
        )

    @property
    def sensor(self) -> Sensor | None:
        """The profile that was given, or recognised from the first scan with points."""
        return self._estimator.preprocessor.sensor

    @property
    def is_self_calibrated(self) -> bool:
        """Whether the scans are by now corrected by beam offsets that were estimated on the way."""
        return self._estimator.preprocessor.is_self_calibrated

    def step(self, scan: Scan | np.ndarray, timestamp: float | None = None) -> Step:
        """Take the next scan, or an (N, 3 or 4) array. Scans without timestamps are taken to be 0.1 s apart."""
        return self._estimator.step(as_scan(scan, timestamp)).step

    def smoothed_steps(self) -> list[Step] | None:
        """With GNSS, all steps so far, each corrected by the later fixes too. None without GNSS."""
        return self._estimator.gnss.smoothed() if self._estimator.gnss else None


def build_estimator(
    config: Config,
    sensor: Sensor | None = None,
    *,
    imu: Imu | None = None,
    gnss: Gnss | None = None,
    reference: np.ndarray | None = None,
    model: Model | None = None,
    rotation_model: Model | None = None,
) -> Estimator:
    """A sensor or a model that is given takes the place of the one that the configuration names."""
    settings = config.odometry
    checked_imu = CheckedImu(imu) if imu else None
    gnss_correction = GnssCorrection(gnss) if gnss else None
    aidings = _aidings(settings, checked_imu, gnss_correction, reference)
    if sensor is None and config.sensor is not None:
        sensor = find_sensor(config.sensor)
    network = load_network(config, model)
    method = build_method(config, network, rotation_model)
    health = HealthCheck(method.columns, settings.max_correction_m)
    motion_model = MotionModel(history=3 if settings.method in ("cls", "cls-m") else 2)
    return Estimator(
        Preprocessor(config, sensor, method.columns),
        Predictor(motion_model, aidings, health),
        Track(method, health, Recovery(network if settings.method == "fused" else None)),
        SkewDetector(method.columns, config.threads) if settings.deskew and method.deskews else None,
        checked_imu,
        gnss_correction,
    )


def _aidings(
    config: OdometryConfig, imu: CheckedImu | None, gnss: GnssCorrection | None, reference: np.ndarray | None
) -> list[Aiding]:
    if imu is None and (config.rotation == "imu" or config.imu_priors):
        raise OptionError(f"{config.imu_priors[0] if config.imu_priors else 'the rotation imu'} needs an IMU log")
    if gnss is None and "position" in config.priors:
        raise OptionError("the position prior needs a GNSS log, and goes with odometry, not with a map")
    if imu is not None and config.method == "cnn" and config.rotation != "imu":
        raise OptionError("with the method cnn, an IMU log goes with the rotation imu")
    if (reference is None) == (config.rotation == "reference"):
        raise OptionError("the rotation reference needs reference poses, and they serve nothing else")
    if gnss is not None and not config.uses_local_map:
        raise OptionError("GNSS goes with the methods fused and icp")

    aidings: list[Aiding] = [] if reference is None else [ReferenceAiding(reference)]
    if imu:
        gyroscope = ImuAiding(imu, config.imu_priors)
        aidings.append(gyroscope)
        if config.accelerometer and config.uses_local_map:
            aidings.append(AccelerometerAiding(imu, gyroscope))
    if gnss and "position" in config.priors:
        aidings.append(PositionPenalty(gnss))
    return aidings
