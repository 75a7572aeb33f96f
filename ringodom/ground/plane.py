"""Which way is up, and how high the sensor is, from the plane that the ground lies near.

The ground is a thin layer of many points with next to nothing behind it. So are walls and ceilings, and geometry
cannot tell a room from the same room turned over. So the cloud's z counts as up unless open ground shows otherwise.
"""

from typing import NamedTuple

import numpy as np

from ringodom.geometry.se3 import pose
from ringodom.kernels import allocation_free_kernel, kernel
from ringodom.scan.estimation import pose_of_axis
from ringodom.scan.locator import LocatedScan
from ringodom.scan.probes import probe_index
from ringodom.scan.spin_axis import SpinAxis

from .levelling import LOWEST_VIEWPOINT, USUAL_HEIGHT

_PROBES = 1000  # points that a search looks at
_MIN_PROBES = 50
_MAX_RANGE = 40.0
_FAR = 25.0  # metres, which a sensor seldom sees indoors
_OUTDOOR_SHARE = 0.002  # of the points lie farther off than that outdoors
_TRIPLES = 2000  # random planes that a search tries
_MAX_HEIGHT = 6.0
_MAX_OVERTURNED_HEIGHT = 4.5  # metres; a plane that is not upright and is farther off is a hall's ceiling or a wall
_MIN_SUPPORT = 0.03  # see `_supports`
_TILTED_SUPPORT = 0.07  # what a plane needs that is not upright
_LOW_SUPPORT = 0.1  # what one needs that is nearer than _LOW
_ORIGIN_SUPPORT = 0.3  # what one needs that passes through the origin
_LOW = 0.6  # metres
_HIGH = 2.5  # metres; a plane that is farther off is ever more likely a wall
_UPRIGHT = np.cos(np.radians(40))  # ground within this angle of the cloud's z needs no further evidence
_LEVEL_ODDS = 3.5  # how many times its support a level plane counts
_PARALLEL = np.cos(np.radians(2.5))
_SAME_DIRECTION = np.cos(np.radians(15))
_PROMINENT = 0.6  # the share of the best support that a plane needs that is not upright
_MAX_PLANES = 12
_REPLACES = 1.3  # times the support of the plane that is being followed
_SEARCH_EVERY = 50  # scans, while the ground is being followed
_FOLLOWED_PROBES = 400  # following needs fewer points than searching
# The network itself bears this much, and the scan is then left as it is.
_BORNE_TILT = np.cos(np.radians(5))
_BORNE_HEIGHTS = (1.4, 2.2)


class Plane(NamedTuple):
    up: np.ndarray  # its unit normal, in the sensor's frame
    height: float  # of the sensor above it
    support: float = 0.0  # 0 if it was assumed or given

    def level_frame(self) -> np.ndarray | None:
        """T_level_sensor for `level_matrix`, or None if the sensor is level enough and at a usual height."""
        if self.up[2] > _BORNE_TILT and _BORNE_HEIGHTS[0] < self.height < _BORNE_HEIGHTS[1]:
            return None
        return pose(pose_of_axis(SpinAxis(np.zeros(3), self.up))[:3, :3].T, (0, 0, self.height - USUAL_HEIGHT))


class GroundFinder:
    """Follows the ground from scan to scan, and searches for it anew when it is lost, and now and then."""

    def __init__(self) -> None:
        self._plane: Plane | None = None
        self._scans_until_search = 0

    def find(self, located: LocatedScan) -> Plane:
        """The ground in this scan, or else the last that was seen, or else a usual one under the cloud's z."""
        cloud_up = located.T_cloud_sensor[2, :3]
        plane = self._followed(located)
        self._scans_until_search -= 1
        if plane is None or self._scans_until_search <= 0:
            self._scans_until_search = _SEARCH_EVERY
            points, far_share = _probes(located.scan.xyzi, float(located.sensor.min_range), _PROBES)
            outdoors = far_share > _OUTDOOR_SHARE
            found = find_ground(points, cloud_up, located.sensor.has_rings, outdoors)
            if plane is None:
                plane = found
            elif found is not None and found.support > _REPLACES * plane.support:
                # Indoors the search presumes that z is up, so it cannot overrule ground followed from outside.
                plane = found if outdoors or plane.up @ cloud_up > _UPRIGHT else plane
        self._plane = plane or self._plane
        return self._plane or Plane(cloud_up, USUAL_HEIGHT)

    def _followed(self, located: LocatedScan) -> Plane | None:
        points = _probes(located.scan.xyzi, float(located.sensor.min_range), _FOLLOWED_PROBES)[0]
        if self._plane is None or len(points) < _MIN_PROBES:
            return None
        plane = _refined(points, self._plane.up, self._plane.height)
        lost = plane.support < max(0.6 * self._plane.support, _MIN_SUPPORT) or plane.height < -LOWEST_VIEWPOINT
        return None if lost else plane


