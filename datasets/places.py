"""Simulated places: a few scans at each of many spots, at spacings that the scene says nothing of.

In a drive, speed goes with the scene, and a regression network learns that before it learns to compare two scans.
"""

from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path

import numpy as np

from ringodom.files import write_text
from ringodom.geometry.interpolation import interpolate_poses
from ringodom.geometry.se3 import pose
from ringodom.io.binary import write_bin
from ringodom.io.sensor_file import write_sensor
from ringodom.io.text import write_table
from ringodom.io.trajectory import write_kitti
from ringodom.progress import track
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor
from ringodom.simulation.drive import Drive
from ringodom.simulation.raycast import cast_scan
from ringodom.simulation.scenario import PERIOD, Scenario

PLACES_VERSION = 1  # cached places are keyed by it
SCANS_A_PLACE = 4
_FIRST_SEED = 1000  # clear of the towns that drives are usually named by
_PLACES_A_TOWN = 8
_SPACING = 20.0  # metres between places
_STEP = (0.0, 0.6, 1.9)  # metres between two scans: the least, the likeliest and the most
_FIRINGS = 720  # two points in each cell of a 360-column matrix


def write_places(root: Path, places: int, sensor: Sensor) -> None:
    """Write them as sequence 00 of a KITTI folder. Its poses jump from each place to the next."""
    folder = root / "sequences" / "00"
    total = places * SCANS_A_PLACE
    scans = (placed for town in count() for placed in _scans_of_town(town, sensor))
    poses = []
    for index, (scan, T_world_sensor) in enumerate(track(islice(scans, total), "Simulating", total)):
        write_bin(folder / "velodyne" / f"{index:06d}.bin", scan)
        poses.append(T_world_sensor)
    write_text(folder / "calib.txt", "Tr: 1 0 0 0 0 1 0 0 0 0 1 0\n")
    write_table(folder / "times.txt", PERIOD * np.arange(total)[:, None])
    write_sensor(folder / "sensor.yaml", sensor)
    write_kitti(root / "poses" / "00.txt", np.array(poses))


def _scans_of_town(number: int, sensor: Sensor) -> Iterator[tuple[Scan, np.ndarray]]:
    scenario = Scenario(_FIRST_SEED + number, _PLACES_A_TOWN * _SPACING, stops=False)
    drive = Drive(scenario, sensor)
    town = drive.town
    T_world_town = pose(translation=(1000.0 * number, 0, 0))
    rng = np.random.default_rng([scenario.seed, 4])
    for place in range(_PLACES_A_TOWN):
        distances = drive.distances[0] + place * _SPACING + np.cumsum(rng.triangular(*_STEP, SCANS_A_PLACE))
        for index, T_town_sensor in enumerate(interpolate_poses(drive.distances, drive.poses, distances)):
            solids = town.solids_at(place + index * PERIOD)
            firing_poses = np.tile(T_town_sensor, (_FIRINGS, 1, 1))
            noise = (scenario.range_noise, scenario.dropout, int(rng.integers(2**31)))
            yield cast_scan(town.terrain, solids, sensor, firing_poses, *noise)[0], T_world_town @ T_town_sensor
