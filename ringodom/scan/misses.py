"""Rays that hit nothing, which some drivers and simulators give as points at the full range."""

from dataclasses import replace

import numpy as np

from ringodom.kernels import kernel

from .probes import probe_index
from .scan import Scan

_PROBES = 500  # points looked at in each scan
_SHELL = 0.004  # the thickness of the misses' sphere, as a share of its radius
_NOISE = 0.12  # metres: its least thickness, since some simulators add range noise to misses too
_MIN_SHARE = 0.01  # of the points; fewer cannot hold odometry still
_SHELLS_BELOW = 10  # a real surface that the range cuts off is about as dense in these as in the last


def without_misses(scan: Scan) -> Scan:
    """The scan, in the sensor's frame, with its misses made invalid. It is not copied if it has none."""
    limit = _range_of_misses(scan.xyzi)
    if limit == np.inf:
        return scan
    xyzi = scan.xyzi.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        xyzi[np.einsum("ij,ij->i", scan.points, scan.points) >= limit * limit, :3] = np.nan
    return replace(scan, xyzi=xyzi)


@kernel
def _range_of_misses(xyzi: np.ndarray) -> float:
    """Where a crowded sphere begins that lies beyond all other points, or infinity."""
    count = min(len(xyzi), _PROBES)
    ranges = np.zeros(count)
    sines = np.zeros(count)
    for k in range(count):
        i = probe_index(k, len(xyzi))
        distance = np.sqrt(xyzi[i, 0] ** 2 + xyzi[i, 1] ** 2 + xyzi[i, 2] ** 2)
        if 0 < distance < np.inf:
            ranges[k] = distance
            sines[k] = xyzi[i, 2] / distance
    if not ranges.any():
        return np.inf
    thickness = max(_SHELL * ranges.max(), _NOISE)
    limit = ranges.max() - thickness
    on_sphere = sines[ranges >= limit]
    below = np.count_nonzero(ranges >= limit - _SHELLS_BELOW * thickness) - len(on_sphere)
    if len(on_sphere) < max(_MIN_SHARE * count, 5) or len(on_sphere) < 2 * below:
        return np.inf
    if on_sphere.max() < -0.005 and on_sphere.max() - on_sphere.min() < 0.002:
        return np.inf  # one ring on a level floor
    return limit
