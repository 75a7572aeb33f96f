"""The pose graph's edges, and their check against other paths (Veľas 2020, section 7.4.8)."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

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


class _Link(NamedTuple):
    """An edge, as seen from one of its ends."""

    node: int  # the other end
    T: np.ndarray  # the other end's pose in this end's frame


Links = dict[int, dict[Edge, _Link]]


def drift_covariance(motion: np.ndarray, scale: float) -> np.ndarray:
    """Registration's errors grow with the baseline, by about 0.3 % and 0.5° in 100 m."""
    length = np.linalg.norm(motion[:3, 3])
    return np.diag(np.repeat([0.002 * scale + 0.003 * length, 1e-4 * (1 + length / scale)], 3) ** 2)


def verify(edges: list[Edge], limit: float = MAX_PATH_ERROR) -> tuple[list[Edge], list[Edge]]:
    """The edges to keep, and those rejected.

    An edge is compared with every other path of up to three edges between its ends. The one whose median error is
    highest goes, until none is above the limit. One that no path confirms goes too. Odometry always stays.
    """
    links: Links = defaultdict(dict)
    for edge in edges:
        links[edge.first][edge] = _Link(edge.second, edge.T_first_second)
        links[edge.second][edge] = _Link(edge.first, invert(edge.T_first_second))
    errors = {edge: _path_error(edge, links) for edge in edges if edge.kind != "odometry"}
    rejected = []
    while errors and max(errors.values()) > limit:
        worst = max(errors, key=errors.__getitem__)
        rejected.append(worst)
        del errors[worst]
        del links[worst.first][worst]
        del links[worst.second][worst]
        for edge in _edges_near(worst, links) & errors.keys():
            errors[edge] = _path_error(edge, links)
    return [edge for edge in edges if edge.kind == "odometry" or edge in errors], rejected


def _edges_near(edge: Edge, links: Links) -> set[Edge]:
    """Those that may have had a path through this edge."""
    ends = {edge.first, edge.second}
    nodes = ends | {link.node for end in ends for link in links[end].values()}
    return {other for node in nodes for other in links[node]}


def _path_error(edge: Edge, links: Links) -> float:
    """The median disagreement, in metres, with the other paths from the edge's first node to its second."""
    T_node_second = {link.node: invert(link.T) for other, link in links[edge.second].items() if other is not edge}
    paths = []
    for other, first_hop in links[edge.first].items():
        if other is edge:
            continue
        if first_hop.node == edge.second:
            paths.append(first_hop.T)
            continue
        if first_hop.node in T_node_second:
            paths.append(first_hop.T @ T_node_second[first_hop.node])
        for second_hop in links[first_hop.node].values():
            if second_hop.node in T_node_second and second_hop.node != edge.first:
                paths.append(first_hop.T @ second_hop.T @ T_node_second[second_hop.node])
    if not paths:
        return np.inf
    errors = np.array([difference(edge.T_first_second, path) for path in paths])
    return float(np.median(np.linalg.norm(errors * np.repeat([1, _LEVER], 3), axis=1)))
