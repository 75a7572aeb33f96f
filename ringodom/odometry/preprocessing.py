"""From scans to frames: where the sensor is, whether the scan is usable, when its points were measured, its surfels."""

from dataclasses import replace

import numpy as np

from ringodom.config import Config
from ringodom.errors import WarnOnce
from ringodom.geometry.se3 import from_euler, pose
from ringodom.scan.locator import SensorLocator
from ringodom.scan.recognition import MIN_POINTS
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor
from ringodom.scan.timing import PointTimes, UnusableTimesError, point_times

from .clock import DEFAULT_PERIOD, ScanClock
from .frame import Frame
from .lidar_scan import LidarScan, LidarSetup, Timing
from .placement import Placement
from .scene_scale import SceneScale
from .self_calibration import SelfCalibration, can_be_calibrated
from .skew_detection import SkewHypothesis
from .surfels import ScanSurfels, SurfelExtractor

_MAX_DELAY = 2 * DEFAULT_PERIOD  # LiDARs whose times differ by more have no common clock


class Preprocessor:
    """`columns` is the width of the range image that surfels are taken from."""

    def __init__(self, config: Config, sensor: Sensor | None, columns: int) -> None:
        mount = config.odometry.mount
        T_cloud_sensor = None if mount is None else pose(from_euler(np.radians(mount[:3])), mount[3:])
        self.surfel_extractor = SurfelExtractor(config.odometry, columns)
        self._config = config
        self._columns = columns
        self._streams = [_LidarStream(config, SensorLocator(sensor, T_cloud_sensor), columns)]
        self._scale = SceneScale(config.odometry.scene_scale)
        self._count = 0

    @property
    def sensor(self) -> Sensor | None:
        return self._streams[0].sensor

    @property
    def is_self_calibrated(self) -> bool:
        calibration = self._streams[0].calibration
        return calibration is not None and calibration.is_in_use

    def frame(self, scan: Scan) -> Frame:
        primary, time = self._streams[0].prepare(scan, np.eye(4))
        lidars = [primary]
        for index, (other_scan, T_frame_cloud) in enumerate(scan.companions, start=1):
            if index == len(self._streams):
                self._streams.append(_LidarStream(self._config, SensorLocator(), self._columns))
            lidar, own_time = self._streams[index].prepare(other_scan, np.array(T_frame_cloud, float))
            lidars.append(lidar.with_setup(delay=own_time - time) if abs(own_time - time) < _MAX_DELAY else lidar)
        if primary.setup.usable:
            self._scale.update(primary.range_image(self._columns))
        self._count += 1
        scale = self._scale.value
        period = self._streams[0].clock.period
        return Frame(self._count - 1, time, period, tuple(lidars), scale, *self._surfels(lidars, scale))

    def learn_from(self, placement: Placement) -> None:
        """Self-calibration needs the poses that earlier frames were given."""
        if calibration := self._streams[0].calibration:
            calibration.update(placement)

    def adopt(self, hypothesis: SkewHypothesis, frame: Frame) -> Frame:
        """Time the only LiDAR's points by this hypothesis from now on. Returns the frame, timed so."""
        self._streams[0].hypothesis = hypothesis
        self._streams[0].calibration = None  # it has taken the skew for errors of the beams, and begins anew
        lidar = frame.primary.with_setup(timing=hypothesis.timing_of(frame.primary))
        image = lidar.range_image(self._columns)
        surfels, source = (
            replace(each, offsets=lidar.cell_offsets(image, each.cells) if lidar.setup.skewed else None)
            for each in (frame.surfels, frame.source)
        )
        return replace(frame, lidars=(lidar,), surfels=surfels, source=source)

    def _surfels(self, lidars: list[LidarScan], scale: float) -> tuple[ScanSurfels, ScanSurfels]:
        if not lidars[0].setup.usable:
            return ScanSurfels.empty(), ScanSurfels.empty()
        surfels = self.surfel_extractor.extract(lidars, scale)
        return surfels, self.surfel_extractor.downsample(surfels, scale)


class _LidarStream:
    """The scans of one LiDAR."""

    def __init__(self, config: Config, locator: SensorLocator, columns: int) -> None:
        self.clock = ScanClock()
        self.hypothesis: SkewHypothesis | None = None  # until the data decide, a scan is taken at its word
        self.calibration: SelfCalibration | None = None
        self._config = config
        self._columns = columns
        self._locator = locator
        self._warn = WarnOnce()

    @property
    def sensor(self) -> Sensor | None:
        return self._locator.sensor and self._config.with_ranges(self._locator.sensor)

    def prepare(self, cloud: Scan, T_frame_cloud: np.ndarray) -> tuple[LidarScan, float]:
        """The scan with its setup, and the time of the middle of its sweep."""
        located = self._locator.locate(cloud)
        sensor = self._calibrated(self._config.with_ranges(located.sensor))
        times = self._point_times(located.scan, sensor) if located.usable else None
        setup = LidarSetup(
            sensor,
            located.T_cloud_sensor,
            T_frame_cloud @ located.T_cloud_sensor,
            located.usable,
            uses_ring_field=located.scan.ring is not None,
            timing=Timing(),
            azimuth_error=self.calibration.azimuth_error if self.calibration else None,
        )
        lidar = LidarScan(located.scan, setup, times.offsets if times else None)
        if located.usable and lidar.range_image(self._columns).hit.sum() < MIN_POINTS:
            lidar = lidar.with_setup(usable=False)
        if lidar.setup.usable and self._config.odometry.deskew:
            lidar = lidar.with_setup(timing=(self.hypothesis or SkewHypothesis.declared_by(lidar)).timing_of(lidar))
        return lidar, self.clock.advance(times.middle if times else cloud.timestamp, cloud.name)

    def _calibrated(self, sensor: Sensor) -> Sensor:
        if not (self._config.odometry.self_calibration and can_be_calibrated(sensor)):
            self.calibration = None
            return sensor
        if self.calibration is None or self.calibration.uncalibrated != sensor:
            self.calibration = SelfCalibration(sensor)
        return self.calibration.sensor

    def _point_times(self, scan: Scan, sensor: Sensor) -> PointTimes | None:
        if scan.times is None:
            return None
        try:
            return point_times(scan)
        except UnusableTimesError as cause:
            if self._config.odometry.deskew and not sensor.sweep:
                self._warn(f"{scan.name}: not deskewed by its points' times: {cause}")
            return None
