"""Brings each scan of a stream into its sensor's frame, estimating whatever is not given.

    locator = SensorLocator(sensor=None, T_cloud_sensor=None)
    located = locator.locate(scan)
    if located.usable:
        matrix = encode(located.scan, located.sensor)
        # A motion of the sensor is, for the cloud's frame, conjugate(located.T_cloud_sensor, motion).

The geometry is estimated at the first usable scan, and again when a much fuller scan comes or the view outgrows the
rows. So `sensor` and `T_cloud_sensor` hold for one scan; they are the same objects until they are revised.
"""

from dataclasses import dataclass, replace

import numpy as np

from ringodom.errors import OptionError, warn
from ringodom.geometry.se3 import invert, is_identity
from ringodom.kernels import kernel

from .estimation import Geometry, estimate_geometry
from .misses import without_misses
from .probes import probe_index
from .profiles import PROFILES
from .recognition import MIN_POINTS, check_frame, outside_share, sample_of
from .scan import Scan
from .sensor import Sensor
from .viewpoint import occluded_share

_PROBES = 500  # points looked at in each scan
_COVER = 0.75  # metres; points this near to the middle of a scan may all lie on a cover over the sensor
_FULLER = 1.5  # a scan with this many times the points of the one that was estimated on is estimated on anew
_OUTGROWN = 0.03  # the share of points above or below estimated rows that has them estimated anew
_IDENTITY = np.eye(4)
_IDENTITY.flags.writeable = False


@dataclass(frozen=True)
class LocatedScan:
    """For an ordinary cloud, `scan` is the very scan that was given and `T_cloud_sensor` is exactly the identity."""

    scan: Scan  # in the sensor's frame: the same points in the same order, with misses made invalid
    sensor: Sensor  # to encode it with; a stand-in until a scan has been usable
    T_cloud_sensor: np.ndarray
    usable: bool  # false if it has too few points clear of the sensor, as under a cover


class SensorLocator:
    """The sensor's pose comes from `T_cloud_sensor`, or else from the scan's own field, or else from the points.

    Its beams come from `sensor`, or else from the scan's own field, or else from the points. Beams whose field of view
    the points contradict are set aside.
    """

    def __init__(self, sensor: Sensor | None = None, T_cloud_sensor: np.ndarray | None = None) -> None:
        self._named = sensor
        self._given_pose = None if T_cloud_sensor is None else rigid_pose(T_cloud_sensor, "the sensor's pose")
        self._geometry: Geometry | None = None
        self._trusts_scan_pose = False
        self._points_estimated_on = 0.0
        self._scan_count = 0
        self._next_row_check = 0
        self._warned = False

    @property
    def sensor(self) -> Sensor | None:
        """That of the last scan; before the first usable one, the sensor that was named."""
        return self._named if self._geometry is None else self._geometry.sensor

    @property
    def settled(self) -> bool:
        """Whether a scan has been usable."""
        return self._geometry is not None

    def locate(self, scan: Scan) -> LocatedScan:
        point_count = _count_clear_points(scan.xyzi)
        usable = point_count >= MIN_POINTS
        if usable and point_count > _FULLER * self._points_estimated_on:
            self._estimate(scan)
            self._points_estimated_on = point_count
        if self._geometry is None:
            return LocatedScan(scan, self._named or scan.sensor or PROFILES["kitti"], _IDENTITY, usable=False)

        T_cloud_sensor = self._geometry.T_cloud_sensor
        if self._trusts_scan_pose and scan.T_cloud_sensor is not None:
            T_cloud_sensor = scan.T_cloud_sensor
        if not is_identity(T_cloud_sensor):
            scan = replace(scan.transformed(invert(T_cloud_sensor)), T_cloud_sensor=None)
        if usable:
            self._check_rows(scan)
            scan = without_misses(scan)
        if scan.ring is not None and not self._geometry.use_ring_field:
            scan = replace(scan, ring=None)
        return LocatedScan(scan, self._geometry.sensor, T_cloud_sensor, usable)

    def _estimate(self, scan: Scan) -> None:
        self._trusts_scan_pose = self._given_pose is None and _pose_is_plausible(scan)
        T_cloud_sensor = scan.T_cloud_sensor if self._trusts_scan_pose else self._given_pose
        check_frame(scan if T_cloud_sensor is None else scan.transformed(invert(T_cloud_sensor)))
        named = self._named or scan.sensor
        self._geometry = estimate_geometry(scan, named, T_cloud_sensor)

        # A folder in KITTI's layout only suggests KITTI's sensor, so only a sensor that the user chose is warned of.
        found = self._geometry.sensor
        if named is not None and named.has_rings and named not in (found, scan.sensor) and not self._warned:
            share = outside_share(named, sample_of(scan.transformed(invert(self._geometry.T_cloud_sensor))))
            if share > _OUTGROWN:
                self._warned = True
                warn(
                    f"{scan.name}: {share:.0%} of the far points lie outside the beams of {named.name}; "
                    f"going on with {found.name}"
                )

    def _check_rows(self, scan: Scan) -> None:
        """Estimated rows lack the beams that saw only sky. Look for them after 1, 2, 4 … scans, then every 64th."""
        assert self._geometry is not None
        sensor = self._geometry.sensor
        self._scan_count += 1
        if self._scan_count < self._next_row_check or sensor.name in PROFILES:
            return
        self._next_row_check = self._scan_count + min(self._scan_count, 64)
        if self._scan_count > 1 and outside_share(sensor, sample_of(scan, 2000)) > _OUTGROWN:
            revised = estimate_geometry(scan, None if sensor.has_rings else sensor, _IDENTITY)
            if np.ptp(revised.sensor.elevations) > np.ptp(sensor.elevations):
                self._geometry = replace(revised, T_cloud_sensor=self._geometry.T_cloud_sensor)


