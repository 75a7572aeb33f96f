"""GNSS fusion on made-up odometry with known errors, at two steps a second."""

import numpy as np
import pytest

from ringodom.evaluation.drift import aligned, short_drift
from ringodom.geometry.se3 import chain, conjugate, from_euler, pose, steps_of
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.gnss_fusion import GnssFusion, OdometryStep
from ringodom.simulation.instruments import measure_gnss, measure_urban_gnss

TIMES = np.arange(200) / 2
TURNS = np.outer(0.08 * np.sin(np.arange(199) / 12) * (np.arange(199) > 20), [0, 0, 1])
TRUTH = chain(pose(from_euler(TURNS), (6, 0, 0)))
ON_EARTH = (pose(from_euler((0.02, -0.03, 2.0)), (40, -7, 3)) @ TRUTH)[:, :3, 3]


def odometry(stretch=0.0, curl=0.0):
    rng = np.random.default_rng(0)
    turns = rng.normal(0, 5e-5, (199, 3)) + np.array([0, curl, 0])
    return chain(steps_of(TRUTH) @ pose(from_euler(turns), rng.normal((6 * stretch, 0, 0), 0.004, (199, 3))))


def fixes(sigma, positions=ON_EARTH):
    return measure_gnss(TIMES, positions, sigma, np.random.default_rng(1))


def fused(poses, rows, unconfirmed=(), new_track_at=np.inf, lever_arm=(0, 0, 0)):
    covariance = np.diag([9.0, 1e-4, 1e-4, 1e-8, 1e-8, 1e-8])
    first, *steps = (
        OdometryStep(time, T, covariance if k in unconfirmed else None, int(k >= new_track_at))
        for k, (time, T) in enumerate(zip(TIMES, poses, strict=True))
    )
    fusion = GnssFusion(Gnss(rows[:, 0], rows[:, 1:4], rows[:, 4], lever_arm), first)
    return np.array([poses[0], *map(fusion.step, steps)])


def error(poses, truth=TRUTH):
    return np.sqrt(np.mean(np.sum((aligned(poses, truth)[0] - truth)[:, :3, 3] ** 2, axis=1)))


def drift(poses):
    return short_drift(poses, TRUTH).translation_percent


def moved_from(index, poses, motion):
    """Odometry that makes one false motion."""
    steps = steps_of(poses)
    steps[index - 1] = steps[index - 1] @ motion
    return chain(steps)


@pytest.mark.parametrize("sigma", [0.03, 0.3, 1, 3])
def test_wandering_fixes_with_jumps_and_outages_leave_good_odometry_smooth(sigma):
    poses = odometry()
    result = fused(poses, measure_urban_gnss(TIMES, ON_EARTH, sigma, np.random.default_rng(2))[0])
    assert drift(result) < 1.1 * drift(poses) and error(result) < 1.1 * error(poses)


@pytest.mark.parametrize("roll", [0, 90, 180])
def test_steady_errors_are_taken_out_whichever_way_up_the_sensor_is(roll):
    mount = pose(from_euler(np.radians([roll, 0, 0])))
    poses = odometry(stretch=0.003, curl=1e-4)
    result = conjugate(mount.T, fused(conjugate(mount, poses), fixes(0.1)))
    assert error(poses) > 0.9 and error(result) < 0.2 and drift(result) < 0.7 * drift(poses)


def test_the_lever_arm_is_allowed_for():
    rows = fixes(0.02, TRUTH[:, :3] @ [-3, 2, 1, 1])
    assert error(fused(odometry(0.002), rows, lever_arm=(-3, 2, 1))) < 0.1 < error(fused(odometry(0.002), rows)) / 2


@pytest.mark.parametrize("spell", [slice(100, 130), slice(0, 12)], ids=["on the way", "at the start"])
def test_a_jump_of_the_fixes_is_not_followed(spell):
    positions = ON_EARTH.copy()
    positions[spell] += (5, -3, 1)
    assert error(fused(odometry(), fixes(0.05, positions))) < 0.15


@pytest.mark.parametrize("unconfirmed", [range(79, 82), ()], ids=["flagged", "unnoticed"])
def test_a_slip_of_odometry_is_mended_and_at_once_if_it_was_flagged(unconfirmed):
    result = fused(moved_from(80, odometry(), pose(translation=(4, 0, 0))), fixes(0.05), unconfirmed)
    misses = np.linalg.norm((result - TRUTH)[:, :3, 3], axis=1)
    assert misses[-1] < 3 and (misses[85] < 0.5) == bool(unconfirmed)


def test_a_new_track_is_put_in_its_place():
    poses = moved_from(100, odometry(), pose(from_euler((0, 0, 2.5)), (-30, 50, 0)))
    result = fused(poses, fixes(0.05), new_track_at=100)
    assert np.linalg.norm((result - TRUTH)[110:, :3, 3], axis=1).max() < 1.5


def test_a_robot_that_stands_is_not_moved_and_no_later_fix_is_used():
    poses = odometry(stretch=0.003)
    poses[150:] = poses[150]
    rows = fixes(0.3, np.concatenate([ON_EARTH[:150], np.tile(ON_EARTH[150], (50, 1))]))
    result = fused(poses, rows)
    assert np.abs(result[150:] - result[150]).max() < 1e-6 < np.abs(result[150] - poses[150]).max()
    assert np.allclose(fused(poses, rows[:100])[:100], result[:100], atol=1e-9)
