"""A scan on its way through odometry: its range images, and the time of each point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ringodom.scan.encoder import Matrix, encode, encode_polar
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor, Sweep
from ringodom.scan.timing import point_times


@dataclass(frozen=True)
class LidarSetup:
    """What preprocessing decided about one LiDAR's scan. It is small, so mapping keeps it for its second pass."""

    sensor: Sensor
    T_frame_lidar: np.ndarray
    usable: bool = True
    has_point_times: bool = False  # whether the scan is deskewed by its points' own times
    sweep: Sweep | None = None  # or else by azimuth
    delay: float = 0.0  # seconds from the frame's time to the middle of this LiDAR's sweep

    @property
    def skewed(self) -> bool:
        return self.has_point_times or self.sweep is not None or self.delay != 0


class LidarScan:
    """One LiDAR's scan. It is encoded once for each width that is asked for."""

    def __init__(self, scan: Scan, setup: LidarSetup, point_offsets: np.ndarray | None = None) -> None:
        self.scan = scan
        self.setup = setup
        self._point_offsets = point_offsets  # from the middle of the sweep, if the caller has them already
        self._images: dict[int, Matrix] = {}

    def range_image(self, columns: int) -> Matrix:
        if columns not in self._images:
            self._images[columns] = self._encode(columns)
        return self._images[columns]

    def point_offsets(self, image: Matrix, points: np.ndarray) -> np.ndarray:
        """Seconds from the frame's time at which the points with these indices were measured."""
        if self.setup.has_point_times:
            return self._own_offsets()[points] + self.setup.delay
        return self._offsets_by_azimuth(image.polar.turn[points])

    def cell_offsets(self, image: Matrix, cells: np.ndarray) -> np.ndarray:
        """The same for cells of the range image."""
        if self.setup.has_point_times:
            return image.cell_means(self._own_offsets()).ravel()[cells] + self.setup.delay
        return self._offsets_by_azimuth((cells % image.columns + 0.5) / image.columns)

    def _encode(self, columns: int) -> Matrix:
        if not self._images:
            return encode(self.scan, self.setup.sensor, columns)
        other = next(iter(self._images.values()))  # its rings and polar coordinates serve every width
        return encode_polar(other.polar, self.scan.intensity, other.cells // other.columns, other.sensor, columns)

    def _own_offsets(self) -> np.ndarray:
        if self._point_offsets is None:
            self._point_offsets = point_times(self.scan).offsets
        return self._point_offsets

    def _offsets_by_azimuth(self, turn: np.ndarray) -> np.ndarray:
        within_sweep = self.setup.sweep.offsets(turn) if self.setup.sweep else np.zeros(len(turn))
        return within_sweep + self.setup.delay


@dataclass(frozen=True)
class Frame:
    """The scans that all of a rig's LiDARs took at one time. Most rigs have one."""

    number: int
    time: float  # the instant that the frame's pose refers to
    lidars: tuple[LidarScan, ...]

    @property
    def primary(self) -> LidarScan:
        """The LiDAR whose pose is tracked."""
        return self.lidars[0]

    @property
    def usable(self) -> bool:
        return self.primary.setup.usable

    @cached_property
    def skewed(self) -> bool:
        return any(lidar.setup.usable and lidar.setup.skewed for lidar in self.lidars)

    def range_image(self, columns: int) -> Matrix:
        return self.primary.range_image(columns)
