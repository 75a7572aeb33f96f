"""Edge and surface points along each ring: Khan's SKIP-3D, and the curvature of LOAM that it is compared with."""

import heapq

import numpy as np
from scipy.spatial import cKDTree

from ringodom.geometry.se3 import turned
from ringodom.kernels import inline, kernel
from ringodom.scan.encoder import HIT, Matrix

from .icp import Features, NearestMatcher, plane_row, put_row
from .voxel_index import VoxelIndex

NONE, EDGE, SURFACE = 0, 1, 2
_GAP, _GAP_SLOPE, _MISSING = 0.2, 0.03, 6  # a ring breaks at this jump in range, or after this many empty cells
_BEND, _NEAR_LINE, _MIN_RUN = 0.1, 0.1, 5
_WINDOW, _SECTORS, _EDGES_A_SECTOR, _CURVED = 5, 6, 20, 0.1
_LINE_NEIGHBOURS = 5


def ring_labels(matrix: Matrix, detector: str) -> np.ndarray:
    """NONE, EDGE or SURFACE for each cell, by `skip` or `curvature`."""
    labels = np.zeros(matrix.channels.shape[1:], np.uint8)
    for row, hits in enumerate(matrix.channels[HIT]):
        if len(columns := np.flatnonzero(hits)) > 2 * _WINDOW:
            points = matrix.vertices[row, columns].astype(float)
            ranges = np.linalg.norm(points, axis=1)
            following = np.roll(ranges, -1)
            broken = np.abs(ranges - following) >= _GAP + _GAP_SLOPE * (ranges + following) / 2
            broken |= np.diff(columns, append=columns[0] + matrix.columns) > _MISSING
            at_gap = broken | np.roll(broken, 1)
            hidden = (broken & (ranges > following)) | np.roll(broken & (ranges < following), 1)
            labels[row, columns] = _skip(points, at_gap) if detector == "skip" else _curvature(points, at_gap, hidden)
    return labels


def edge_features(points: np.ndarray) -> tuple[Features, np.ndarray]:
    """The edge points that line up with their neighbours, each with that line's direction, and their indices.

    An edge is told from a surface by its negative weight.
    """
    if len(points) < _LINE_NEIGHBOURS:
        return Features(np.zeros((0, 3)), np.zeros((0, 4), np.float32)), np.zeros(0, np.int64)
    distances, around = cKDTree(points).query(points, _LINE_NEIGHBOURS)
    offsets = points[around] - points[around].mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets)
    straight = np.flatnonzero((variances[:, 2] > 9 * variances[:, 1]) & (distances[:, -1] < 1.5))
    attributes = np.column_stack([axes[straight, :, 2], np.full(len(straight), -0.3)])
    return Features(points[straight].astype(float), attributes.astype(np.float32)), straight


class EdgePlaneMatcher(NearestMatcher):
    """Surfaces give a point-to-plane row. Edges give two rows, across their line."""

    rows_a_match = 2

    def __init__(self, source: Features, target: VoxelIndex) -> None:
        super().__init__(source, target)
        self.candidates = max(len(self.source.points) + int((self.source.attributes[:, 3] < 0).sum()), 1)

    def _fill(self, *arrays: np.ndarray) -> int:
        return _edge_and_plane_rows(*arrays)


def _curvature(points: np.ndarray, at_gap: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """In each sixth of the ring, the most curved points are edges; the flat ones are surfaces.

    The near side of a gap is a true outline. The far side, `hidden`, is the rim of a shadow and moves with the sensor.
    """
    shifts = range(-_WINDOW, _WINDOW + 1)
    curvature = np.linalg.norm(sum(np.roll(points, k, axis=0) - points for k in shifts), axis=1) / (2 * _WINDOW)
    curvature /= np.maximum(np.linalg.norm(points, axis=1) / 10, 1)  # or all that is far would be curved
    curvature[np.any([np.roll(hidden, k) for k in shifts], axis=0) & (hidden | ~at_gap)] = np.nan
    labels = np.where(curvature <= _CURVED, SURFACE, NONE).astype(np.uint8)
    peaks = np.all([~(np.roll(curvature, k) > curvature) for k in shifts], axis=0) & (curvature > _CURVED)
    for sector in np.array_split(np.arange(len(points)), _SECTORS):
        candidates = sector[peaks[sector]]
        labels[candidates[np.argsort(-curvature[candidates])[:_EDGES_A_SECTOR]]] = EDGE
    return labels


@inline
def _apart(points: np.ndarray, i: int, j: int) -> float:
    return np.sqrt(
        (points[i, 0] - points[j, 0]) ** 2 + (points[i, 1] - points[j, 1]) ** 2 + (points[i, 2] - points[j, 2]) ** 2
    )


@inline
def _detour(points: np.ndarray, before: int, i: int, after: int) -> float:
    return _apart(points, before, i) + _apart(points, i, after) - _apart(points, before, after)


@kernel
def _skip(points: np.ndarray, at_gap: np.ndarray) -> np.ndarray:
    """Take out the point that costs the ring's polyline least, again and again. What remains are its corners."""
    count = len(points)
    before, after = (np.arange(count) - 1) % count, (np.arange(count) + 1) % count
    scores = np.array([_detour(points, before[i], i, after[i]) for i in range(count)])
    heap = [(scores[i], i) for i in range(count) if not at_gap[i]]
    heapq.heapify(heap)
    linked, left = np.ones(count, np.bool_), count
    while len(heap) and heap[0][0] < _BEND and left > 3:
        score, i = heapq.heappop(heap)
        if linked[i] and score == scores[i]:  # otherwise it has been scored again since
            linked[i], left = False, left - 1
            after[before[i]], before[after[i]] = after[i], before[i]
            for j in (before[i], after[i]):
                scores[j] = _detour(points, before[j], j, after[j])
                if not at_gap[j]:
                    heapq.heappush(heap, (scores[j], j))
    labels = np.zeros(count, np.uint8)
    for corner in np.flatnonzero(linked):
        i = int(corner)
        labels[i] = NONE if at_gap[i] else EDGE
        between = (i + 1 + np.arange((after[i] - i - 1) % count)) % count
        if len(between) > _MIN_RUN:
            way, offsets = points[after[i]] - points[i], points[between] - points[i]
            along = (offsets * way).sum(axis=1) ** 2 / max((way**2).sum(), 1e-12)
            close = between[(offsets**2).sum(axis=1) - along < _NEAR_LINE**2]
            labels[close] = SURFACE if len(close) > _MIN_RUN else NONE
    return labels


@kernel
def _edge_and_plane_rows(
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
        if j >= 0 and ours[i, 3] > 0 and theirs[j, 3] > 0:
            count += plane_row(rows, count, source, ours, i, target, theirs, j, T)
        elif j >= 0 and ours[i, 3] < 0 and theirs[j, 3] < 0:
            x, y, z = float(theirs[j, 0]), float(theirs[j, 1]), float(theirs[j, 2])
            u, v, w = turned(T, ours[i, 0], ours[i, 1], ours[i, 2])
            if abs(x * u + y * v + z * w) > 0.7:
                a, b, c = (0.0, -z, y) if abs(z) > 0.5 else (-y, x, 0.0)
                gain, weight = 1 / np.sqrt(a * a + b * b + c * c), np.sqrt(ours[i, 3] * theirs[j, 3])
                a, b, c = gain * a, gain * b, gain * c
                put_row(rows, count, source, i, target, j, T, (a, b, c), weight)
                put_row(rows, count + 1, source, i, target, j, T, (y * c - z * b, z * a - x * c, x * b - y * a), weight)
                count += 2
    return count
