"""GNSS and the accelerometer in whole runs of odometry. Their filters are tested in tests/navigation."""

import signal
from dataclasses import replace

import numpy as np
import pytest
from tracking import run

from ringodom import Imu, Odometry, RingodomError, open_recording
from ringodom.errors import RingodomWarning
from ringodom.navigation.gnss import Gnss
from ringodom.pipelines.odometry import run_odometry
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.drive import Drive
from ringodom.simulation.instruments import CONSUMER
from ringodom.simulation.scenario import Scenario


def test_only_the_position_prior_lets_fixes_pull_at_the_fit(drive, scans):
    fixes = drive.gnss(0.02)
    gnss = Gnss(fixes[:, 0], fixes[:, 1:4], fixes[:, 4])
    alone, fused, pulled = (
        [step.confidence for step in run(scans[:10], **options).steps]
        for options in ({}, {"gnss": gnss}, {"gnss": gnss, "priors": ["position"]})
    )
    assert alone == fused != pulled
    with pytest.raises(RingodomError, match="needs a GNSS log"):
        Odometry(priors=["position"])


def test_a_recording_is_smoothed_by_all_its_fixes_and_the_causal_poses_are_kept(drive, tmp_path):
    fixes = drive.gnss(0.02)
    odometry = Odometry(gnss=Gnss(fixes[:, 0], fixes[:, 1:4], fixes[:, 4]))
    recording = open_recording(drive.write(tmp_path / "drive"))
    reported = []
    metrics = run_odometry(recording, odometry, tmp_path, listeners=[lambda _, step: reported.append(step)])
    written, causal = np.load(tmp_path / "poses.npy"), np.load(tmp_path / "poses_causal.npy")
    assert np.allclose(causal, [step.T_world_sensor for step in reported], atol=1e-12)
    assert np.array_equal(written, [step.T_world_sensor for step in odometry.smoothed_steps()])
    assert metrics["gnss_smoothed"] and 1e-6 < np.abs(written - causal).max() < 0.05
    assert Odometry().smoothed_steps() is None


@pytest.fixture
def untied(drive, kitti):
    """Three scans, and odometry with fixes that are too coarse for so short a way."""
    fixes = drive.gnss(3.0)
    odometry = Odometry(gnss=Gnss(fixes[:, 0], fixes[:, 1:4], fixes[:, 4]))
    return open_recording(kitti / "sequences/04").only([0, 1, 2]), odometry


def test_fixes_that_change_nothing_are_not_said_to_be_used(untied, tmp_path):
    with pytest.warns(RingodomWarning, match="fixes changed no pose"):
        assert not run_odometry(*untied, tmp_path)["gnss_smoothed"]


def test_sigterm_during_smoothing_keeps_the_causal_poses(untied, tmp_path, monkeypatch):
    monkeypatch.setattr(Odometry, "smoothed_steps", lambda _: signal.raise_signal(signal.SIGTERM))
    usual_handler = signal.signal(signal.SIGTERM, lambda *_: pytest.fail("SIGTERM would have ended the process"))
    try:
        with pytest.raises(KeyboardInterrupt):
            run_odometry(*untied, tmp_path)
    finally:
        signal.signal(signal.SIGTERM, usual_handler)
    assert len(np.load(tmp_path / "poses.npy")) == 3


@pytest.fixture(scope="module")
def tunnel():
    """A function from a fault of the accelerometer to the run, and to its error of speed 100 m into the tunnel."""
    scenario = Scenario(201, 1500, 22, stops=False, tunnel=True, steady_tunnel=False)
    drive = Drive(scenario, replace(PROFILES["vlp-16"], firings=480))
    frames = np.flatnonzero((drive.distances > 540) & (drive.distances < 700))
    scans = [drive.scan(k)[0] for k in frames]
    log = drive.imu(CONSUMER)

    def through(fault, **options):
        result = run(scans, imu=Imu.from_rates(log[:, 0], log[:, 1:4], fault(log[:, 4:])), **options)
        return result, 10 * result.errors(drive.poses[frames])[-1]

    return through


@pytest.fixture(scope="module")
def error_without(tunnel):
    return tunnel(lambda forces: forces, accelerometer=False)[1]


def test_an_accelerometer_shows_a_change_of_speed_in_a_tunnel(tunnel, error_without):
    result, error = tunnel(lambda forces: forces)
    assert error < 0.15 and error_without > 1.5 and not result.tracking[-20:].any() and not result.warnings


def test_a_negated_accelerometer_in_g_is_named_and_used(tunnel):
    result, error = tunnel(lambda forces: -forces / 9.81)
    assert error < 0.2 and "-x, -y, -z" in result.warnings


@pytest.mark.parametrize(
    "fault",
    [lambda forces: 0 * forces + (0, 0, 9.81), lambda forces: np.roll(forces, 700, axis=0)],
    ids=["constant", "from another time"],
)
def test_an_accelerometer_that_nothing_explains_does_no_harm(tunnel, error_without, fault):
    assert tunnel(fault)[1] == pytest.approx(error_without, abs=0.3)
