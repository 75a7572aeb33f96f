"""From scans to frames: which sensor it is, whether the scan is usable, and when its points were measured."""

from dataclasses import replace

import numpy as np

from ringodom.config import Config
from ringodom.errors import warn
from ringodom.scan.encoder import HIT
from ringodom.scan.profiles import PROFILES
from ringodom.scan.recognition import MIN_POINTS, SensorCheck
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor
from ringodom.scan.timing import PointTimes, UnusableTimesError, point_times

from .clock import DEFAULT_PERIOD, ScanClock
from .frame import Frame, LidarScan, LidarSetup

_MAX_DELAY = 2 * DEFAULT_PERIOD  # LiDARs whose times differ by more have no common clock


class Preprocessor:
    """`columns` is the width of the range image that the tracker asks for first."""

    def __init__(self, config: Config, sensor: Sensor | None, columns: int) -> None:
        self._config = config
        self._columns = columns
        self._streams = [_LidarStream(config, sensor, columns)]
        self._count = 0

    @property
    def sensor(self) -> Sensor | None:
        return self._streams[0].sensor

    def frame(self, scan: Scan) -> Frame:
        primary, time = self._streams[0].prepare(scan, np.eye(4))
        lidars = [primary]
        for index, (other_scan, T_frame_lidar) in enumerate(scan.companions, start=1):
            if index == len(self._streams):
                self._streams.append(_LidarStream(self._config, None, self._columns))
            lidar, own_time = self._streams[index].prepare(other_scan, np.array(T_frame_lidar, float))
            if abs(own_time - time) < _MAX_DELAY:
                lidar.setup = replace(lidar.setup, delay=own_time - time)
            lidars.append(lidar)
        self._count += 1
        return Frame(self._count - 1, time, tuple(lidars))


class _LidarStream:
    """The scans of one LiDAR."""

    def __init__(self, config: Config, sensor: Sensor | None, columns: int) -> None:
        self._config = config
        self._columns = columns
        self._check = SensorCheck(sensor)
        self._clock = ScanClock()
        self._warned_of_times = False

    @property
    def sensor(self) -> Sensor | None:
        return self._check.sensor and self._config.with_ranges(self._check.sensor)

    def prepare(self, scan: Scan, T_frame_lidar: np.ndarray) -> tuple[LidarScan, float]:
        """The scan with its setup, and the time of the middle of its sweep."""
        self._check.see(scan)
        sensor = self.sensor or PROFILES["kitti"]  # until one is recognised, no scan is usable or encoded
        deskew = self._config.odometry.deskew
        times = self._point_times(scan, sensor) if self._check.settled else None
        setup = LidarSetup(
            sensor,
            T_frame_lidar,
            has_point_times=deskew and times is not None,
            sweep=sensor.sweep if deskew and times is None else None,
        )
        lidar = LidarScan(scan, setup, times.offsets if times else None)
        if not self._check.settled or lidar.range_image(self._columns).channels[HIT].sum() < MIN_POINTS:
            lidar.setup = replace(setup, usable=False)
        return lidar, self._clock.advance(times.middle if times else scan.timestamp, scan.name)

    def _point_times(self, scan: Scan, sensor: Sensor) -> PointTimes | None:
        if scan.times is None:
            return None
        try:
            return point_times(scan)
        except UnusableTimesError as cause:
            is_left_skewed = self._config.odometry.deskew and not sensor.sweep
            if is_left_skewed and not self._warned_of_times and np.count_nonzero(scan.valid) >= MIN_POINTS:
                self._warned_of_times = True
                warn(f"{scan.name}: not deskewed: {cause}")
            return None
