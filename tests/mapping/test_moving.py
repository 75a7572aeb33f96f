from dataclasses import replace

import numpy as np
import pytest
from helpers import cli, succeeds
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ringodom import open_recording
from ringodom.geometry.se3 import pose, transform
from ringodom.io.binary import write_bin
from ringodom.io.clouds import READERS
from ringodom.io.sensor_file import write_sensor
from ringodom.mapping.clusters import clusters_of
from ringodom.mapping.free_space import FreeSpace, Votes
from ringodom.mapping.moving import MovingPoints
from ringodom.mapping.views import Views
from ringodom.odometry.deskewed import Deskewing
from ringodom.odometry.lidar_scan import LidarSetup, Timing
from ringodom.scan.profiles import PROFILES
from ringodom.scan.scan import Scan
from ringodom.simulation.drive import Drive
from ringodom.simulation.raycast import BOX, NO_TERRAIN, ROAD, cast_scan
from ringodom.simulation.scenario import Scenario
from ringodom.simulation.town import CAR, FENCE, MOVING_CAR, POLE

SENSOR = replace(PROFILES["hdl-32e"], firings=720)
BODY = 253


def box(centre, half, label):
    return [BOX, *centre, *half, 0, label, 0.5]


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """15 scans with a van that keeps ahead, and a mast on the carrier. One is empty, and each has invalid points."""
    folder = tmp_path_factory.mktemp("street")
    drive = Drive(Scenario(71, 17, 14, stops=False, traffic=False), SENSOR)
    labels = []
    for k, T in enumerate(drive.poses):
        van, mast = transform(T, np.array([[9, 0, -0.6], [-1.4, 0, -0.3]]))
        solids = np.vstack([drive.town.fixed, box(van, (1, 1, 0.8), MOVING_CAR), box(mast, (0.2, 0.2, 0.5), BODY)])
        scan, classes = cast_scan(drive.town.terrain, solids, SENSOR, np.tile(T, (720, 1, 1)), 0.015, 0.02, k)
        scan.xyzi[::50] = classes[::50] = 0
        kept = np.arange(0 if k == 8 else len(scan))
        write_bin(folder / f"scan_{k:02}.bin", scan.select(kept))
        labels.append(classes[kept])
    write_sensor(folder / "sensor.yaml", SENSOR)
    return folder, labels


def floating(out):
    """The map's points above the lane: those behind where the van began, and those from there on."""
    x, y, z = READERS[".ply"](out / "map.ply").positions("").T
    above_lane = (np.abs(y) < 1) & (z > -1) & (z < 0.5)
    return (above_lane & (x > -2) & (x < 7)).sum(), (above_lane & (x > 7) & (x < 25)).sum()


def test_traffic_and_the_carrier_are_removed_and_the_street_stays(street, tmp_path):
    folder, labels = street
    assert "removed.png" in succeeds("map", folder, "--out", tmp_path, "--moving-masks").out
    masks = [np.load(tmp_path / f"moving/scan_{k:02}.npy") for k in range(len(labels))]
    assert [(mask.dtype, len(mask)) for mask in masks] == [(bool, len(each)) for each in labels]
    moved, classes = np.concatenate(masks), np.concatenate(labels)
    assert moved[classes == MOVING_CAR].mean() > 0.9 and moved[classes == BODY].mean() > 0.99
    assert not moved[classes == 0].any() and moved[classes == ROAD].mean() < 0.001
    assert moved[classes == CAR].mean() < 0.01 and moved[classes == FENCE].mean() < 0.01
    # A stray return from a far pole can be taken for moving. The map must still have the pole there.
    scans = zip(open_recording(folder), np.load(tmp_path / "poses_map.npy"), labels, strict=True)
    poles = np.concatenate([transform(T, scan.points[each == POLE].astype(float)) for scan, T, each in scans])
    distances = cKDTree(READERS[".ply"](tmp_path / "map.ply").positions("")).query(poles)[0]
    assert (distances[np.linalg.norm(poles, axis=1) < 50] < 0.3).mean() > 0.98
    assert sum(floating(tmp_path)) <= 5 and (tmp_path / "removed.png").exists()


def test_keep_moving_keeps_the_trails_and_min_range_drops_the_carriers(street, tmp_path):
    succeeds("map", street[0], "--out", tmp_path, "--keep-moving", "--min-range", 2, "--no-loops")
    of_mast, of_van = floating(tmp_path)
    assert of_mast == 0 and of_van > 300
    assert not (tmp_path / "removed.png").exists() and not (tmp_path / "moving").exists()
    assert cli("map", street[0], "--out", tmp_path, "--min-range", 90).refused("min_range_m")


