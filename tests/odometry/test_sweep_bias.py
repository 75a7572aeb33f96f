from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from tracking import run

from ringodom.geometry.se3 import from_vector, invert, to_euler
from ringodom.odometry.sweep_bias import SweepBias
from ringodom.odometry.tracker import PlacedFrame
from ringodom.registration.deskew import SweepPath
from ringodom.scan.profiles import PROFILES
from ringodom.scan.sensor import Sweep
from ringodom.simulation.drive import Drive
from ringodom.simulation.scenario import Scenario

KNOTS = np.linspace(-0.05, 0.05, 17)


def rocking(time):
    return from_vector(np.array([8 * time, 0, 0.02 * np.sin(9 * time), 0, 0.01 * np.sin(8 * time), 0.3 * time]))


def test_a_planted_bias_is_taken_out_and_the_rocking_stays():
    bias = SweepBias()
    lidar = SimpleNamespace(setup=SimpleNamespace(azimuth_error=None))
    planted = np.array([0.1, 0, 0, 0, 0.04, -0.02])
    for time in np.arange(0, 2, 0.1):
        true = SweepPath(KNOTS, invert(rocking(time)) @ np.array([rocking(time + knot) for knot in KNOTS]))
        fitted = true.corrected(planted, np.zeros(6))
        bias.update(PlacedFrame(SimpleNamespace(time=time, primary=lidar), rocking(time), fitted))
    assert np.abs(bias.removed_from(fitted).poses - true.poses).max() < 0.05 * np.abs(fitted.poses - true.poses).max()


def test_a_sweep_that_starts_in_the_direction_of_travel_does_not_roll_the_path():
    sensor = replace(PROFILES["hdl-32e"], firings=720, max_range=50)
    drive = Drive(Scenario(seed=5, length=110, speed=12, stops=False, sweep_motion=True), sensor)
    reversing = replace(sensor, sweep=Sweep(clockwise=False))
    scans = [replace(drive.scan(k)[0], sensor=reversing, timestamp=None, times=None) for k in range(len(drive))]
    error = invert(drive.poses[0]) @ drive.poses[-1] @ run(scans[::-1]).poses[-1]
    assert abs(np.degrees(to_euler(error)[0])) < 0.1  # with the bias left in, 0.7°
