from dataclasses import replace

import numpy as np
import pytest
from tracking import run

from ringodom import Status, open_recording
from ringodom.config import Config
from ringodom.odometry.odometry import build_estimator
from ringodom.scan.profiles import PROFILES
from ringodom.scan.sensor import Sweep
from ringodom.simulation.drive import Drive
from ringodom.simulation.scenario import Scenario


def final_timing(scans):
    estimator = build_estimator(Config())
    return [estimator.step(scan) for scan in scans][-1].deskewed[-1].deskewing.setups[0].timing


def simulate(sweep_motion):
    scenario = Scenario(seed=22, length=36, speed=15, stops=False, sweep_motion=sweep_motion)
    drive = Drive(scenario, replace(PROFILES["hdl-32e"], firings=720))
    return drive, [replace(drive.scan(k)[0], sensor=None) for k in range(len(drive))]


def times_of(scan):
    return Sweep().offsets(np.arctan2(scan.points[:, 1], scan.points[:, 0]) / (2 * np.pi))


@pytest.fixture(scope="module")
def skewed():
    return simulate(sweep_motion=True)


def test_skewed_scans_without_times_are_deskewed_by_azimuth(skewed):
    drive, scans = skewed
    sweep = final_timing(scans).sweep
    assert (sweep.clockwise, sweep.duration) == (True, pytest.approx(0.1))
    found, never = (run(scans, deskew=deskew).errors(drive.poses)[-6:].mean() for deskew in (True, False))
    assert found < 0.5 * never


def test_self_calibration_begins_anew_when_skew_is_found(skewed):
    estimator = build_estimator(Config())
    calibrations = {}
    for scan in skewed[1]:
        setup = estimator.step(scan).deskewed[-1].deskewing.setups[0]
        calibrations.setdefault(setup.skewed, estimator.preprocessor._streams[0].calibration)
    assert calibrations[True] is not None and calibrations[True] is not calibrations[False]


def test_a_bad_scan_does_not_become_the_new_map_when_skew_is_found(skewed):
    scans = skewed[1][:16]
    estimator = build_estimator(Config())
    skewed_from = [estimator.step(scan).deskewed[-1].deskewing.setups[0].skewed for scan in scans].index(True)
    deciding = skewed_from - 1
    scans[deciding] = replace(scans[deciding], xyzi=scans[deciding].xyzi * np.float32([0.3, 0.3, 0.3, 1]))

    estimator = build_estimator(Config())
    results = [estimator.step(scan) for scan in scans]
    assert [k for k, result in enumerate(results) if result.step.status is not Status.TRACKING] == [deciding]
    assert results[-1].step.track == 0 and results[-1].deskewed[-1].deskewing.setups[0].skewed


def test_a_sensor_that_turns_anticlockwise(skewed):
    assert not final_timing(
        replace(scan, xyzi=scan.xyzi * np.float32([1, -1, 1, 1])) for scan in skewed[1]
    ).sweep.clockwise


def overwritten_after_use(scans):
    for scan in scans:
        yield scan
        scan.xyzi[:] = 0


def test_a_scan_in_firing_order_shows_where_its_sweep_starts_even_if_its_buffer_is_reused(skewed):
    quarter_turn = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
    scans = [scan.select(np.argsort(times_of(scan))).turned(quarter_turn) for scan in skewed[1]]
    assert final_timing(overwritten_after_use(scans)).sweep.start_azimuth == pytest.approx(-np.pi / 2, abs=0.05)


def test_point_times_are_used_on_skewed_scans_and_not_on_deskewed_ones(skewed):
    for scans, is_skewed in ((skewed[1], True), (simulate(sweep_motion=False)[1], False)):
        timing = final_timing(replace(scan, times=times_of(scan)) for scan in scans)
        assert (timing.by_point_times, timing.sweep) == (is_skewed, None)


@pytest.mark.parametrize(
    ("path", "is_skewed"), [("kitti/sequences/04", False), ("kitti_raw/2011_09_26/2011_09_26_drive_0013_sync", True)]
)
def test_kittis_raw_drives_are_skewed_and_its_odometry_sequences_are_not(real, path, is_skewed):
    recording = open_recording(real / path)
    assert (final_timing(recording[k] for k in range(28)).sweep is not None) == is_skewed
