"""A wrong pose is never `tracking`, and tracking recovers from everyday faults."""

from dataclasses import replace

import numpy as np
import pytest
from bench.tracking import swung_walk
from bench.views import CROPS, sector
from helpers import miss
from tracking import run

from ringodom import open_recording
from ringodom.geometry.se3 import from_euler, pose, relative_to_first, rotation_of, to_euler
from ringodom.odometry.line_tracker import LineTracker
from ringodom.odometry.map_tracker import MapTracker
from ringodom.odometry.network_tracker import NetworkTracker
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.drive import Drive
from ringodom.simulation.raycast import NO_TERRAIN, cast_scan
from ringodom.simulation.scenario import Scenario


@pytest.mark.parametrize(("method", "tracker"), [("fused", MapTracker), ("cnn", NetworkTracker), ("cls", LineTracker)])
def test_a_tracker_that_insists_on_a_wrong_pose_is_not_believed(drive, scans, monkeypatch, method, tracker):
    estimate = tracker.estimate

    def a_metre_short(self, frame, guess):
        found = estimate(self, frame, guess)
        if found is None or frame.number != 4:
            return found
        return replace(found, T_previous_current=found.T_previous_current @ pose(translation=(-1, 0, 0)))

    monkeypatch.setattr(tracker, "estimate", a_metre_short)
    result = run(scans[:7], method=method)
    assert result.tracking.tolist() == [True, True, True, False, True, True]
    assert result.errors(drive.poses).max() < 0.1
    assert result.steps[4].covariance[0, 0] > 0.2**2


def test_a_wrong_tilt_violates_free_space(scans, monkeypatch):
    estimate = MapTracker.estimate

    def pitched(self, frame, guess):
        found = estimate(self, frame, guess)
        return found and replace(found, T_previous_current=found.T_previous_current @ pose(from_euler((0, 0.06, 0))))

    monkeypatch.setattr(MapTracker, "estimate", pitched)
    assert not run(scans[:2]).tracking.any()


def test_the_step_that_corrects_a_run_of_empty_scans_is_flagged(drive, scans):
    result = run([*(scan.xyzi for scan in scans[:4]), *[np.zeros((0, 3))] * 3, scans[4].xyzi])
    assert miss(result.poses[-1], relative_to_first(drive.poses)[4])[0] < 0.03
    assert result.steps[-1].status == "degenerate"
    assert result.steps[-1].covariance[0, 0] > 3**2


def test_coasting_does_not_run_on_for_ever(scans):
    poses = run([scans[0].xyzi, scans[1].xyzi, *[np.zeros((0, 3))] * 80]).poses
    assert np.array_equal(poses[-1], poses[-20]) and not np.array_equal(poses[2], poses[3])


def test_one_stamp_far_ahead_does_not_shift_the_later_ones(drive, scans):
    stamps = [0, 0.1, 0.2, 1000, 0.4, 0.5]
    result = run(replace(scan, timestamp=stamp) for scan, stamp in zip(scans, stamps, strict=False))
    assert [step.timestamp for step in result.steps] == stamps
    assert result.errors(drive.poses).max() < 0.03


@pytest.mark.parametrize("method", ["fused", "cnn"])
@pytest.mark.parametrize("view", ["40° ahead", "81° ahead", "9 m of range"])
def test_a_poor_view_of_a_real_drive_is_tracked_or_flagged(real, method, view):
    """The car ahead keeps its distance, so that standing still fits it best."""
    recording = open_recording(real / "kitti/sequences/04")
    truth = recording.reference()[::2]
    result = run((scan.select(CROPS[view](scan.points)) for scan in recording.every(2)), method=method)
    errors = result.errors(truth)
    assert not (result.tracking & (errors > 0.5)).any()
    assert method == "cnn" or np.count_nonzero(result.tracking & (errors < 0.2)) >= 5
    assert (result.nees(truth)[errors > 0.5] < 16.81).all()


