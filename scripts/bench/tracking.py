"""Whether the status can be trusted, and odometry on other sensors, mountings and IMUs."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ringodom import Imu, Odometry, RingodomWarning, Scan, Status, Step, open_recording
from ringodom.evaluation.drift import short_drift, step_errors
from ringodom.evaluation.tables import table
from ringodom.geometry.interpolation import interpolate_poses
from ringodom.geometry.se3 import angle_of, difference, pose, steps_of
from ringodom.io.trajectory import read_trajectory
from ringodom.progress import track
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.drive import Drive
from ringodom.simulation.patterns import PATTERNS
from ringodom.simulation.scenario import PERIOD, Scenario
from ringodom.simulation.walk import Walk

from . import peers
from .data import Data
from .precision import CHI_SQUARED_99, poses_of
from .views import CROPS

_SCANS = 300  # of each drive
_PEER_SCANS = 16  # of each walk; KISS-ICP takes about a second for each of these scans


def run_quietly(scans: Iterable[Scan], **options: Any) -> list[Step]:
    odometry = Odometry(**options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RingodomWarning)
        return [odometry.step(scan) for scan in scans]


def is_tracking(steps: list[Step]) -> np.ndarray:
    return np.array([step.status is Status.TRACKING for step in steps[1:]])


def _drift(poses: np.ndarray, reference: np.ndarray) -> str:
    segments = short_drift(poses, reference)
    return f"{segments.translation_percent:.3f} / {segments.rotation_deg_per_100m:.2f}"


def poor_views(data: Data) -> Iterator[str]:
    """The truth is `fused` on all the whole scans, which is good to a few centimetres a step."""
    drives = [list(islice(drive, _SCANS)) for drive in data.drives.values()]
    truths = [poses_of(run_quietly(scans))[::2] for scans in drives]
    outcomes: dict[str, dict[str, np.ndarray]] = {}
    for view, crop in track(CROPS.items(), "Views", len(CROPS)):
        cropped = [[scan.select(crop(scan.points)) for scan in scans[::2]] for scans in drives]
        pairs = list(zip(cropped, truths, strict=True))
        outcomes[view] = {
            f"`{method}`": np.concatenate(
                [_outcomes(run_quietly(scans, method=method), truth) for scans, truth in pairs]
            )
            for method in ("fused", "cnn")
        }
        errors = np.concatenate([step_errors(peers.kiss_icp(scans)[0], truth)[0] for scans, truth in pairs])
        outcomes[view]["KISS-ICP"] = np.column_stack([errors > 0.5, errors < 0.2, np.zeros(len(errors))])
    methods = list(outcomes[view])
    outcomes["all"] = {method: np.concatenate([each[method] for each in outcomes.values()]) for method in methods}
    yield (
        f"Of {len(outcomes['all']['KISS-ICP'])} steps, the share that is over 0.5 m wrong and `tracking`; within 0.2 m "
        "and `tracking`; flagged, but outside its covariance's 99 % bound. KISS-ICP flags none."
    )
    rows = [
        [view, *("; ".join(f"{share:.1%}" for share in each[method].mean(axis=0)) for method in methods)]
        for view, each in outcomes.items()
    ]
    yield table(["", *methods], rows)


def _outcomes(steps: list[Step], truth: np.ndarray) -> np.ndarray:
    errors = np.array(list(map(difference, steps_of(poses_of(steps)), steps_of(truth))))
    information = np.linalg.inv([step.covariance for step in steps[1:]])
    is_uncovered = np.einsum("ni,nij,nj->n", errors, information, errors) > CHI_SQUARED_99
    distances = np.linalg.norm(errors[:, :3], axis=1)
    tracking = is_tracking(steps)
    return np.column_stack([tracking & (distances > 0.5), tracking & (distances < 0.2), ~tracking & is_uncovered])


def whole_scans(data: Data) -> Iterator[str]:
    drives: dict[str, Any] = {name: (drive, drive.reference()) for name, drive in data.drives.items()}
    if folder := data.beside("argoverse"):
        drives["Argoverse"] = (open_recording(folder / "lidar"), read_trajectory(folder / "poses.txt").poses)
    rows = []
    for name, (drive, reference) in track(drives.items(), "Drives", len(drives)):
        runs = [run_quietly(drive, method=method) for method in ("fused", "cnn")]
        cells = [f"{_drift(poses_of(steps), reference)} ({is_tracking(steps).mean():.1%})" for steps in runs]
        rows.append([name, *cells, _drift(peers.kiss_icp(drive)[0], reference)])
    yield "Short drift, % / degrees per 100 m (and the share of steps that are `tracking`)."
    yield table(["", "`fused`", "`cnn`", "KISS-ICP"], rows)


def swung_walk(seed: int, swing: float, seconds: float = np.inf) -> Walk:
    """A walk with a scan every half second. The sensor is swung about all axes, until a step turns by `swing`."""
    walk = Walk(seed, seconds=seconds)
    rng = np.random.default_rng(seed)
    angles = np.sin(walk.ticks[:, None] * rng.uniform(1.5, 3.5, 3) + rng.uniform(0, 7, 3))
    steady_path = walk.path
    walk.times = walk.times[::5]
    for amplitude in np.arange(0, 1, 0.005):
        walk.path = steady_path @ pose(Rotation.from_rotvec(amplitude * angles).as_matrix())
        walk.poses = interpolate_poses(walk.ticks, walk.path, walk.times)
        if angle_of(steps_of(walk.poses)).max() >= swing:
            break
    return walk


def hand_held(data: Data) -> Iterator[str]:
    rows = []
    for name, swing in (("walking", 0.0), ("and swinging the sensor", np.radians(45))):
        errors, tracking, kiss_errors, turns = [], [], [], []
        for seed in track((61, 62, 63), name, 3):
            walk = swung_walk(seed, swing)
            scans = walk.scans(PROFILES["os0-64"], np.eye(4))
            steps = run_quietly(scans)
            errors += step_errors(poses_of(steps), walk.poses)[0].tolist()
            tracking += is_tracking(steps).tolist()
            kiss_poses = peers.kiss_icp(scans[:_PEER_SCANS], max_range=50)[0]
            kiss_errors += step_errors(kiss_poses, walk.poses[:_PEER_SCANS])[0].tolist()
            turns += angle_of(steps_of(walk.poses)).tolist()
        wrong = [np.mean(np.greater(each, 0.2)) for each in (errors, kiss_errors)]
        misled = np.count_nonzero(np.greater(errors, 0.5) & tracking)
        turn = f"{np.degrees(max(turns)):.0f}°"
        rows.append([name, len(errors), turn, f"{wrong[0]:.1%}", misled, f"{np.mean(tracking):.1%}", f"{wrong[1]:.1%}"])
    header = ["steps", "largest turn", "over 0.2 m wrong", "over 0.5 m and `tracking`", "`tracking`"]
    yield table(["simulated, 2 Hz", *header, "KISS-ICP, first 15 steps: over 0.2 m wrong"], rows)


def other_sensors(data: Data) -> Iterator[str]:
    """The scans are bare points with times. KISS-ICP deskews them too, and its poses are those at each sweep's end."""
    setups = {
        "solid state, 70°": (PATTERNS["solid-state-70"].sensor, (0.0, 0.0, 0.0)),
        "dome": (PATTERNS["dome"].sensor, (0.0, 0.0, 0.0)),
        "os0-64 on its side": (PROFILES["os0-64"], (np.pi / 2, 0.0, 0.0)),
    }
    rows = []
    for name, (sensor, angles) in track(setups.items(), "Sensors", len(setups)):
        for seed in (71, 72):
            drive = Drive(Scenario(seed, 100, 8, sweep_motion=True, mount_angles=angles), sensor)
            scans = [_with_times(drive.scan(k)[0]) for k in range(len(drive))]
            steps = run_quietly(scans)
            at_sweep_end = interpolate_poses(drive.times, drive.poses, drive.times + PERIOD / 2)
            kiss_drift = _drift(peers.kiss_icp(scans, deskew=True)[0][:-1], at_sweep_end[:-1])
            rows.append(
                [name, seed, _drift(poses_of(steps), drive.poses), f"{is_tracking(steps).mean():.1%}", kiss_drift]
            )
    yield "Short drift, % / degrees per 100 m."
    yield table(["simulated, 100 m", "seed", "`fused`", "`tracking`", "KISS-ICP"], rows)