def rigid_pose(T: np.ndarray, what: str) -> np.ndarray:
    T = np.array(T, float)
    if T.shape != (4, 4) or not np.isfinite(T).all() or not np.allclose(T[:3, :3] @ T[:3, :3].T, np.eye(3), atol=1e-2):
        raise OptionError(f"{what} must be a 4 × 4 rigid pose")
    return T


def _pose_is_plausible(scan: Scan) -> bool:
    """Some files give the sensor's pose in the world beside points in the sensor's own frame. That pose is no use."""
    if scan.T_cloud_sensor is None or np.array_equal(scan.T_cloud_sensor, _IDENTITY):
        return False  # the identity is also what a writer puts that does not know
    points = sample_of(scan, 15_000).points
    origin = scan.T_cloud_sensor[:3, 3]
    if np.median(np.linalg.norm(points - origin, axis=1)) > 1.5 * np.median(np.linalg.norm(points, axis=1)):
        return False
    return occluded_share(points, origin) < occluded_share(points, np.zeros(3)) + 0.03


@kernel
def _count_clear_points(xyzi: np.ndarray) -> float:
    """About how many points are valid and clear of the scan's middle. Small scans are counted in full."""
    count = len(xyzi) if len(xyzi) < 10 * _PROBES else _PROBES
    probes = np.empty((count, 3))
    middle = np.zeros(3)
    valid = 0
    for k in range(count):
        i = k if count == len(xyzi) else probe_index(k, len(xyzi))
        if 0 < abs(xyzi[i, 0]) + abs(xyzi[i, 1]) + abs(xyzi[i, 2]) < np.inf:
            for axis in range(3):
                probes[valid, axis] = xyzi[i, axis]
                middle[axis] += xyzi[i, axis]
            valid += 1
    clear = 0
    for k in range(valid):
        square = 0.0
        for axis in range(3):
            square += (probes[k, axis] - middle[axis] / valid) ** 2
        clear += square > _COVER**2
    return clear * len(xyzi) / max(count, 1)