def scans_among(boxes, places):
    floor = [0, 0, 0, -1.8, 99, 40, 0.1, 0, 50, 0.5]
    sensor = replace(PROFILES["hdl-32e"], max_range=30, firings=900)
    paths = (np.tile(pose(translation=(x, y, 0)), (900, 1, 1)) for x, y in places)
    return [cast_scan(NO_TERRAIN, np.array([*boxes, floor]), sensor, path, 0.01, 0, 0)[0] for path in paths]


def test_a_fence_alone_cannot_tell_one_post_from_the_next():
    posts = [[0, x, y, 0, 0.2, 0.6, 2, 0, 50, 0.5] for x in range(-60, 61, 3) for y in (-4, 4)]
    walls = [[0, 0, y, 0, 99, 0.1, 4, 0, 50, 0.5] for y in (-5, 5)]
    assert run(scans_among(posts + walls, [(0, 0), (3.2, 0)])).steps[1].status == "degenerate"


def test_a_first_step_to_the_side_does_not_tell_one_shelf_from_the_next():
    """The shelves' faces outnumber their ends, so the weakest direction is across the aisle."""
    shelves = [[0, x, y, 0, 0.2, 1.5, 2, 0, 50, 0.5] for x in range(-60, 61, 3) for y in (-4, 4)]
    assert run(scans_among(shelves, [(0, 0), (2.9, 0.9)])).steps[1].status == "degenerate"


def test_a_partial_first_scan_costs_one_step(drive, scans):
    sliver = scans[0].select(sector(100, 20)(scans[0].points))
    result = run([sliver, *scans[1:6]])
    assert result.tracking[1:].all()
    assert result.errors(drive.poses)[1:].max() < 0.03


def test_alternating_half_turns(drive, scans):
    result = run(scan.select(sector(180 * (k % 2), 180)(scan.points)) for k, scan in enumerate(scans[:17]))
    errors = result.errors(drive.poses)
    assert result.tracking[-6:].all() and errors[-6:].max() < 0.1
    assert not (result.tracking & (errors > 0.5)).any()


@pytest.mark.parametrize(
    "stamps",
    [
        [0, 0.1, 0.2, 0.3, 0.697, 0.698, 0.699, 0.7, 0.8],
        [0, 0.1, 0.2, 0.3, 0.3, 0.3, 0.6, 0.7, 0.8],
        [0, 0.1, 0.2, 0.3, 60.4, 60.5, 60.6, 60.7, 60.8],
    ],
    ids=["burst", "repeated", "pause"],
)
def test_stamps_that_mislead_change_nothing(stamps):
    drive = Drive(Scenario(22, 14, 12, stops=False, sweep_motion=True), replace(PROFILES["hdl-32e"], firings=720))
    result = run(replace(drive.scan(k)[0], timestamp=stamp) for k, stamp in enumerate(stamps))
    assert result.tracking.all()
    assert result.errors(drive.poses).max() < 0.02
    assert (np.diff([step.timestamp for step in result.steps]) > 0).all()


@pytest.mark.parametrize("lost", [1, 2])
def test_scans_are_lost_and_the_stamps_do_not_show_it(lost):
    drive = Drive(Scenario(22, 14, 12, stops=False, sweep_motion=True), replace(PROFILES["hdl-32e"], firings=720))
    kept = [0, 1, 2, 3, *range(4 + lost, 8 + lost)]
    result = run(replace(drive.scan(k)[0], timestamp=0.1 * place) for place, k in enumerate(kept))
    assert result.tracking.all()
    assert result.errors(drive.poses[kept]).max() < 0.02


