"""The pose graph's edges, and their check against other paths (thesis 7.4.8)."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ringodom.geometry.se3 import difference, invert

MAX_PATH_ERROR = 0.1  # metres, in a street
_LEVER = 3.0  # metres at which a disagreement in rotation is measured


@dataclass(frozen=True, eq=False)
class Edge:
    first: int
    second: int
    T_first_second: np.ndarray
    covariance: np.ndarray  # translation first
    kind: str  # odometry, neighbour or loop


def drift_covariance(motion: np.ndarray, scale: float) -> np.ndarray:
    """Registration's errors grow with the baseline, by about 0.3 % and 0.5° in 100 m."""
    length = np.linalg.norm(motion[:3, 3])
    return np.diag(np.repeat([0.002 * scale + 0.003 * length, 1e-4 * (1 + length / scale)], 3) ** 2)


def verify(edges: list[Edge], limit: float = MAX_PATH_ERROR) -> tuple[list[Edge], list[Edge]]:
    """The edges to keep, and those rejected.

    An edge is compared with every other path of up to three edges between its ends. The one whose median error is
    highest goes, until none is above the limit. One that no path confirms goes too. Odometry always stays.
    """
    links: dict[int, dict[Edge, tuple[int, np.ndarray]]] = defaultdict(dict)
    for edge in edges:
        links[edge.first][edge] = (edge.second, edge.T_first_second)
        links[edge.second][edge] = (edge.first, invert(edge.T_first_second))
    errors = {edge: _path_error(edge, links) for edge in edges if edge.kind != "odometry"}
    rejected = []
    while errors and errors[worst := max(errors, key=errors.__getitem__)] > limit:
        rejected.append(worst)
        del errors[worst], links[worst.first][worst], links[worst.second][worst]
        near = {node for end in (worst.first, worst.second) for node in (end, *(to for to, _ in links[end].values()))}
        errors |= {edge: _path_error(edge, links) for edge in {e for node in near for e in links[node] if e in errors}}
    return [edge for edge in edges if edge.kind == "odometry" or edge in errors], rejected


def _path_error(edge: Edge, links: dict[int, dict[Edge, tuple[int, np.ndarray]]]) -> float:
    arrivals = {node: invert(T) for other, (node, T) in links[edge.second].items() if other is not edge}
    paths = []
    for other, (a, T_first_a) in links[edge.first].items():
        if other is edge:
            continue
        if a == edge.second:
            paths.append(T_first_a)
            continue
        paths += [T_first_a @ arrivals[a]] if a in arrivals else []
        paths += [T_first_a @ T @ arrivals[b] for b, T in links[a].values() if b in arrivals and b != edge.first]
    if not paths:
        return np.inf
    misses = np.array([difference(edge.T_first_second, path) for path in paths])
    return float(np.median(np.linalg.norm(misses * np.repeat([1, _LEVER], 3), axis=1)))
