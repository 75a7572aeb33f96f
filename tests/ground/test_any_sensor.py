from dataclasses import replace

import numpy as np
import pytest
from helpers import succeeds

from ringodom import GroundSegmenter, Scan, open_recording
from ringodom.geometry.se3 import from_euler, pose, transform
from ringodom.ground.plane import GroundFinder
from ringodom.inference.ground import point_offsets
from ringodom.io.labels import ground_of, read_ground
from ringodom.scan.encoder import encode
from ringodom.scan.locator import LocatedScan
from ringodom.scan.sensor import Sensor
from ringodom.simulation.rooms import FURNITURE
from ringodom.simulation.snapshots import snapshot

SEED = 6000  # training draws only low seeds


def f1(mask, labels):
    mask, truth = mask[labels >= 0], labels[labels >= 0] == 1
    return 2 * (mask & truth).sum() / (mask.sum() + truth.sum())


def mount(degrees, height):
    return pose(from_euler(np.radians(degrees)), (0, 0, height))


def located(shot):
    return LocatedScan(shot.scan, shot.sensor, np.eye(4), True)


MOUNTS = [
    ("vlp-16", (0, 0, 0), 0.3),
    ("hdl-32e", (0, 0, 0), 4.0),
    ("os1-64", (4, -3, 0), 1.7),
    ("os1-64", (0, 25, 0), 1.7),
    ("os1-64", (90, 0, 0), 1.7),
    ("os1-64", (180, 0, 40), 1.7),
    ("solid-state-70", (0, 15, 0), 1.0),
    ("dome", (180, 0, 0), 2.5),
]


@pytest.mark.parametrize(("name", "degrees", "height"), MOUNTS)
def test_up_and_the_height_are_found(name, degrees, height):
    T = mount(degrees, height)
    plane = GroundFinder().find(located(snapshot(name, T, SEED)))
    assert plane.up @ T[2, :3] > np.cos(np.radians(3)) and plane.height == pytest.approx(height, abs=0.2)


@pytest.mark.parametrize(("name", "degrees", "height"), MOUNTS)
def test_any_mount_with_no_options(name, degrees, height):
    shot = snapshot(name, mount(degrees, height), SEED)
    assert f1(GroundSegmenter().segment(shot.scan.xyzi), ground_of(shot.classes)) > 0.97


def test_the_ground_is_followed_as_the_sensor_turns_over():
    finder = GroundFinder()
    for roll in range(0, 181, 30):
        T = mount((roll, 0, 0), 1.5)
        assert finder.find(located(snapshot("os0-32", T, SEED))).up @ T[2, :3] > 0.995


@pytest.mark.parametrize("name", ["vlp-16", "os0-64", "dome", "solid-state-70"])
def test_no_wall_or_ceiling_is_taken_for_the_floor_of_an_upright_sensor(name):
    for seed in range(SEED, SEED + 8):
        assert GroundFinder().find(located(snapshot(name, mount((0, 0, 0), 1.2), seed, indoors=True))).up[2] > 0.95


def test_ceilings_and_table_tops_are_not_ground():
    T = mount((0, 0, 0), 1.5)
    shots = [snapshot("os0-64", T, seed, indoors=True) for seed in range(SEED, SEED + 4)]
    mask = np.concatenate([GroundSegmenter().segment(shot.scan) for shot in shots])
    classes = np.concatenate([shot.classes for shot in shots])
    heights = np.concatenate([transform(T, shot.scan.points)[:, 2] for shot in shots])
    furniture = (classes == FURNITURE) & (heights > 0.3)
    assert furniture.sum() > 3000 and mask[furniture].mean() < 0.02
    assert mask[heights > 2.2].mean() < 0.001 and f1(mask, ground_of(classes)) > 0.96


def test_a_given_mount_settles_a_room_that_is_upside_down():
    T = mount((180, 0, 0), 1.0)
    shot = snapshot("os0-64", T, SEED, indoors=True)
    for given in (T, pose(T[:3, :3])):
        assert f1(GroundSegmenter(mount=given).segment(shot.scan), ground_of(shot.classes)) > 0.96


