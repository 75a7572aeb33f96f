"""Growing the pose graph: near neighbours first, then farther ones, then places seen again (thesis 7.4.7)."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
from scipy.spatial import cKDTree

from ringodom.geometry.se3 import from_euler, invert, pose
from ringodom.progress import track
from ringodom.registration.icp import PlaneMatcher
from ringodom.registration.local_map import LocalMap
from ringodom.registration.overlap import overlap
from ringodom.registration.rows import fill_residuals
from ringodom.registration.sampling import heaviest

from .edges import MAX_PATH_ERROR, Edge, drift_covariance, verify
from .graph import PoseGraph
from .keyframes import Keyframes
from .scan_context import look_alikes

_NEIGHBOURS = (2, 4)  # keyframes apart
_LOOP_APART = 5
_LOOP_REACH = 8.0  # metres, in a street
_MIN_OVERLAP = 0.5
_RELATIVE, _ABSOLUTE = 0.01, 0.05  # the thesis's error model: a share of the median range, and metres
_MIN_INLIERS = 0.35
Candidate = tuple[int, int, np.ndarray]  # two nodes and a guess of T_first_second


def odometry_graph(keyframes: Keyframes) -> PoseGraph:
    edges = []
    for first, (a, b) in enumerate(pairwise(keyframes)):
        motion = invert(a.T_world_sensor) @ b.T_world_sensor
        covariance = drift_covariance(motion, keyframes.scale) * (1 if b.sure else 100)
        edges.append(Edge(first, first + 1, motion, covariance, "odometry"))
    return PoseGraph(np.array([keyframe.T_world_sensor for keyframe in keyframes]), edges)


def grow(
    graph: PoseGraph,
    keyframes: Keyframes,
    threads: int | None = None,
    extra: Sequence[Edge] = (),
    neighbours: Sequence[int] = _NEIGHBOURS,
) -> list[Edge]:
    """Add edges round by round, optimising after each, and return those that the check by paths rejected.

    `extra` edges come from elsewhere, and are checked like the rest.
    """
    rejected: list[Edge] = []

    def add(candidates: list[Candidate], kind: str, extra: Sequence[Edge] = ()) -> None:
        known = {(edge.first, edge.second) for edge in graph.edges}
        fresh = [candidate for candidate in candidates if candidate[:2] not in known]
        with ThreadPoolExecutor(threads or 2) as pool:
            try:
                fits = track(pool.map(lambda c: _register(keyframes, c, kind), fresh), f"Matching {kind}s", len(fresh))
                found = [edge for edge in fits if edge]
            finally:
                pool.shutdown(cancel_futures=True)
        if found or extra:
            graph.edges, dropped = verify([*graph.edges, *found, *extra], MAX_PATH_ERROR * max(keyframes.scale, 0.5))
            rejected.extend(dropped)
            graph.optimise()

    def expected(first: int, second: int) -> Candidate:
        return first, second, invert(graph.poses[first]) @ graph.poses[second]

    for apart in neighbours:
        add([expected(k, k + apart) for k in range(0, len(keyframes) - apart, apart // 2)], "neighbour")
    alike = look_alikes([keyframe.context for keyframe in keyframes], _LOOP_APART)
    add(_with_witnesses(graph, keyframes, alike), "loop", extra)
    add([expected(*pair) for pair in _nearby(graph.poses, _LOOP_REACH * keyframes.scale)], "loop")
    return rejected


def _nearby(poses: np.ndarray, reach: float) -> list[tuple[int, int]]:
    """For each node, the two nearest of those passed long before."""
    positions = poses[:, :3, 3]
    distances, nodes = cKDTree(positions).query(positions, range(1, 2 * _LOOP_APART + 8), distance_upper_bound=reach)
    earlier = np.isfinite(distances) & (nodes <= np.arange(len(poses))[:, None] - _LOOP_APART)
    return [(int(first), second) for second, row in enumerate(nodes) for first in row[earlier[second]][:2]]


def _with_witnesses(graph: PoseGraph, keyframes: Keyframes, alike: list[tuple[int, int, float]]) -> list[Candidate]:
    """Each look-alike, and the same from the keyframe before: a lone loop edge has no path to confirm it.

    Left out are places that odometry knows to be well apart, as it cannot have drifted by a third of the way.
    """
    travelled = np.append(0, np.linalg.norm(np.diff(graph.poses[:, :3, 3], axis=0), axis=1).cumsum())
    candidates = {}
    for first, second, yaw in alike:
        apart = np.linalg.norm(graph.poses[first, :3, 3] - graph.poses[second, :3, 3])
        if 0.5 * keyframes.scale < apart < (travelled[second] - travelled[first]) / 3:
            candidates[first, second] = guess = pose(from_euler((0, 0, yaw)))
            candidates.setdefault((first, second - 1), guess @ invert(graph.poses[second]) @ graph.poses[second - 1])
    return [(first, second, guess) for (first, second), guess in candidates.items()]


def _register(keyframes: Keyframes, candidate: Candidate, kind: str) -> Edge | None:
    first, second, guess = candidate
    target, whole = keyframes.features(first), keyframes.features(second)
    source = whole.select(heaviest(whole, keyframes.scale))
    local = LocalMap(keyframes.scale, capacity=2 * len(target.points))
    local.add(target, np.eye(4))
    if kind == "loop":
        guess = local.approach(source.select(np.arange(0, len(source.points), 3)), guess)
    if (
        overlap(source.points, target.points, guess, 0.04) < _MIN_OVERLAP / 2
    ):  # features favour the far, which is hidden most
        return None
    fit = local.register(source, guess)
    if fit.degenerate or fit.inlier_share < _MIN_INLIERS:
        return None
    rows = PlaneMatcher(source, local.index).match(fit.T_target_source)
    fill_residuals(rows, fit.T_target_source, residuals := np.empty(len(rows)))
    if np.abs(residuals).mean() > np.median(np.linalg.norm(source.points, axis=1)) * _RELATIVE + _ABSOLUTE:
        return None
    return Edge(
        first,
        second,
        fit.T_target_source,
        drift_covariance(fit.T_target_source, keyframes.scale) + fit.covariance,
        kind,
    )
