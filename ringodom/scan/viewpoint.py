"""Where a cloud was seen from, whatever the scan pattern.

From the sensor's origin each direction holds one surface. From anywhere else, near surfaces cover far ones.
"""

from itertools import product

import numpy as np

from ringodom.kernels import kernel

_GRID = 384  # cells across the map of all directions, which makes a cell about half a degree wide
_BEHIND = 1.25  # a point at this many times the range of the nearest in its cell is occluded
_MIN_RANGE = 1.0  # metres; nearer points are often the robot itself, or returns with no range
_REACH = 3.0  # metres from the cloud's origin, along each axis, within which the search starts
# Seen from far away, all ranges are alike and nothing counts as occluded. So each metre from the cloud's origin costs
# as much as this share of occluded points.
_PULL = 0.01
_STARTS = 3
_NEIGHBOURS = np.array([step for step in product((-1.0, 0.0, 1.0), repeat=3) if 0 < np.abs(step).sum() <= 2])


def occluded_share(points: np.ndarray, viewpoint: np.ndarray) -> float:
    """The share of the (N, 3) points that lie well behind another, as seen from `viewpoint`."""
    return float(_occluded_shares(_columns(points), np.array([viewpoint], np.float32))[0])


def find_viewpoint(points: np.ndarray) -> np.ndarray:
    """The place with the least occlusion: a coarse grid, then a pattern search from its best nodes."""
    columns = _columns(points)

    def costs(viewpoints: np.ndarray) -> np.ndarray:
        shares = _occluded_shares(columns, viewpoints.astype(np.float32))
        return shares + _PULL * np.linalg.norm(viewpoints, axis=1)

    def descend(viewpoint: np.ndarray) -> np.ndarray:
        cost = costs(viewpoint[None])[0]
        step = 0.6
        while step > 0.05:
            trials = viewpoint + step * _NEIGHBOURS
            trial_costs = costs(trials)
            if trial_costs.min() < cost:
                viewpoint = trials[trial_costs.argmin()]
                cost = trial_costs.min()
            else:
                step /= 2
        return viewpoint

    nodes = np.array(list(product(np.linspace(-_REACH, _REACH, 5), repeat=3)))
    ends = np.array([descend(node) for node in nodes[np.argsort(costs(nodes))[:_STARTS]]])
    return ends[costs(ends).argmin()]


def _columns(points: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(points.T, np.float32)


@kernel
def _occluded_shares(xyz: np.ndarray, viewpoints: np.ndarray) -> np.ndarray:
    """A depth buffer on the octahedral map of directions, which has no poles and so favours no axis."""
    count = xyz.shape[1]
    shares = np.empty(len(viewpoints))
    nearest = np.full(_GRID * _GRID, np.inf, np.float32)
    cells = np.empty(count, np.uint32)
    squares = np.empty(count, np.float32)
    one = np.float32(1)
    half = np.float32(_GRID / 2 - 0.01)
    for k, (ox, oy, oz) in enumerate(viewpoints):
        for i in range(count):
            x, y, z = xyz[0, i] - ox, xyz[1, i] - oy, xyz[2, i] - oz
            scale = one / (abs(x) + abs(y) + abs(z) + np.float32(1e-6))
            u = x * scale if z >= 0 else np.copysign(one - abs(y) * scale, x)
            v = y * scale if z >= 0 else np.copysign(one - abs(x) * scale, y)
            cells[i] = np.int32((u + one) * half) * _GRID + np.int32((v + one) * half)
            squares[i] = x * x + y * y + z * z
        for i in range(count):
            if squares[i] > _MIN_RANGE**2:
                nearest[cells[i]] = min(nearest[cells[i]], squares[i])
        occluded = 0
        for i in range(count):
            occluded += squares[i] > np.float32(_BEHIND**2) * nearest[cells[i]]
        shares[k] = occluded / max(count, 1)
        for i in range(count):
            nearest[cells[i]] = np.inf
    return shares
