"""Each false candidate here passes all checks but one."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import miss

from ringodom.geometry.se3 import from_euler, invert, pose
from ringodom.mapping.edge_registration import Candidate, register_candidate
from ringodom.registration.features import Features

HALL = np.array([14.0, 10, 6])


def box(half_size, count=12_000, axes=(0, 1, 2)):
    """Surfels on the inside of a box's walls across these axes."""
    rng = np.random.default_rng(count)
    points = rng.uniform(-half_size, half_size, (count, 3))
    normals = np.zeros((count, 3))
    each, axis, side = np.arange(count), rng.choice(axes, count), rng.choice([-1, 1], count)
    points[each, axis] = side * half_size[axis]
    normals[each, axis] = -side
    return Features.surfels(points, normals, np.ones(count))


class TwoKeyframes(list):
    scale = 1.0


def edge_between(target, source, kind="neighbour"):
    keyframes = TwoKeyframes([SimpleNamespace(T_frame_lidar=np.eye(4))] * 2)
    keyframes.surfels = [target, source].__getitem__
    return register_candidate(keyframes, kind, Candidate(0, 1, np.eye(4)))


@pytest.mark.parametrize(("kind", "shift"), [("neighbour", 0.3), ("loop", 1.8)])
def test_one_place_seen_twice_gives_its_pose(kind, shift):
    truth = pose(from_euler((0, 0, 0.02)), (shift, -0.2, 0.1))
    edge = edge_between(box(HALL), box(HALL, 9000).transformed(invert(truth)), kind)
    assert np.less(miss(edge.T_first_second, truth), (0.005, 0.02)).all()


def test_a_place_that_the_other_keyframe_cannot_see_is_no_edge():
    inner_room = box(HALL / 3, 30_000)
    assert edge_between(Features.joined([box(HALL), inner_room]), box(HALL, 9000)) is None


def test_a_corridor_is_no_edge():
    assert edge_between(box(HALL, axes=(1, 2)), box(HALL, 9000, axes=(1, 2))) is None


def test_a_place_with_few_inliers_is_no_edge():
    clutter = box(HALL, 20_000)
    clutter = replace(clutter, points=np.random.default_rng(0).uniform(2 - HALL, HALL - 2, (20_000, 3)))
    assert edge_between(box(HALL), Features.joined([box(HALL, 800), clutter])) is None


def test_a_place_whose_surfaces_lie_too_far_off_is_no_edge():
    hall = box(HALL, 1500)
    offsets = np.resize([0, 0.7, 0, -0.7], (1500, 1))
    assert edge_between(box(HALL), replace(hall, points=hall.points + offsets * hall.directions)) is None
