"""A tracked scan with the motion during its sweep: what the local map and mapping are built from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ringodom.registration.deskew import SweepPath
from ringodom.registration.features import Features
from ringodom.scan.encoder import Matrix
from ringodom.scan.scan import Scan

from .frame import Frame, LidarScan, LidarSetup
from .surfels import ScanSurfels


@dataclass(frozen=True)
class Deskewing:
    """All that it takes to deskew the same scan when it is read again. It holds no points."""

    setups: tuple[LidarSetup, ...]
    path: SweepPath | None  # None for a scan that is not skewed

    def lidars(self, scan: Scan) -> list[LidarScan]:
        scans = [scan, *(companion for companion, _ in scan.companions)]
        return [LidarScan(each, setup) for each, setup in zip(scans, self.setups, strict=True)]

    def deskew(self, points: np.ndarray, lidar: LidarScan, image: Matrix, indices: np.ndarray) -> np.ndarray:
        """`points` are those of the LiDAR's scan at `indices`, in the frame's coordinates."""
        if self.path is None:
            return points
        return self.path.deskew_points(points, lidar.point_offsets(image, indices))


@dataclass(frozen=True)
class DeskewedScan:
    number: int  # of its frame
    scene_scale: float
    deskewing: Deskewing
    measured: ScanSurfels

    @classmethod
    def of(cls, frame: Frame, scene_scale: float, measured: ScanSurfels, path: SweepPath | None) -> "DeskewedScan":
        return cls(frame.number, scene_scale, Deskewing(tuple(lidar.setup for lidar in frame.lidars), path), measured)

    @cached_property
    def surfels(self) -> Features:
        """Deskewed on first use, since only keyframes need it."""
        return self.measured.deskewed(self.deskewing.path)
