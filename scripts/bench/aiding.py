"""What GNSS, an accelerometer and CLS-M's earlier scans add, beside the same run without them and beside RKO-LIO."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from time import process_time
from typing import Any

import numpy as np

from ringodom import Imu, Scan, Step, open_recording
from ringodom.errors import require
from ringodom.evaluation.drift import short_drift
from ringodom.evaluation.tables import table
from ringodom.geometry.alignment import align
from ringodom.geometry.interpolation import interpolate_poses
from ringodom.geometry.se3 import relative_to_first, transform
from ringodom.io.recording import Recording
from ringodom.navigation.gnss import Gnss
from ringodom.odometry.gnss_aiding import GnssCorrection
from ringodom.progress import track
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.drive import Drive
from ringodom.simulation.instruments import CONSUMER, measure_imu, measure_urban_gnss
from ringodom.simulation.scenario import PERIOD, Scenario
from ringodom.simulation.walk import Walk

from .data import Data
from .kit import loop_error
from .precision import poses_of
from .tracking import run_quietly

_SENSOR = replace(PROFILES["vlp-16"], firings=720)
_SIGMAS = (0.03, 0.3, 1.0, 3.0)
_RECEIVERS = 3  # of each sigma, with other random errors
_RKO_LIO_ROOMS = {"voxel_size": 0.4, "max_correspondence_distance": 0.3, "min_range": 0.3}


def _absolute_error(positions: np.ndarray, truth: np.ndarray) -> float:
    """The root mean square after a rigid alignment."""
    errors = transform(align(positions, truth).T_target_source, positions) - truth
    return float(np.sqrt((errors**2).sum(axis=1).mean()))


def _drift(poses: np.ndarray, truth: np.ndarray) -> np.ndarray:
    segments = short_drift(poses, truth)
    return np.array([segments.translation_percent, segments.rotation_deg_per_100m])


def _miscalibrated(scan: Scan) -> Scan:
    """Beams that point 0.1° lower than is believed, and ranges that are 0.2 % too long."""
    xyzi = scan.xyzi.copy()
    xyzi[:, 2] += np.radians(0.1) * np.hypot(xyzi[:, 0], xyzi[:, 1])
    xyzi[:, :3] *= 1.002
    return replace(scan, xyzi=xyzi)


def gnss(data: Data) -> Iterator[str]:
    """GNSS corrects finished steps, so one run of odometry serves all receivers."""
    drive = Drive(Scenario(81, 2000, 25, sweep_motion=True), _SENSOR)
    scans = [drive.scan(k)[0] for k in track(range(len(drive)), "Simulating", len(drive))]
    runs: dict[str, Any] = {
        "simulated 2 km, perfect sensor": (run_quietly(scans), drive.poses),
        "simulated 2 km, miscalibrated": (run_quietly(map(_miscalibrated, scans)), drive.poses),
    }
    runs |= {name: (run_quietly(recording), recording.reference()) for name, recording in data.among("0013").items()}
    rows = []
    for name, (steps, truth) in track(runs.items(), "Drives", len(runs)):
        poses = poses_of(steps)
        drift = _drift(poses, truth)
        error = _absolute_error(poses[:, :3, 3], truth[:, :3, 3])
        rows.append([name, "none", "", f"{drift[0]:.3f} / {drift[1]:.2f}", "", f"{error:.3f}", "", ""])
        for sigma in _SIGMAS:
            results = np.array([_with_receiver(steps, truth, sigma, seed) for seed in range(_RECEIVERS)])
            for poses_name, scores in zip(("smoothed", "causal"), results.swapaxes(0, 1), strict=True):
                percent, degrees, *errors = scores.mean(axis=0)
                ratios = f"{percent / drift[0]:.2f} ({scores[:, 0].max() / drift[0]:.2f})"
                cells = [f"{percent:.3f} / {degrees:.2f}", ratios, *(f"{e:.3f}" for e in errors)]
                rows.append(["", f"{sigma:g} m", poses_name, *cells])
    header = ["short drift, % / degrees per 100 m", "times the unaided % (worst)", "absolute error (m)"]
    yield table(["", "GNSS", "poses", *header, "that of the fixes", "without their jumps"], rows)

    # The reference is made from these very fixes. They show what a real receiver's smooth error does to the rotation.
    for name, recording in data.among("0013").items():
        steps, truth = runs[name]
        log = recording.gnss()
        assert log is not None
        correction = GnssCorrection(log)
        paths = {"causal": list(map(correction.corrected, steps)), "smoothed": correction.smoothed()}
        drifts = {kind: _drift(poses_of(path), truth) for kind, path in paths.items()}
        cells = [f"{percent:.3f} / {degrees:.2f} {kind}" for kind, (percent, degrees) in drifts.items()]
        yield f"{name} with its own OXTS fixes: {', '.join(cells)}"


def _with_receiver(steps: list[Step], truth: np.ndarray, sigma: float, seed: int) -> list[list[float]]:
    """The scores of the smoothed and of the causal poses."""
    times = np.array([step.timestamp for step in steps])
    positions = truth[:, :3, 3]
    rows, jumps = measure_urban_gnss(times, positions, sigma, np.random.default_rng([81, seed, round(100 * sigma)]))
    log = Gnss(rows[:, 0], rows[:, 1:4], rows[:, 4])
    correction = GnssCorrection(log)
    causal = poses_of(list(map(correction.corrected, steps)))
    smoothed = poses_of(correction.smoothed())
    at_fixes = positions[np.searchsorted(times, log.times)]
    of_fixes = [_absolute_error(log.local, at_fixes), _absolute_error(log.local[~jumps], at_fixes[~jumps])]
    return [
        [*_drift(poses, truth), _absolute_error(poses[:, :3, 3], positions), *of_fixes] for poses in (smoothed, causal)
    ]


def tunnels(data: Data) -> Iterator[str]:
    """Each run starts at a halt before the tunnel, since RKO-LIO expects to start at rest, and ends 50 m after it."""
    results: dict[str, list[np.ndarray]] = {}
    for seed in track(range(91, 103), "Tunnels", 12):
        scenario = Scenario(seed, 1500, 22, traffic=seed % 4 == 3, tunnel=True, steady_tunnel=False, sweep_motion=True)
        drive = Drive(scenario, replace(_SENSOR, firings=540))
        standing = np.flatnonzero(np.diff(drive.distances) < 0.002)[0]
        frames = np.arange(standing, np.searchsorted(drive.distances, 950))
        scans = [drive.scan(k)[0] for k in frames]
        log = drive.imu(CONSUMER)
        imu = Imu.from_rates(log[:, 0], log[:, 1:4], log[:, 4:])
        for name, options in (("no IMU", {}), ("with the IMU", {"imu": imu})):
            results.setdefault(name, []).append(_scores(poses_of(run_quietly(scans, **options)), drive.poses[frames]))
        at_sweep_end = interpolate_poses(drive.times, drive.poses, drive.times[frames] + PERIOD / 2)
        peer = _rko_lio(scans, log)
        results.setdefault("RKO-LIO", []).append(_scores(peer, at_sweep_end))
    yield _score_table("twelve simulated tunnels", results)


def walks(data: Data) -> Iterator[str]:
    results: dict[str, list[np.ndarray]] = {}
    for seed in track((61, 62, 63), "Walks", 3):
        walk = Walk(seed, speed=1.3)
        scans = walk.scans(replace(PROFILES["os0-32"], firings=512), np.eye(4))
        log = measure_imu(walk.ticks, walk.path, np.random.default_rng(seed), CONSUMER)
        imu = Imu.from_rates(log[:, 0], log[:, 1:4], log[:, 4:])
        for name, options in (("no IMU", {}), ("with the IMU", {"imu": imu})):
            results.setdefault(name, []).append(_scores(poses_of(run_quietly(scans, **options)), walk.poses))
        at_sweep_end = interpolate_poses(walk.ticks, walk.path, walk.times + PERIOD / 2)
        for name, settings in (("RKO-LIO", {}), ("RKO-LIO, set for rooms", _RKO_LIO_ROOMS)):
            results.setdefault(name, []).append(_scores(_rko_lio(scans, log, **settings), at_sweep_end))
    yield _score_table("three simulated walks", results)


def blinded(data: Data) -> Iterator[str]:
    """Real scans and a real accelerometer. For five seconds only the road is seen, so nothing faces the way ahead."""
    rows = []
    for name, drive in data.among("0005", "0013").items():
        imu = drive.imu()
        scans = list(drive)
        whole = poses_of(run_quietly(scans))
        cut = [scan.select(_is_road(scan.points)) if 70 <= k < 120 else scan for k, scan in enumerate(scans)]
        for view, chosen in (("whole scans", scans), ("blinded", cut)):
            ends = [run_quietly(chosen, imu=imu, accelerometer=used)[-1].T_world_sensor for used in (False, True)]
            rows.append([f"{name}, {view}", *(f"{np.linalg.norm((end - whole[-1])[:3, 3]):.2f}" for end in ends)])
    yield "Metres from where the whole scans end with no IMU."
    yield table(["", "the gyroscope alone", "with the accelerometer"], rows)


def _is_road(points: np.ndarray) -> np.ndarray:
    return (points[:, 2] < -1.5) & (np.abs(points[:, 1]) < 3)


def collar_lines(data: Data) -> Iterator[str]:
    """It needs the folder `kit` beside KITTI, which bench/kit.py writes."""
    if not (folder := data.beside("kit")):
        return
    recording = open_recording(folder)
    methods: dict[str, dict[str, Any]] = {
        "`cls`": {"method": "cls"},
        "`cls-m`": {"method": "cls-m"},
        "`cls-m`, averaged": {"method": "cls-m", "cls_combine": "average"},
    }
    yield "Loop error, m / degrees (and CPU milliseconds a scan)."
    rows = [[name, *(_loop_error(recording, every, options) for every in (1, 2))] for name, options in methods.items()]
    yield table(["", "all scans", "every second scan"], rows)


def _loop_error(recording: Recording, every: int, options: dict[str, Any]) -> str:
    start = process_time()
    scans = track(recording, options["method"], recording.count)
    steps = run_quietly(islice(scans, 0, None, every), threads=1, **options)
    milliseconds = 1e3 * (process_time() - start) / len(steps)
    metres, degrees = loop_error(poses_of(steps))
    return f"{metres:.2f} / {degrees:.2f} ({milliseconds:.0f})"


def _scores(poses: np.ndarray, truth: np.ndarray) -> np.ndarray:
    end_error = np.linalg.norm((relative_to_first(poses) - relative_to_first(truth))[-1, :3, 3])
    return np.array([end_error, *_drift(poses, truth)])


def _score_table(title: str, results: dict[str, list[np.ndarray]]) -> str:
    rows = []
    for name, scores in results.items():
        error, percent, degrees = np.median(scores, axis=0)
        best, worst = np.sort(scores, axis=0)[[0, -1], 0]
        rows.append([name, f"{error:.2f}", f"{best:.2f} to {worst:.2f}", f"{percent:.3f} / {degrees:.2f}"])
    return table([title, "median end error (m)", "range", "median short drift, % / degrees per 100 m"], rows)


def _rko_lio(scans: list[Scan], log: np.ndarray, **settings: Any) -> np.ndarray:
    """Its poses at the end of each sweep. `log` has rows of time, turn rates and specific force."""
    peer = require("rko_lio.lio", "bench-lio")
    odometry = peer.LIO(peer.LIOConfig(max_num_threads=1, **settings))
    poses = []
    fed = int(np.searchsorted(log[:, 0], (scans[0].timestamp or 0) - PERIOD))
    for scan in scans:
        assert scan.timestamp is not None and scan.sensor is not None and scan.sensor.sweep is not None
        points = scan.points.astype(float)
        times = scan.timestamp + scan.sensor.sweep.offsets(np.arctan2(points[:, 1], points[:, 0]) / (2 * np.pi))
        end = int(np.searchsorted(log[:, 0], times.max()))
        for row in log[fed:end]:
            odometry.add_imu_measurement(row[4:], row[1:4], _nanoseconds(row[0]))
        fed = end
        odometry.register_scan(points, _nanoseconds(times))
        poses.append(odometry.pose().copy())
    return np.array(poses)


def _nanoseconds(seconds: np.ndarray) -> np.ndarray:
    """On a clock that is never negative."""
    return np.round((seconds + 100) * 1e9).astype(np.int64)
