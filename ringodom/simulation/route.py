"""The road's centre line, and how fast it is driven."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .scenario import PERIOD, Scenario

STEP = 0.25  # metres between the centre line's samples
TICK = 0.005  # seconds between the samples of the motion
_RUN_OUT = 130.0  # metres of road before the start and after the end, so that the sensor never sees the world end
_SIDEWAYS = 3.5  # m/s²
_BRAKING = 2.5


@dataclass(frozen=True)
class Road:
    distance: np.ndarray  # along the road; the drive starts at 0
    xy: np.ndarray
    heading: np.ndarray
    tunnel: tuple[float, float] | None
    lap: float | None  # the length of a closed road

    def at(self, distance: np.ndarray, left: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Positions `left` of the centre line, and the headings there."""
        laps, within = np.divmod(distance, self.lap) if self.lap else (0.0, distance)
        x, y, heading = (np.interp(within, self.distance, values) for values in (*self.xy.T, self.heading))
        heading = heading + 2 * np.pi * laps
        return np.stack([x - left * np.sin(heading), y + left * np.cos(heading)], axis=-1), heading

    def in_tunnel(self, distance: np.ndarray, margin: float = 0.0) -> np.ndarray:
        start, end = self.tunnel or (np.inf, -np.inf)
        return (distance > start - margin) & (distance < end + margin)


def lay_road(scenario: Scenario, rng: np.random.Generator) -> Road:
    if scenario.loop:
        return _closed_road(scenario.length, rng)
    distance = np.arange(-_RUN_OUT, scenario.length + _RUN_OUT, STEP)
    tunnel = (0.4 * scenario.length, 0.6 * scenario.length) if scenario.tunnel else None
    heading = np.zeros_like(distance)
    place = rng.uniform(-40, 40)
    while place < distance[-1]:
        span = rng.uniform(1.5, 5) * max(scenario.speed, 12)
        if not (tunnel and tunnel[0] - span - 20 < place < tunnel[1] + 20):
            turn = np.clip(rng.uniform(-1.4, 1.4) - heading[-1], -1.6, 1.6)  # never back, so it cannot cross itself
            heading += turn * (1 - np.cos(np.pi * np.clip((distance - place) / span, 0, 1))) / 2
        place += span + rng.uniform(10, 90)
    xy = STEP * np.column_stack([np.cos(heading), np.sin(heading)]).cumsum(axis=0)
    return Road(distance, xy, heading, tunnel, None)


def drive_along(road: Road, scenario: Scenario, rng: np.random.Generator) -> np.ndarray:
    """The distance along the road at each tick. The drive starts at speed, as a recording may."""
    if scenario.speed == 0:
        return np.zeros(int(scenario.length * PERIOD / TICK))
    knots = road.distance[::240]
    wanted = np.interp(road.distance, knots, rng.uniform(0.55, 1, len(knots)) * scenario.speed)
    if scenario.steady_tunnel:
        wanted[road.in_tunnel(road.distance, 80)] = 0.8 * scenario.speed
    limit = np.minimum(wanted, np.sqrt(_SIDEWAYS / np.maximum(np.abs(np.gradient(road.heading, STEP)), 1e-6)))
    halts = np.arange(rng.uniform(0.3, 0.7) * min(scenario.length, 600), scenario.length, 600)
    halts = halts[~road.in_tunnel(halts, 80 + scenario.speed**2 / _BRAKING / 2) & scenario.stops]
    limit[np.searchsorted(road.distance, halts)] = min(0.3, scenario.speed / 2)
    slack = 2 * _BRAKING * road.distance  # v² changes by at most 2·a·s, both ways
    squared = np.minimum.accumulate(limit**2 - slack) + slack
    squared = np.minimum.accumulate((squared + slack)[::-1])[::-1] - slack
    pace = STEP / np.sqrt(np.maximum(squared, 1e-6))
    distance = road.distance
    times = pace.cumsum()
    for halt in np.searchsorted(road.distance, halts)[::-1]:
        distance = np.insert(distance, halt, distance[halt])
        times = np.concatenate([times[: halt + 1], times[halt:] + 1.5])
    start, end = np.interp([0, scenario.length], distance, times)
    smooth = 0.2 / TICK
    ticks = np.arange(-4 * smooth, (end - start) / TICK + 4 * smooth + PERIOD / TICK)
    travelled = np.interp(start + ticks * TICK, times, distance)
    travelled += np.minimum(start + ticks * TICK - times[0], 0) * STEP / pace[0]  # a closed road has no run-out
    travelled += np.maximum(start + ticks * TICK - times[-1], 0) * STEP / pace[-1]
    return gaussian_filter1d(travelled, smooth)[int(4 * smooth) : -int(4 * smooth)]


def _closed_road(length: float, rng: np.random.Generator) -> Road:
    angle = np.linspace(0, 2 * np.pi, 20_001)
    radius = 1 + sum(rng.uniform(0.1, 0.3) / k * np.cos(k * angle + rng.uniform(0, 7)) for k in (2, 3, 4))
    outline = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    along = np.concatenate([[0], np.linalg.norm(np.diff(outline, axis=0), axis=1).cumsum()])
    distance = np.linspace(0, length, round(length / STEP) + 1)
    xy = np.column_stack([np.interp(distance, along * length / along[-1], axis) for axis in outline.T])
    xy *= length / along[-1]
    tangent = np.gradient(np.concatenate([xy[-2:-1], xy, xy[1:2]]), axis=0)[1:-1]
    return Road(distance, xy, np.unwrap(np.arctan2(tangent[:, 1], tangent[:, 0])), None, length)
