from dataclasses import replace

import numpy as np
import pytest

from ringodom.datasets import traffic
from ringodom.geometry.se3 import from_euler, pose, transform
from ringodom.scan.encoder import DEPTH, encode, vertices_of
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.raycast import NO_TERRAIN, cast_scan

SENSOR = replace(PROFILES["hdl-32e"], firings=1080)
HALL = [
    [0, x, y, 0, 1 + 60 * (x == 0), 1 + 60 * (y == 0), 30, 0, 50, 0.5]
    for x, y in ((50, 0), (-50, 0), (0, 50), (0, -50))
]
FLOOR = [0, 0, 0, -1.9, 60, 60, 0.1, 0, 40, 0.5]


def matrix_of(solids, T=None):
    firing_poses = np.tile(np.eye(4) if T is None else T, (SENSOR.firings, 1, 1))
    scan = cast_scan(NO_TERRAIN, np.array([*HALL, FLOOR, *solids], float), SENSOR, firing_poses, 0, 0, 0)[0]
    return encode(scan, SENSOR).channels


@pytest.mark.parametrize(("x", "y", "yaw"), [(8, 0.5, 0), (-4, 3, 0.2), (0, -3.5, -0.1)])
def test_a_drawn_box_looks_as_a_ray_cast_one_does(x, y, yaw):
    T = pose(from_euler((0, 0, yaw)))
    empty = matrix_of([], T)
    cast = matrix_of([[0, x, y, -1.1, 2, 0.9, 0.7, 0, 10, 0.5]], T)
    drawn = empty.copy()
    traffic.draw_boxes(drawn, np.array([[x, y, 2, 0.9, -1.8, -0.4, 1, 0]]), yaw, np.zeros(8))
    covered = np.abs(cast[DEPTH] - empty[DEPTH]) > 0.01
    differs = np.linalg.norm(vertices_of(drawn) - vertices_of(cast), axis=2) > 0.1
    assert covered.sum() > 80 and differs.sum() < 0.15 * covered.sum()  # only along its outline


def test_vehicles_keep_pace_or_come_the_other_way(monkeypatch):
    seen = []
    monkeypatch.setattr(traffic, "draw_boxes", lambda matrix, boxes, yaw, noise: seen.append(boxes[:, :2]))
    monkeypatch.setattr(traffic, "_CURVATURE_SIGMA", 0)
    poses = np.array([np.eye(4), pose(translation=(1.5, 0, 0))])
    for seed in range(20):
        traffic.add_traffic(np.zeros((2, 1)), poses, 1, np.random.default_rng(seed))
    before, after = np.concatenate(seen[::2]), np.concatenate(seen[1::2])
    steps = (transform(poses[1], np.pad(after, ((0, 0), (0, 1))))[:, :2] - before)[:, 0]
    is_oncoming = steps < 0
    assert 0.2 < is_oncoming.mean() < 0.5 and np.abs(before[is_oncoming, 1]).min() > 1.5
    assert np.abs(steps[~is_oncoming] - 1.5).max() < 0.6


def test_in_a_long_window_that_turns_each_vehicle_drives_straight_and_steadily(monkeypatch):
    seen = []

    def record(matrix, boxes, yaw, noise):
        seen.append((boxes[:, :2], yaw))

    monkeypatch.setattr(traffic, "draw_boxes", record)
    poses = np.array([pose(from_euler((0, 0, 0.05 * k)), (1.2 * k, 0.1 * k * k, 0)) for k in (-2, -1, 0, 1)])
    traffic.add_traffic(np.zeros((4, 1)), poses, 1, np.random.default_rng(0))
    offsets, yaws = zip(*seen, strict=True)
    steps = np.diff(np.array(offsets) + poses[:, None, :2, 3], axis=0)
    assert np.allclose(yaws, [-0.1, -0.05, 0, 0.05])
    assert np.allclose(steps, steps[0]) and np.allclose(steps[..., 1], 0)
