"""Casting a sensor's rays at terrain and solids."""

import numpy as np

from ringodom.geometry.se3 import turned
from ringodom.kernels import inline, kernel
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

from .terrain import Terrain, march, sample_terrain

# A solid is a row: its shape, centre, half sizes, yaw, SemanticKITTI class and reflectivity.
SHAPE = 0
CENTRE = 1
HALF = 4
YAW = 7
LABEL = 8
SHINE = 9
SOLID_WIDTH = 10
BOX = 0
CYLINDER = 1
FOLIAGE = 2
ROAD = 40
SIDEWALK = 48
TERRAIN = 72
_SECTORS = 180


NO_TERRAIN = Terrain(np.full((2, 2, 2), -1e3), np.array([0.0, 0, 1, 0, 0, 0]))


def cast_scan(
    terrain: Terrain, solids: np.ndarray, sensor: Sensor, poses: np.ndarray, noise: float, dropout: float, seed: int
) -> tuple[Scan, np.ndarray]:
    """A scan stored ring by ring, and its labels. `poses` has the sensor's pose at each firing, by rising azimuth.

    A profile with corrections reports its points wrong by just that much, like the sensor it describes.
    """
    rng = np.random.default_rng(seed)
    azimuths = (np.arange(len(poses)) + rng.uniform(0.05, 0.95)) * 2 * np.pi / len(poses)
    elevation_offsets, range_offsets, azimuth_offsets, height_offsets = sensor.offsets
    near, seen = _solids_in_view(solids, poses, sensor.max_range, float(np.abs(azimuth_offsets).max()))
    beams = (np.array(sensor.elevations, float), sensor.heights.astype(float))
    offsets = (elevation_offsets, range_offsets, azimuth_offsets, height_offsets)
    limits = np.array([sensor.min_range, sensor.max_range, sensor.elevation_correction, noise, dropout])
    xyzi, labels = _cast(*terrain, near, seen, *beams, *offsets, azimuths, poses, limits, int(rng.integers(2**31)))
    hit = labels.ravel() > 0
    rings = np.repeat(np.arange(sensor.beams, dtype=np.int32), len(poses))
    return Scan(xyzi.reshape(-1, 4).compress(hit, axis=0), ring=rings[hit], sensor=sensor), labels.ravel()[hit]


def cast_rays(
    terrain: Terrain,
    solids: np.ndarray,
    sensor: Sensor,
    directions: np.ndarray,
    poses: np.ndarray,
    noise: float,
    dropout: float,
    seed: int,
) -> tuple[Scan, np.ndarray]:
    """A scan of rays in any (N, 3) `directions`, and its labels. Its times run from 0 to 1.

    `poses` are the sensor's at even steps through the scan; each holds for an equal share of the rays.
    """
    near, seen = _solids_in_view(solids, poses, sensor.max_range)
    limits = np.array([sensor.min_range, sensor.max_range, noise, dropout])
    xyzi, labels = _cast_rays(*terrain, near, seen, directions, poses, limits, seed % 2**31)
    hit = labels > 0
    return Scan(xyzi[hit], times=np.linspace(0, 1, len(hit), dtype=np.float32)[hit]), labels[hit]


