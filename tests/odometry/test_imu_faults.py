"""The IMU is checked against the LiDAR. The first tests give the check exact rotations in the LiDAR's place."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tracking import run

from ringodom import Imu, RingodomError, RingodomWarning
from ringodom.geometry.se3 import angle_of, from_euler
from ringodom.navigation.imu_check import CheckedImu
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.drive import Drive
from ringodom.simulation.scenario import Scenario

TIMES = np.arange(-1, 6, 0.005)
RATES = np.array([0.1, 0.15, 0.2]) * np.sin(TIMES[:, None] * [5, 7, 3] + [0, 1, 2])


def checked(log, rates=RATES):
    truth = Imu.from_rates(TIMES, rates)
    imu = CheckedImu(log)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for start in np.arange(0, 4, 0.1):
            imu.update(start, start + 0.1, truth.rotation_between(start, start + 0.1))
    error = imu.log and np.degrees(angle_of(imu.log.rotation_between(4, 4.5).T @ truth.rotation_between(4, 4.5)))
    return error, " ".join(str(each.message) for each in caught)


def test_a_right_imu_with_a_bias_is_left_alone():
    assert checked(Imu.from_rates(TIMES, RATES + 0.02))[1] == ""


@pytest.mark.parametrize(
    "R", [R for R in Rotation.create_group("O").as_matrix() if np.trace(R) < 2.5], ids=lambda _: ""
)
def test_each_axis_aligned_mounting_is_found(R):
    error, said = checked(Imu.from_rates(TIMES, RATES @ R, name="gyro.csv"))
    assert error < 0.05 and "gyro.csv" in said and "turned by" in said


@pytest.mark.parametrize(
    ("times", "rates", "words"),
    [
        (TIMES, RATES * [1, -1, 1], "x, -y, z"),
        (TIMES, RATES * 57.29578 / 1.5, "degrees"),
    ],
    ids=["sign", "unit"],
)
def test_a_wrong_sign_or_unit_is_corrected(times, rates, words):
    error, said = checked(Imu.from_rates(times, rates), RATES / 1.5 if words == "degrees" else RATES)
    assert error < 0.05 and words in said


def test_a_late_clock_and_an_odd_mounting_are_corrected_in_lively_motion():
    error, said = checked(Imu.from_rates(TIMES + 0.05, 8 * RATES), 8 * RATES)
    assert error < 0.2 and "-0.05 s" in said
    error, said = checked(Imu.from_rates(TIMES, 8 * RATES @ from_euler(np.radians([25, -30, 40]))), 8 * RATES)
    assert error < 0.5 and "25,-30,40°" in said


def test_an_imu_that_nothing_explains_is_set_aside():
    error, said = checked(Imu.from_rates(TIMES, 3 * RATES[::-1] ** 2 * 10))
    assert error is None and "set aside" in said


def test_fast_rates_are_taken_as_degrees():
    with pytest.warns(RingodomWarning, match="degrees"):
        log = Imu.from_rates(TIMES, np.degrees(5 * RATES))
    assert np.allclose(log.rotations, Imu.from_rates(TIMES, 5 * RATES).rotations)


@pytest.fixture(scope="module")
def carried():
    scenario = Scenario(seed=22, length=6, speed=3, stops=False, sweep_motion=True, carried=True)
    drive = Drive(scenario, replace(PROFILES["hdl-32e"], firings=720))
    return drive, [drive.scan(k)[0] for k in range(14)]


@pytest.mark.parametrize("options", [{}, {"method": "cnn", "rotation": "imu"}], ids=str)
def test_an_upside_down_imu_is_named_and_does_no_harm(carried, options):
    drive, scans = carried
    log = drive.imu()
    result = run(scans, imu=Imu.from_rates(log[:, 0], log[:, 1:4] * [1, -1, -1]), **options)
    assert "IMU" in result.warnings
    assert result.errors(drive.poses).max() < 0.1


@pytest.mark.parametrize("missing", [(-1, 0.25), (0.4, 0.75), (0.9, 9)], ids=["late", "gap", "early"])
def test_the_lidar_carries_the_scans_that_the_log_does_not_cover(carried, missing):
    drive, scans = carried
    log = drive.imu()
    log = log[(log[:, 0] < missing[0]) | (log[:, 0] > missing[1])]
    result = run(scans, imu=Imu.from_rates(log[:, 0], log[:, 1:4]))
    assert result.tracking.all() and result.errors(drive.poses).max() < 0.02
    assert result.warnings.count("the LiDAR carries on alone") == 1 and "disagree" not in result.warnings


def test_a_log_on_another_clock_is_an_error(scans):
    with pytest.raises(RingodomError, match="check the clocks"):
        run(scans[:2], imu=Imu.from_rates(TIMES + 1.7e9, RATES))
