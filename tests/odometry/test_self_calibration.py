from dataclasses import replace

import numpy as np
import pytest
from tracking import run

from ringodom.config import Config
from ringodom.geometry.se3 import angle_of, invert
from ringodom.odometry import beam_returns
from ringodom.odometry.odometry import build_estimator
from ringodom.odometry.self_calibration import can_be_calibrated
from ringodom.registration.beam_adjustment import ELEVATION, RANGE
from ringodom.scan.profiles import PROFILES
from ringodom.scan.sensor import BeamOffsets
from ringodom.simulation.drive import Drive
from ringodom.simulation.scenario import Scenario

NOMINAL = replace(PROFILES["hdl-32e"], firings=600)


def scans_of(unit, length, **scenario):
    drive = Drive(Scenario(61, length, 12, stops=False, **scenario), unit)
    return drive, [
        replace(drive.scan(k)[0], sensor=replace(NOMINAL, sweep=drive.sensor.sweep)) for k in range(len(drive))
    ]


def with_eccentric_encoder(scan, amplitude):
    level = scan.xyzi[:, 0] + 1j * scan.xyzi[:, 1]
    level = level * np.exp(1j * amplitude * np.sin(np.angle(level)))
    return replace(scan, xyzi=np.column_stack([level.real, level.imag, scan.xyzi[:, 2:]]).astype(np.float32))


def in_one_buffer(scans):
    """As a driver gives them that fills the same memory again."""
    buffer = np.empty((max(map(len, scans)), 4), np.float32)
    for scan in scans:
        buffer[: len(scan)] = scan.xyzi
        yield replace(scan, xyzi=buffer[: len(scan)])


def test_a_unit_whose_beams_are_off_is_calibrated_on_the_way():
    errors = np.zeros((4, 32))
    errors[ELEVATION] = np.radians(0.25)
    errors[RANGE] = np.random.default_rng(0).normal(0, 0.05, 32)
    drive, scans = scans_of(replace(NOMINAL, beam_offsets=BeamOffsets.from_array(errors)), 110)
    scans = [with_eccentric_encoder(scan, np.radians(0.1)) for scan in scans]
    estimator = build_estimator(Config())
    results = [estimator.step(scan) for scan in in_one_buffer(scans)]
    found = results[-1].deskewed[-1].deskewing.setups[0]
    assert estimator.preprocessor.is_self_calibrated
    assert np.degrees(found.sensor.elevation_correction) == pytest.approx(0.25, abs=0.05)
    assert np.degrees(found.azimuth_error.harmonics) == pytest.approx([0, 0, -0.1, 0], abs=0.025)

    def late_rotation_error(poses):
        half = len(poses) // 2
        return angle_of(invert(poses[-1]) @ poses[half] @ invert(drive.poses[half]) @ drive.poses[-1])

    calibrated = late_rotation_error([result.step.T_world_sensor for result in results])
    assert calibrated < 0.5 * late_rotation_error(run(scans, self_calibration=False).poses)


def test_a_unit_whose_beams_are_right_is_left_alone_though_some_stamps_are_late():
    scans = scans_of(NOMINAL, 60, sweep_motion=True)[1]
    scans[3::7] = [replace(scan, timestamp=scan.timestamp + 0.098) for scan in scans[3::7]]
    assert np.array_equal(run(scans).poses, run(scans, self_calibration=False).poses)


def test_a_window_with_no_near_points_is_dropped(monkeypatch):
    """As a drone's, high above the ground."""
    monkeypatch.setattr(beam_returns, "_MAX_RANGE", 0.1)
    assert run(scans_of(NOMINAL, 50)[1]).tracking.all()


def test_a_profile_with_beam_offsets_keeps_them_and_gets_the_azimuth_errors():
    profile = replace(NOMINAL, beam_offsets=BeamOffsets.from_array(np.zeros((4, 32))))
    estimator = build_estimator(Config(), profile)
    for scan in scans_of(NOMINAL, 55)[1]:
        result = estimator.step(with_eccentric_encoder(scan, np.radians(0.1)))
    found = result.deskewed[-1].deskewing.setups[0]
    assert found.sensor.beam_offsets == profile.beam_offsets and not estimator.preprocessor.is_self_calibrated
    assert np.degrees(found.azimuth_error.harmonics) == pytest.approx([0, 0, -0.1, 0], abs=0.025)


def test_a_profile_that_was_tuned_by_hand_is_taken_at_its_word():
    assert can_be_calibrated(PROFILES["hdl-64e"])
    assert not can_be_calibrated(PROFILES["kitti"])
