"""A spinning sensor's origin and axis, from the direction in which its rings run.

A point's nearest neighbours mostly come from its own beam, so the chord to them lies in that beam's cone. Range noise
does not disturb this, because it moves a point along the cone. Neither the points' order nor their rings are needed.
"""

from typing import NamedTuple

import numpy as np

from ringodom.kernels import kernel
from ringodom.lazy import cKDTree

_CHORDS = 3000  # points whose neighbours are looked up
_NEIGHBOURS = 4
_MIN_CHORD = 0.01  # metres; shorter ones are second returns, or rounding
_SCALES = (0.3, 0.15, 0.08, 0.04, 0.02)  # of the robust kernel, coarse to fine: sines of a chord's angle to its cone
_SPREAD = 2.0  # metres from the cloud's origin to the further starting points
_MAX_SHIFT = 6.0  # metres from the viewpoint; a fit that ends farther off has diverged
_ITERATIONS = 5  # at each scale


class Chords(NamedTuple):
    middles: np.ndarray  # (N, 3)
    directions: np.ndarray  # (N, 3) unit vectors
    lengths: np.ndarray


class SpinAxis(NamedTuple):
    origin: np.ndarray
    direction: np.ndarray  # a unit vector; the chords do not tell its sign


UPRIGHT = SpinAxis(np.zeros(3), np.array([0.0, 0, 1]))


def chords_of(points: np.ndarray) -> Chords:
    """From some of the (N, 3) points to their nearest neighbours."""
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False, leafsize=32)
    starts = points[np.random.default_rng(0).permutation(len(points))[:_CHORDS]]
    neighbours = tree.query(starts, _NEIGHBOURS + 1)[1][:, 1:]
    starts = np.repeat(starts, _NEIGHBOURS, axis=0)
    offsets = points[neighbours.ravel()] - starts
    lengths = np.linalg.norm(offsets, axis=1)
    long = lengths > _MIN_CHORD
    return Chords((starts + offsets / 2)[long], offsets[long] / lengths[long, None], lengths[long])


def ring_agreement(chords: Chords, axis: SpinAxis, scale: float = _SCALES[-1]) -> float:
    """From 0 to 1: about the share of the chords that lie in a cone about this axis."""
    return _normal_equations(chords.middles, chords.directions, *axis, scale)[2]


def fit_spin_axis(chords: Chords, viewpoint: np.ndarray) -> SpinAxis:
    """The best of many fits. Each starts from z, or from the direction that suits its starting origin best."""
    if not len(chords.lengths):
        return SpinAxis(viewpoint, UPRIGHT.direction)
    few = Chords(*(np.ascontiguousarray(values[::11]) for values in chords))
    middle = np.median(chords.middles, axis=0)
    starts = []
    for origin in (np.zeros(3), viewpoint, middle, *(_SPREAD * np.eye(3)), *(-_SPREAD * np.eye(3))):
        trials = [SpinAxis(origin, direction) for direction in _hemisphere(150)]
        starts.append(SpinAxis(origin, UPRIGHT.direction))
        starts.append(max(trials, key=lambda axis: ring_agreement(few, axis, _SCALES[1])))
    fits = [refine_spin_axis(few, start) for start in starts]
    fits = [fit for fit in fits if np.linalg.norm(fit.origin - viewpoint) < _MAX_SHIFT] or [starts[2]]
    agreements = np.array([ring_agreement(chords, fit) for fit in fits])
    first_good = np.argmax(agreements >= 0.95 * agreements.max())  # in a narrow view, columns can pass for rings
    return refine_spin_axis(chords, fits[first_good], _SCALES[-2:])


def _hemisphere(count: int) -> np.ndarray:
    """Evenly spread unit vectors, on a Fibonacci spiral."""
    z = (np.arange(count) + 0.5) / count
    azimuth = np.arange(count) * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - z * z)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z])


def refine_spin_axis(chords: Chords, axis: SpinAxis, scales: tuple[float, ...] = _SCALES) -> SpinAxis:
    """Damped Gauss-Newton with a Geman-McClure kernel that narrows."""
    for scale in np.repeat(scales, _ITERATIONS):
        hessian, gradient, _ = _normal_equations(chords.middles, chords.directions, *axis, scale)
        step = -np.linalg.solve(hessian + 1e-2 * np.eye(6), gradient)
        direction = axis.direction + step[3:]
        axis = SpinAxis(axis.origin + step[:3], direction / np.linalg.norm(direction))
    return axis


@kernel
def _normal_equations(
    middles: np.ndarray, directions: np.ndarray, origin: np.ndarray, axis: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The Hessian and gradient for a change of the origin and of the axis, and the mean weight of a chord.

    With u the unit ray to a chord and t its direction, the cone's normal is (a − (a·u) u) / cos(elevation), and the
    residual is its product with t.
    """
    hessian = np.zeros((6, 6))
    gradient = np.zeros(6)
    jacobian = np.empty(6)
    ray = np.empty(3)
    total = 0.0
    for i in range(len(middles)):
        square = ray_axis = ray_chord = chord_axis = 0.0
        for k in range(3):
            ray[k] = middles[i, k] - origin[k]
            square += ray[k] * ray[k]
        distance = np.sqrt(square) + 1e-9
        for k in range(3):
            ray[k] /= distance
            ray_axis += ray[k] * axis[k]
            ray_chord += ray[k] * directions[i, k]
            chord_axis += directions[i, k] * axis[k]
        cosine = np.sqrt(max(1 - ray_axis * ray_axis, 0.01))
        residual = (chord_axis - ray_axis * ray_chord) / cosine
        weight = 1 / (1 + (residual / scale) ** 2) ** 2
        total += weight
        for k in range(3):
            chord_across = directions[i, k] - ray_chord * ray[k]
            axis_across = axis[k] - ray_axis * ray[k]
            jacobian[k] = (ray_chord * axis_across + ray_axis * chord_across) / (cosine * max(distance, 1.0))
            jacobian[3 + k] = chord_across / cosine - residual * axis[k]
        for j in range(6):
            gradient[j] += weight * residual * jacobian[j]
            for k in range(6):
                hessian[j, k] += weight * jacobian[j] * jacobian[k]
    return hessian, gradient, total / max(len(middles), 1)
