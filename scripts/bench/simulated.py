"""Odometry on long simulated drives."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from time import perf_counter

import numpy as np

from ringodom import Odometry, Status, Step
from ringodom.evaluation.drift import kitti_drift
from ringodom.evaluation.tables import number, table
from ringodom.geometry.interpolation import interpolate_poses
from ringodom.progress import track
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.drive import Drive
from ringodom.simulation.scenario import PERIOD, Scenario

from . import peers
from .data import Data
from .precision import consistency, poses_of


def _kitti_metric(poses: np.ndarray, truth: np.ndarray) -> str:
    segments = kitti_drift(poses, truth)
    return f"{segments.translation_percent:.3f} / {segments.rotation_deg_per_100m:.3f}"


def drives(data: Data) -> Iterator[str]:
    columns = [
        _column(seed, sensor, tunnel)
        for seed, sensor, tunnel in ((41, "hdl-32e", True), (42, "vlp-32c", True), (43, "hdl-32e", False))
    ]
    header, *rows = ([name, *(column[name] for column in columns)] for name in columns[0])
    yield table(header, rows)


def _column(seed: int, sensor: str, tunnel: bool) -> dict[str, str]:
    drive = Drive(Scenario(seed, 2000, 30, tunnel=tunnel, sweep_motion=True), replace(PROFILES[sensor], firings=1080))
    scans = [drive.scan(k)[0] for k in track(range(len(drive)), "Simulating", len(drive))]
    steps = list(map(Odometry().step, track(scans, "ringodom", len(scans))))
    steady = list(map(Odometry(continuous_time=False).step, track(scans, "ringodom, constant velocity", len(scans))))
    kiss_poses = peers.kiss_icp(track(scans, "KISS-ICP", len(scans)), deskew=True)[0]
    at_sweep_end = interpolate_poses(drive.times, drive.poses, drive.times + PERIOD / 2)
    flagged = np.array([step.status is not Status.TRACKING for step in steps])
    deep = drive.town.road.in_tunnel(drive.distances, -60)
    outside = ~drive.town.road.in_tunnel(drive.distances, 20)

    def nees(run: list[Step]) -> str:
        return consistency(poses_of(run), drive.poses, np.array([step.covariance for step in run]))

    return {
        "simulated 2 km": f"{sensor}, {'tunnel' if tunnel else 'no tunnel'}",
        "KISS-ICP": _kitti_metric(kiss_poses[:-1], at_sweep_end[:-1]),
        "`fused`": _kitti_metric(poses_of(steps), drive.poses),
        "flagged in the tunnel": f"{flagged[deep].mean():.0%}" if tunnel else "–",
        "flagged outside": f"{flagged[outside].mean():.1%}",
        "median NEES (inside the 99 % bound)": nees(steps),
        "`fused` with a constant velocity in the sweep": _kitti_metric(poses_of(steady), drive.poses),
        "its NEES": nees(steady),
    }


def long_run(data: Data) -> Iterator[str]:
    """Laps of one simulated loop, as a new street would take an hour to cast."""
    drive = Drive(Scenario(44, 500, 12, stops=False, loop=True, traffic=False), PROFILES["vlp-16"])
    scans = [replace(drive.scan(k)[0], timestamp=None) for k in range(len(drive)) if drive.distances[k] < 499.5]
    odometry = Odometry()
    seconds = []
    lost = 0
    rows = []
    for count in track(range(1, 10_001), "Scans", 10_000):
        start = perf_counter()
        lost += odometry.step(scans[count % len(scans)]).status is Status.COASTING
        seconds.append(perf_counter() - start)
        if count in (1_000, 10_000):
            resident = next(
                line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmRSS")
            )
            rows.append(
                [
                    count,
                    number(1e3 * np.median(seconds[-len(scans) :]), 1),
                    number(int(resident.split()[1]) / 1024, 0),
                    lost,
                ]
            )
    yield table(["simulated scans", "ms a scan, last lap", "memory with the scans (MB)", "coasted"], rows)
