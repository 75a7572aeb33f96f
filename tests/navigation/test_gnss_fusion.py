"""The causal GNSS fusion and the smoother, on made-up odometry with known errors, at two steps a second."""

from dataclasses import replace

import numpy as np
import pytest

from ringodom.evaluation.drift import aligned, short_drift
from ringodom.geometry.se3 import chain, conjugate, from_euler, pose, steps_of
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.gnss_fusion import GnssFusion, OdometryStep
from ringodom.navigation.gnss_smoothing import smooth_path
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


def inputs(poses, rows, unconfirmed=(), new_track_at=np.inf, lever_arm=(0, 0, 0)):
    """As in odometry, a new track's number shows one step after its first scan."""
    covariance = np.diag([9.0, 1e-4, 1e-4, 1e-8, 1e-8, 1e-8])
    steps = [
        OdometryStep(TIMES[k], T, covariance if k in unconfirmed else None, int(k > new_track_at))
        for k, T in enumerate(poses)
    ]
    return Gnss(rows[:, 0], rows[:, 1:4], rows[:, 4], lever_arm), steps


def fused(*arguments, **keywords):
    gnss, (first, *steps) = inputs(*arguments, **keywords)
    return np.array([first.T_odometry_sensor, *map(GnssFusion(gnss, first).step, steps)])


def smoothed(*arguments, **keywords):
    return smooth_path(*inputs(*arguments, **keywords))


both = pytest.mark.parametrize("fused", [fused, smoothed])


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
@both
def test_wandering_fixes_with_jumps_and_outages_leave_good_odometry_smooth(fused, sigma):
    poses = odometry()
    result = fused(poses, measure_urban_gnss(TIMES, ON_EARTH, sigma, np.random.default_rng(2))[0])
    assert drift(result) < 1.1 * drift(poses) and error(result) < 1.1 * error(poses)


@pytest.mark.parametrize("roll", [0, 90, 180])
@both
def test_steady_errors_are_taken_out_whichever_way_up_the_sensor_is(fused, roll):
    mount = pose(from_euler(np.radians([roll, 0, 0])))
    poses = odometry(stretch=0.003, curl=1e-4)
    result = conjugate(mount.T, fused(conjugate(mount, poses), fixes(0.1)))
    assert error(poses) > 0.9 and error(result) < 0.2 and drift(result) < 0.7 * drift(poses)


@pytest.mark.parametrize(("fused", "bound"), [(fused, 0.1), (smoothed, 0.03)])
def test_the_lever_arm_is_allowed_for(fused, bound):
    rows = fixes(0.02, TRUTH[:, :3] @ [-3, 2, 1, 1])
    assert error(fused(odometry(0.002), rows, lever_arm=(-3, 2, 1))) < bound < error(fused(odometry(0.002), rows)) / 2


@pytest.mark.parametrize("spell", [slice(100, 130), slice(0, 12)], ids=["on the way", "at the start"])
@both
def test_a_jump_of_the_fixes_is_not_followed(fused, spell):
    positions = ON_EARTH.copy()
    positions[spell] += (5, -3, 1)
    assert error(fused(odometry(), fixes(0.05, positions))) < 0.15


@pytest.mark.parametrize("unconfirmed", [range(79, 82), ()], ids=["flagged", "unnoticed"])
@both
def test_a_slip_of_odometry_is_mended_and_at_once_if_it_was_flagged(fused, unconfirmed):
    result = fused(moved_from(80, odometry(), pose(translation=(4, 0, 0))), fixes(0.05), unconfirmed)
    misses = np.linalg.norm((result - TRUTH)[:, :3, 3], axis=1)
    assert misses[-1] < 3 and (misses[85] < 0.5) == bool(unconfirmed)


@both
def test_a_new_track_is_put_in_its_place(fused):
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


