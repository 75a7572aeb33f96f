"""The land beside a road, and what stands and drives on it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

from .raycast import BOX, CENTRE, CYLINDER, FOLIAGE, HALF, SOLID_WIDTH, YAW
from .route import Road
from .scenario import Scenario
from .terrain import Terrain

CAR = 10
PERSON = 30
BUILDING = 50
FENCE = 51
VEGETATION = 70
TRUNK = 71
POLE = 80
MOVING_CAR = 252
_SPACING = 2.0
_LANE = 3.3


@dataclass(frozen=True)
class Town:
    road: Road
    terrain: Terrain
    fixed: np.ndarray  # solids
    traffic: np.ndarray  # a row a vehicle: where it starts, its speed, its lane, its length, its reflectivity

    def solids_at(self, time: float) -> np.ndarray:
        start, speed, lane, length, shine = self.traffic.T
        span = np.ptp(self.road.distance)
        distance = (start + speed * time) % span + self.road.distance[0]
        return np.concatenate(
            [self.fixed, _vehicles(self.road, self.terrain, distance, lane, length, shine, MOVING_CAR)]
        )


def build_town(road: Road, scenario: Scenario, rng: np.random.Generator) -> Town:
    terrain = _shape_terrain(road, rng)
    if scenario.slope or scenario.roughness:
        terrain.grid[..., 0] += _relief(terrain.grid.shape[:2], scenario)
    fixed = [_roadside(road, terrain, rng)]
    if road.tunnel:
        fixed.append(_tunnel(road, terrain))
    span = np.ptp(road.distance)
    count = int(span / 45) if scenario.traffic else 0
    lane = rng.choice([-_LANE, _LANE], count)
    speed = -np.sign(lane) * rng.uniform(0.4, 1.2, count) * max(scenario.speed, 8)
    length = np.where(rng.random(count) < 0.15, rng.uniform(7, 12, count), rng.uniform(3.8, 4.9, count))
    traffic = np.column_stack([rng.uniform(0, span, count), speed, lane, length, rng.uniform(0, 0.5, count)])
    return Town(road, terrain, np.concatenate(fixed), traffic)


def _shape_terrain(road: Road, rng: np.random.Generator) -> Terrain:
    corner = road.xy.min(axis=0) - 130
    far_corner = road.xy.max(axis=0) + 130
    xy = np.stack(np.meshgrid(*map(np.arange, corner, far_corner, [_SPACING] * 2), indexing="ij"), axis=-1)
    aside, nearest = cKDTree(road.xy[::2]).query(xy, distance_upper_bound=40)
    aside = np.minimum(aside, 40)
    edge = rng.uniform(5, 8)
    pavement = edge + rng.uniform(0.3, 3.5)
    waves = rng.normal(0, 1, (4, 2)) / rng.uniform(40, 120, (4, 1))
    hills = (np.sin(xy @ waves.T + rng.uniform(0, 7, 4)) * 0.014 / np.linalg.norm(waves, axis=1)).sum(axis=-1)
    banks = gaussian_filter(rng.normal(0, 1, aside.shape), 5) * rng.uniform(3, 18)
    banks += gaussian_filter(rng.normal(0, 1, aside.shape), 1) * 0.15
    height = hills - 0.015 * np.minimum(aside, edge) + banks * np.clip((aside - pavement - 1) / 7, 0, 1)
    if road.tunnel:  # an even floor, so that nothing tells one metre of the tunnel from the next
        along = np.append(road.distance[::2], np.inf)[nearest]
        outside = np.maximum(road.tunnel[0] - along, along - road.tunnel[1])
        floor = np.median(hills[outside < 0]) - 0.015 * np.minimum(aside, edge)
        height += (floor - height) * (1 + np.cos(np.pi * np.clip(outside / 110, 0, 1))) / 2
    shape = np.array([*corner, _SPACING, edge, pavement, rng.uniform(0.06, 0.18)])
    return Terrain(np.stack([height, aside], axis=-1), shape)


def _relief(size: tuple[int, ...], scenario: Scenario) -> np.ndarray:
    """Hills and bumps. They have their own random numbers, so that the town on them stays the same."""
    rng = np.random.default_rng([scenario.seed, 3])
    xy = np.moveaxis(np.indices(size), 0, -1) * _SPACING
    heading = rng.uniform(0, 2 * np.pi, 3)
    lengths = rng.uniform(15, 50, 3)  # metres a radian
    phases = xy @ (np.stack([np.cos(heading), np.sin(heading)]) / lengths) + rng.uniform(0, 7, 3)
    hills = np.sin(phases) @ lengths * scenario.slope * np.sqrt(2 / 3)
    bumps = gaussian_filter(rng.normal(0, 1, size), 0.8)
    return hills + bumps * scenario.roughness / bumps.std()


def _solids(
    road: Road, terrain: Terrain, shape: int, label: int, distance: np.ndarray, left: np.ndarray, *sizes: object
) -> np.ndarray:
    """Solids along the road. `sizes` are their lengths, widths, bottoms and tops above ground, and reflectivities."""
    length, width, bottom, top, shine = (np.broadcast_to(np.asarray(size, float), distance.shape) for size in sizes)
    xy, heading = road.at(distance, left)
    centre = terrain.height(xy) + (bottom + top) / 2
    halves = (length / 2, width / 2, (top - bottom) / 2)
    kinds = np.ones_like(distance)
    return np.column_stack([shape * kinds, xy, centre, *halves, heading, label * kinds, shine]).reshape(-1, SOLID_WIDTH)


def _vehicles(
    road: Road, terrain: Terrain, at: np.ndarray, left: np.ndarray, length: np.ndarray, shine: np.ndarray, label: int
) -> np.ndarray:
    lorry = length > 6
    cabin = (np.where(lorry, length, 0.55 * length), np.where(lorry, 2.4, 1.55), 0.9, np.where(lorry, 3.4, 1.5), shine)
    parts: list[tuple[np.ndarray, tuple]] = [(at, (length, 1.8, 0.25, 0.95, shine)), (at, cabin)]
    parts += [(at + end * 0.3 * length, (0.55, 1.75, -0.05, 0.3, 0.05)) for end in (-1, 1)]
    return np.concatenate([_solids(road, terrain, BOX, label, place, left, *sizes) for place, sizes in parts])


def _roadside(road: Road, terrain: Terrain, rng: np.random.Generator) -> np.ndarray:
    edge, pavement = terrain.shape[3:5]
    built_up = rng.uniform(0.15, 1)
    groups = []

    def scatter(every: float, near: float, far: float) -> tuple[np.ndarray, np.ndarray]:
        at = rng.uniform(road.distance[0], road.distance[-1], int(np.ptp(road.distance) / every))
        at = at[~road.in_tunnel(at, 10)]
        return at, rng.choice([-1, 1], len(at)) * rng.uniform(near, far, len(at))

    def add(shape: int, label: int, places: tuple[np.ndarray, np.ndarray], *sizes: object) -> np.ndarray:
        """A size given as a pair is drawn between its two values."""
        drawn = (rng.uniform(size[0], size[1], len(places[0])) if isinstance(size, tuple) else size for size in sizes)
        groups.append(_solids(road, terrain, shape, label, *places, *drawn))
        return groups[-1]

    houses = add(BOX, BUILDING, scatter(9 / built_up, pavement + 6, 45), (7, 22), (6, 11), -3, (3, 14), (0.1, 0.6))
    houses[:, YAW] += rng.normal(0, 0.3, len(houses)) * (rng.random(len(houses)) < 0.4)
    add(BOX, FENCE, scatter(25, pavement, pavement + 4), (4, 16), (0.1, 0.4), -1, (0.5, 2), (0.1, 0.6))
    add(BOX, FENCE, scatter(90, edge + 0.4, edge + 0.6), (8, 16), 0.1, 0.4, 0.75, (0.2, 0.6))
    add(BOX, BUILDING, scatter(40, edge + 1, pavement + 8), (0.4, 1.5), (0.4, 1.2), -0.5, (0.5, 1.6), (0.1, 0.6))
    add(CYLINDER, POLE, scatter(14, edge + 0.4, pavement + 2), 0.2, 0.2, -1, (2.5, 8), (0.2, 0.9))
    add(CYLINDER, PERSON, scatter(50, edge + 0.4, pavement + 1), 0.35, 0.5, 0, (1.5, 1.9), (0.1, 0.4))
    trees = scatter(6, pavement + 1, 50)
    add(CYLINDER, TRUNK, trees, 0.45, 0.45, -1, 3.5, (0.2, 0.4))
    add(FOLIAGE, VEGETATION, trees, (3, 7), (3, 7), (1.9, 3), (6, 10), (0.3, 0.5))
    add(FOLIAGE, VEGETATION, scatter(7, pavement + 1, 30), (1.2, 7), (1.2, 3), -0.7, (0.7, 2.5), (0.3, 0.5))
    at, left = scatter(14 / built_up, max(edge - 1, 5.6), max(edge - 0.9, 5.7))
    length, shine = rng.uniform((3.8, 0), (4.9, 0.5), (len(at), 2)).T
    groups.append(_vehicles(road, terrain, at, left, length, shine, CAR))
    solids = np.concatenate(groups)
    return solids[_off_the_lanes(solids, terrain)]


def _off_the_lanes(solids: np.ndarray, terrain: Terrain) -> np.ndarray:
    """In a bend, a long solid placed beside one stretch of the road can reach onto another."""
    cos, sin = np.cos(solids[:, YAW]), np.sin(solids[:, YAW])
    clear = np.ones(len(solids), bool)
    for along in np.linspace(-1, 1, 7):
        for across in (-1, 0, 1):
            a, b = along * solids[:, HALF], across * solids[:, HALF + 1]
            xy = solids[:, CENTRE : CENTRE + 2] + np.column_stack([cos * a - sin * b, sin * a + cos * b])
            clear &= terrain.from_road(xy) > _LANE + 1
    return clear


def _tunnel(road: Road, terrain: Terrain) -> np.ndarray:
    assert road.tunnel is not None
    start, end = road.tunnel
    left = np.array([-1, 1, 0]) * (terrain.shape[3] + 1.3)
    sizes = (end - start, [1, 1, 2 * left[1]], [-3, -3, 5], 8, 0.3)
    return _solids(road, terrain, BOX, BUILDING, np.full(3, (start + end) / 2), left, *sizes)
