"""`ringodom map` on long recordings, each in a process of its own."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ringodom.evaluation.tables import table
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.drive import Drive
from ringodom.simulation.scenario import Scenario

from .data import Data
from .kit import loop_error


def kit_loop(data: Data) -> Iterator[str]:
    """KISS-SLAM runs if KISS_SLAM_PYTHON names a Python that has it."""
    if not (folder := data.beside("kit")):
        return
    costs = _costs(sys.executable, "-m", "ringodom", "map", folder, "--out", data.out / "kit")
    rows = [["`ringodom map`", *_end_error(data.out / "kit/poses.npy"), *costs]]
    if python := os.environ.get("KISS_SLAM_PYTHON"):
        poses = data.out / "kiss_slam.npy"
        costs = _costs(python, Path(__file__).with_name("kiss_slam_loop.py"), folder, poses)
        rows.append(["KISS-SLAM, poses only", *_end_error(poses), *costs])
    yield table(["", "end error (m)", "end error (°)", "CPU (s)", "peak memory (MB)"], rows)


def scaling(data: Data) -> Iterator[str]:
    """Loops with traffic. The sensor is sparse, to keep this quick."""
    rows = []
    for kilometres in (1, 10):
        drive = Drive(
            Scenario(54, 1000 * kilometres, 22, stops=False, loop=True), replace(PROFILES["vlp-16"], firings=450)
        )
        out = data.out / f"{kilometres}km"
        with TemporaryDirectory() as folder:
            costs = _costs(sys.executable, "-m", "ringodom", "map", drive.write(Path(folder)), "--out", out)
        summary = json.loads((out / "metrics.json").read_text())["map"]
        rows.append([f"{kilometres} km", len(drive), f"{summary['points']:,}", summary["edges"]["loop"], *costs])
    yield table(["simulated", "scans", "map points", "loop edges", "CPU (s)", "peak memory (MB)"], rows)


def _costs(*command: str | Path) -> list[str]:
    """A small process starts the command, because a child's peak memory begins at its parent's."""
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "used = resource.getrusage(resource.RUSAGE_CHILDREN); "
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)"
    )
    printed = subprocess.run([sys.executable, "-c", launcher, *command], check=True, stdout=subprocess.PIPE).stdout
    return [f"{float(value):.0f}" for value in printed.split()]


def _end_error(file: Path) -> list[str]:
    metres, degrees = loop_error(np.load(file))
    return [f"{metres:.3f}", f"{degrees:.2f}"]