def test_a_pose_that_was_held_to_the_prediction_stays_out_of_the_map(scans, monkeypatch):
    estimate = MapTracker.estimate
    added = []

    def a_metre_short(self, frame, guess):
        found = estimate(self, frame, guess)
        shift = pose(translation=(-1 if frame.number == 3 else 0, 0, 0))
        return found and replace(found, T_previous_current=found.T_previous_current @ shift)

    monkeypatch.setattr(MapTracker, "estimate", a_metre_short)
    monkeypatch.setattr(MapTracker, "add", lambda self, placed: added.append(placed.frame.number))
    run(scans[:5])
    assert added == [1, 2, 4]


def test_a_pause_during_which_the_robot_stood(drive, scans):
    later = [replace(scan, timestamp=scan.timestamp + 60) for scan in scans[3:7]]
    result = run([*scans[:4], *later])
    assert result.tracking.all()
    assert result.errors(drive.poses[[0, 1, 2, 3, 3, 4, 5, 6]]).max() < 0.03


@pytest.mark.parametrize("method", ["fused", "cnn"])
def test_a_jump_begins_a_new_track(scans, method):
    elsewhere = Drive(Scenario(seed=23, length=8, stops=False), scans[0].sensor)
    later = [elsewhere.scan(k)[0] for k in range(4)]
    result = run((replace(scan, timestamp=None) for scan in [*scans[:3], *later]), method=method)
    assert result.tracking.tolist() == [True, True, False, True, True, True]
    assert [step.track for step in result.steps] == [0, 0, 0, 0, 1, 1, 1]
    assert "a new track begins" in result.warnings


def test_one_useless_scan_does_not_cost_the_map(scans):
    noise = np.random.default_rng(0).normal(0, 15, (30_000, 3))
    result = run([*(scan.xyzi for scan in scans[:3]), noise, scans[4].xyzi])
    assert result.tracking.tolist() == [True, True, False, True]
    assert result.steps[-1].track == 0


@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 0, 1), (0.6, -0.64, 0.48)], ids=str)
def test_a_sudden_turn_of_45_degrees_in_a_street(axis):
    scenario = Scenario(seed=21, length=3, speed=2, stops=False)
    turn = rotation_of(np.radians(45) * np.array(axis))
    level = Drive(scenario, PROFILES["os0-64"])
    turned = Drive(replace(scenario, mount_angles=tuple(to_euler(turn))), PROFILES["os0-64"])
    result = run([level.scan(0)[0], level.scan(1)[0], turned.scan(2)[0], turned.scan(3)[0]])
    assert result.tracking.all()
    assert result.errors(np.array([*level.poses[:2], *turned.poses[2:4]])).max() < 0.05


def test_a_swung_walk_at_two_scans_a_second():
    walk = swung_walk(seed=64, swing=np.radians(45), seconds=6)
    result = run(walk.scans(replace(PROFILES["os0-64"], firings=720), np.eye(4)))
    assert result.errors(walk.poses).max() < 0.2
    assert result.tracking.mean() > 0.8


def test_clouds_in_a_world_frame_are_named(drive, scans):
    poses = relative_to_first(drive.poses)
    assert (
        "registered into a world frame"
        in run(s.transformed(T).xyzi for s, T in zip(scans[:10], poses, strict=False)).warnings
    )
    assert not run([scans[0].xyzi] * 4).warnings


@pytest.mark.parametrize(("method", "limit"), [("fused", 0.02), ("cls", 0.1), ("cnn", 0.1)])
@pytest.mark.parametrize("given", [False, True], ids=["found", "given"])
def test_poses_are_those_of_the_clouds_frame(drive, scans, method, limit, given):
    mount = (170, 20, 90, 1.2, -0.3, 1.6)
    T_cloud_sensor = pose(from_euler(np.radians(mount[:3])), mount[3:])
    clouds = [replace(scan.transformed(T_cloud_sensor), sensor=None) for scan in scans[:5]]
    result = run(clouds, method=method, mount=mount if given else None)
    truth = relative_to_first(drive.poses @ np.linalg.inv(T_cloud_sensor))
    assert result.tracking.all()
    assert np.less(miss(result.poses[-1], truth[4]), (2 * limit, 0.3)).all()
