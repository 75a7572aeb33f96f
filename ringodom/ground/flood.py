"""The thesis's semi-automatic annotation (8.4.2): ground floods from seed points along their rings."""

import numpy as np

from ringodom.errors import InputError
from ringodom.kernels import kernel
from ringodom.scan.locator import LocatedScan, SensorLocator
from ringodom.scan.polar import to_polar
from ringodom.scan.rings import recover_rings
from ringodom.scan.scan import Scan, as_scan
from ringodom.scan.sensor import Sensor


def flood(
    scan: Scan | np.ndarray,
    seeds: np.ndarray,
    *,
    sensor: Sensor | None = None,
    step: float = 0.03,
    rise: float = 0.07,
    gap: float = 0.5,
) -> np.ndarray:
    """One bool a point: whether the flood from any of the `seeds`, which are point indices, reaches it.

    It runs both ways along the seed's ring, and stops before the first point that is more than `step` metres above or
    below its neighbour, `rise` above or below the seed, or `gap` away from its neighbour.
    """
    scan = as_scan(scan)
    seeds = np.asarray(seeds, np.int64).ravel()
    outside = seeds[(seeds < 0) | (seeds >= len(scan))]
    if len(outside):
        raise InputError(f"{scan.name}: has {len(scan)} points, so there is no seed {outside[0]}")
    located = SensorLocator(sensor).locate(scan)
    if not located.usable and sensor is None and scan.sensor is None:
        raise InputError(f"{scan.name}: has too few valid points to recognise the sensor; name it")
    return flood_located(located, seeds, step, rise, gap)


def flood_located(located: LocatedScan, seeds: np.ndarray, step: float, rise: float, gap: float) -> np.ndarray:
    """`flood` for a scan in its sensor's frame. Heights are along the cloud's z."""
    scan = located.scan
    if not located.sensor.has_rings:
        raise InputError(f"{scan.name}: its points lie on no rings, which ground could flood along")
    polar = to_polar(scan.xyzi, located.sensor)
    rows = recover_rings(polar, located.sensor, scan.ring)
    order = np.lexsort((polar.turn, rows))
    rows = rows[order]
    places = np.argsort(order)[seeds]
    places = places[rows[places] >= 0]
    ring_bounds = np.column_stack([np.searchsorted(rows, rows[places], side) for side in ("left", "right")])
    points = scan.transformed(located.T_cloud_sensor).points
    ground = np.zeros(len(scan), bool)
    ground[order] = _flood(points[order], places, ring_bounds, step, rise, gap)
    return ground


@kernel
def _flood(
    points: np.ndarray, seeds: np.ndarray, rings: np.ndarray, step: float, rise: float, gap: float
) -> np.ndarray:
    ground = np.zeros(len(points), np.bool_)
    for k, seed in enumerate(seeds):
        first = rings[k, 0]
        count = rings[k, 1] - rings[k, 0]
        ground[seed] = True
        for way in (-1, 1):
            last = seed
            for _ in range(count - 1):
                here = first + (last - first + way) % count
                x, y, z = (
                    points[here, 0] - points[last, 0],
                    points[here, 1] - points[last, 1],
                    points[here, 2] - points[last, 2],
                )
                if abs(z) > step or abs(points[here, 2] - points[seed, 2]) > rise or x * x + y * y + z * z > gap * gap:
                    break
                ground[here] = True
                last = here
    return ground
