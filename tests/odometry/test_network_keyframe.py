from dataclasses import replace

import numpy as np
from helpers import miss
from tracking import run

from ringodom.geometry.se3 import from_euler, pose, relative_to_first
from ringodom.inference.motion import Motion
from ringodom.odometry.deskewed_image import deskewed_points, on_own_rings
from ringodom.odometry.lidar_scan import LidarScan, LidarSetup, Timing
from ringodom.odometry.network_keyframe import _with_skew_error
from ringodom.registration.azimuth_error import AzimuthError
from ringodom.registration.deskew import SweepPath
from ringodom.scan.profiles import PROFILES
from ringodom.scan.sensor import Sweep
from ringodom.simulation.drive import Drive
from ringodom.simulation.scenario import Scenario

SPARSE = replace(PROFILES["hdl-32e"], firings=720)


def test_each_point_moves_by_the_pose_of_its_own_time(scans):
    sweep = Sweep(np.pi, True, 0.1)
    sensor = replace(scans[0].sensor, elevation_correction=0.0)
    xyzi = scans[0].xyzi.copy()
    xyzi[7] = 0
    lidar = LidarScan(
        replace(scans[0], xyzi=xyzi), LidarSetup(sensor, *[np.eye(4)] * 2, True, False, Timing(sweep=sweep))
    )
    image = lidar.range_image(480)
    path = SweepPath.constant_velocity(np.array([-0.05, 0.05]), np.array([20.0, 0, 0, 0, 0, 0]))
    moved = deskewed_points(lidar, image, path)

    expected = xyzi.copy()
    expected[:, 0] += 20 * -np.arctan2(xyzi[:, 1], xyzi[:, 0]) / (2 * np.pi) * 0.1  # left is measured before right
    valid = image.cells >= 0
    assert np.isnan(moved[7, :3]).all() and np.quantile(np.abs(moved - expected)[valid].max(axis=1), 0.999) < 0.006
    keeps_its_row = on_own_rings(moved, image).cells // 480 == image.cells // 480
    assert keeps_its_row.mean() > 0.999  # a few have moved out of range


def test_the_azimuth_error_is_taken_out_with_the_skew(scans):
    sensor = replace(scans[0].sensor, elevation_correction=0.0)
    error = AzimuthError(np.array([0.002, 0, 0, 0]), 0.05, None, ())
    setup = LidarSetup(sensor, *[np.eye(4)] * 2, True, False, Timing(sweep=Sweep(np.pi, True, 0.1)), 0.0, error)
    lidar = LidarScan(scans[0], setup)
    standing = SweepPath.constant_velocity(np.array([-0.05, 0.05]), np.zeros(6))
    moved = deskewed_points(lidar, lidar.range_image(480), standing)

    measured = scans[0].xyzi[:, 0] + 1j * scans[0].xyzi[:, 1]
    azimuths = np.angle(measured)
    expected = 0.002 * np.cos(azimuths) + 0.05 * -azimuths / (2 * np.pi) * 0.1
    assert np.nanquantile(np.abs(np.angle((moved[:, 0] + 1j * moved[:, 1]) / measured) - expected), 0.999) < 3e-5


def test_deskewing_lowers_the_networks_rotation_drift_in_a_vehicles_frame():
    T_cloud_sensor = pose(from_euler((0, 0, np.pi / 2)), (1.2, 0, 1.6))
    drive = Drive(Scenario(seed=22, length=18, speed=15, stops=False, sweep_motion=True), SPARSE)
    clouds = [drive.scan(k)[0].transformed(T_cloud_sensor) for k in range(len(drive))]
    truth = relative_to_first(drive.poses @ np.linalg.inv(T_cloud_sensor))
    mount = (0, 0, 90, 1.2, 0, 1.6)
    deskewed, skewed = (run(clouds, method="cnn", mount=mount, deskew=deskew) for deskew in (True, False))
    assert miss(deskewed.poses[-1], truth[-1])[1] < 0.5 * miss(skewed.poses[-1], truth[-1])[1]


def test_a_changed_velocity_adds_to_the_covariance_of_a_skewed_scan():
    J = np.random.default_rng(0).normal(size=(20, 6)) * 300
    motion = _with_skew_error(Motion(np.eye(4), 1.0, J.T @ J), np.array([0.03, 0.04, 0, 0, 0, 0.01]))
    added = np.diag([0.005**2 + 0.005**2] * 3 + [0.001**2] * 3)
    assert np.allclose(np.linalg.inv(motion.information), np.linalg.inv(J.T @ J) + added, rtol=1e-6, atol=1e-12)


def test_a_standing_sensor_does_not_drift(scans):
    """Every third scan is the first again, so its pose is exact only if it is matched against that one."""
    rng = np.random.default_rng(0)
    noisy = [scans[0].xyzi * rng.normal(1, 0.003, (len(scans[0]), 1)) for _ in range(2)]
    poses = run([scans[0].xyzi, *noisy] * 3 + [scans[0].xyzi], sensor="kitti", method="cnn").poses
    assert np.less(miss(poses[-1], np.eye(4)), (1e-4, 1e-3)).all()


def test_a_partial_scan_does_not_become_the_keyframe(scans):
    left_half = scans[3].select(scans[3].points[:, 1] > 0)
    with_it = run([scans[0], left_half, scans[4]], method="cnn").poses
    without_it = run([scans[0], scans[4]], method="cnn").poses
    assert with_it[1, 0, 3] > 2.5  # far enough for a whole scan to become the keyframe
    assert np.less(miss(with_it[-1], without_it[-1]), (2e-4, 2e-3)).all()
