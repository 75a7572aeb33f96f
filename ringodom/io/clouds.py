"""Files of one cloud each, and folders of them."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from ringodom.errors import InputError, OptionError, warn
from ringodom.scan.scan import Scan

from .arrays import read_npy, read_xyz
from .binary import read_bin, read_bin_fields
from .clock import mended_times
from .dates import times_in_names
from .fields import CloudFile, Fields, scan_from_fields
from .las import read_las, write_las
from .pcd import read_pcd, write_pcd
from .ply import read_ply, write_ply
from .recording import FileRecording, files_in, time_in_points
from .sensor_file import read_sensor
from .time_lists import read_times
from .trajectory import MAX_FRAME_NUMBER

READERS: dict[str, Callable[[Path], CloudFile]] = {".bin": read_bin_fields, ".pcd": read_pcd, ".ply": read_ply}
READERS |= {".las": read_las, ".laz": read_las}
_ALSO_FOR_OTHER_DATA = {".npy": read_npy} | dict.fromkeys((".xyz", ".csv", ".tsv", ".pts", ".asc", ".txt"), read_xyz)
READERS |= _ALSO_FOR_OTHER_DATA
CLOUD_FORMATS = ("ply", "pcd", "las", "laz")
_NOT_CLOUDS = re.compile(r"readme|licen[sc]e|time|pose|calib|imu|gnss|gps|traj", re.IGNORECASE)
_MIN_POINTS = 20


def read_scan(path: str | Path) -> Scan:
    path = Path(path)
    if path.suffix.lower() == ".bin":
        return read_bin(path)
    cloud = READERS[path.suffix.lower()](path)
    return replace(scan_from_fields(cloud.fields, str(path), rows=cloud.rows), T_cloud_sensor=cloud.T_cloud_sensor)


def open_clouds(path: Path, files: list[Path]) -> FileRecording:
    suffix = files[0].suffix.lower()
    name = "nuscenes" if files[0].name.lower().endswith(".pcd.bin") else suffix[1:]
    files, times = _in_time_order(path, files)
    recording = FileRecording(path, name, files, read_scan, times)
    if all(file.stem.isdecimal() and int(file.stem) < MAX_FRAME_NUMBER for file in files):
        recording.frames = np.array([int(file.stem) for file in files])
    if (profile := path / "sensor.yaml").is_file():
        recording.sensor = read_sensor(profile)
    return recording


def clouds_in(folder: Path) -> list[Path]:
    """The files of the commonest cloud format. Among tables, those that hold poses, times or prose are left out."""
    groups = []
    for suffix in READERS:
        files = files_in(folder, suffix)
        if suffix in _ALSO_FOR_OTHER_DATA:
            files = _tables_among([file for file in files if not _NOT_CLOUDS.match(file.name)])
        groups.append(files)
    chosen, runner_up = sorted(groups, key=len, reverse=True)[:2]
    if len(runner_up) > 1 or len(runner_up) == len(chosen) == 1:
        warn(f"{folder}: holds clouds of several formats; reading only the {chosen[0].suffix} files")
    return chosen


def name_pattern(file: Path) -> str:
    return re.sub(r"\d+(\.\d+)?", "#", file.name.lower())


def write_cloud(path: str | Path, fields: Fields, crs: Any = None) -> None:
    """Write fields x, y, z and any others in the format of the path's suffix. Only LAS and LAZ hold a CRS."""
    check_cloud_format(kind := Path(path).suffix.lower()[1:])
    if kind in ("las", "laz"):
        write_las(path, fields, crs)
    else:
        (write_ply if kind == "ply" else write_pcd)(path, fields)


def check_cloud_format(name: str) -> None:
    if name not in CLOUD_FORMATS:
        raise OptionError(f"cannot write clouds as {name!r}: choose from {', '.join(CLOUD_FORMATS)}")


def cloud_fields(xyzi: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(("x", "y", "z", "intensity"), xyzi.T, strict=True))


def _tables_among(files: list[Path]) -> list[Path]:
    """Files that are numbered alike are a drive, even if some are damaged. Any other must prove to be a cloud."""
    if not files:
        return []
    pattern, count = Counter(map(name_pattern, files)).most_common(1)[0]
    if count > 1:
        return [file for file in files if name_pattern(file) == pattern]
    return [file for file in files if _is_cloud(file)]


def _is_cloud(file: Path) -> bool:
    try:
        return len(read_scan(file)) >= _MIN_POINTS
    except InputError:
        return False


def _in_time_order(path: Path, files: list[Path]) -> tuple[list[Path], np.ndarray | None]:
    """The files and their times: from a list beside them, or from their names."""
    named = times_in_names([file.stem for file in files])
    times = None
    if named is not None:
        for file in compress(files, np.isnan(named.seconds)):
            warn(f"{file}: has no time in its name, as the other scans have; going on without it")
        order = np.flatnonzero(np.isfinite(named.seconds))
        if not named.numbered:
            order = order[np.argsort(named.seconds[order], kind="stable")]
        files = [files[index] for index in order]
        # A date may be in any zone, so the points' own clock counts before it.
        times = None if named.local and _has_clock_in_points(files[0]) else named.seconds[order]
    listed = _listed_times(path, len(files))
    times = times if listed is None else listed
    return files, None if times is None else mended_times(times, files)


def _listed_times(folder: Path, count: int) -> np.ndarray | None:
    for listing in (folder / "times.txt", folder / "timestamps.txt"):
        if listing.is_file():
            times = read_times(listing, count)
            if len(times) == count and np.isfinite(times).any():
                return times
            warn(f"{listing}: has {np.isfinite(times).sum()} times for {count} scans, and is not used")
    return None


def _has_clock_in_points(file: Path) -> bool:
    try:
        return time_in_points(read_scan(file)) is not None
    except InputError:
        return False
