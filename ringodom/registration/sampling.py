"""Choosing the features that are registered."""

from collections.abc import Callable

import numpy as np

from ringodom.geometry.voxel_grid import cheapest_per_voxel

from .features import Features

Sampler = Callable[[Features], np.ndarray]  # gives the indices of the chosen features
_MAX_ROUGHNESS = 0.3  # metres


def smoothest_per_voxel(points: np.ndarray, roughness: np.ndarray, size: float) -> np.ndarray:
    """The index of each voxel's smoothest point. Points that are too rough for a surfel are passed over."""
    return cheapest_per_voxel(points, np.where(roughness < _MAX_ROUGHNESS, roughness, np.float32(np.inf)), size)


def smoothness_weights(roughness: np.ndarray, half_weight_roughness: float) -> np.ndarray:
    return 1 / (1 + (roughness / half_weight_roughness) ** 2)


def voxel_downsample(features: Features, size: float) -> np.ndarray:
    """The index of each voxel's feature of most weight."""
    return cheapest_per_voxel(features.points, -features.weights, size)


def one_per_voxel(size: float) -> Sampler:
    return lambda features: voxel_downsample(features, size)


def every(stride: int) -> Sampler:
    return lambda features: np.arange(0, len(features), stride)


def at_most(count: int) -> Sampler:
    return lambda features: np.arange(0, len(features), len(features) // count + 1)
