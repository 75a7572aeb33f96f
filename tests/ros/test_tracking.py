"""The parts of the node that need no ROS, against answers worked out otherwise."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import miss
from scipy.spatial.transform import Rotation

from ringodom import Imu, RingodomWarning, Status, Step
from ringodom.config import Config
from ringodom.config.loading import load_config
from ringodom.errors import InputError, OptionError
from ringodom.geometry.se3 import from_euler, from_vector, pose
from ringodom.io.transforms import TransformTree
from ringodom.navigation.imu_check import CheckedImu
from ringodom.ros.imu_log import GrowingImu, ImuLog
from ringodom.ros.tracking import Tracker
from ringodom.ros.trajectory import BaseTrajectory
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.drive import Drive
from ringodom.simulation.instruments import CONSUMER
from ringodom.simulation.scenario import Scenario

T_BASE_CLOUD = pose(from_euler((0.1, 0.3, np.pi / 2)), (1.0, 0.2, 1.7))


def steps_of(motions, covariance):
    T = np.eye(4)
    yield Step(T, np.zeros((6, 6)), Status.TRACKING, 0.0, 1.0)
    for index, motion in enumerate(motions):
        T = T @ motion
        yield Step(T, covariance, Status.TRACKING, (index + 1) / 10, 1.0)


def last_state(motions, covariance, lag=0.0):
    trajectory = BaseTrajectory()
    return [trajectory.advance(step, T_BASE_CLOUD, lag) for step in steps_of(motions, covariance)][-1]


def on_a_circle(seconds):
    """A base that drives at 2 m/s and turns left at 0.5 rad/s."""
    heading = 0.5 * seconds
    return pose(from_euler((0, 0, heading)), (4 * np.sin(heading), 4 - 4 * np.cos(heading), 0))


def test_the_twist_is_the_bases_own_and_the_pose_can_be_taken_back_to_the_clouds_stamp():
    motion = np.linalg.inv(T_BASE_CLOUD) @ on_a_circle(0.1) @ T_BASE_CLOUD
    state = last_state([motion] * 5, np.eye(6), lag=0.04)
    assert state.twist == pytest.approx([2, 0, 0, 0, 0, 0.5], abs=1e-9)
    assert np.allclose(state.T_odom_base, on_a_circle(0.46))


def test_the_covariances_are_those_of_noisy_runs():
    rng = np.random.default_rng(0)
    motion = from_vector(np.array([0.5, 0.1, 0, 0, 0, 0.15]))
    sigmas = np.array([0.002, 0.005, 0.001, 0.001, 0.002, 0.003])
    claimed = last_state([motion] * 6, np.diag(sigmas**2))
    pose_errors, twists = [], []
    for _ in range(600):
        run = last_state([motion @ from_vector(rng.normal(0, sigmas)) for _ in range(6)], np.eye(6))
        turn = Rotation.from_matrix(run.T_odom_base[:3, :3] @ claimed.T_odom_base[:3, :3].T).as_rotvec()
        pose_errors.append([*(run.T_odom_base - claimed.T_odom_base)[:3, 3], *turn])
        twists.append(run.twist)
    for samples, covariance in ((pose_errors, claimed.pose_covariance), (twists, claimed.twist_covariance)):
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        assert np.allclose(whitening @ np.cov(np.transpose(samples)) @ whitening.T, np.eye(6), atol=0.25)


@pytest.mark.parametrize("has_orientations", [True, False])
def test_an_imu_log_that_is_read_as_it_grows_keeps_its_rotations_and_forgets_old_ones(has_orientations):
    log = ImuLog("/imu")
    for index in range(3000):
        time = index / 100
        quaternion = Rotation.from_rotvec([0, 0, 0.01 * time**2]).as_quat() if has_orientations else [np.nan] * 4
        log.add(time, [*quaternion, 0, 0, 0.02 * time, 0, 0, 9.81], "imu")
        if index % 50 == 49:
            recent = log.recent()
    assert recent.integrated is not has_orientations and 14.9 < recent.times[0] < 15.1
    assert miss(pose(recent.rotation_between(28, 29)), pose(from_euler((0, 0, 0.57))))[1] < 0.01


def test_a_live_accelerometer_shows_a_change_of_speed_in_a_tunnel():
    """The LiDAR alone is over 1.5 m/s off by the end."""
    scenario = Scenario(201, 1500, 22, stops=False, tunnel=True, steady_tunnel=False)
    drive = Drive(scenario, replace(PROFILES["vlp-16"], firings=480))
    frames = np.flatnonzero((drive.distances > 540) & (drive.distances < 700))
    samples = drive.imu(CONSUMER)
    log = ImuLog("/imu")
    tracker = Tracker(Config(), TransformTree(), log)
    for frame in frames:
        scan = drive.scan(frame)[0]
        for time, *values in samples[np.abs(samples[:, 0] - scan.timestamp) < 0.1].tolist():
            log.add(time, [*[np.nan] * 4, *values], "lidar")
        tracked = tracker.track(scan, "lidar")
    speed = 10 * np.linalg.norm(drive.poses[frame, :3, 3] - drive.poses[frame - 1, :3, 3])
    assert tracked.step.status is Status.DEGENERATE
    assert np.linalg.norm(tracked.state.twist[:3]) == pytest.approx(speed, abs=0.3)


def test_a_live_imu_with_a_wrong_sign_is_corrected_and_goes_on_growing():
    def rates(time):
        return 0.3 * np.array([np.sin(3 * time), np.sin(5 * time + 1), np.sin(2 * time + 2)])

    times = np.arange(801) / 100
    true = Imu.from_rates(times, rates(times).T)
    log = ImuLog("/imu")
    checked = CheckedImu(GrowingImu(log.recent))
    with pytest.warns(RingodomWarning) as caught:
        for index, time in enumerate(times):
            log.add(time, [*[np.nan] * 4, *rates(time) * (1, 1, -1), 0, 0, 9.81], "imu")
            if index >= 20 and index % 10 == 0:
                checked.update(time - 0.1, time, true.rotation_between(time - 0.1, time))
    assert "a sign is wrong" in str(caught[-1].message)
    assert np.allclose(checked.log.rotation_between(7.8, 7.9), true.rotation_between(7.8, 7.9), atol=1e-3)


def test_settings_that_cannot_use_the_imu_are_refused_before_it_starts():
    with pytest.raises(OptionError, match="goes with the rotation imu"):
        Tracker(load_config(odometry={"method": "cnn"}), TransformTree(), ImuLog("/imu"))


def test_one_wild_stamp_does_not_restart_the_run_but_a_loop_does(scans):
    tracker = Tracker(Config(), TransformTree(), None)

    def track(index, stamp):
        return tracker.track(replace(scans[index], timestamp=stamp), "lidar").state.T_odom_base

    for index, stamp in enumerate([100.0, 100.1, 100.2, 5000.0]):
        track(index, stamp)
    assert np.linalg.norm(track(4, 100.4)[:3, 3]) > 1 and not tracker.restarts
    with pytest.raises(InputError, match="not after the last"):
        track(5, 100.3)
    with pytest.warns(RingodomWarning, match="time went back"):
        assert np.allclose(track(0, 100.0), np.eye(4))
    assert tracker.restarts == 1
