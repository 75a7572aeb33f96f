"""Sensors' own files, the files that we write, and how a long bag scales."""

import json
import os
import shutil
import subprocess
import sys
from collections import Counter, deque
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import numpy as np

from ringodom import GroundSegmenter, Odometry, open_recording
from ringodom.evaluation.tables import number, table
from ringodom.io.clouds import READERS
from ringodom.io.fields import Fields
from ringodom.io.trajectory import read_trajectory
from ringodom.pipelines.info import describe

from . import peers
from .data import Data

_RECORDINGS = (
    "veloview",
    "nebula/vls128",
    "ouster/os-1-128",
    "ouster/os-2-32",
    "ouster/three_scans.osf",
    "ouster/packets.bag",
)
_BAG_SCANS = (100, 1000)


def readers(data: Data) -> Iterator[str]:
    rows = []
    for name in _RECORDINGS:
        if path := data.beside(f"formats/{name}"):
            recording = open_recording(path)
            about = describe(recording)
            first = next(iter(recording))
            ground = GroundSegmenter().segment(first)[first.valid].mean()
            odometry = Odometry()
            statuses = Counter(odometry.step(scan).status.value for scan in recording)
            listed = ", ".join(f"{count} {status}" for status, count in statuses.items())
            rows.append([name, about["sensor"], about["beams"], about["scans"], f"{ground:.0%}", listed])
    yield table(["recording", "sensor", "beams", "scans", "ground in the first", "odometry"], rows)

    if path := data.beside("formats/ouster/os-1-128"):
        scans = list(open_recording(path))
        makers = read_trajectory(path / "poses_kitti.txt").poses[:, :3, 3]
        runs = {"ringodom": peers.ringodom(scans), "KISS-ICP": peers.kiss_icp(scans)}
        worst = {name: np.linalg.norm(poses[:, :3, 3] - makers, axis=1).max() for name, (poses, _) in runs.items()}
        yield table(
            ["OS1-128", "farthest from its maker's poses (m)"], [[name, number(m, 3)] for name, m in worst.items()]
        )


def written(data: Data) -> Iterator[str]:
    """A georeferenced map of a raw drive in every format, and each of those thinned, as PCL and PDAL read them."""
    drive = data.recordings["0032"].path
    rows = []
    with TemporaryDirectory() as name:
        for kind in ("ply", "pcd", "las", "laz"):
            folder = Path(name, kind)
            files = {"map": folder / f"map.{kind}", "filter": folder / f"thin.{kind}"}
            _ringodom("map", drive, "--out", folder, "--format", kind, "--gnss", "own")
            _ringodom("filter", files["map"], "--out", files["filter"], "--parameter", 1)
            for command, file in files.items():
                cloud = READERS[file.suffix](file)
                by_pcl = _compared(cloud.fields, _read_by_pcl(file)) if kind in ("ply", "pcd") else "–"
                by_pdal = _compared(cloud.fields, _read_by_pdal(file))
                crs = f"EPSG:{cloud.crs.to_epsg()}, {_crs_by_pdal(file)}" if cloud.crs else "–"
                rows.append([command, kind, f"{len(cloud.fields['x']):,}", by_pcl, by_pdal, crs])
    yield table(["", "format", "points", "PCL", "PDAL", "CRS: ours, PDAL's"], rows)


def long_bag(data: Data) -> Iterator[str]:
    """`ringodom odometry --imu own --gnss own --frame base_link`, to and fro over real scans, with made-up logs."""
    clouds = _clouds(data)
    rows = []
    for kind in ("mcap", "sqlite", "ros1"):
        with TemporaryDirectory() as name:
            costs: list[Any] = []
            for count in (3, 3, *_BAG_SCANS):  # the first run compiles; the second is the cost of starting
                bag = _write_bag(Path(name, str(len(costs))), kind, clouds, count)
                flags = ("--imu", "own", "--gnss", "own", "--frame", "base_link", "--threads", 1)
                costs.append(_ringodom("odometry", bag, "--out", Path(name, "out"), *flags))
            start, short, long = (cost.ru_utime + cost.ru_stime for cost in costs[1:])
            peaks = [number(cost.ru_maxrss / 1024, 0) for cost in costs[2:]]
            rows.append([kind, *(number(s, 1) for s in (start, short, long, (long - start) / (short - start))), *peaks])
    sizes = [f"{count} scans" for count in _BAG_SCANS]
    header = ["storage", "start (CPU s)", *(f"{size} (CPU s)" for size in sizes), "ratio after the start"]
    yield table([*header, *(f"{size} (MB)" for size in sizes)], rows)


