"""Ways to thin a cloud or a growing map, after Boxan's comparison. Each keeps a subset of its input."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial import cKDTree

from ringodom.errors import OptionError
from ringodom.registration.voxel_index import VoxelIndex

from .spdf import Spdf


class Filter(Protocol):
    def select(self, points: np.ndarray, known: int = 0) -> np.ndarray:
        """The rising indices of the finite (N, 3) points to keep. The first `known` are the map so far."""


@dataclass
class VoxelMedoid:
    """In each voxel of a grid anchored to the world, the point nearest the centroid."""

    size: float

    def select(self, points: np.ndarray, known: int = 0) -> np.ndarray:
        if not len(points):
            return np.zeros(0, np.int64)
        voxels = np.floor(points / self.size).astype(np.int64)
        order = np.lexsort(voxels.T)
        starts = np.flatnonzero(np.append(True, np.diff(voxels[order], axis=0).any(axis=1)))
        counts = np.diff(starts, append=len(points))
        centroids = np.repeat(np.add.reduceat(points[order], starts) / counts[:, None], counts, axis=0)
        distances = ((points[order] - centroids) ** 2).sum(axis=1)
        nearest = np.flatnonzero(distances == np.repeat(np.minimum.reduceat(distances, starts), counts))
        return np.sort(order[nearest[np.searchsorted(nearest, starts)]])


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
        index, points = VoxelIndex(self.distance, len(points)), np.ascontiguousarray(points, float)
        index.add(points[:known], np.zeros((known, 4), np.float32))
        return np.concatenate([np.arange(known), known + np.flatnonzero(index.add_lonely(points[known:]))])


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


# name: (the filter of one parameter, that parameter where it keeps most, and where it keeps least)
FILTERS: dict[str, tuple[Callable[[float], Filter], float, float]] = {
    "voxel": (VoxelMedoid, 0.002, 20.0),
    "max-density": (MaxDensity, 1e7, 1e-3),
    "min-distance": (MinDistance, 0.002, 10.0),
    "random-informed": (RandomInformed, 1.0, 1e-4),
    "spdf": (Spdf, 0.03, 5.0),
}


def make_filter(name: str, parameter: float) -> Filter:
    if name not in FILTERS:
        raise OptionError(f"unknown filter {name!r}: choose from {', '.join(FILTERS)}")
    if not 0 < parameter < np.inf:
        raise OptionError(f"the filter's parameter must be positive, not {parameter}")
    return FILTERS[name][0](parameter)


def parameter_for(name: str, points: np.ndarray, compression: float) -> float:
    """The parameter that removes about this share of the points, by bisection."""
    make_filter(name, 1.0)
    if not 0 <= compression < 1:
        raise OptionError("the compression must be at least 0 % and below 100 %")
    if name == "random-informed":
        return 1 - compression
    _, most, least = FILTERS[name]
    for _ in range(12):
        middle = float(np.sqrt(most * least))
        excess = len(make_filter(name, middle).select(points)) / max((1 - compression) * len(points), 1)
        if abs(excess - 1) < 0.03:
            break
        most, least = (middle, least) if excess > 1 else (most, middle)
    return middle
