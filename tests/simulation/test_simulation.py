import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import cli, miss, succeeds

from ringodom import open_recording
from ringodom.geometry.se3 import angle_of, from_euler, invert, pose, transform
from ringodom.navigation.imu import Imu
from ringodom.scan.profiles import PROFILES
from ringodom.scan.render import corrected_points
from ringodom.simulation.drive import Drive
from ringodom.simulation.patterns import PATTERNS
from ringodom.simulation.raycast import NO_TERRAIN, cast_scan
from ringodom.simulation.scenario import Scenario
from ringodom.simulation.walk import building, distance_to_boxes

SMALL = replace(PROFILES["vlp-16"], firings=180)


def test_rays_end_on_the_solids_from_a_tilted_sensor_with_offset_beams():
    solids, T = building(np.random.default_rng(0)), pose(from_euler((0.4, -0.7, 2)), (4, 4, 1.5))
    sensor = replace(PROFILES["kitti"], min_range=0.1)
    scan = cast_scan(NO_TERRAIN, solids, sensor, np.tile(T, (500, 1, 1)), 0, 0, 0)[0]
    assert len(scan) == 64 * 500
    assert distance_to_boxes(transform(T, corrected_points(scan, sensor)[:, :3]), solids).max() < 1e-4


def test_road_points_lie_on_the_terrain(drive, labelled):
    scan, classes = labelled[3]
    world = transform(drive.poses[3], corrected_points(scan, drive.sensor)[classes == 40, :3])
    assert np.nanquantile(np.abs(world[:, 2] - drive.town.terrain.height(np.nan_to_num(world[:, :2]))), 0.99) < 0.02
    assert {40, 48, 72, 50, 70, 80, 252} <= set(np.concatenate([classes for _, classes in labelled]))


def test_a_kilometre_loop_with_a_stop():
    drive = Drive(Scenario(seed=5, length=1000, speed=40, loop=True), SMALL)
    speeds = np.diff(drive.distances) * 10
    assert min(len(drive.scan(k)[0]) for k in range(len(drive))) > 1000
    assert miss(drive.poses[-1], drive.poses[0])[0] < 4 and speeds.min() < 0.01 and 20 < speeds.max() <= 40


def test_the_seed_decides_everything():
    one, same, other = (Drive(Scenario(seed, 5), SMALL).scan(2)[0].xyzi for seed in (1, 1, 2))
    assert np.array_equal(one, same) and not np.array_equal(one[:100], other[:100])


def test_the_gyroscope_follows_the_poses(drive):
    log = drive.imu()
    turn = Imu.from_rates(log[:, 0], log[:, 1:4]).rotation_between(drive.times[0], drive.times[-1])
    assert angle_of(turn.T @ (invert(drive.poses[0]) @ drive.poses[-1])[:3, :3]) < np.radians(0.4)
    assert log[:, 6].mean() == pytest.approx(9.81, abs=0.1)


def test_the_command_writes_kitti_layout_and_overwrites_nothing(tmp_path):
    succeeds("simulate", tmp_path, "--sensor", "vlp-16", "--length", 8, "--no-stops", "--sweep-motion")
    recording = open_recording(tmp_path)
    travelled = np.linalg.norm(recording.reference()[-1, :3, 3])
    assert 6 < travelled < 9 and np.linalg.norm(recording.gnss().local[-1]) == pytest.approx(travelled, abs=0.3)
    assert recording.sensor.beams == 16 and recording.sensor.sweep and recording.label_file(0) and recording.imu()
    assert cli("simulate", tmp_path).refused("already holds")


@pytest.mark.parametrize("name", PATTERNS)
def test_patterns_on_a_tilted_mount_meet_rough_hills_and_never_repeat(name):
    scenario = Scenario(4, 5, mount_height=3, mount_angles=(np.pi / 2, 0.3, 0), slope=0.1, roughness=0.1, range_noise=0)
    drive = Drive(scenario, PATTERNS[name].sensor)
    scan, classes = drive.scan(1)
    world = transform(drive.poses[1], scan.points[classes == 40])
    assert np.quantile(np.abs(world[:, 2] - drive.town.terrain.height(world[:, :2])), 0.95) < 0.02
    assert len(world) > 1000 and np.ptp(world[:, 2]) > 1 and abs(drive.poses[1][2, 2]) < 0.3
    first, second = PATTERNS[name].of_scan(0), PATTERNS[name].of_scan(1)
    assert np.linalg.norm(first, axis=1) == pytest.approx(1) and np.median(np.abs(first - second).max(axis=1)) > 0.01


def test_a_solid_state_drive_is_written_and_read_back(tmp_path):
    succeeds("simulate", tmp_path, "--sensor", "solid-state-70", "--length", 2, "--mount", "0,10,0,0.5")
    about = json.loads(succeeds("info", tmp_path / "sequences/00", "--json").out)
    assert about["sensor"] == "ringless" and about["azimuth_span_deg"] == pytest.approx(70, abs=2)
    assert cli("simulate", tmp_path / "other", "--slope", 1).refused("slope")