def bag_reading(data: Data) -> Iterator[str]:
    """The same bags with no odometry: TF, both logs and every scan. The least of three runs, as the host is shared."""
    rows = []
    for kind in ("mcap", "sqlite", "ros1"):
        with TemporaryDirectory() as name:
            bags = [_write_bag(Path(name, f"{count}"), kind, _clouds(data), count) for count in _BAG_SCANS]
            short, long = (min(_reading_seconds(bag) for _ in range(3)) for bag in bags)
            rows.append([kind, number(short, 2), number(long, 2), number(long / short, 1)])
    yield table(["storage", *(f"{count} scans (CPU s)" for count in _BAG_SCANS), "ratio"], rows)


def _reading_seconds(bag: Path) -> float:
    start = process_time()
    recording = open_recording(bag)
    recording.imu()
    recording.gnss()
    deque(recording, maxlen=0)
    return process_time() - start


def _clouds(data: Data) -> list[np.ndarray]:
    return [scan.xyzi[::7] for scan in data.recordings["04"].only(list(range(11)))]


def _write_bag(path: Path, kind: str, clouds: list[np.ndarray], count: int) -> Path:
    """In a process of its own: a child's peak memory starts from its parent's."""
    path = path.with_suffix(".bag" if kind == "ros1" else "")
    np.savez(path.with_name("clouds.npz"), *clouds)
    tests = str(Path(__file__).parents[2] / "tests")
    script = f"import sys; sys.path.insert(0, {tests!r}); import bags; bags.write_long_drive(*sys.argv[1:])"
    subprocess.run([sys.executable, "-c", script, path, kind, path.with_name("clouds.npz"), str(count)], check=True)
    return path


def _ringodom(*arguments: object) -> Any:
    """Runs the command, and returns the resources that it used."""
    command = [sys.executable, "-m", "ringodom", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return usage


def _read_by_pcl(file: Path) -> Fields | None:
    if not shutil.which("pcl_ply2pcd"):
        return None
    copy = file.with_name("pcl.pcd")
    command = (
        ["pcl_ply2pcd", file, copy] if file.suffix == ".ply" else ["pcl_convert_pcd_ascii_binary", file, copy, "2"]
    )
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return READERS[".pcd"](copy).fields


def _read_by_pdal(file: Path) -> Fields | None:
    if not shutil.which("pdal"):
        return None
    copy = file.with_name("pdal.csv")
    subprocess.run(["pdal", "translate", file, copy, "--writers.text.precision=7"], check=True, capture_output=True)
    return READERS[".csv"](copy).fields


def _crs_by_pdal(file: Path) -> str:
    import pyproj

    if not shutil.which("pdal"):
        return "not installed"
    about = json.loads(subprocess.run(["pdal", "info", "--metadata", file], check=True, capture_output=True).stdout)
    return f"EPSG:{pyproj.CRS(about['metadata']['srs']['compoundwkt']).to_epsg()}"


def _compared(fields: Fields, peer_fields: Fields | None) -> str:
    """Over the fields that hold anything. PDAL writes its own dimensions' names without underscores."""
    if peer_fields is None:
        return "not installed"
    differing = []
    for name, values in fields.items():
        other = peer_fields.get(name, peer_fields.get(name.replace("_", "")))
        if values.any() and (other is None or len(other) != len(values) or np.abs(other - values).max() > 1e-6):
            differing.append(name)
    return f"differs in {', '.join(differing)}" if differing else "same"
