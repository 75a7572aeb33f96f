"""Doing before the first scan what would otherwise delay it, or a later one."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from . import lazy
from .config.loading import ConfigSource, load_config
from .errors import RingodomWarning
from .geometry.se3 import from_euler, pose
from .ground.segmenter import GroundSegmenter
from .io.sensor_file import find_sensor
from .odometry.odometry import Odometry
from .odometry.self_calibration import can_be_calibrated
from .scan.profiles import PROFILES
from .scan.scan import Scan
from .scan.sensor import Sensor

_FIRINGS = 500
_ROOM = np.array([[-14.0, -9, -1.5], [17, 7, 4]])  # its two corners
_PERIOD = 0.1


def warm_up(config: ConfigSource = None) -> None:
    """Load the libraries, networks and kernels that odometry and ground segmentation with these settings can need.

    It runs both on a few made-up scans. Objects that you make are not affected, but find everything loaded.
    """
    settings = load_config(config)
    lazy.import_all()
    needs_aiding = settings.odometry.rotation in ("imu", "reference")
    settings = load_config(settings, odometry={"priors": (), "rotation": "model" if needs_aiding else None})
    sensor = PROFILES["kitti"] if settings.sensor is None else find_sensor(settings.sensor)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RingodomWarning)  # they would be about the made-up scans
        for scans in _streams(sensor):
            odometry = Odometry(config=settings)
            segmenter = GroundSegmenter(config=settings)
            for scan in scans:
                odometry.step(scan)
                segmenter.segment(scan)
        if settings.odometry.self_calibration and (settings.sensor is None or can_be_calibrated(sensor)):
            odometry = Odometry(PROFILES["vlp-16"], "icp", scene_scale=0.25)
            for scan in _drive_of_uncalibrated(PROFILES["vlp-16"]):
                odometry.step(scan)


def _streams(sensor: Sensor) -> Iterator[list[Scan]]:
    """One for each kind of cloud that takes its own path through the code."""
    walk = [pose(from_euler((0, 0, 0.03 * index)), (0.4 * index, 0, 0)) for index in range(4)]
    jump = pose(from_euler((0.3, 0, 2.0)), (8, -3, 1))  # only recovery can follow it
    rays = _rays(np.array(sensor.elevations) - sensor.elevation_correction)
    scans = [_scan_of_room(rays, T, index) for index, T in enumerate([*walk, jump])]
    yield scans

    # A named sensor has its elevations corrected, and a missing ring makes ring recovery match runs to beams.
    without_top_ring = np.arange(_FIRINGS, len(rays))
    yield [replace(scan.select(without_top_ring), sensor=sensor) for scan in scans[:2]]

    ring = np.repeat(np.arange(sensor.beams, dtype=np.int32), _FIRINGS)
    times = np.tile(np.linspace(0, _PERIOD, _FIRINGS), sensor.beams)
    yield [replace(scan, ring=ring, times=times) for scan in scans]

    random = np.random.default_rng(0)
    shuffled = random.permutation(len(rays))
    tilt = pose(from_euler((0.0, 0.4, 0)), (0.5, 0, 1))  # a cloud in a vehicle's frame, in no order
    yield [scan.select(shuffled).transformed(tilt) for scan in scans[:2]]

    scattered = random.normal(size=(12_000, 3)) * (1, 1, 0.3)  # a sensor without rings
    yield [_scan_of_room(scattered, T, index) for index, T in enumerate(walk[:2])]


def _drive_of_uncalibrated(sensor: Sensor) -> Iterator[Scan]:
    """Long enough for self-calibration to adjust a window and to use the result."""
    rays = _rays(np.array(sensor.elevations))
    range_errors = np.repeat(np.resize([0.004, -0.004], sensor.beams), _FIRINGS)[:, None]
    for index in range(34):
        scan = _scan_of_room(rays, pose(translation=(0.55 * index - 9, 0, 0)), index)
        yield Scan.from_points(scan.points * (1 + range_errors), scan.timestamp, name=scan.name)


def _rays(elevations: np.ndarray) -> np.ndarray:
    azimuth, elevation = np.meshgrid((np.arange(_FIRINGS) + 0.5) * 2 * np.pi / _FIRINGS, elevations)
    return np.stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)], axis=-1).reshape(-1, 3)


def _scan_of_room(rays: np.ndarray, T_room_sensor: np.ndarray, index: int) -> Scan:
    directions = rays @ T_room_sensor[:3, :3].T
    walls = np.where(directions > 0, _ROOM[1], _ROOM[0]) - T_room_sensor[:3, 3]
    lengths = (np.abs(walls) / np.maximum(np.abs(directions), 1e-9)).min(axis=1)
    return Scan.from_points(rays * lengths[:, None], index * _PERIOD, name="warm-up")
