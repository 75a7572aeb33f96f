"""Choosing the features that are registered."""

from collections.abc import Callable

import numpy as np

from ringodom.geometry.vectors import gather_vectors
from ringodom.geometry.voxel_grid import cheapest_per_voxel
from ringodom.kernels import inline, kernel

from .features import Features

Sampler = Callable[[Features], np.ndarray]  # gives the indices of the chosen features
_MAX_ROUGHNESS = 0.3  # metres
_LEVER = 20.0  # metres at which a surfel says as much of the rotation as of the translation
_TOP_WEIGHT = 16.0
_WEIGHT_BINS = 112  # four to each halving of a weight, from the top one down


def smoothest_per_voxel(points: np.ndarray, roughness: np.ndarray, size: float) -> np.ndarray:
    """The index of each voxel's smoothest point. Points that are too rough for a surfel are passed over."""
    return cheapest_per_voxel(points, roughness, size, _MAX_ROUGHNESS)


def smoothness_weights(roughness: np.ndarray, half_weight_roughness: float) -> np.ndarray:
    return 1 / (1 + (roughness / half_weight_roughness) ** 2)


def voxel_downsample(features: Features, size: float, among: np.ndarray | None = None) -> np.ndarray:
    """The index of each voxel's feature of most weight. `among` is a mask of those that count."""
    if among is None:
        return cheapest_per_voxel(features.points, -features.weights, size)
    members, points, costs = _members(features.points, features.weights, among)
    return members.take(cheapest_per_voxel(points, costs, size))


@kernel
def _members(points: np.ndarray, weights: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The indices that the mask picks, their points, and their weights as costs."""
    indices = np.empty(len(mask), np.int64)
    costs = np.empty(len(mask), np.float32)
    count = 0
    for i in range(len(mask)):
        indices[count] = i  # the next overwrites it unless it is kept, which is faster than a branch
        costs[count] = -weights[i]
        count += mask[i]
    return indices[:count], gather_vectors(points, indices[:count]), costs[:count]


def one_per_voxel(size: float) -> Sampler:
    return lambda features: voxel_downsample(features, size)


def every(stride: int) -> Sampler:
    return lambda features: np.arange(0, len(features), stride)


def at_most(count: int) -> Sampler:
    return lambda features: np.arange(0, len(features), len(features) // count + 1)


def weightiest(features: Features, share: float, min_count: int) -> np.ndarray:
    """The indices of the fewest surfels that have this share of the weight, among those that face along each axis.

    Far ones count for more, since they constrain the rotation. At least `min_count` stay for each axis, so a direction
    that few surfels constrain loses none.
    """
    return _weightiest(features.points, features.directions, features.weights, share, min_count)


@inline
def main_axis(x: float, y: float, z: float) -> int:
    return max(int(abs(y) > abs(x)), 2 * int(abs(z) > max(abs(x), abs(y))))


@kernel
def _weightiest(
    points: np.ndarray, normals: np.ndarray, weights: np.ndarray, share: float, min_count: int
) -> np.ndarray:
    """A histogram spares the sorting. The top bits of a float are about its logarithm."""
    axes = np.empty(len(weights), np.uint8)
    bins = np.empty(len(weights), np.uint8)
    sums = np.zeros((3, _WEIGHT_BINS))
    counts = np.zeros((3, _WEIGHT_BINS), np.int64)
    for i in range(len(weights)):
        axes[i] = main_axis(normals[i, 0], normals[i, 1], normals[i, 2])
        weight = weights[i] * (1 + (points[i, 0] ** 2 + points[i, 1] ** 2 + points[i, 2] ** 2) / _LEVER**2)
        quarter_halvings = (np.float32(_TOP_WEIGHT).view(np.int32) - np.float32(weight).view(np.int32)) >> 21
        bins[i] = min(max(int(quarter_halvings), 0), _WEIGHT_BINS - 1)
        sums[axes[i], bins[i]] += weight
        counts[axes[i], bins[i]] += 1

    ends = np.zeros(3, np.int64)  # the first bin that is left out
    for axis in range(3):
        missing_weight = share * sums[axis].sum()
        missing_count = min_count
        while ends[axis] < _WEIGHT_BINS and (missing_weight > 0 or missing_count > 0):
            missing_weight -= sums[axis, ends[axis]]
            missing_count -= counts[axis, ends[axis]]
            ends[axis] += 1

    chosen = np.empty(len(weights), np.int64)
    count = 0
    for i in range(len(weights)):
        chosen[count] = i  # the next overwrites it unless it is kept, which is faster than a branch
        count += bins[i] < ends[axes[i]]
    return chosen[:count]
