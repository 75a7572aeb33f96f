"""Place recognition by Scan Context (Kim and Kim 2018): the greatest height in each polar bin."""

import numpy as np
from scipy.spatial import cKDTree

RINGS, SECTORS, REACH = 20, 60, 80.0
_LIFT = 2.5  # metres, so that the ground is above the zero of an empty bin
_SHORTLIST = 10


def scan_context(points: np.ndarray) -> np.ndarray:
    ring = (np.hypot(points[:, 0], points[:, 1]) * (RINGS / REACH)).astype(int)
    sector = np.floor(np.arctan2(points[:, 1], points[:, 0]) * (SECTORS / (2 * np.pi))).astype(int) % SECTORS
    context = np.zeros((RINGS + 1, SECTORS), np.float32)
    np.maximum.at(context, (np.minimum(ring, RINGS), sector), (points[:, 2] + _LIFT).astype(np.float32))
    return context[:RINGS]


def compare(source: np.ndarray, target: np.ndarray) -> tuple[float, float]:
    """The mean cosine distance of the columns under the best shift, and that shift as the yaw of `T_target_source`."""
    ours, theirs = (context / np.maximum(np.linalg.norm(context, axis=0), 1e-9) for context in (source, target))
    columns = np.arange(SECTORS)
    shifted = (columns[:, None] + columns) % SECTORS
    cosines, both = (theirs.T @ ours)[shifted, columns], ours.any(axis=0) & theirs.any(axis=0)[shifted]
    distances = 1 - cosines.sum(axis=1) / np.maximum(both.sum(axis=1), SECTORS // 4)
    return float(distances.min()), float(distances.argmin() * 2 * np.pi / SECTORS)


def look_alikes(contexts: list[np.ndarray], apart: int, limit: float = 0.25) -> list[tuple[int, int, float]]:
    """For each place, the most alike of those at least `apart` before it: (earlier, later, yaw).

    A tree on the rings' mean heights, which yaw does not change, spares comparing all pairs.
    """
    keys = np.array([context.mean(axis=1) for context in contexts])
    shortlists = cKDTree(keys).query(keys, range(1, min(_SHORTLIST + 2 * apart, len(keys)) + 1))[1]
    found = []
    for later, shortlist in enumerate(shortlists):
        earlier = shortlist[shortlist <= later - apart][:_SHORTLIST].tolist()
        if scored := [(*compare(contexts[later], contexts[k]), k) for k in earlier]:
            distance, yaw, best = min(scored)
            found += [(best, later, yaw)] if distance < limit else []
    return found
