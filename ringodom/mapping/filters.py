"""Ways to thin a cloud or a growing map, after Boxan (2022). Each keeps a subset of its input."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial import cKDTree

from ringodom.errors import OptionError
from ringodom.geometry.voxel_grid import VoxelGrid, cheapest_per_group
from ringodom.geometry.voxel_index import VoxelIndex

from .spdf import Spdf


class Filter(Protocol):
    def select(self, points: np.ndarray, known: int = 0) -> np.ndarray:
        """The rising indices of the finite (N, 3) points to keep. The first `known` are the map so far."""


@dataclass
class VoxelMedoid:
    """In each voxel of a grid anchored to the world, the point nearest the centroid."""

    size: float

    def select(self, points: np.ndarray, known: int = 0) -> np.ndarray:
        grid = VoxelGrid(self.size)
        voxels = grid.add(points)
        centroids = np.column_stack([np.bincount(voxels, values) for values in points.T]) / np.bincount(voxels)[:, None]
        squared_distances = ((points - centroids[voxels]) ** 2).sum(axis=1)
        return np.sort(cheapest_per_group(voxels, squared_distances, grid.count))


@dataclass
class MaxDensity:
    """Drops points at random where there are more than `density` to a cubic metre."""

    density: float
    neighbours: int = 10
    seed: int = 0

    def select(self, points: np.ndarray, known: int = 0) -> np.ndarray:
        if len(points) <= self.neighbours:
            return np.arange(len(points))
        radius = cKDTree(points).query(points, [self.neighbours + 1])[0][:, 0]
        chance = self.density * (4 / 3 * np.pi * np.maximum(radius, 1e-3) ** 3) / self.neighbours
        return np.flatnonzero(np.random.default_rng([self.seed, known]).random(len(points)) < chance)


@dataclass
class MinDistance:
    """Keeps the map, and each new point that is `distance` or more from all kept so far: the first to come stays."""

    distance: float

    def select(self, points: np.ndarray, known: int = 0) -> np.ndarray:
        points = np.ascontiguousarray(points, float)
        index = VoxelIndex(self.distance, len(points))
        index.add(points[:known])
        return np.concatenate([np.arange(known), known + index.add_isolated(points[known:])])


@dataclass
class RandomInformed:
    """Never thins the map again: takes as many new points, at random, as bring it to `share` of all offered."""

    share: float
    seed: int = 0
    _offered: int = 0

    def select(self, points: np.ndarray, known: int = 0) -> np.ndarray:
        new = len(points) - known
        self._offered = (self._offered if known else 0) + new
        count = int(np.clip(round(self.share * self._offered) - known, 0, new))
        chosen = np.random.default_rng([self.seed, known]).choice(new, count, replace=False)
        return np.concatenate([np.arange(known), known + np.sort(chosen)])


class FilterKind(NamedTuple):
    make: Callable[[float], Filter]  # from its one parameter
    mildest: float  # the parameter at which it keeps most
    harshest: float


FILTERS = {
    "voxel": FilterKind(VoxelMedoid, 0.002, 20.0),
    "max-density": FilterKind(MaxDensity, 1e7, 1e-3),
    "min-distance": FilterKind(MinDistance, 0.002, 10.0),
    "random-informed": FilterKind(RandomInformed, 1.0, 1e-4),
    "spdf": FilterKind(Spdf, 0.03, 5.0),
}


def make_filter(name: str, parameter: float) -> Filter:
    if name not in FILTERS:
        raise OptionError(f"unknown filter {name!r}: choose from {', '.join(FILTERS)}")
    if not 0 < parameter < np.inf:
        raise OptionError(f"the filter's parameter must be positive, not {parameter}")
    return FILTERS[name].make(parameter)


def parameter_for(name: str, points: np.ndarray, compression: float) -> float:
    """The parameter that removes about this share of the points, by bisection."""
    make_filter(name, 1.0)
    if not 0 <= compression < 1:
        raise OptionError("the compression must be at least 0 % and below 100 %")
    if name == "random-informed":
        return 1 - compression
    _, mild, harsh = FILTERS[name]
    for _ in range(12):
        middle = float(np.sqrt(mild * harsh))
        excess = len(make_filter(name, middle).select(points)) / max((1 - compression) * len(points), 1)
        if abs(excess - 1) < 0.03:
            break
        if excess > 1:
            mild = middle
        else:
            harsh = middle
    return middle
