"""A tracked scan with the motion during its sweep: what mapping is built from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ringodom.registration.deskew import SweepPath
from ringodom.registration.features import Features
from ringodom.scan.encoder import Matrix
from ringodom.scan.scan import Scan

from .lidar_scan import LidarScan, LidarSetup
from .tracker import PlacedFrame


@dataclass(frozen=True)
class Deskewing:
    """All that it takes to deskew the same scan when it is read again. It holds no points."""

    setups: tuple[LidarSetup, ...]
    path: SweepPath | None  # None for a scan that is not skewed

    def lidars(self, scan: Scan) -> list[LidarScan]:
        clouds = [scan, *(companion for companion, _ in scan.companions)]
        return [LidarScan.from_cloud(cloud, setup) for cloud, setup in zip(clouds, self.setups, strict=True)]

    def deskew(self, points: np.ndarray, lidar: LidarScan, image: Matrix, indices: np.ndarray) -> np.ndarray:
        """`points` are those of the LiDAR's scan at `indices`, in the frame's coordinates."""
        if self.path is None:
            return points
        return self.path.deskew_points(points, lidar.point_offsets(image, indices))


class DeskewedScan:
    def __init__(self, placed: PlacedFrame) -> None:
        frame = placed.frame
        self.number = frame.number
        self.scene_scale = frame.scale
        self.T_frame_lidar = frame.primary.setup.T_frame_lidar
        self.deskewing = Deskewing(tuple(lidar.setup for lidar in frame.lidars), placed.path)
        self._measured = frame.surfels

    @cached_property
    def surfels(self) -> Features:
        """Deskewed on first use, since only keyframes need it."""
        return self._measured.deskewed(self.deskewing.path)
