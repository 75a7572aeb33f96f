"""Single labelled scans of random sensors on random mounts, outdoors and indoors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ringodom.geometry.se3 import from_euler, pose
from ringodom.scan.profiles import PROFILES
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

from .drive import Drive
from .patterns import PATTERNS
from .raycast import NO_TERRAIN, cast_rays, cast_scan
from .rooms import random_room
from .scenario import Scenario
from .terrain import Terrain

_SENSORS = ("kitti", "vlp-16", "hdl-32e", "vlp-32c", "os0-32", "os0-64", "os1-64", "solid-state-70", "dome")
_FIRINGS = 900


class Snapshot(NamedTuple):
    scan: Scan
    classes: np.ndarray  # SemanticKITTI's
    sensor: Sensor
    T_ground_sensor: np.ndarray  # in a frame on the ground below the sensor, with z along the ground's normal


def snapshot(
    sensor_name: str, T_ground_sensor: np.ndarray, seed: int, indoors: bool = False, **land: float
) -> Snapshot:
    """`land` is the scenario's `slope` and `roughness`."""
    sensor = PATTERNS[sensor_name].sensor if sensor_name in PATTERNS else PROFILES[sensor_name]
    sensor = replace(sensor, firings=_FIRINGS)
    height = T_ground_sensor[2, 3]
    terrain: Terrain = NO_TERRAIN
    if indoors:
        solids = random_room(np.random.default_rng(seed), lowest_ceiling=height + 0.4)
        T_world_sensor = T_ground_sensor
    else:
        scenario = Scenario(seed, length=1, stops=False, mount_height=height)
        drive = Drive(replace(scenario, slope=land.get("slope", 0), roughness=land.get("roughness", 0)), sensor)
        terrain = drive.town.terrain
        solids = drive.town.solids_at(0)
        T_world_sensor = drive.poses[0] @ pose(T_ground_sensor[:3, :3])
    poses = np.tile(T_world_sensor, (_FIRINGS, 1, 1))
    noise = (Scenario.range_noise, Scenario.dropout, seed)
    if sensor.has_rings:
        scan, classes = cast_scan(terrain, solids, sensor, poses, *noise)
    else:
        scan, classes = cast_rays(terrain, solids, sensor, PATTERNS[sensor_name].of_scan(seed), poses, *noise)
    return Snapshot(replace(scan, sensor=None, times=None), classes, sensor, T_ground_sensor)


def random_snapshot(seed: int) -> Snapshot:
    """From 0.3 to 4 m up. Most sensors are about level; the others are tilted, on their side or upside down."""
    rng = np.random.default_rng([seed, 4])
    indoors = rng.random() < 0.55
    height = np.exp(rng.uniform(np.log(0.3), np.log(2.5 if indoors else 4)))
    tilt = rng.choice([rng.normal(0, 0.04), rng.uniform(0.1, 0.8), np.pi / 2, np.pi], p=[0.55, 0.25, 0.1, 0.1])
    name = str(rng.choice(_SENSORS))
    about_x = name != "solid-state-70" or tilt > 1  # a narrow view is pitched down, or else rolled
    angles = (tilt, 0, rng.uniform(0, 2 * np.pi)) if about_x else (0, tilt * 0.6, rng.uniform(0, 2 * np.pi))
    slope = rng.uniform(0, 0.15) * (rng.random() < 0.6)
    roughness = rng.uniform(0, 0.12) * (rng.random() < 0.6)
    return snapshot(name, pose(from_euler(angles), (0, 0, height)), seed, indoors, slope=slope, roughness=roughness)
