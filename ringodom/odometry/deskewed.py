"""A tracked scan with the motion during its sweep: what mapping is built from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ringodom.registration.deskew import SweepPath
from ringodom.registration.features import Features
from ringodom.scan.encoder import Matrix
from ringodom.scan.render import corrected_points
from ringodom.scan.scan import Scan

from .lidar_scan import LidarScan, LidarSetup, Timing
from .skew_detection import SkewHypothesis
from .surfels import SurfelExtractor
from .tracker import PlacedFrame


@dataclass(frozen=True)
class Deskewing:
    """All that it takes to deskew the same scan when it is read again. It holds no points."""

    setups: tuple[LidarSetup, ...]
    path: SweepPath | None  # None for a scan that is not skewed
    hypothesis: SkewHypothesis | None = None  # for a scan that was tracked before its skew was detected

    @property
    def timed_by(self) -> SkewHypothesis:
        """The hypothesis that gave the primary LiDAR its timing. It is the same for all scans that are timed alike."""
        if self.hypothesis:
            return self.hypothesis
        setup = self.setups[0]
        sweep = setup.timing.sweep
        if sweep is None or sweep == setup.sensor.sweep or sweep.start_azimuth == np.pi:
            return SkewHypothesis(setup.timing)
        return SkewHypothesis(Timing(sweep=replace(sweep, start_azimuth=np.pi)), starts_at_first_point=True)

    def retimed(self, hypothesis: SkewHypothesis, twist: np.ndarray) -> "Deskewing":
        """By a hypothesis that needs no point times, at a constant body velocity."""
        sweep = hypothesis.timing.sweep
        if sweep is None:
            return Deskewing(self.setups, None, hypothesis)
        path = SweepPath.constant_velocity(np.array([-0.5, 0.5]) * sweep.duration, twist)
        return Deskewing(self.setups, path, hypothesis)

    def lidars(self, scan: Scan) -> list[LidarScan]:
        clouds = [scan, *(companion for companion, _ in scan.companions)]
        return self.timed(
            [LidarScan.from_cloud(cloud, setup) for cloud, setup in zip(clouds, self.setups, strict=True)]
        )

    def timed(self, lidars: list[LidarScan]) -> list[LidarScan]:
        if self.hypothesis is None:
            return lidars
        return [lidars[0].with_setup(timing=self.hypothesis.timing_of(lidars[0])), *lidars[1:]]

    def valid_points(self, lidar: LidarScan, image: Matrix) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the LiDAR's valid points, and those points corrected and deskewed, in the frame."""
        xyzi = corrected_points(lidar.scan, image.sensor, lidar.setup.T_frame_lidar)
        valid = np.flatnonzero((image.cells >= 0) & np.isfinite(xyzi[:, 0]))
        return valid, self.deskew(xyzi.take(valid, axis=0)[:, :3].astype(float), lidar, image, valid)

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
        self._clouds = [(lidar.scan, lidar.own_offsets) for lidar in frame.lidars]

    @cached_property
    def surfels(self) -> Features:
        """Deskewed on first use, since only keyframes need it."""
        return self._measured.deskewed(self.deskewing.path)

    def surfels_under(self, deskewing: Deskewing, extractor: SurfelExtractor) -> Features:
        """The surfels anew, with a timing or a calibration that was found after this scan was tracked."""
        lidars = [
            LidarScan(scan, setup, offsets)
            for (scan, offsets), setup in zip(self._clouds, deskewing.setups, strict=True)
        ]
        return extractor.extract(deskewing.timed(lidars), self.scene_scale).deskewed(deskewing.path)