def test_smoothing_bridges_an_outage_and_mends_the_way_before_the_first_tie():
    poses = odometry(stretch=0.003, curl=1e-4)
    rows = np.delete(fixes(0.03), np.r_[:10, 90:130], axis=0)
    result = smoothed(poses, rows)
    assert error(result) < 0.04 < error(fused(poses, rows)) and drift(result) < 0.4 * drift(poses)
    assert np.allclose(result[0], poses[0])


def test_unconfirmed_steps_that_were_right_do_not_follow_a_coarse_receiver():
    poses = odometry()
    assert drift(smoothed(poses, fixes(1), unconfirmed=range(60, 120))) < 1.05 * drift(poses)


def test_a_jump_that_lasts_is_smoothed_into_the_path_with_no_leap():
    positions = ON_EARTH.copy()
    positions[100:] += (0, 0, 1.5)
    result = smoothed(odometry(), fixes(0.03, positions))
    assert np.abs(steps_of(result) - steps_of(TRUTH)).max() < 0.04
    assert result[-1, 2, 3] - smoothed(odometry(), fixes(0.03))[-1, 2, 3] == pytest.approx(1.5, abs=0.3)


def test_a_receiver_that_loses_its_precision_is_trusted_only_while_it_has_it():
    poses = odometry(stretch=0.003, curl=1e-4)
    rows = fixes(0.03)
    rows[80:120] = fixes(3, ON_EARTH + np.array([4, -2, 3]))[80:120]
    assert error(smoothed(poses, rows)) < 0.05


def test_smoothing_leaves_a_standing_robot_where_it_is():
    poses = odometry(stretch=0.003)
    poses[150:] = poses[150]
    result = smoothed(poses, fixes(0.3, np.concatenate([ON_EARTH[:150], np.tile(ON_EARTH[150], (50, 1))])))
    assert np.abs(result[150:] - result[150]).max() < 1e-6 < np.abs(result[150] - poses[150]).max()


@pytest.mark.parametrize(("steps", "kept"), [(1, slice(None)), (2, slice(None)), (4, slice(None)), (50, slice(60, 90))])
def test_smoothing_keeps_a_path_that_cannot_be_tied(steps, kept):
    poses = odometry(stretch=0.003)[:steps]
    assert np.array_equal(smoothed(poses, fixes(3)[kept]), poses)


@both
@pytest.mark.parametrize("first", [0, 100])
def test_a_receiver_that_repeats_its_last_position_is_in_an_outage(fused, first):
    poses = odometry(stretch=0.003)
    rows = fixes(0.3)
    rows[first:, 1:4] = rows[first, 1:4]
    assert error(fused(poses, rows)) < 1.01 * error(poses)


def test_smoothing_gets_over_a_stamp_that_is_far_ahead():
    gnss, steps = inputs(odometry(stretch=0.003), fixes(0.3))
    expected = smooth_path(gnss, steps)
    steps[70] = replace(steps[70], time=1e9)
    assert np.allclose(smooth_path(gnss, steps), expected, atol=1e-6)


def test_smoothing_does_not_tie_a_drive_to_fixes_that_stand():
    poses = odometry(stretch=0.003)
    assert np.array_equal(smoothed(poses, fixes(0.3, np.tile(ON_EARTH[0], (200, 1)))), poses)


@pytest.mark.parametrize(("count", "step"), [(3, (3, 0, 0)), (10, (0, 1, 0))])
def test_smoothing_does_not_follow_fixes_that_drift_away_before_an_outage(count, step):
    positions = ON_EARTH.copy()
    positions[104 - count : 104] += np.outer(np.arange(1, count + 1), step)
    poses = smoothed(odometry(stretch=0.003), fixes(0.3, positions)[:104])
    assert np.linalg.norm((poses - TRUTH)[:, :3, 3], axis=1).max() < 4


def test_a_position_that_is_only_repeated_is_no_fix():
    rows = fixes(0.3)
    rows[100:, 1:4] = rows[100, 1:4]
    gnss = inputs([], rows)[0]
    assert gnss.at(TIMES[99]) is not None and gnss.at(TIMES[110]) is None