def _with_times(scan: Scan) -> Scan:
    times = scan.times
    if scan.sensor and scan.sensor.sweep:
        times = scan.sensor.sweep.offsets(np.arctan2(scan.points[:, 1], scan.points[:, 0]) / (2 * np.pi))
    return replace(scan, times=times, sensor=None, ring=None)


def imu_faults(data: Data) -> Iterator[str]:
    """The gyroscope is made from the poses without it, so that the fault is its only error."""
    rows = []
    for name, drive in data.among("01", "0005").items():
        scans = [replace(scan, timestamp=k / 10) for k, scan in enumerate(islice(drive, 20))]
        plain = poses_of(run_quietly(scans))
        times = np.arange(-20, 220) / 100
        rates = 10 * Rotation.from_matrix(steps_of(plain)[:, :3, :3]).as_rotvec()
        rates = rates[np.clip((times * 10).astype(int), 0, len(rates) - 1)]
        faults = {
            "24 mountings": [(times, rates @ R) for R in Rotation.create_group("O").as_matrix()],
            "in degrees": [(times, np.degrees(rates))],
            "50 ms late": [(times + 0.05, rates)],
        }
        for fault, logs in faults.items():
            results = np.array([_with_imu(scans, log, plain) for log in track(logs, f"{name}, {fault}", len(logs))])
            distances, named = results.T
            unnamed = distances[named == 0]
            worst_unnamed = f"{unnamed.max():.3f}" if len(unnamed) else "–"
            rows.append(
                [f"{name}, {fault}", f"{distances.max():.3f}", f"{named.sum():.0f} of {len(logs)}", worst_unnamed]
            )
    yield table(["20 scans", "worst distance from the end without an IMU (m)", "named", "worst not named (m)"], rows)


def _with_imu(scans: list[Scan], log: tuple[np.ndarray, np.ndarray], plain: np.ndarray) -> tuple[float, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        odometry = Odometry(imu=Imu.from_rates(*log))
        end = [odometry.step(scan) for scan in scans][-1].T_world_sensor
    return float(np.linalg.norm(end[:3, 3] - plain[-1, :3, 3])), any("IMU" in str(each.message) for each in caught)
