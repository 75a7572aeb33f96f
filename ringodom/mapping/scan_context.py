"""Place recognition by Scan Context (Kim and Kim 2018): the greatest height in each polar bin."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

_RINGS = 20
_SECTORS = 60
_MAX_RANGE = 80.0  # metres
_HEIGHT_OFFSET = 2.5  # metres, so that the ground is above the zero of an empty bin
_SHORTLIST = 10
_MAX_DISTANCE = 0.25  # the cosine distance between two contexts of one place


class SimilarPlace(NamedTuple):
    earlier: int
    later: int
    yaw: float  # of T_earlier_later


def scan_context(points: np.ndarray) -> np.ndarray:
    ring = (np.hypot(points[:, 0], points[:, 1]) * (_RINGS / _MAX_RANGE)).astype(int)
    sector = np.floor(np.arctan2(points[:, 1], points[:, 0]) * (_SECTORS / (2 * np.pi))).astype(int) % _SECTORS
    context = np.zeros((_RINGS + 1, _SECTORS), np.float32)  # the last ring takes the points that are too far
    np.maximum.at(context, (np.minimum(ring, _RINGS), sector), (points[:, 2] + _HEIGHT_OFFSET).astype(np.float32))
    return context[:_RINGS]


def compare(source: np.ndarray, target: np.ndarray) -> tuple[float, float]:
    """The mean cosine distance of the sectors under the best shift, and that shift as the yaw of `T_target_source`."""
    source = source / np.maximum(np.linalg.norm(source, axis=0), 1e-9)
    target = target / np.maximum(np.linalg.norm(target, axis=0), 1e-9)
    sectors = np.arange(_SECTORS)
    shifted = (sectors[:, None] + sectors) % _SECTORS
    cosines = (target.T @ source)[shifted, sectors]
    both_occupied = source.any(axis=0) & target.any(axis=0)[shifted]
    distances = 1 - cosines.sum(axis=1) / np.maximum(both_occupied.sum(axis=1), _SECTORS // 4)
    return float(distances.min()), float(distances.argmin() * 2 * np.pi / _SECTORS)


def similar_places(contexts: list[np.ndarray], min_gap: int) -> list[SimilarPlace]:
    """For each place, the most similar of those that are at least `min_gap` before it, if that is similar enough.

    A tree on the rings' mean heights, which yaw does not change, spares comparing all pairs.
    """
    keys = np.array([context.mean(axis=1) for context in contexts])
    ranks = range(1, min(_SHORTLIST + 2 * min_gap, len(keys)) + 1)
    places = []
    for later, nearest in enumerate(cKDTree(keys).query(keys, ranks)[1]):
        shortlist = nearest[nearest <= later - min_gap][:_SHORTLIST].tolist()
        scores = [(*compare(contexts[later], contexts[earlier]), earlier) for earlier in shortlist]
        if scores:
            distance, yaw, earlier = min(scores)
            if distance < _MAX_DISTANCE:
                places.append(SimilarPlace(earlier, later, yaw))
    return places
