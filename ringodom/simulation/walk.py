"""Rooms and a staircase, and a rig of sensors carried through them by hand."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from ringodom.geometry.interpolation import interpolate_poses
from ringodom.geometry.se3 import from_euler, pose
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor, Sweep

from .raycast import BOX, CENTRE, HALF, LABEL, NO_TERRAIN, SIDEWALK, YAW, cast_scan
from .route import TICK
from .scenario import PERIOD
from .town import BUILDING

Rows = list[tuple[float, ...]]
_STOREY = 2.8
_STEPS = 16
_ROUTE: Rows = [
    (2, 3, 0),
    (4.5, 5, 0),
    (6.5, 4, 0),
    (9.5, 4, 0),
    (12, 5.5, 0),
    (14.5, 4, 0),
    (14.8, 1, 0),
    (16.5, 0.9, 0),
]
_ROUTE += [(18, 0.9, 0.1), (20.4, 0.9, 1.45), (22.8, 0.9, _STOREY), (24.5, 2, _STOREY), (24.8, 5, _STOREY)]


def building(rng: np.random.Generator) -> np.ndarray:
    """Two furnished rooms, then a hall of two storeys with stairs up to a gallery."""
    walls: Rows = [
        (-0.2, 27.2, -0.2, 0, 0, 6),
        (-0.2, 27.2, 8, 8.2, 0, 6),
        (-0.2, 0, 0, 8, 0, 6),
        (27, 27.2, 0, 8, 0, 6),
    ]
    walls += [(0, 16, 0, 8, _STOREY, 6), (16, 27, 0, 8, 5.8, 6)]
    walls += [(7.9, 8.1, 0, 3.2, 0, _STOREY), (7.9, 8.1, 4.8, 8, 0, _STOREY), (7.9, 8.1, 3.2, 4.8, 2.2, _STOREY)]
    walls += [(15.8, 16, 1.9, 8, 0, _STOREY), (19, 19.4, 4.5, 4.9, 0, 6), (22.6, 23, 4.5, 4.9, 0, 6)]
    floors: Rows = [(-0.2, 27.2, -0.2, 8.2, -0.2, 0), (22.8, 27, 0, 8, _STOREY - 0.25, _STOREY)]
    floors += [(18 + 0.3 * k, 22.8, 0, 1.8, 0, _STOREY * (k + 1) / _STEPS) for k in range(_STEPS)]
    spots: Rows = [
        (1, 7, 0),
        (3.5, 0.7, 0),
        (6.8, 7.2, 0),
        (6.6, 1, 0),
        (9.3, 7.2, 0),
        (10.5, 1, 0),
        (13, 1.8, 0),
        (14.7, 7, 0),
    ]
    spots += [(17.3, 7, 0), (20.8, 7.1, 0), (26.2, 7, _STOREY), (26.3, 0.8, _STOREY), (23.6, 7.2, _STOREY)]
    bounds = np.array(walls + floors).reshape(-1, 3, 2)
    halves = rng.uniform((0.3, 0.25, 0.35), (0.7, 0.5, 1.0), (len(spots), 3))
    centres = np.concatenate([bounds.mean(axis=2), np.array(spots) + halves * [0, 0, 1]])
    halves = np.concatenate([np.ptp(bounds, axis=2) / 2, halves])
    yaws = np.append(np.zeros(len(bounds)), rng.uniform(0, np.pi, len(spots)))
    kinds = np.ones(len(centres))
    solids = np.column_stack([BOX * kinds, centres, halves, yaws, BUILDING * kinds, rng.uniform(0.2, 0.7, len(kinds))])
    solids[len(walls) : len(bounds), LABEL] = SIDEWALK
    return solids


def distance_to_boxes(points: np.ndarray, solids: np.ndarray) -> np.ndarray:
    """Each point's distance from the surface of the boxes' union."""
    signed = np.full(len(points), np.inf)
    for solid in solids:
        beyond = np.abs((points - solid[CENTRE:HALF]) @ from_euler((0, 0, solid[YAW]))) - solid[HALF:YAW]
        signed = np.minimum(signed, np.linalg.norm(np.maximum(beyond, 0), axis=1) + np.minimum(beyond.max(axis=1), 0))
    return np.abs(signed)


def sway(times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The roll, pitch and yaw of a carried rig: a slow lean of some degrees, and a little with every step."""
    rates = np.array([0.11, 0.27, 0.9, 1.8])
    sizes = np.radians([7, 3, 1, 0.3])
    phases = 2 * np.pi * times[:, None, None] * rates * rng.uniform(0.8, 1.2, (3, 4)) + rng.uniform(0, 7, (3, 4))
    return np.sin(phases) @ sizes


class Walk:
    """`poses` are the rig's true `T_world_rig` at `times`. It starts from standing, as a survey does."""

    def __init__(self, seed: int = 0, speed: float = 0.9, seconds: float = np.inf, range_noise: float = 0.015) -> None:
        rng = np.random.default_rng(seed)
        route = np.array(_ROUTE, float)
        self.solids = building(rng)
        self._seed = seed
        self._noise = range_noise
        along = np.append(0, np.linalg.norm(np.diff(route, axis=0), axis=1).cumsum())
        self.ticks = np.arange(-PERIOD, min(along[-1] / speed, seconds), TICK)
        travelled = speed * (np.hypot(self.ticks + PERIOD, 1) - 1)
        spline = CubicSpline(along, route, bc_type="natural")
        angles = sway(self.ticks, rng)
        angles[:, 2] += gaussian_filter1d(np.unwrap(np.arctan2(*spline(travelled, 1).T[1::-1])), 100, mode="nearest")
        lift = 1.8 + 0.02 * np.sin(2 * np.pi * 1.8 * self.ticks)
        self.path = pose(from_euler(angles), spline(travelled) + lift[:, None] * [0, 0, 1])
        scans = slice(round(PERIOD / TICK), -round(PERIOD / TICK), round(PERIOD / TICK))
        self.times = self.ticks[scans].round(9) + 0.0
        self.poses = self.path[scans]

    def scans(self, sensor: Sensor, T_rig_sensor: np.ndarray) -> list[Scan]:
        sweep = Sweep(duration=PERIOD)
        sensor = replace(sensor, sweep=sweep)
        offsets = sweep.offsets((np.arange(sensor.firings) + 0.5) / sensor.firings)
        scans = []
        for index, time in enumerate(self.times):
            around = slice(*np.searchsorted(self.ticks, [time - PERIOD, time + PERIOD]))
            poses = interpolate_poses(self.ticks[around], self.path[around], time + offsets) @ T_rig_sensor
            seed = self._seed * 1_000_003 + index + int(1e5 * np.abs(T_rig_sensor).sum())
            scan = cast_scan(NO_TERRAIN, self.solids, sensor, poses, self._noise, 0.01, seed)[0]
            scans.append(replace(scan, timestamp=float(time), name=f"simulated scan {index}"))
        return scans
