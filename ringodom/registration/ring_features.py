"""Edge and surface points along each ring: SKIP-3D (Khan 2022), and LOAM's curvature (Zhang and Singh 2014)."""

import heapq

import numpy as np

from ringodom.kernels import inline, kernel
from ringodom.scan.encoder import Matrix

NONE, EDGE, SURFACE = 0, 1, 2

# A ring breaks at a jump in range of this many metres plus this share of the range, or after this many empty cells.
_GAP_METRES = 0.2
_GAP_SHARE = 0.03
_MAX_EMPTY_CELLS = 6

_MIN_CORNER_DETOUR = 0.1  # metres that a SKIP-3D corner adds to the ring's polyline
_MAX_LINE_DISTANCE = 0.1  # metres from the chord between two corners, for a surface point
_MIN_SURFACE_POINTS = 5

_WINDOW = 5  # points on each side that curvature is measured over
_SECTORS = 6
_EDGES_PER_SECTOR = 20
_MIN_EDGE_CURVATURE = 0.1


def ring_labels(image: Matrix, detector: str) -> np.ndarray:
    """NONE, EDGE or SURFACE for each cell, by `skip` or `curvature`."""
    labels = np.zeros(image.hit.shape, np.uint8)
    for row, hits in enumerate(image.hit):
        columns = np.flatnonzero(hits)
        if len(columns) <= 2 * _WINDOW:
            continue
        points = image.vertices[row, columns].astype(float)
        ranges = np.linalg.norm(points, axis=1)
        next_ranges = np.roll(ranges, -1)
        gap_follows = np.abs(ranges - next_ranges) >= _GAP_METRES + _GAP_SHARE * (ranges + next_ranges) / 2
        gap_follows |= np.diff(columns, append=columns[0] + image.columns) > _MAX_EMPTY_CELLS
        at_gap = gap_follows | np.roll(gap_follows, 1)
        if detector == "skip":
            labels[row, columns] = _label_by_skip(points, at_gap)
        else:
            occluded = (gap_follows & (ranges > next_ranges)) | np.roll(gap_follows & (ranges < next_ranges), 1)
            labels[row, columns] = _label_by_curvature(points, at_gap, occluded)
    return labels


def _label_by_curvature(points: np.ndarray, at_gap: np.ndarray, occluded: np.ndarray) -> np.ndarray:
    """In each sector of the ring, the most curved points are edges. The flat ones are surfaces.

    The near side of a gap is a true outline. The far side, `occluded`, is a shadow's rim, and moves with the sensor.
    """
    shifts = range(-_WINDOW, _WINDOW + 1)
    curvature = np.linalg.norm(sum(np.roll(points, k, axis=0) - points for k in shifts), axis=1) / (2 * _WINDOW)
    curvature /= np.maximum(np.linalg.norm(points, axis=1) / 10, 1)  # far points lie farther apart
    near_occlusion = np.any([np.roll(occluded, k) for k in shifts], axis=0)
    is_outline = at_gap & ~occluded
    curvature[near_occlusion & ~is_outline] = np.nan
    labels = np.where(curvature <= _MIN_EDGE_CURVATURE, SURFACE, NONE).astype(np.uint8)
    is_peak = np.all([~(np.roll(curvature, k) > curvature) for k in shifts], axis=0) & (curvature > _MIN_EDGE_CURVATURE)
    for sector in np.array_split(np.arange(len(points)), _SECTORS):
        peaks = sector[is_peak[sector]]
        labels[peaks[np.argsort(-curvature[peaks])[:_EDGES_PER_SECTOR]]] = EDGE
    return labels


@inline
def _distance(points: np.ndarray, i: int, j: int) -> float:
    x, y, z = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1], points[i, 2] - points[j, 2]
    return np.sqrt(x * x + y * y + z * z)


@inline
def _detour(points: np.ndarray, before: int, i: int, after: int) -> float:
    return _distance(points, before, i) + _distance(points, i, after) - _distance(points, before, after)


@kernel
def _simplify(points: np.ndarray, at_gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Remove the point that shortens the ring's polyline least, again and again, until only corners and gaps remain.

    Returns the indices of those, and for each point its successor on the polyline.
    """
    count = len(points)
    before = (np.arange(count) - 1) % count
    after = (np.arange(count) + 1) % count
    detours = np.array([_detour(points, before[i], i, after[i]) for i in range(count)])
    heap = [(detours[i], i) for i in range(count) if not at_gap[i]]
    heapq.heapify(heap)
    remains = np.ones(count, np.bool_)
    remaining = count
    while len(heap) and heap[0][0] < _MIN_CORNER_DETOUR and remaining > 3:
        detour, i = heapq.heappop(heap)
        if not remains[i] or detour != detours[i]:  # an outdated entry
            continue
        remains[i] = False
        remaining -= 1
        after[before[i]] = after[i]
        before[after[i]] = before[i]
        for j in (before[i], after[i]):
            detours[j] = _detour(points, before[j], j, after[j])
            if not at_gap[j]:
                heapq.heappush(heap, (detours[j], j))
    return np.flatnonzero(remains), after


@kernel
def _label_by_skip(points: np.ndarray, at_gap: np.ndarray) -> np.ndarray:
    """The polyline's corners are edges, and the points that lie along its sides are surfaces."""
    count = len(points)
    corners, after = _simplify(points, at_gap)
    labels = np.zeros(count, np.uint8)
    for corner in corners:
        i = int(corner)
        labels[i] = NONE if at_gap[i] else EDGE
        between = (i + 1 + np.arange((after[i] - i - 1) % count)) % count
        if len(between) > _MIN_SURFACE_POINTS:
            chord = points[after[i]] - points[i]
            offsets = points[between] - points[i]
            squared_along = (offsets * chord).sum(axis=1) ** 2 / max((chord**2).sum(), 1e-12)
            on_chord = between[(offsets**2).sum(axis=1) - squared_along < _MAX_LINE_DISTANCE**2]
            labels[on_chord] = SURFACE if len(on_chord) > _MIN_SURFACE_POINTS else NONE
    return labels
