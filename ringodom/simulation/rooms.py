"""Random rooms, corridors and halls, in which only the floor is ground."""

import numpy as np

from .raycast import BOX, CYLINDER, SIDEWALK
from .town import BUILDING, PERSON

FURNITURE = 99  # SemanticKITTI's "other object"
_WALL = 0.2
_CLEAR = 0.8  # metres about the origin in which nothing stands


def random_room(rng: np.random.Generator, lowest_ceiling: float = 2.3) -> np.ndarray:
    """The solids of a furnished room around the origin, whose floor is at z = 0."""
    size = np.exp(rng.uniform(np.log(3), np.log(45), 2))
    ceiling = max(lowest_ceiling, rng.uniform(2.3, 3.2) if rng.random() < 0.7 else rng.uniform(3, 9))
    middle = rng.uniform(-1, 1, 2) * (size / 2 - 1)
    solids = [
        _solid(BOX, SIDEWALK, middle, size + 1, -_WALL, 0, 0, rng),
        _solid(BOX, BUILDING, middle, size + 1, ceiling, ceiling + _WALL, 0, rng),
    ]
    for axis in np.eye(2):
        for side in (-1, 1):
            wall_size = np.where(axis, _WALL, size + 1)
            solids.append(_solid(BOX, BUILDING, middle + side * axis * size / 2, wall_size, -_WALL, ceiling, 0, rng))

    for _ in range(int(min(size.prod(), 300) * rng.uniform(0.03, 0.25)) + 1):
        place = np.clip(rng.normal(0, 6, 2), middle - size / 2, middle + size / 2)
        footprint = rng.uniform((0.5, 0.4), (3.5, 1.8))
        if np.linalg.norm(place) > _CLEAR + np.linalg.norm(footprint) / 2:
            solids += _furniture(place, footprint, ceiling, rng)
    return np.array(solids)


def _furniture(place: np.ndarray, footprint: np.ndarray, ceiling: float, rng: np.random.Generator) -> list[list[float]]:
    kind = rng.choice(["table", "cupboard", "box", "pillar", "person"], p=[0.35, 0.2, 0.25, 0.1, 0.1])
    yaw = 0.0 if rng.random() < 0.5 else rng.uniform(0, np.pi)
    if kind == "table":
        top = rng.uniform(0.4, 1.1)
        turn = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
        corners = place + (0.45 * footprint * [[1, 1], [1, -1], [-1, 1], [-1, -1]]) @ turn
        legs = [_solid(BOX, FURNITURE, corner, np.full(2, 0.06), 0, top - 0.04, yaw, rng) for corner in corners]
        return [_solid(BOX, FURNITURE, place, footprint, top - 0.04, top, yaw, rng), *legs]
    if kind == "pillar":
        return [_solid(BOX, BUILDING, place, np.full(2, 0.4), 0, ceiling, yaw, rng)]
    if kind == "person":
        return [_solid(CYLINDER, PERSON, place, np.array([0.35, 0.5]), 0, rng.uniform(1.5, 1.9), yaw, rng)]
    top = rng.uniform(1.2, 2.2) if kind == "cupboard" else rng.uniform(0.3, 1.1)
    return [_solid(BOX, FURNITURE, place, footprint, 0, top, yaw, rng)]


def _solid(
    shape: int,
    label: int,
    place: np.ndarray,
    footprint: np.ndarray,
    bottom: float,
    top: float,
    yaw: float,
    rng: np.random.Generator,
) -> list[float]:
    reflectivity = rng.uniform(0.1, 0.7)
    return [shape, *place, (bottom + top) / 2, *(footprint / 2), (top - bottom) / 2, yaw, label, reflectivity]
