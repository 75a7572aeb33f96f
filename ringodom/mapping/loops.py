"""Adding edges to the pose graph: near neighbours, farther ones, and then loops (Veľas 2020, section 7.4.7)."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.spatial import cKDTree

from ringodom.geometry.se3 import from_euler, invert, pose
from ringodom.progress import track

from .edge_registration import Candidate, register_candidate
from .edges import MAX_PATH_ERROR, Edge, drift_covariance, verify
from .graph import PoseGraph
from .keyframes import Keyframes
from .scan_context import similar_places

_NEIGHBOUR_GAPS = (2, 4)  # in keyframes
_MIN_LOOP_GAP = 5  # in keyframes
_LOOP_RADIUS = 8.0  # metres, in a street
_UNTRACKED_INFLATION = 100  # of the covariance of an odometry edge with a step that was not `tracking`


def odometry_graph(keyframes: Keyframes) -> PoseGraph:
    edges = []
    for node, (first, second) in enumerate(pairwise(keyframes)):
        motion = invert(first.T_world_sensor) @ second.T_world_sensor
        covariance = drift_covariance(motion, keyframes.scale) * (1 if second.tracked else _UNTRACKED_INFLATION)
        edges.append(Edge(node, node + 1, motion, covariance, "odometry"))
    return PoseGraph(np.array([keyframe.T_world_sensor for keyframe in keyframes]), edges)


def close_loops(
    graph: PoseGraph,
    keyframes: Keyframes,
    threads: int | None = None,
    extra: Sequence[Edge] = (),
    neighbour_gaps: Sequence[int] = _NEIGHBOUR_GAPS,
) -> list[Edge]:
    """Add edges round by round, optimising after each, and return those that the check by paths rejected.

    `extra` edges come from elsewhere, and are checked like the rest.
    """
    add_edges = partial(_add_edges, graph, keyframes, threads)
    rejected = []
    for gap in neighbour_gaps:
        firsts = range(0, len(keyframes) - gap, gap // 2)
        rejected += add_edges([_candidate_from_poses(graph, first, first + gap) for first in firsts], "neighbour")
    rejected += add_edges(_loop_candidates_by_appearance(graph, keyframes), "loop", extra)
    rejected += add_edges(_loop_candidates_by_distance(graph, _LOOP_RADIUS * keyframes.scale), "loop")
    return rejected


def _add_edges(
    graph: PoseGraph,
    keyframes: Keyframes,
    threads: int | None,
    candidates: list[Candidate],
    kind: str,
    extra: Sequence[Edge] = (),
) -> list[Edge]:
    """Register the candidates, check all edges against each other, and optimise. Returns the rejected edges."""
    known = {(edge.first, edge.second) for edge in graph.edges}
    candidates = [candidate for candidate in candidates if (candidate.first, candidate.second) not in known]
    with ThreadPoolExecutor(threads or 2) as pool:
        try:
            results = pool.map(partial(register_candidate, keyframes, kind), candidates)
            new_edges = [edge for edge in track(results, f"Matching {kind}s", len(candidates)) if edge]
        finally:
            pool.shutdown(cancel_futures=True)
    if not new_edges and not extra:
        return []
    graph.edges, rejected = verify([*graph.edges, *new_edges, *extra], MAX_PATH_ERROR * max(keyframes.scale, 0.5))
    graph.optimise()
    return rejected


def _candidate_from_poses(graph: PoseGraph, first: int, second: int) -> Candidate:
    return Candidate(first, second, invert(graph.poses[first]) @ graph.poses[second])


def _loop_candidates_by_distance(graph: PoseGraph, radius: float) -> list[Candidate]:
    """For each node, the two nearest of those that were passed long before."""
    positions = graph.poses[:, :3, 3]
    ranks = range(1, 2 * _MIN_LOOP_GAP + 8)  # the nearest few are its own neighbours along the path
    distances, nodes = cKDTree(positions).query(positions, ranks, distance_upper_bound=radius)
    is_earlier = np.isfinite(distances) & (nodes <= np.arange(len(positions))[:, None] - _MIN_LOOP_GAP)
    return [
        _candidate_from_poses(graph, int(first), second)
        for second, nearest in enumerate(nodes)
        for first in nearest[is_earlier[second]][:2]
    ]


def _loop_candidates_by_appearance(graph: PoseGraph, keyframes: Keyframes) -> list[Candidate]:
    """Places whose Scan Contexts are alike.

    Each also gives a candidate from the keyframe before, since a lone loop edge has no other path to confirm it.
    """
    positions = graph.poses[:, :3, 3]
    travelled = np.append(0, np.linalg.norm(np.diff(positions, axis=0), axis=1).cumsum())
    guesses = {}
    for first, second, yaw in similar_places([keyframe.context for keyframe in keyframes], _MIN_LOOP_GAP):
        distance = np.linalg.norm(positions[first] - positions[second])
        max_drift = (travelled[second] - travelled[first]) / 3
        already_close = distance <= 0.5 * keyframes.scale  # the round by distance has a better guess for those
        if already_close or distance >= max_drift:
            continue
        turn = pose(from_euler((0, 0, yaw)))
        guesses[first, second] = keyframes[first].T_frame_lidar @ turn @ invert(keyframes[second].T_frame_lidar)
        T_second_before = invert(graph.poses[second]) @ graph.poses[second - 1]
        guesses.setdefault((first, second - 1), guesses[first, second] @ T_second_before)
    return [Candidate(first, second, guess) for (first, second), guess in guesses.items()]
