"""A scan on its way through odometry. A frame's coordinates are those of the cloud as it was given."""

from dataclasses import dataclass
from functools import cached_property

from ringodom.scan.encoder import Matrix

from .lidar_scan import LidarScan
from .surfels import ScanSurfels


@dataclass(frozen=True)
class Frame:
    """The scans that all of a rig's LiDARs took at one time. Most rigs have one."""

    number: int
    time: float  # the instant that the frame's pose refers to
    period: float  # seconds that usually lie between two scans
    lidars: tuple[LidarScan, ...]
    scale: float  # the scene's: the factor on all lengths
    surfels: ScanSurfels  # what a map keeps of it
    source: ScanSurfels  # the sample of those that is registered

    @property
    def primary(self) -> LidarScan:
        """The LiDAR of the cloud whose pose is tracked."""
        return self.lidars[0]

    @property
    def usable(self) -> bool:
        return self.primary.setup.usable

    @cached_property
    def skewed(self) -> bool:
        return self.surfels.offsets is not None

    def range_image(self, columns: int) -> Matrix:
        return self.primary.range_image(columns)
