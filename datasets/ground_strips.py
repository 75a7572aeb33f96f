"""Strips of azimuth cut from labelled scans, and the changes that training makes to them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ringodom.scan.binning import ringless_sensor
from ringodom.scan.polar import Polar, to_polar
from ringodom.scan.rings import rows_by_elevation
from ringodom.scan.sensor import Sensor

from .augmentation import ring_stride

_RAYS_PER_COLUMN = 4


class Strip(NamedTuple):
    """One value a point. A whole scan is a strip too."""

    turn: np.ndarray
    depth: np.ndarray
    height: np.ndarray
    intensity: np.ndarray
    rows: np.ndarray
    labels: np.ndarray
    weights: np.ndarray

    @property
    def polar(self) -> Polar:
        return Polar(self.turn, self.depth, self.height)

    def xy(self) -> tuple[np.ndarray, np.ndarray]:
        azimuth = self.turn * np.float32(2 * np.pi)
        return self.depth * np.cos(azimuth), self.depth * np.sin(azimuth)

    def select(self, which: np.ndarray) -> "Strip":
        return self.take(np.flatnonzero(which))

    def take(self, indices: np.ndarray) -> "Strip":
        return Strip(*(values.take(indices) for values in self))


def cut(scan: Strip, width: float, mirror: bool, rng: np.random.Generator) -> Strip:
    """`width` of a turn, moved to start at azimuth 0. It is centred on a random point, as a view may be narrow.

    The scan's points are in the order of their azimuths.
    """
    middle = float(scan.turn[rng.integers(len(scan.turn))]) if len(scan.turn) else 0.0
    start = (middle - width / 2) % 1
    limits = np.array([start, start + width, start + width - 1], np.float32)
    first, end, wrapped_end = np.searchsorted(scan.turn, limits)
    strip = Strip(*(np.concatenate([values[first:end], values[:wrapped_end]]) for values in scan))
    turn = strip.turn - np.float32(start)
    turn[end - first :] += 1
    return strip._replace(turn=np.clip(np.float32(width) - turn if mirror else turn, 0, np.float32(width - 1e-6)))


def some_rings(beams: int, rng: np.random.Generator, share: float) -> np.ndarray:
    """All rings, every second or fourth, or those of a sensor whose beams thin out towards the ground."""
    stride = ring_stride(beams, rng, share)
    if stride == 2 and rng.random() < 0.3:
        return np.unique((np.linspace(0, 1, beams // 2) ** rng.uniform(1.3, 3) * (beams - 1)).round().astype(int))
    return np.arange(rng.integers(stride), beams, stride)


def with_rings(strip: Strip, rings: np.ndarray, beams: int) -> Strip:
    if len(rings) == beams:
        return strip
    row_of = np.full(beams, -1, np.int32)
    row_of[rings] = np.arange(len(rings))
    rows = row_of.take(strip.rows)
    return strip._replace(rows=rows).select(rows >= 0)


def mixed(scene: Strip, other: Strip, columns: int) -> Strip:
    """The scene with the other's obstacles in it. Whatever is nearer along a ray hides the rest."""
    obstacles = other.select((other.labels != 1) & (other.weights > 0))
    rays_per_row = _RAYS_PER_COLUMN * columns
    ray_count = (max(scene.rows.max(initial=0), obstacles.rows.max(initial=0)) + 1) * rays_per_row

    def rays_of(strip: Strip) -> np.ndarray:
        return strip.rows * rays_per_row + (strip.turn * rays_per_row).astype(np.int32)

    def in_front(strip: Strip, hider: Strip) -> Strip:
        depths = np.full(ray_count, np.inf, np.float32)
        depths[rays_of(hider)] = hider.depth
        return strip.select(strip.depth < depths.take(rays_of(strip)))

    return Strip(*map(np.concatenate, zip(in_front(scene, obstacles), in_front(obstacles, scene), strict=True)))


def overgrown(strip: Strip, rng: np.random.Generator) -> Strip:
    """Patches of ground under long grass, which stops each ray a little early. It is still ground."""
    wave = np.sin(strip.depth * rng.uniform(0.1, 0.8) + strip.turn * rng.normal(0, 40) + rng.uniform(0, 7))
    grass = (strip.labels == 1) * np.clip(3 * wave, 0, 1) * rng.uniform(0.05, 0.35) * rng.random(len(wave))
    shorter = (1 - grass / np.maximum(-strip.height, 1)).astype(np.float32)
    return strip._replace(depth=strip.depth * shorter, height=strip.height * shorter)


def thinned(strip: Strip, rng: np.random.Generator) -> Strip:
    """Now and then, lose random points, or all before some azimuth."""
    lost_share = rng.uniform(0, 0.75) if rng.random() < 0.2 else 0
    first_turn = rng.uniform(0, 0.1) if rng.random() < 0.1 else -1
    if not lost_share and first_turn < 0:
        return strip
    return strip.select((rng.random(len(strip.turn)) >= lost_share) & (strip.turn > first_turn))


def reshaped(strip: Strip, rng: np.random.Generator) -> Strip:
    """The same scene at another size, on rolling ground, under a tilted sensor at another height."""
    bold = rng.random() < 0.35
    size = np.float32(np.exp(rng.normal(0, 0.1)))
    depth = strip.depth * size
    height = strip.height * size
    x, y = strip.xy()
    lift = np.float32(rng.uniform(-0.45, 0.35) if bold else rng.normal(0, 0.1))
    for _ in range(3):
        length = rng.uniform(1.5, 15)
        wave = (rng.normal(0, 1, 2) * size / length).astype(np.float32)
        phase = np.float32(rng.uniform(0, 7))
        amplitude = np.float32(length * rng.normal(0, 0.025 if bold else 0.01))
        height += amplitude * np.sin(wave[0] * x + wave[1] * y + phase)
        lift -= amplitude * np.sin(phase)  # the ground under the sensor stays where it is
    downhill = np.float32(rng.uniform(0, 7))
    tilt = np.float32(rng.normal(0, 0.06 if bold else 0.015)) * np.cos(strip.turn * np.float32(2 * np.pi) - downhill)
    height += lift
    return strip._replace(depth=np.maximum(depth - height * tilt, np.float32(0.1)), height=height + depth * tilt)


def without_rings(strip: Strip, voxel: float, width: float, rng: np.random.Generator) -> tuple[Strip, Sensor | None]:
    """The strip binned about a viewpoint beside the sensor's, as in a merged cloud, and thinned if `voxel` is not 0.

    The sensor is None if too little is left.
    """
    shifts = (rng.normal(0, 1, 3) * (0.35, 0.35, 0.15)).astype(np.float32)
    xyzi = np.column_stack(
        [values + shift for values, shift in zip((*strip.xy(), strip.height), shifts, strict=True)] + [strip.intensity]
    )
    kept = np.ones(len(xyzi), bool)
    if voxel:
        keys = np.floor(xyzi[:, :3] / voxel).astype(np.int64) @ (1, 1 << 20, 1 << 40)
        kept[:] = False
        kept[np.unique(keys, return_index=True)[1]] = True
    if kept.sum() < 100:
        return strip, None
    sample = xyzi[rng.choice(np.flatnonzero(kept), 2000), :3]
    sensor = replace(ringless_sensor(sample, int(kept.sum())), min_range=0.1)
    polar = to_polar(xyzi, sensor)
    rows = rows_by_elevation(polar, sensor)
    moved = Strip(*polar, strip.intensity, rows, strip.labels, strip.weights)
    return moved.select(kept & (rows >= 0) & (polar.turn < width)), sensor