def find_ground(points: np.ndarray, cloud_up: np.ndarray, has_rings: bool, outdoors: bool) -> Plane | None:
    """The ground among (N, 3) points in the sensor's frame, by RANSAC. None if no plane looks like it."""
    if len(points) < _MIN_PROBES:
        return None
    planes = [plane for plane in _distinct_planes(points, cloud_up) if plane.support > _needed_support(plane, cloud_up)]

    def is_upright(plane: Plane) -> bool:
        return bool(plane.up @ cloud_up > _UPRIGHT)

    def is_below(plane: Plane) -> bool:
        # Without rings the viewpoint may have stayed at the cloud's origin, which is often on the ground.
        at_origin = not has_rings and is_upright(plane) and plane.support > _ORIGIN_SUPPORT
        return (-LOWEST_VIEWPOINT if at_origin else LOWEST_VIEWPOINT) < plane.height < _MAX_HEIGHT

    def is_open(plane: Plane) -> bool:
        """A wall faces another, and a ceiling faces the floor. Open ground faces the sky."""
        faces_another = any(other.up @ plane.up < -_PARALLEL and other.height > _LOW for other in planes)
        prominent = plane.support > _PROMINENT * max(other.support for other in planes)
        return outdoors and prominent and not faces_another and plane.height < _MAX_OVERTURNED_HEIGHT

    def score(plane: Plane) -> float:
        odds_of_height = (_HIGH / max(plane.height, _HIGH)) ** 2
        odds_of_tilt = float(np.interp(plane.up @ cloud_up, (_UPRIGHT, 1), (1, _LEVEL_ODDS)))
        return (plane.support - _needed_support(plane, cloud_up) / 2) * odds_of_height * odds_of_tilt

    candidates = [plane for plane in planes if is_below(plane) and (is_upright(plane) or is_open(plane))]
    return max(candidates, key=score, default=None)


def _distinct_planes(points: np.ndarray, cloud_up: np.ndarray) -> list[Plane]:
    """The best supported plane of each direction, refined."""
    ups, heights = _hypotheses(points, cloud_up)
    supports = _supports(points[::2].copy(), ups, heights)
    supports[(heights < -LOWEST_VIEWPOINT) | (heights > _FAR)] = -np.inf
    planes: list[Plane] = []
    while len(planes) < _MAX_PLANES and supports.max() > _MIN_SUPPORT / 2:
        best = supports.argmax()
        planes.append(_refined(points, ups[best], heights[best]))
        supports[(ups @ ups[best] > _SAME_DIRECTION) & ((heights < _LOW) == (heights[best] < _LOW))] = -np.inf
    return planes


def height_along(located: LocatedScan, up: np.ndarray) -> float:
    """The sensor's height where `up` is known; the usual one if no ground shows below it."""
    points = _probes(located.scan.xyzi, float(located.sensor.min_range), _PROBES)[0]
    if len(points) < _MIN_PROBES:
        return USUAL_HEIGHT
    heights = _level_heights(points, up)
    height = heights[_supports(points, np.tile(up, (len(heights), 1)), heights).argmax()]
    plane = _refined(points, up, height)
    return (
        plane.height if plane.support > _MIN_SUPPORT and LOWEST_VIEWPOINT < plane.height < _MAX_HEIGHT else USUAL_HEIGHT
    )


def _needed_support(plane: Plane, cloud_up: np.ndarray) -> float:
    """A plane needs more support the farther it is from level, and if it passes close to the sensor.

    A low sensor sees much of the ground, while a beam near the horizon lies in a plane whatever it hits.
    """
    for_tilt = float(np.interp(plane.up @ cloud_up, (_UPRIGHT, 1), (_TILTED_SUPPORT, _MIN_SUPPORT)))
    return max(for_tilt, _LOW_SUPPORT) if plane.height < _LOW else for_tilt


