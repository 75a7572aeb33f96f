"""One LiDAR's scan in that LiDAR's own frame: its range images, and the time of each point."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ringodom.geometry.se3 import invert, is_identity
from ringodom.registration.azimuth_error import AzimuthError
from ringodom.registration.visibility import cells_towards, columns_towards
from ringodom.scan.encoder import Matrix, encode, encode_polar
from ringodom.scan.misses import without_misses
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor, Sweep
from ringodom.scan.timing import point_times


@dataclass(frozen=True)
class Timing:
    """How a point's time within the sweep is found. With neither, the scan is taken as not skewed."""

    by_point_times: bool = False
    sweep: Sweep | None = None  # by azimuth


@dataclass(frozen=True)
class LidarSetup:
    """What preprocessing decided about one LiDAR's scan. It is small, so mapping keeps it for its second pass."""

    sensor: Sensor
    T_cloud_lidar: np.ndarray  # in its own cloud
    T_frame_lidar: np.ndarray  # in the primary LiDAR's cloud
    usable: bool
    uses_ring_field: bool
    timing: Timing
    delay: float = 0.0  # seconds from the frame's time to the middle of this LiDAR's sweep
    azimuth_error: AzimuthError | None = None  # if self-calibration has found one

    @property
    def skewed(self) -> bool:
        return self.timing != Timing() or self.delay != 0


class LidarScan:
    """It is encoded once for each width that is asked for."""

    def __init__(self, scan: Scan, setup: LidarSetup, own_offsets: np.ndarray | None = None) -> None:
        self.scan = scan
        self.setup = setup
        self.own_offsets = own_offsets  # the points' own times from the middle of the sweep, if they are usable
        self._images: dict[int, Matrix] = {}
        self._cell_offsets: dict[int, np.ndarray] = {}

    @classmethod
    def from_cloud(cls, cloud: Scan, setup: LidarSetup) -> "LidarScan":
        """The same again, from the scan as it is in the recording."""
        scan = cloud if is_identity(setup.T_cloud_lidar) else cloud.transformed(invert(setup.T_cloud_lidar))
        scan = without_misses(scan if setup.uses_ring_field else replace(scan, ring=None))
        return cls(scan, setup, point_times(scan).offsets if setup.timing.by_point_times else None)

    def with_setup(self, **changes: object) -> "LidarScan":
        """With another timing or delay. The range images are shared."""
        changed = LidarScan(self.scan, replace(self.setup, **changes), self.own_offsets)  # type: ignore[arg-type]
        changed._images = self._images
        return changed

    def range_image(self, columns: int) -> Matrix:
        if columns not in self._images:
            self._images[columns] = self._encode(columns)
        return self._images[columns]

    def point_offsets(self, image: Matrix, points: np.ndarray) -> np.ndarray:
        """Seconds from the frame's time at which the points with these indices were measured."""
        if self.setup.timing.by_point_times and self.own_offsets is not None:
            return self.own_offsets[points] + self.setup.delay
        return _offsets_by_azimuth(self.setup.timing.sweep, image.polar.turn[points]) + self.setup.delay

    def cell_offsets(self, image: Matrix, cells: np.ndarray) -> np.ndarray:
        """The same for cells of the range image."""
        if image.columns not in self._cell_offsets:
            if self.setup.timing.by_point_times and self.own_offsets is not None:
                offsets = image.cell_means(self.own_offsets).ravel()
            else:
                offsets = _offsets_of_cells(self.setup.timing.sweep, *image.hit.shape)
            self._cell_offsets[image.columns] = offsets
        offsets = self._cell_offsets[image.columns].take(cells)
        return offsets + np.float32(self.setup.delay) if self.setup.delay else offsets

    def offsets_towards(self, image: Matrix, points: np.ndarray) -> np.ndarray:
        """The same for the cells that look towards these points. Where time goes by azimuth, any row will do."""
        by_azimuth = not self.setup.timing.by_point_times
        return self.cell_offsets(image, (columns_towards if by_azimuth else cells_towards)(image, points))

    def _encode(self, columns: int) -> Matrix:
        if not self._images:
            return encode(self.scan, self.setup.sensor, columns)
        other = next(iter(self._images.values()))  # its rings and polar coordinates serve every width
        return encode_polar(other.polar, self.scan.intensity, other.cells // other.columns, other.sensor, columns)


def _offsets_by_azimuth(sweep: Sweep | None, turn: np.ndarray) -> np.ndarray:
    return sweep.offsets(turn) if sweep else np.zeros(len(turn))


@lru_cache(maxsize=8)
def _offsets_of_cells(sweep: Sweep | None, rows: int, columns: int) -> np.ndarray:
    return np.tile(_offsets_by_azimuth(sweep, (np.arange(columns) + 0.5) / columns).astype(np.float32), rows)
