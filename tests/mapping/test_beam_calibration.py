import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import cli, succeeds
from tracking import run

from ringodom import open_recording
from ringodom.geometry.se3 import to_euler
from ringodom.io.binary import write_bin
from ringodom.io.sensor_file import read_sensor, write_sensor
from ringodom.pipelines.beam_calibration import windows_of
from ringodom.registration.beam_adjustment import AZIMUTH, ELEVATION, HEIGHT, RANGE
from ringodom.registration.beam_calibration import calibrate_drive
from ringodom.scan.profiles import PROFILES
from ringodom.scan.sensor import BeamOffsets
from ringodom.simulation.drive import Drive
from ringodom.simulation.patterns import PATTERNS
from ringodom.simulation.scenario import Scenario

NOMINAL = replace(PROFILES["hdl-32e"], firings=600)


def written(folder, scenario, unit):
    """A drive of this unit, whose profile knows nothing of its errors."""
    drive = Drive(scenario, unit)
    for k in range(len(drive)):
        write_bin(folder / f"scans/{k:03}.bin", drive.scan(k)[0])
    if unit.has_rings:
        write_sensor(folder / "scans/sensor.yaml", replace(drive.sensor, beam_offsets=None))
    return folder / "scans"


def test_planted_errors_are_found_in_a_skewed_drive_and_what_does_not_show_is_left_alone(tmp_path):
    errors = np.zeros((4, 32))
    errors[ELEVATION] = np.radians(0.2)
    errors[ELEVATION, 10:18] += np.radians(np.tile([0.2, -0.2, -0.2, 0.2], 2))
    level = slice(8, 14)  # the beams that see the most walls
    errors[RANGE, level] = np.tile([0.05, -0.05], 3)
    errors[AZIMUTH, level] = np.radians(np.tile([0.2, -0.2], 3))
    unit = replace(NOMINAL, beam_offsets=BeamOffsets.from_array(errors))
    scans = written(tmp_path, Scenario(61, 100, 20, stops=False, sweep_motion=True), unit)
    report = succeeds("calibrate", scans, "--out", tmp_path).out

    found = read_sensor(tmp_path / "sensor.yaml")
    assert np.degrees(found.elevation_correction) == pytest.approx(0.2, abs=0.04)
    elevations = found.elevation_correction + found.offsets[ELEVATION]
    assert elevations[10:18] == pytest.approx(errors[ELEVATION, 10:18], abs=np.radians(0.04))
    assert found.offsets[RANGE, level] == pytest.approx(errors[RANGE, level], abs=0.01)
    assert found.offsets[AZIMUTH, level] == pytest.approx(errors[AZIMUTH, level], abs=np.radians(0.04))
    assert not found.offsets[HEIGHT].any()
    beams = json.loads((tmp_path / "calibration.json").read_text())["beams"]
    assert (np.abs(found.offsets[RANGE] - errors[RANGE]) < 3 * np.array(beams["range"]["sigmas"])).all()
    assert beams["median_residual_m"]["after"] < beams["median_residual_m"]["before"]
    assert (tmp_path / "calibration.png").exists()

    # The lowest beam meets nothing but the road.
    assert 31 in beams["azimuth"]["left_alone"] and found.offsets[AZIMUTH, 31] == 0
    assert "Left alone" in report and "azimuth of beams" in report and "the spread of the whole fan" in report


def test_a_sensor_that_stands_still_keeps_its_profile(tmp_path):
    scans = written(tmp_path, Scenario(61, 6, 0), NOMINAL)
    assert "Left alone: all beams" in succeeds("calibrate", scans, "--out", tmp_path).out
    assert (tmp_path / "sensor.yaml").read_text() == (scans / "sensor.yaml").read_text()


def test_a_sensor_without_rings_is_refused(tmp_path):
    scans = written(tmp_path, Scenario(61, 2, 14, stops=False), PATTERNS["solid-state-70"].sensor)
    assert cli("calibrate", scans, "--out", tmp_path).refused(scans, "no beams to calibrate")


def test_a_real_drive_shows_the_beam_that_is_known_to_be_short_and_keeps_its_tuned_correction(real):
    """Sequence 01 and drive 0013 also find this unit's sixth beam a decimetre or more short."""
    recording = open_recording(real / "kitti/sequences/04")
    drive = windows_of(recording, PROFILES["kitti"])
    calibration = calibrate_drive(drive)
    ranges = calibration.changes[RANGE]
    assert ranges.argmax() == 5 and ranges[5] > 0.1

    # KITTI's correction comes from long drives. It stays, and so does the path's pitch.
    profile = calibration.applied_to(drive.sensor)
    assert np.degrees(profile.elevation_correction) == pytest.approx(0.205, abs=0.03)
    before, after = (run(recording, sensor=sensor, method="icp").poses[-1] for sensor in (drive.sensor, profile))
    assert abs(np.degrees(to_euler(after)[1] - to_euler(before)[1])) < 0.08
