"""Noticing clouds that are registered into a world frame already: the scene stands still while the viewpoint moves."""

import numpy as np

from ringodom.errors import WarnOnce
from ringodom.geometry.se3 import exceeds
from ringodom.scan.recognition import sample_of
from ringodom.scan.viewpoint import occluded_share

from .tracker import PlacedFrame

_CHECK_EVERY = 3  # scans
_PROBES = 400
_STANDING = (1.0, 0.1)  # metres, in a street, and radians
_MIN_VIEWPOINT_SHIFT = 3.0  # metres, in a street
_OCCLUSION_RATIO = 0.6  # from the true viewpoint, at most this many points seem hidden as from the old one


class RegisteredCloudCheck:
    """Points are densest around the sensor, so their median follows it. It also follows a lorry that passes close by;
    but then the points are still best explained as seen from the old viewpoint."""

    def __init__(self) -> None:
        self._T_world_anchor: np.ndarray | None = None
        self._anchor_median: np.ndarray | None = None  # once the pose has stayed at the anchor for a step
        self._checks = 0  # since then
        self._warn = WarnOnce()

    def update(self, placed: PlacedFrame) -> None:
        scale = placed.frame.scale
        distance, angle = _STANDING
        if self._T_world_anchor is None or exceeds(
            self._T_world_anchor, placed.T_world_sensor, distance * scale, angle
        ):
            self._T_world_anchor = placed.T_world_sensor
            self._anchor_median = None
            self._checks = 0
            return
        if placed.frame.number % _CHECK_EVERY:
            return
        scan = placed.frame.primary.scan
        probes = scan.select(np.arange(0, len(scan), len(scan) // _PROBES | 1))
        points = probes.points[probes.valid]
        if not len(points):
            return
        median = np.sort(points, axis=0)[len(points) // 2]  # for so few, np.median takes four times as long
        if self._anchor_median is None:
            self._anchor_median = median
        shift = median - self._anchor_median
        if np.linalg.norm(shift) < (self._checks + 1) * _MIN_VIEWPOINT_SHIFT * scale:
            return
        self._checks += 1
        points = sample_of(scan, 15_000).points
        if occluded_share(points, shift.astype(float)) < _OCCLUSION_RATIO * occluded_share(points, np.zeros(3)):
            self._warn(
                f"{scan.name}: the clouds seem to be registered into a world frame already: the viewpoint moves, but "
                "the scene does not. The poses are that frame's; give the clouds in the sensor's or the vehicle's frame"
            )
