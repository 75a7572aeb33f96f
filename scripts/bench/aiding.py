"""Odometry with GNSS and with an accelerometer, beside the same run without them and beside RKO-LIO."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ringodom import Odometry, RingodomWarning, Scan, Step
from ringodom.evaluation.drift import short_drift
from ringodom.evaluation.tables import table
from ringodom.geometry.alignment import align
from ringodom.geometry.se3 import transform
from ringodom.navigation.gnss import Gnss
from ringodom.odometry.gnss_aiding import GnssCorrection
from ringodom.progress import track
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.drive import Drive
from ringodom.simulation.instruments import measure_urban_gnss
from ringodom.simulation.scenario import Scenario

from .data import Data
from .precision import poses_of

_SENSOR = replace(PROFILES["vlp-16"], firings=720)
_SIGMAS = (0.03, 0.3, 1.0, 3.0)
_RECEIVERS = 3  # of each sigma, with other random errors


def _run(scans: Iterable[Scan], **options: Any) -> list[Step]:
    odometry = Odometry(**options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RingodomWarning)
        return [odometry.step(scan) for scan in scans]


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
        "simulated 2 km, perfect sensor": (_run(scans), drive.poses),
        "simulated 2 km, miscalibrated": (_run(map(_miscalibrated, scans)), drive.poses),
    }
    runs |= {name: (_run(recording), recording.reference()) for name, recording in data.among("0013").items()}
    rows = []
    for name, (steps, truth) in track(runs.items(), "Drives", len(runs)):
        poses = poses_of(steps)
        drift = _drift(poses, truth)
        error = _absolute_error(poses[:, :3, 3], truth[:, :3, 3])
        rows.append([name, "none", f"{drift[0]:.3f} / {drift[1]:.2f}", "", f"{error:.3f}", "", ""])
        for sigma in _SIGMAS:
            results = np.array([_with_receiver(steps, truth, sigma, seed) for seed in range(_RECEIVERS)])
            percent, degrees, *errors = results.mean(axis=0)
            ratios = f"{percent / drift[0]:.2f} ({results[:, 0].max() / drift[0]:.2f})"
            rows.append(["", f"{sigma:g} m", f"{percent:.3f} / {degrees:.2f}", ratios, *(f"{e:.3f}" for e in errors)])
    header = ["short drift, % / degrees per 100 m", "times the unaided % (worst)", "absolute error (m)"]
    yield table(["", "GNSS", *header, "that of the fixes", "without their jumps"], rows)


def _with_receiver(steps: list[Step], truth: np.ndarray, sigma: float, seed: int) -> list[float]:
    times = np.array([step.timestamp for step in steps])
    positions = truth[:, :3, 3]
    rows, jumps = measure_urban_gnss(times, positions, sigma, np.random.default_rng([81, seed, round(100 * sigma)]))
    log = Gnss(rows[:, 0], rows[:, 1:4], rows[:, 4])
    poses = poses_of(list(map(GnssCorrection(log).corrected, steps)))
    at_fixes = positions[np.searchsorted(times, log.times)]
    return [
        *_drift(poses, truth),
        _absolute_error(poses[:, :3, 3], positions),
        _absolute_error(log.local, at_fixes),
        _absolute_error(log.local[~jumps], at_fixes[~jumps]),
    ]
