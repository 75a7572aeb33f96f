"""Candidates for a large rotation between two scans, from their normals alone, which translation does not change."""

from functools import cache

import numpy as np

from ringodom.geometry.se3 import angle_of
from ringodom.geometry.voxel_grid import VoxelGrid
from ringodom.kernels import kernel
from ringodom.lazy import Rotation

_MAX_ANGLE = np.radians(72)  # about any axis
_STEP = np.radians(8)
_CLUSTER_SIZE = 0.15  # of the voxels that group unit normals
_CLUSTERS = 24  # the largest
_KERNEL_WIDTH = np.radians(12)
_MIN_SEPARATION = np.radians(25)


def rotation_candidates(source_normals: np.ndarray, target_normals: np.ndarray, count: int) -> list[np.ndarray]:
    """The rotations `R_target_source` under which the two sets of normals agree best, the best first.

    Rooms look alike under quarter turns, so the caller must try several.
    """
    rotations = _rotations()
    scores = _agreement(rotations, *_clusters(source_normals), *_clusters(target_normals))
    candidates = []
    for _ in range(count):
        best = rotations[scores.argmax()]
        candidates.append(best)
        scores[angle_of(best.T @ rotations) < _MIN_SEPARATION] = -np.inf
    return candidates


@cache
def _rotations() -> np.ndarray:
    steps = np.arange(-_MAX_ANGLE, _MAX_ANGLE + _STEP / 2, _STEP)
    grid = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    return Rotation.from_rotvec(grid[np.linalg.norm(grid, axis=1) <= _MAX_ANGLE]).as_matrix()


def _clusters(normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The main directions and their weights. The square root keeps the floor from outweighing all the walls."""
    groups = VoxelGrid(_CLUSTER_SIZE).add(normals.astype(float) + _CLUSTER_SIZE / 2)
    counts = np.bincount(groups)
    largest = np.argsort(-counts)[:_CLUSTERS]
    sums = np.column_stack([np.bincount(groups, values) for values in normals.T])[largest]
    return sums / np.linalg.norm(sums, axis=1, keepdims=True), np.sqrt(counts[largest])


@kernel
def _agreement(
    rotations: np.ndarray,
    source: np.ndarray,
    source_weights: np.ndarray,
    target: np.ndarray,
    target_weights: np.ndarray,
) -> np.ndarray:
    """For each rotation, the weighted number of pairs of directions that it brings together."""
    scores = np.zeros(len(rotations))
    min_cosine = np.cos(_KERNEL_WIDTH)
    for k, R in enumerate(rotations):
        for i in range(len(source)):
            x = R[0, 0] * source[i, 0] + R[0, 1] * source[i, 1] + R[0, 2] * source[i, 2]
            y = R[1, 0] * source[i, 0] + R[1, 1] * source[i, 1] + R[1, 2] * source[i, 2]
            z = R[2, 0] * source[i, 0] + R[2, 1] * source[i, 1] + R[2, 2] * source[i, 2]
            best = 0.0
            for j in range(len(target)):
                closeness = x * target[j, 0] + y * target[j, 1] + z * target[j, 2] - min_cosine
                best = max(best, closeness * min(source_weights[i], target_weights[j]))
            scores[k] += best
    return scores