def _solids_in_view(
    solids: np.ndarray, poses: np.ndarray, max_range: float, margin: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The solids within range, and which of them each sector of azimuth, widened by `margin` radians, can see."""
    first = poses[0]
    distances = np.linalg.norm(solids[:, CENTRE:HALF] - first[:3, 3], axis=1)
    near = solids[distances < max_range + solids[:, HALF:YAW].sum(axis=1)]
    shift = float(np.linalg.norm(poses[:, :3, 3] - first[:3, 3], axis=1).max())
    turn = float(np.abs(poses[:, :3, :3] - first[:3, :3]).max())
    return near, _sectors_of(near, first, shift, 2 * turn + margin)


@inline
def _meet(solids: np.ndarray, k: int, cos: float, sin: float, o: tuple, d: tuple) -> tuple[float, float]:
    """The distance to a solid, or infinity, and the cosine of incidence. The solid is scaled to a unit one."""
    px, py, pz = o[0] - solids[k, CENTRE], o[1] - solids[k, CENTRE + 1], o[2] - solids[k, CENTRE + 2]
    hx, hy, hz = solids[k, HALF], solids[k, HALF + 1], solids[k, HALF + 2]
    x, y, z = (cos * px + sin * py) / hx, (cos * py - sin * px) / hy, pz / hz
    u, v, w = (cos * d[0] + sin * d[1]) / hx + 1e-12, (cos * d[1] - sin * d[0]) / hy + 1e-12, d[2] / hz + 1e-12
    enter = -z / w - 1 / abs(w)
    leave = -z / w + 1 / abs(w)
    facing = abs(d[2])
    if solids[k, SHAPE] == BOX:
        for place, rate, half in ((x, u, hx), (y, v, hy)):
            if -place / rate - 1 / abs(rate) > enter:
                enter = -place / rate - 1 / abs(rate)
                facing = abs(rate) * half
            leave = min(leave, -place / rate + 1 / abs(rate))
    else:
        ball = solids[k, SHAPE] == FOLIAGE
        a, b = u * u + v * v + ball * w * w, x * u + y * v + ball * z * w
        square = b * b - a * (x * x + y * y + ball * z * z - 1)
        if square <= 0:
            return np.inf, 0.0
        if (-b - np.sqrt(square)) / a > enter:
            enter = (-b - np.sqrt(square)) / a
            facing = np.sqrt(square / a)
        leave = min(leave, (-b + np.sqrt(square)) / a)
        if ball:
            enter += np.random.exponential(0.3)  # a ray goes some way in before it meets a leaf
    return (enter if 0 < enter < leave else np.inf), facing


@kernel
def _sectors_of(solids: np.ndarray, T: np.ndarray, shift: float, turn: float) -> np.ndarray:
    """Which solids each sector of azimuth can see, from their corners and the motion during the sweep."""
    seen = np.zeros((_SECTORS, len(solids)), np.bool_)
    for k in range(len(solids)):
        cos, sin = np.cos(solids[k, YAW]), np.sin(solids[k, YAW])
        low = np.inf
        high = -np.inf
        first = 0.0
        nearest = np.inf
        for corner in range(8):
            a, b = solids[k, HALF] * (1 - 2 * (corner & 1)), solids[k, HALF + 1] * (1 - (corner & 2))
            px, py = (
                solids[k, CENTRE] + cos * a - sin * b - T[0, 3],
                solids[k, CENTRE + 1] + sin * a + cos * b - T[1, 3],
            )
            pz = solids[k, CENTRE + 2] + solids[k, HALF + 2] * (1 - (corner & 4) / 2) - T[2, 3]
            x, y = T[0, 0] * px + T[1, 0] * py + T[2, 0] * pz, T[0, 1] * px + T[1, 1] * py + T[2, 1] * pz
            first = np.arctan2(y, x) if corner == 0 else first
            angle = (np.arctan2(y, x) - first + np.pi) % (2 * np.pi) - np.pi
            low = min(low, angle)
            high = max(high, angle)
            nearest = min(nearest, np.hypot(x, y))
        margin = turn + 1.6 * shift / max(nearest, 1e-3)
        if high - low + 2 * margin > 0.9 * np.pi:
            seen[:, k] = True
            continue
        scale = _SECTORS / (2 * np.pi)
        for sector in range(int(np.floor((first + low - margin) * scale)), int((first + high + margin) * scale) + 1):
            seen[sector % _SECTORS, k] = True
    return seen


@inline
def _trace(
    grid: np.ndarray,
    shape: np.ndarray,
    solids: np.ndarray,
    candidates: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
    origin: tuple,
    direction: tuple,
    start: float,
    max_range: float,
) -> tuple[float, int, float, float, float]:
    """What a ray meets first: its range, label (0 for nothing), reflectivity and cosine of incidence. The last value
    is the range of the bare terrain if that is what it meets, or infinity. The terrain is searched from `start` on."""
    best = max_range
    label = 0
    shine = 0.0
    facing = 0.0
    for k in candidates:
        t, cosine = _meet(solids, int(k), cosines[k], sines[k], origin, direction)
        if t < best:
            best = t
            label = int(solids[k, LABEL])
            shine = solids[k, SHINE]
            facing = cosine
    t = march(grid, shape, origin, direction, start, best)
    if t >= best:
        return best, label, shine, facing, np.inf
    aside = sample_terrain(grid, shape, origin[0] + t * direction[0], origin[1] + t * direction[1])[1]
    label = ROAD if aside < shape[3] - 0.03 else SIDEWALK if aside < shape[4] else TERRAIN
    shine = 0.5 if label == TERRAIN else 0.9 if abs(aside - 1.7) < 0.1 else 0.35
    grass = (label == TERRAIN) * np.random.normal(0, 0.01) / (abs(direction[2]) + 0.1)
    return t + grass, label, shine, abs(direction[2]), t


@inline
def _drops_out(dropout: float, shine: float) -> bool:
    return np.random.random() < dropout * (1 + 4 * (shine < 0.1))


@inline
def _intensity(shine: float, facing: float) -> float:
    return min(max(shine * (0.6 + 0.4 * facing) + 0.1 * np.random.random() - 0.05, 0.0), 1.0)


@kernel
def _cast_rays(
    grid: np.ndarray,
    shape: np.ndarray,
    solids: np.ndarray,
    seen: np.ndarray,
    directions: np.ndarray,
    poses: np.ndarray,
    limits: np.ndarray,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    np.random.seed(seed)
    min_range, max_range, noise, dropout = limits
    xyzi = np.zeros((len(directions), 4), np.float32)
    labels = np.zeros(len(directions), np.uint32)
    cosines, sines = np.cos(solids[:, YAW]), np.sin(solids[:, YAW])
    by_sector = [np.flatnonzero(row) for row in seen]
    for i in range(len(directions)):
        x, y, z = directions[i, 0], directions[i, 1], directions[i, 2]
        T = poses[i * len(poses) // len(directions)]
        candidates = by_sector[int(np.floor(np.arctan2(y, x) / (2 * np.pi) * _SECTORS)) % _SECTORS]
        origin = (T[0, 3], T[1, 3], T[2, 3])
        distance, label, shine, facing, _ = _trace(
            grid, shape, solids, candidates, cosines, sines, origin, turned(T, x, y, z), 0.0, max_range
        )
        if label == 0 or distance < min_range or _drops_out(dropout, shine):
            continue
        distance += np.random.normal(0, noise)
        xyzi[i, 0], xyzi[i, 1], xyzi[i, 2] = distance * x, distance * y, distance * z
        xyzi[i, 3] = _intensity(shine, facing)
        labels[i] = label
    return xyzi, labels


@kernel
def _cast(
    grid: np.ndarray,
    shape: np.ndarray,
    solids: np.ndarray,
    seen: np.ndarray,
    elevations: np.ndarray,
    beam_heights: np.ndarray,
    elevation_offsets: np.ndarray,
    range_offsets: np.ndarray,
    azimuth_offsets: np.ndarray,
    height_offsets: np.ndarray,
    azimuths: np.ndarray,
    poses: np.ndarray,
    limits: np.ndarray,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    np.random.seed(seed)
    min_range, max_range, correction, noise, dropout = limits
    xyzi = np.zeros((len(elevations), len(poses), 4), np.float32)
    labels = np.zeros((len(elevations), len(poses)), np.uint32)
    level = np.cos(elevations + correction)
    rise = np.sin(elevations + correction)
    true_level = np.cos(elevations + correction + elevation_offsets)
    true_rise = np.sin(elevations + correction + elevation_offsets)
    offset_cos, offset_sin = np.cos(azimuth_offsets), np.sin(azimuth_offsets)
    cosines, sines = np.cos(solids[:, YAW]), np.sin(solids[:, YAW])
    cos_c, sin_c = np.cos(correction), np.sin(correction)
    for column in range(len(poses)):
        T = poses[column]
        cos = np.cos(azimuths[column])
        sin = np.sin(azimuths[column])
        candidates = np.flatnonzero(seen[int(azimuths[column] / (2 * np.pi) * _SECTORS)])
        start = 0.0
        for row in range(len(elevations) - 1, -1, -1):
            x = true_level[row] * (cos * offset_cos[row] - sin * offset_sin[row])
            y = true_level[row] * (sin * offset_cos[row] + cos * offset_sin[row])
            lift = beam_heights[row] + height_offsets[row]
            origin = (T[0, 3] + T[0, 2] * lift, T[1, 3] + T[1, 2] * lift, T[2, 3] + T[2, 2] * lift)
            direction = turned(T, x, y, true_rise[row])
            best, label, shine, facing, to_terrain = _trace(
                grid, shape, solids, candidates, cosines, sines, origin, direction, start, max_range
            )
            if to_terrain < np.inf:
                start = 0.9 * to_terrain if T[2, 2] > 0.98 else 0.0  # upright, the next beam up lands farther out
            if label == 0 or best < min_range or _drops_out(dropout, shine):
                continue
            best += np.random.normal(0, noise) - range_offsets[row]
            depth = best * level[row]
            height = best * rise[row] + beam_heights[row]
            depth, height = depth * cos_c + height * sin_c, height * cos_c - depth * sin_c
            xyzi[row, column, 0], xyzi[row, column, 1], xyzi[row, column, 2] = depth * cos, depth * sin, height
            xyzi[row, column, 3] = _intensity(shine, facing)
            labels[row, column] = label
    return xyzi, labels