def test_a_hidden_point_is_answered_by_the_surface_that_it_lies_on():
    sensor = Sensor("two rows", (-0.05, -0.15), has_rings=False)
    post, road_beside, road_behind = [5, 0.02, -0.25], [30, 0.7, -1.5], [30, 0.12, -1.5]
    matrix = encode(Scan.from_points(np.array([post, road_beside, road_behind])), sensor)
    assert matrix.cells.tolist() == [0, 1, 0] and point_offsets(matrix)[0].tolist() == [0, 1, 1]


def test_the_commands_take_a_cloud_in_a_vehicles_frame(labelled, tmp_path):
    scan, classes = labelled[0]
    (tmp_path / "scans").mkdir()
    np.save(tmp_path / "scans/0.npy", scan.transformed(pose(from_euler((np.pi, 0, 1)), (1, 0, -1.7))).xyzi)
    assert "-1.0], and the sensor to be 1.7" in succeeds("ground", tmp_path / "scans", "--out", tmp_path / "out").out
    assert f1(np.load(tmp_path / "out/masks/0.npy"), ground_of(classes)) > 0.98
    succeeds("annotate", tmp_path / "scans", "--out", tmp_path / "labels")
    labels = read_ground(tmp_path / "labels/0.ann", len(scan))
    assert f1(ground_of(classes) == 1, labels) > 0.97 and np.mean(labels >= 0) > 0.7


@pytest.mark.parametrize("sensor", [None, "hdl-64e"])
@pytest.mark.parametrize("T", [mount((0, 0, 0), 1.73), mount((0, 30, 0), 0), mount((180, 0, 0), 0)])
def test_unseen_real_scans_in_other_frames(real, sensor, T):
    recording = open_recording(real / "kitti/sequences/08")
    scan = replace(recording[0].transformed(T), sensor=None)
    assert f1(GroundSegmenter(sensor).segment(scan), read_ground(recording.label_file(0), len(scan))) > 0.98


@pytest.mark.parametrize(("name", "peer"), [("nuscenes_lidarseg", 0.9016), ("pandaset", 0.9628)])
def test_other_real_sensors_beat_patchworks_published_figure(real, name, peer):
    """The shipped weights have seen these scans, so this checks the way from the files to the masks."""
    recording = open_recording(real / name)
    segmenter = GroundSegmenter()
    masks = [segmenter.segment(scan) for scan in recording]
    labels = [read_ground(recording.label_file(index), len(mask)) for index, mask in enumerate(masks)]
    assert 1 - f1(np.concatenate(masks), np.concatenate(labels)) < 0.7 * (1 - peer)


def odd_cloud(kind):
    rng = np.random.default_rng(0)
    azimuth = np.linspace(0, 2 * np.pi, 900)
    return {
        "one ring": np.column_stack([np.cos(azimuth), np.sin(azimuth), 0 * azimuth]) * rng.uniform(3, 9, (900, 1)),
        "a line": np.outer(np.linspace(1, 30, 500), [1, 0.2, -0.1]),
        "the z axis": np.outer(np.linspace(1, 30, 500), [0, 0, 1]),
        "three places": np.repeat([[5, 0, -1], [0, 7, 2], [-4, 1, 0]], 200, axis=0),
        "noise": rng.normal(0, 10, (3000, 3)),
        "wild values": np.concatenate([rng.normal(0, 10, (3000, 3)), np.full((30, 3), 3e38)]),
    }[kind]


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::ringodom.RingodomWarning")
@pytest.mark.parametrize("kind", ["one ring", "a line", "the z axis", "three places", "noise", "wild values"])
def test_clouds_that_no_lidar_makes_still_get_an_answer(kind):
    cloud = odd_cloud(kind)
    probabilities = GroundSegmenter().probabilities(cloud)
    assert probabilities.shape == (len(cloud),) and np.isfinite(probabilities).all()


@pytest.mark.parametrize(("name", "degrees"), [("solid-state-70", (0, 10, 0)), ("dome", (180, 0, 0))])
def test_sensors_without_rings_in_a_vehicles_frame(name, degrees):
    T = pose(translation=(1.5, 0, 0)) @ mount(degrees, 2.0)
    shot = snapshot(name, T, SEED)
    assert f1(GroundSegmenter().segment(shot.scan.transformed(T)), ground_of(shot.classes)) > 0.97
