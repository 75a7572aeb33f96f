"""Our own motion network, on recordings that it was not trained on and on the KIT loop."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from ringodom import Scan, Step, open_recording
from ringodom.evaluation.drift import short_drift
from ringodom.evaluation.tables import number, table
from ringodom.geometry.se3 import difference, invert
from ringodom.inference.model import load_model
from ringodom.inference.motion import MotionRunner
from ringodom.io.trajectory import read_trajectory
from ringodom.progress import track
from ringodom.scan.encoder import encode
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.drive import Drive
from ringodom.simulation.scenario import Scenario

from . import peers
from .data import Data, every_nth_ring
from .kit import loop_error
from .odometry import remounted
from .precision import consistency, poses_of
from .tracking import is_tracking, run_quietly
from .views import CROPS

_UNSEEN = ("04", "0013")
_SCANS = 300  # of each drive
_GOOD = 0.15  # metres of error that the confidence speaks of
_LEVER = 15.0  # metres at which a rotation's error is counted
_CONFIDENCE_BINS = (0, 0.1, 0.3, 0.7, 0.9, 1.0)


def unseen_drives(data: Data) -> Iterator[str]:
    drives: dict[str, Any] = {name: (drive, drive.reference()) for name, drive in data.among(*_UNSEEN).items()}
    if folder := data.beside("argoverse"):
        drives["Argoverse"] = (open_recording(folder / "lidar"), read_trajectory(folder / "poses.txt").poses)
    rows = []
    remounted_rows = []
    for name, (drive, reference) in track(drives.items(), "Drives", len(drives)):
        peers.ringodom(islice(drive, 3), method="cnn")  # loads the compiled kernels
        runs = [peers.ringodom(drive, method="cnn"), peers.kiss_icp(drive)]
        repeats = [peers.ringodom(drive, method="cnn") for _ in range(2)]  # a busy moment can sway one short run
        drifts = [short_drift(poses, reference) for poses, _ in runs]
        remounted_rows.append([name, *(remounted(poses, reference) for poses, _ in runs)])
        own_ms = 1e3 * float(np.median([seconds for _, seconds in (runs[0], *repeats)]))
        peer_ms = 1e3 * float(np.median(runs[1][1]))
        cells = [f"{drift.translation_percent:.3f} / {drift.rotation_deg_per_100m:.2f}" for drift in drifts]
        rows.append([name, *cells, number(own_ms, 1), number(peer_ms, 1), number(peer_ms / own_ms, 1)])
    yield "Short drift, % / degrees per 100 m, and the median time a scan."
    yield table(["", "`cnn`", "KISS-ICP", "`cnn`, ms", "KISS-ICP, ms", "times as fast"], rows)
    yield "Short drift, %, after the one fixed rotation of the frame that suits each method best (and that angle)."
    yield table(["", "`cnn`", "KISS-ICP"], remounted_rows)


def kit_loop(data: Data) -> Iterator[str]:
    """It needs the folder `kit` beside KITTI, which bench/kit.py writes."""
    if not (folder := data.beside("kit")):
        return
    recording = open_recording(folder)
    odd_rings = (scan.select(~every_nth_ring(replace(scan, sensor=PROFILES["kitti"]), 2)) for scan in recording)
    rows = []
    for name, scans in (("all scans", iter(recording)), ("odd rings", odd_rings)):
        steps = _run(track(scans, name, recording.count))
        metres, degrees = loop_error(poses_of(steps))
        rows.append([name, f"{metres:.2f}", f"{degrees:.2f}", f"{is_tracking(steps).mean():.1%}"])
    yield table(["`cnn`", "end error (m)", "end error (°)", "`tracking`"], rows)


def calibration(data: Data) -> Iterator[str]:
    drives = {name: list(islice(drive, _SCANS)) for name, drive in data.among(*_UNSEEN).items()}
    cells = {f"{name}, halves": _between_halves(scans) for name, scans in drives.items()}
    if folder := data.beside("vlp32c"):
        cells["VLP-32C, halves"] = _between_halves(list(open_recording(folder)))
    for sensor in ("kitti", "vlp-32c"):
        drive = Drive(Scenario(seed=73, length=50, sweep_motion=True), PROFILES[sensor])
        steps = _run(drive.scan(index)[0] for index in range(len(drive)))
        covariances = np.array([step.covariance for step in steps])
        cells[f"simulated {sensor}"] = consistency(poses_of(steps), drive.poses, covariances)
    yield "Median NEES (and the share inside the 99 % bound)."
    yield table(list(cells), [list(cells.values())])

    confidence, is_good = np.array([pair for scans in drives.values() for pair in _judged_pairs(scans)]).T
    rows = []
    for low, high in pairwise(_CONFIDENCE_BINS):
        if (inside := (confidence > low) & (confidence <= high)).any():
            shares = (number(values[inside].mean(), 2) for values in (confidence, is_good))
            rows.append([f"{low} to {high}", str(inside.sum()), *shares])
    yield table(["Confidence", "pairs", "its mean", f"share within {_GOOD} m"], rows)


def _run(scans: Iterable[Scan], method: str = "cnn", **options: Any) -> list[Step]:
    return run_quietly(scans, method=method, **options)


def _between_halves(scans: list[Scan]) -> str:
    is_even = [every_nth_ring(scan, 2) if scan.ring is None else scan.ring % 2 == 0 for scan in scans]
    even = _run(map(Scan.select, scans, is_even))
    odd = _run(scan.select(~mask) for scan, mask in zip(scans, is_even, strict=True))
    summed = np.array([one.covariance + other.covariance for one, other in zip(even, odd, strict=True)])
    return consistency(poses_of(even), poses_of(odd), summed)


def _judged_pairs(scans: list[Scan]) -> Iterator[tuple[float, bool]]:
    """The confidence, and whether the motion is good, of whole and poor views up to six scans apart."""
    poses = poses_of(_run(scans, "fused"))
    model = load_model("shipped/motion")
    runner = MotionRunner(model)
    sensor = scans[0].sensor
    assert sensor is not None
    for first in range(0, len(scans) - 6, 10):
        for crop in (None, *CROPS.values()):
            views = {k: scans[k] for k in (first, first + 1, first + 3, first + 6)}
            views = {k: scan.select(crop(scan.points)) if crop else scan for k, scan in views.items()}
            reference = runner.describe(encode(views.pop(first), sensor, model.info.columns))
            for later, scan in views.items():
                found, _ = runner.match(reference, encode(scan, sensor, model.info.columns))
                error = difference(invert(poses[first]) @ poses[later], found.T_previous_current)
                yield found.confidence, bool(np.linalg.norm([*error[:3], *(_LEVER * error[3:])]) < _GOOD)
