"""Nearest-neighbour matches for point-to-plane and point-to-point ICP."""

from typing import NamedTuple

import numpy as np

from ringodom.geometry.se3 import moved, turned
from ringodom.kernels import inline, kernel

from .rows import GAP, INDEX, INLIER, NORMAL, ROW_WIDTH, SOURCE, TARGET, WEIGHT
from .voxel_index import VoxelIndex


class Features(NamedTuple):
    """Points that each have a unit direction, a surface's normal or a line's, and a weight."""

    points: np.ndarray  # (N, 3) float64
    attributes: np.ndarray  # (N, 4) float32

    def select(self, which: np.ndarray) -> "Features":
        """The features at these indices."""
        return Features(self.points.take(which, axis=0), self.attributes.take(which, axis=0))

    def transformed(self, T: np.ndarray) -> "Features":
        return Features(*_transform(*self, T))

    def indexed(self, radius: float) -> VoxelIndex:
        index = VoxelIndex(radius, len(self.points))
        index.add(*self)
        return index


def joined(parts: list[Features]) -> Features:
    return Features(*map(np.concatenate, zip(*parts, strict=True)))


class NearestMatcher:
    """Matches each source feature to the nearest target feature. Subclasses turn the pairs into rows."""

    by_gap = False
    rows_a_match = 1

    def __init__(self, source: Features, target: VoxelIndex) -> None:
        self.source, self.target = source, target
        self.candidates = max(len(source.points), 1) * self.rows_a_match
        self._found = np.empty(len(source.points), np.int32)
        self._rows = np.empty((self.candidates, ROW_WIDTH))

    def match(self, T_target_source: np.ndarray) -> np.ndarray:
        self.target.nearest(self.source.points, T_target_source, self._found)
        pairs = (*self.source, self.target.points, self.target.attributes, self._found)
        return self._rows[: self._fill(*pairs, T_target_source, self._rows)]

    def agreement(self, T_target_source: np.ndarray) -> np.ndarray:
        """For each axis, the share of the source's surfaces facing it that lie on their last match.

        A pose that has slid along a street still fits its road and walls. It is the few surfaces across it that tell.
        """
        return _agreement(*self.source, self.target.points, self._found, T_target_source)

    def _fill(self, *arrays: np.ndarray) -> int:
        raise NotImplementedError


class PlaneMatcher(NearestMatcher):
    """Point to plane, along the mean of the two normals. Pairs whose normals disagree are left out."""

    def _fill(self, *arrays: np.ndarray) -> int:
        return _plane_rows(*arrays)


class PointMatcher(NearestMatcher):
    by_gap = True
    rows_a_match = 3

    def _fill(self, *arrays: np.ndarray) -> int:
        return _point_rows(*arrays)


@kernel
def _transform(points: np.ndarray, attributes: np.ndarray, T: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    result = np.empty_like(points), np.empty_like(attributes)
    for i in range(len(points)):
        put_moved(T, points, attributes, i, result[0], result[1])
    return result


@inline
def put_moved(
    T: np.ndarray, points: np.ndarray, attributes: np.ndarray, i: int, new: np.ndarray, new_attributes: np.ndarray
) -> None:
    new[i, 0], new[i, 1], new[i, 2] = moved(T, points[i, 0], points[i, 1], points[i, 2])
    x, y, z = turned(T, attributes[i, 0], attributes[i, 1], attributes[i, 2])
    new_attributes[i, 0], new_attributes[i, 1], new_attributes[i, 2], new_attributes[i, 3] = x, y, z, attributes[i, 3]


@inline
def put_row(
    rows: np.ndarray,
    row: int,
    source: np.ndarray,
    i: int,
    target: np.ndarray,
    j: int,
    T: np.ndarray,
    normal: tuple[float, float, float],
    weight: float,
) -> None:
    x, y, z = moved(T, source[i, 0], source[i, 1], source[i, 2])
    for k in range(3):
        rows[row, SOURCE + k], rows[row, TARGET + k], rows[row, NORMAL + k] = source[i, k], target[j, k], normal[k]
    rows[row, WEIGHT], rows[row, INDEX] = weight, i
    rows[row, GAP] = np.sqrt((x - target[j, 0]) ** 2 + (y - target[j, 1]) ** 2 + (z - target[j, 2]) ** 2)


@inline
def plane_row(
    rows: np.ndarray,
    row: int,
    source: np.ndarray,
    ours: np.ndarray,
    i: int,
    target: np.ndarray,
    theirs: np.ndarray,
    j: int,
    T: np.ndarray,
) -> bool:
    """Write the pair's row, and say whether it counts."""
    x, y, z = turned(T, ours[i, 0], ours[i, 1], ours[i, 2])
    agreement = x * theirs[j, 0] + y * theirs[j, 1] + z * theirs[j, 2]
    gain = 1 / np.sqrt(2 + 2 * max(agreement, 0.0))
    normal = (gain * (x + theirs[j, 0]), gain * (y + theirs[j, 1]), gain * (z + theirs[j, 2]))
    put_row(rows, row, source, i, target, j, T, normal, 2 / (1 / ours[i, 3] + 1 / theirs[j, 3]))
    return agreement > 0.7


@kernel
def _agreement(
    source: np.ndarray, ours: np.ndarray, target: np.ndarray, found: np.ndarray, T: np.ndarray
) -> np.ndarray:
    fitting, facing = np.zeros(3), np.full(3, 1.0)
    for i, j in enumerate(found):
        x, y, z = moved(T, source[i, 0], source[i, 1], source[i, 2])
        u, v, w = turned(T, ours[i, 0], ours[i, 1], ours[i, 2])
        fits = j >= 0 and abs(u * (x - target[j, 0]) + v * (y - target[j, 1]) + w * (z - target[j, 2])) < INLIER
        for axis in range(3):
            say = np.sqrt(max(ours[i, 3], 0)) * ours[i, axis] ** 4
            fitting[axis] += say * fits
            facing[axis] += say
    return fitting / facing


@kernel
def _plane_rows(
    source: np.ndarray,
    ours: np.ndarray,
    target: np.ndarray,
    theirs: np.ndarray,
    found: np.ndarray,
    T: np.ndarray,
    rows: np.ndarray,
) -> int:
    count = 0
    for i, j in enumerate(found):
        if j >= 0:
            count += plane_row(rows, count, source, ours, i, target, theirs, j, T)
    return count


@kernel
def _point_rows(
    source: np.ndarray,
    ours: np.ndarray,
    target: np.ndarray,
    theirs: np.ndarray,
    found: np.ndarray,
    T: np.ndarray,
    rows: np.ndarray,
) -> int:
    count = 0
    for i, j in enumerate(found):
        if j >= 0:
            for axis in range(3):
                put_row(
                    rows, count, source, i, target, j, T, (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)), 1
                )
                count += 1
    return count