def test_rays_see_through_what_is_before_a_wall_but_not_through_the_floor_between_rings():
    room = np.array([box((0, 0, -2.7), (50, 50, 1), ROAD), box((41, 0, 0), (1, 50, 50), 50)])
    scan = cast_scan(NO_TERRAIN, room, SENSOR, np.tile(np.eye(4), (720, 1, 1)), 0, 0, 0)[0]
    space = FreeSpace.of(scan.points.astype(float))

    def votes_on(points):
        votes = Votes.none(len(points))
        space.vote(np.array(points, float), np.eye(4), 0.2, (1.0, 1.0), votes)
        return votes

    before, on, behind, in_the_sky = range(4)
    votes = votes_on([[20, 1, 0], [40, 1, 0], [45, 1, 0], [-20, 1, 2]])
    assert votes.free[before] == pytest.approx(1) and votes.occupied[on] == 1
    assert not np.array(votes)[:, [behind, in_the_sky]].any()
    assert not votes_on([[x, 1, -1.7] for x in np.arange(4, 39, 0.1)]).free.any()


def test_a_scan_from_a_long_halt_is_also_checked_against_views_from_after_it(tmp_path):
    times = np.arange(0, 40, 0.5)
    poses = np.array([pose(translation=(5 * max(time - 30, 0), 0, 0)) for time in times])
    views = Views(tmp_path, poses, times, 1.0)
    deskewing = Deskewing((LidarSetup(SENSOR, np.eye(4), np.eye(4), True, False, Timing()),), None)
    for number in range(len(times)):
        views.offer(number, Scan.from_points(np.array([[5.0, 1, 0]])), deskewing)
    numbers = [view.number for view in views.around(20)]
    assert 20 not in numbers and {19, 21} <= set(numbers) and poses[numbers, 0, 3].max() == 30


def test_wheels_that_were_taken_for_ground_go_with_their_car_and_the_road_under_it_stays(tmp_path):
    road = np.array([box((0, 0, -2.7), (50, 50, 1), ROAD), box((41, 0, 0), (1, 50, 50), 50)])
    scan = cast_scan(NO_TERRAIN, road, SENSOR, np.tile(np.eye(4), (720, 1, 1)), 0, 0, 0)[0]
    views = Views(tmp_path, np.tile(np.eye(4), (4, 1, 1)), np.arange(4) / 2, 1.0)
    for number in range(4):
        views.offer(number, scan, Deskewing((LidarSetup(SENSOR, np.eye(4), np.eye(4), True, False, Timing()),), None))
    body = [[6.1, y, z] for y in np.arange(0.1, 2, 0.2) for z in (-1.1, -0.9, -0.7, -0.5)]
    wheel, under, kerb = [6.1, 0.1, -1.35], [6.1, 0.5, -1.7], [6.1, -2.1, -1.35]
    points = np.array([wheel, under, kerb, *body])
    moved = MovingPoints(views, 0, 0, np.eye(4)).mask(points, is_ground=np.arange(len(points)) < 3)
    assert moved.tolist() == [True, False, False] + [True] * len(body)


@given(st.integers(0, 1000), st.integers(1, 150))
def test_clusters_are_the_connected_components_of_touching_voxels(seed, count):
    points = np.random.default_rng(seed).uniform(-3, 3, (count, 3))
    voxels = np.floor(points / 0.5)
    expected = connected_components(np.abs(voxels[:, None] - voxels).max(axis=2) <= 1)[1]
    found = clusters_of(points, 0.5)
    assert ((found[:, None] == found) == (expected[:, None] == expected)).all()


def test_traffic_is_found_in_real_labelled_scans(real, tmp_path):
    sequence = real / "kitti/sequences/01"
    for file in sorted((sequence / "velodyne").iterdir())[:10]:
        (tmp_path / file.name).symlink_to(file)
    succeeds("map", tmp_path, "--out", tmp_path / "out", "--moving-masks", "--sensor", "kitti")
    moved = np.concatenate([np.load(file) for file in sorted((tmp_path / "out/moving").iterdir())])
    classes = np.concatenate([np.fromfile(file, "<u4") for file in sorted((sequence / "labels").iterdir())]) & 0xFFFF
    assert moved[classes >= 252].mean() > 0.8 and moved[(classes > 1) & (classes < 252)].mean() < 0.01
