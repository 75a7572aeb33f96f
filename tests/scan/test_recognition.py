from dataclasses import replace

import numpy as np
import pytest

from ringodom import RingodomError, Scan, open_recording
from ringodom.scan.profiles import PROFILES
from ringodom.scan.recognition import recognise
from ringodom.scan.sensor import Sensor
from ringodom.scan.timing import UnusableTimesError, point_times
from ringodom.simulation.drive import Drive
from ringodom.simulation.scenario import Scenario


def shuffled_scan(sensor):
    scan = Drive(Scenario(seed=3, length=2), replace(sensor, firings=400)).scan(0)[0]
    return replace(scan.select(np.random.default_rng(0).permutation(len(scan))), sensor=None)


@pytest.mark.parametrize("name", ["kitti", "vlp-16", "hdl-32e", "vlp-32c", "vls-128", "os1-64", "os0-128"])
def test_profiles_are_recognised_from_bare_points(name):
    assert recognise([replace(shuffled_scan(PROFILES[name]), ring=None)]).name == name


@pytest.mark.parametrize("field", [False, True])
def test_an_unknown_sensors_beams_are_estimated(field):
    beams = np.radians(4 - np.cumsum(np.random.default_rng(1).uniform(0.4, 1.3, 24)))
    scan = shuffled_scan(Sensor("odd", tuple(beams)))
    found = recognise([replace(scan, ring=(scan.ring * 7 % 24) if field else None)])
    assert np.degrees(found.elevations) == pytest.approx(np.degrees(beams), abs=0.03)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda p: p * 1000, "millimetres"),
        (lambda p: p + np.array([456_000, 5_430_000, 100]), "map frame"),
        (lambda p: np.random.default_rng(0).normal(0, 10, p.shape), "spinning sensor"),
    ],
)
def test_what_is_no_scan_is_named(scans, change, cause):
    with pytest.raises(RingodomError, match=cause):
        recognise([Scan.from_points(change(scans[0].points))])


SWEEP = np.linspace(0, 0.1, 5000)
NOW = 1_700_000_000.0


@pytest.mark.parametrize(
    ("times", "middle"),
    [
        (SWEEP, NOW + 0.05),
        (SWEEP - 0.1, NOW - 0.05),
        (SWEEP * 1e3, NOW + 0.05),
        ((SWEEP * 1e9).astype(np.uint32), NOW + 0.05),
        (SWEEP + NOW, NOW + 0.05),
        (((SWEEP + NOW) * 1e9).astype(np.uint64), NOW + 0.05),
        (SWEEP + 2345.6, NOW),
        (SWEEP * 10, NOW),
        (np.where(np.arange(5000) % 500 == 7, 4e9, SWEEP), NOW + 0.05),
        (np.where(np.arange(5000) % 500 == 7, np.nan, SWEEP + NOW), NOW + 0.05),
    ],
)
def test_point_times_in_any_unit_and_origin(times, middle):
    found = point_times(Scan.from_points(np.ones((5000, 3)), NOW, times=times))
    assert found.offsets == pytest.approx(SWEEP - 0.05, abs=1e-4) and found.middle == pytest.approx(middle, abs=1e-4)


@pytest.mark.parametrize("times", [np.zeros(5000), (SWEEP + NOW).astype(np.float32), SWEEP * 20])
def test_useless_point_times_say_so(times):
    with pytest.raises(UnusableTimesError):
        point_times(Scan.from_points(np.ones((5000, 3)), times=times))


@pytest.mark.parametrize("name", ["01", "03", "04", "08"])
def test_deskewed_real_scans_are_recognised_from_bare_points(real, name):
    recording = open_recording(real / "kitti/sequences" / name)
    assert {recognise([Scan.from_points(scan.points)]).name for scan in recording} == {"kitti"}
