"""Planar patches: the voxels in which the points of several scans lie in one plane."""

from typing import NamedTuple

import numpy as np

from ringodom.kernels import kernel

MAX_SCANS = 63  # each is a bit of one integer
_MIN_POINTS = 10
_MIN_SCANS = 3  # two scans' rings lie in some plane, whatever their errors
_MIN_WIDTH = 0.1  # the standard deviation across a patch, as a share of the voxel
_MAX_THICKNESS = 0.3  # as a share of the width
_NOISE_FLOOR = 0.01  # metres; no patch counts as thinner than this
_CAUCHY_SCALE = 2.0  # times the patch's thickness


class Patches(NamedTuple):
    numbers: np.ndarray  # (N,) each point's patch, or −1
    distances: np.ndarray  # (N,) from its plane, along the normal
    weights: np.ndarray  # (N,) inverse variances, lowered for outliers
    centres: np.ndarray  # (P, 3)
    normals: np.ndarray  # (P, 3)
    tangents: np.ndarray  # (P, 2, 3)


def fit_patches(points: np.ndarray, scans: np.ndarray, voxels: np.ndarray, voxel_size: float) -> Patches:
    """`voxels` numbers each point's voxel from 0. Each plane is fitted twice, the second time with robust weights."""
    is_full = (np.bincount(voxels) >= _MIN_POINTS) & (_scan_counts(voxels, scans) >= _MIN_SCANS)
    numbers = _renumbered(voxels, is_full)
    weights = np.ones(len(points))
    distances = np.zeros(len(points))
    for _ in range(2):
        centres, covariances = _moments(points, numbers, weights, int(is_full.sum()))
        variances, axes = np.linalg.eigh(covariances)
        normals = np.ascontiguousarray(axes[:, :, 0])
        _weigh(points, numbers, centres, normals, variances[:, 0] + _NOISE_FLOOR**2, distances, weights)

    thickness, width = np.sqrt(np.abs(variances[:, :2])).T
    is_planar = (width > _MIN_WIDTH * voxel_size) & (thickness < _MAX_THICKNESS * width)
    tangents = np.ascontiguousarray(axes[is_planar, :, 1:].swapaxes(1, 2))
    return Patches(
        _renumbered(numbers, is_planar), distances, weights, centres[is_planar], normals[is_planar], tangents
    )


def _renumbered(groups: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """The kept groups are numbered from 0. The others become −1, and −1 stays."""
    return np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1)[groups]


@kernel
def _scan_counts(voxels: np.ndarray, scans: np.ndarray) -> np.ndarray:
    seen_by = np.zeros(voxels.max() + 1, np.int64)
    counts = np.zeros(len(seen_by), np.int64)
    for i in range(len(voxels)):
        bit = np.int64(1) << scans[i]
        counts[voxels[i]] += not seen_by[voxels[i]] & bit
        seen_by[voxels[i]] |= bit
    return counts


@kernel
def _moments(points: np.ndarray, numbers: np.ndarray, weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each patch's weighted mean and covariance."""
    totals = np.zeros(count)
    centres = np.zeros((count, 3))
    covariances = np.zeros((count, 3, 3))
    for i in range(len(points)):
        patch = numbers[i]
        if patch >= 0:
            totals[patch] += weights[i]
            for a in range(3):
                centres[patch, a] += weights[i] * points[i, a]
    for patch in range(count):
        for a in range(3):
            centres[patch, a] /= totals[patch]
    for i in range(len(points)):
        patch = numbers[i]
        if patch >= 0:
            for a in range(3):
                weighted = weights[i] / totals[patch] * (points[i, a] - centres[patch, a])
                for b in range(3):
                    covariances[patch, a, b] += weighted * (points[i, b] - centres[patch, b])
    return centres, covariances


@kernel
def _weigh(
    points: np.ndarray,
    numbers: np.ndarray,
    centres: np.ndarray,
    normals: np.ndarray,
    variances: np.ndarray,
    distances: np.ndarray,
    weights: np.ndarray,
) -> None:
    for i in range(len(points)):
        patch = numbers[i]
        if patch >= 0:
            distances[i] = 0
            for a in range(3):
                distances[i] += normals[patch, a] * (points[i, a] - centres[patch, a])
            weights[i] = 1 / (variances[patch] + (distances[i] / _CAUCHY_SCALE) ** 2)