def _hypotheses(points: np.ndarray, cloud_up: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Planes through random triples, and level ones through the lowest points, which find a little ground too."""
    a, b, c = points[np.random.default_rng(0).integers(len(points), size=(3, _TRIPLES))]
    normals = np.cross(b - a, c - a)
    lengths = np.linalg.norm(normals, axis=1)
    normals = normals[lengths > 0.1] / lengths[lengths > 0.1, None]
    heights = -np.einsum("ij,ij->i", normals, a[lengths > 0.1])
    level_heights = _level_heights(points, cloud_up)
    ups = np.concatenate([normals * np.copysign(1, heights)[:, None], np.tile(cloud_up, (len(level_heights), 1))])
    return ups, np.concatenate([np.abs(heights), level_heights])


def _level_heights(points: np.ndarray, up: np.ndarray) -> np.ndarray:
    return -np.sort(points @ up)[(np.linspace(0.005, 0.4, 40) * len(points)).astype(int)]


def _refined(points: np.ndarray, up: np.ndarray, height: float) -> Plane:
    up, height = _fit(points, up, height)
    return Plane(up, height, float(_supports(points, up[None], np.array([height]))[0]))


@kernel
def _probes(xyzi: np.ndarray, min_range: float, wanted: int) -> tuple[np.ndarray, float]:
    """Valid points within range, and the share of far ones."""
    points = np.empty((wanted, 3))
    count = far = 0
    for k in range(min(len(xyzi), 3 * wanted)):
        i = probe_index(k, len(xyzi))
        square = xyzi[i, 0] ** 2 + xyzi[i, 1] ** 2 + xyzi[i, 2] ** 2
        far += _FAR**2 < square < np.inf
        if min_range**2 < square < _MAX_RANGE**2:
            points[count, 0], points[count, 1], points[count, 2] = xyzi[i, 0], xyzi[i, 1], xyzi[i, 2]
            count += 1
            if count == wanted:
                break
    return points[:count], far / max(count, 1)


def _supports(points: np.ndarray, ups: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """For each plane, the share of the points on it, less those just above it and those well behind it.

    A plane that merely cuts through walls has as many points just above it as on it. Near points weigh less, as they
    are dense and may be the robot's own body. The tolerances grow with range, as the ground is not quite flat.
    """
    x, y, z = np.ascontiguousarray(points.T, np.float32)
    ranges = np.sqrt(x * x + y * y + z * z)
    weights = np.minimum(ranges, np.float32(6))
    thickness = np.float32(0.04) + np.float32(0.015) * ranges
    dip = np.float32(0.15) + np.float32(0.09) * ranges  # how far the ground may fall away
    return _votes(x, y, z, weights, thickness, dip, ups, heights) / weights.sum()


@kernel
def _votes(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray,
    thickness: np.ndarray,
    dip: np.ndarray,
    ups: np.ndarray,
    heights: np.ndarray,
) -> np.ndarray:
    totals = np.empty(len(ups))
    for k in range(len(ups)):
        a = np.float32(ups[k, 0])
        b = np.float32(ups[k, 1])
        c = np.float32(ups[k, 2])
        height = np.float32(heights[k])
        total = np.float32(0)
        for i in range(len(x)):
            above = a * x[i] + b * y[i] + c * z[i] + height
            on = np.float32(abs(above) < thickness[i])
            just_above = np.float32(np.float32(1.5) * thickness[i] < above < np.float32(3.5) * thickness[i])
            behind = np.float32(above < -dip[i])
            vote = on - np.float32(0.5) * just_above - np.float32(2) * behind
            total += weights[i] * vote
        totals[k] = total
    return totals


def _fit(points: np.ndarray, up: np.ndarray, height: float) -> tuple[np.ndarray, float]:
    """Reweighted least squares from a plane nearby. A little damping holds what a thin line of points leaves open."""
    plane = np.append(up, height)
    system = np.empty((4, 5))
    for tolerance in (3.0, 2.0, 1.0, 1.0):
        _improve(points, tolerance, system, plane)
    return plane[:3], float(plane[3])


@allocation_free_kernel
def _improve(points: np.ndarray, tolerance: float, system: np.ndarray, plane: np.ndarray) -> None:
    """One Gauss–Newton step on `plane`, a normal and a height. `system` is room for the Hessian and the gradient."""
    for j in range(4):
        for k in range(5):
            system[j, k] = 0.5 if j == k else 0.0
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        along = plane[0] * x + plane[1] * y + plane[2] * z
        residual = along + plane[3]
        scale = tolerance * (0.04 + 0.015 * np.sqrt(x * x + y * y + z * z))
        if abs(residual) < scale:
            weight = (1 - (residual / scale) ** 2) ** 2
            terms = (x - along * plane[0], y - along * plane[1], z - along * plane[2], 1.0, residual)
            for j in range(4):
                for k in range(5):
                    system[j, k] += weight * terms[j] * terms[k]

    for pivot in range(4):  # Gauss–Jordan: a call to LAPACK from a kernel would import SciPy
        for j in range(4):
            factor = 0.0 if j == pivot else system[j, pivot] / system[pivot, pivot]
            for k in range(5):
                system[j, k] -= factor * system[pivot, k]
    for j in range(4):
        plane[j] -= system[j, 4] / system[j, j]
    length = np.sqrt(plane[0] ** 2 + plane[1] ** 2 + plane[2] ** 2)
    for j in range(3):
        plane[j] /= length
