"""KITTI's odometry and raw layouts, whole or in part.

pykitti converts the OXTS packets. Its data set classes are not used, since they need the complete downloads.
"""

import re
from dataclasses import replace
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ringodom.errors import InputError, RingodomError, warn
from ringodom.geometry.interpolation import motion_of, twist_of
from ringodom.geometry.se3 import conjugate, invert, pose, relative_to_first
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.imu import Imu
from ringodom.scan.profiles import PROFILES

from .binary import read_bin
from .clock import mended_times
from .gnss import read_gnss
from .imu import read_imu
from .recording import FileRecording, files_in
from .sensor_file import read_sensor
from .text import content_lines, parse_numbers, read_table
from .time_lists import read_times
from .trajectory import read_trajectory

PERIOD = 0.1
# Each odometry sequence's raw drive, and the raw frame that is its frame 0. The drive of 03 was withdrawn.
RAW_DRIVES = {
    "00": ("2011_10_03", "0027", 0),
    "01": ("2011_10_03", "0042", 0),
    "02": ("2011_10_03", "0034", 0),
    "04": ("2011_09_30", "0016", 0),
    "05": ("2011_09_30", "0018", 0),
    "06": ("2011_09_30", "0020", 0),
    "07": ("2011_09_30", "0027", 0),
    "08": ("2011_09_30", "0028", 1100),
    "09": ("2011_09_30", "0033", 0),
    "10": ("2011_09_30", "0034", 0),
}


class _KittiRecording(FileRecording):
    frames: np.ndarray

    def __init__(self, path: Path, format: str, scans: Path) -> None:
        files = files_in(scans, ".bin")
        numbered = [file for file in files if file.stem.isdecimal()]
        if not files:
            raise InputError(f"{scans}: holds no .bin scans")
        super().__init__(path, format, numbered or files, read_bin)
        self.frames = np.array([int(file.stem) for file in numbered] or range(len(files)))
        self.times = self.frames * PERIOD
        self.sensor = read_sensor(path / "sensor.yaml") if (path / "sensor.yaml").is_file() else PROFILES["kitti"]

    def _set_times(self, file: Path) -> None:
        """The file has an entry for each frame number, or else one for each scan that is there."""
        times = read_times(file, self.frames[-1] + 1)
        if self.frames[-1] < len(times):
            self.times = mended_times(times[self.frames], self.files)
        elif len(times) == len(self):
            self.times = mended_times(times, self.files)
        else:
            warn(f"{file}: has {len(times)} times but there is a frame {self.frames[-1]}; assuming 10 scans a second")

    def _imu_from(self, T_world_sensor: np.ndarray, name: Path) -> Imu:
        assert self.times is not None
        return Imu(self.times, T_world_sensor[:, :3, :3], name=str(name))


class KittiSequence(_KittiRecording):
    """`sequences/NN` of the odometry benchmark. Its scans are already deskewed."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "kitti-odometry", path / "velodyne")
        self._folder = path.absolute() if path.name not in ("", "..") else path.resolve()
        if (file := path / "times.txt").is_file():
            self._set_times(file)

    def camera(self) -> np.ndarray | None:
        if not (file := self.path / "calib.txt").is_file():
            return None
        try:
            return read_camera(file)
        except InputError as error:
            warn(f"{error}; poses stay in the sensor's frame")
            return None

    def reference(self) -> np.ndarray | None:
        file = self._folder.parent.parent / "poses" / f"{self._folder.name}.txt"
        if not file.is_file():
            if (slam := self.path / "poses.txt").is_file():
                warn(f"{slam}: is SemanticKITTI's SLAM result, not ground truth; not used, and {file} is missing")
            return None
        trajectory = read_trajectory(file)
        numbers = np.arange(len(trajectory.poses)) if trajectory.frames is None else trajectory.frames
        if len(missing := np.setdiff1d(self.frames, numbers)):
            raise InputError(f"{file}: has no pose for frame {missing[0]}")
        poses = trajectory.poses[np.searchsorted(numbers, self.frames)]
        return relative_to_first(conjugate(np.linalg.inv(read_camera(self.path / "calib.txt")), poses))

    def imu(self, raw_root: Path | None = None) -> Imu | None:
        """`imu.csv` beside the scans, or the OXTS of the raw drive that the sequence was cut from."""
        if raw_root is None and (self.path / "imu.csv").is_file():
            return read_imu(self.path / "imu.csv")
        if self._folder.name not in RAW_DRIVES:
            return None
        date, number, first = RAW_DRIVES[self._folder.name]
        root = self._folder.parent.parent
        roots = [raw_root, raw_root.parent, raw_root.parent.parent] if raw_root else [root, *raw_roots(root)]
        for candidate in roots:
            if ((drive := candidate / date / f"{date}_drive_{number}_sync") / "oxts").is_dir():
                return self._imu_from(_oxts_poses(drive, self.frames + first), drive / "oxts")
        return None

    def gnss(self) -> Gnss | None:
        return read_gnss(self.path / "gnss.csv") if (self.path / "gnss.csv").is_file() else None


class KittiDrive(_KittiRecording):
    """`DATE/DATE_drive_NNNN_sync` of the raw data. Its scans are not deskewed: see the profile kitti-raw."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "kitti-raw", path / "velodyne_points" / "data")
        if (file := path / "velodyne_points" / "timestamps.txt").is_file():
            self._set_times(file)

    def reference(self) -> np.ndarray | None:
        return relative_to_first(_oxts_poses(self.path, self.frames)) if (self.path / "oxts").is_dir() else None

    def imu(self, drive: Path | None = None) -> Imu | None:
        oxts = (drive or self.path) / "oxts"
        if not oxts.is_dir():
            return None
        forces = read_oxts(oxts.parent, self.frames)[:, 11:14] @ read_imu_mounting(oxts.parent)[:3, :3].T
        return replace(self._imu_from(_oxts_poses(oxts.parent, self.frames), oxts), forces=forces)

    def gnss(self) -> Gnss | None:
        """The OXTS positions, which are those of the IMU, with their stated accuracy."""
        if not (self.path / "oxts").is_dir():
            return None
        assert self.times is not None
        packets = read_oxts(self.path, self.frames)
        x, y, z = read_imu_mounting(self.path)[:3, 3].tolist()
        stamps = _raw_stamps(self.path, self.frames)
        times = self.times if stamps is None else stamps.oxts
        return Gnss(times, packets[:, :3], np.maximum(packets[:, 23], 0.02), (x, y, z), str(self.path / "oxts"))


def raw_roots(odometry_root: Path) -> list[Path]:
    """Where the raw data is looked for, given the folder that holds `sequences`."""
    return [odometry_root / "raw", odometry_root.parent / "kitti_raw", odometry_root.parent / "raw"]


def read_calibration(path: Path) -> dict[str, tuple[int, str]]:
    """Each key's line number and the text after it. Values are parsed on demand, since some are dates."""
    entries = {}
    for number, line in content_lines(path):
        if entry := re.match(r'("?)(\w+)\s*[:=]?\1[\s:=,;]*(.*)', line):
            entries[entry[2]] = (number, entry[3])
    return entries


def read_camera(path: str | Path) -> np.ndarray:
    """T_camera_sensor from an odometry sequence's calib.txt."""
    path = Path(path)
    if not path.is_file() or "Tr" not in (entries := read_calibration(path)):
        raise InputError(
            f"{path}: has no Tr line; the image downloads lack it, so take calib.txt from data_odometry_calib.zip"
        )
    Tr = _numbers(path, entries, "Tr", 12).reshape(3, 4)
    return _rigid(path, Tr[:, :3], Tr[:, 3])


def read_oxts(drive: Path, frames: np.ndarray) -> np.ndarray:
    """The (N, 30) packets of these frames."""
    tables = [read_table(drive / "oxts" / "data" / f"{frame:010d}.txt").require_finite() for frame in frames]
    for table in tables:
        if table.values.shape[1] != 30:
            raise table.error(0, f"{table.values.shape[1]} values where an OXTS packet has 30")
    return np.array([table.values[0] for table in tables])


def read_imu_mounting(drive: Path) -> np.ndarray:
    """T_sensor_imu of a raw drive."""
    file = drive.resolve().parent / "calib_imu_to_velo.txt"
    if not file.is_file():
        raise InputError(f"{file}: is missing; it comes in {file.parent.name}_calib.zip of the raw data")
    entries = read_calibration(file)
    return _rigid(file, _numbers(file, entries, "R", 9).reshape(3, 3), _numbers(file, entries, "T", 3))


def _oxts_poses(drive: Path, frames: np.ndarray) -> np.ndarray:
    """T_world_sensor in an east-north-up frame at the first packet, at the times of the scans."""
    utils = _pykitti_utils()
    packets = [utils.OxtsPacket(*row) for row in read_oxts(drive, frames)]
    scale = np.cos(np.radians(packets[0].lat))
    T_world_imu = np.array([pose(*utils.pose_from_oxts_packet(packet, scale)) for packet in packets])
    T_world_imu[:, :3, 3] -= T_world_imu[0, :3, 3].copy()
    stamps = _raw_stamps(drive, frames)
    if stamps is not None and len(frames) > 1:
        T_world_imu = _resampled(T_world_imu, stamps.oxts, stamps.scans)
    return T_world_imu @ invert(read_imu_mounting(drive))


@cache
def _pykitti_utils() -> ModuleType:
    """Loaded on its own: importing the package would import OpenCV, which it does not declare and we do not need."""
    package = find_spec("pykitti")
    spec = package and PathFinder.find_spec("pykitti.utils", package.submodule_search_locations)
    if spec is None or spec.loader is None:
        raise RingodomError("pykitti is not installed: run pip install pykitti")
    utils = module_from_spec(spec)
    spec.loader.exec_module(utils)
    return utils


class _RawStamps(NamedTuple):
    scans: np.ndarray
    oxts: np.ndarray  # each packet is the one nearest to a camera image, up to 25 ms after the scan of its number


def _raw_stamps(drive: Path, frames: np.ndarray) -> _RawStamps | None:
    found = []
    for folder in ("velodyne_points", "oxts"):
        file = drive / folder / "timestamps.txt"
        times = read_times(file, frames[-1] + 1) if file.is_file() else np.zeros(0)
        if frames[-1] < len(times):
            times = times[frames]
        if len(times) != len(frames):
            return None
        found.append(mended_times(times, [file] * len(times)))
    stamps = _RawStamps(*found)
    return stamps if np.abs(stamps.scans - stamps.oxts).max() < 2 * PERIOD else None


def _resampled(poses: np.ndarray, times: np.ndarray, at: np.ndarray) -> np.ndarray:
    """At a constant body velocity between two poses, which also carries on before the first and after the last."""
    starts = np.clip(np.searchsorted(times, at) - 1, 0, len(times) - 2)
    shares = (at - times[starts]) / np.diff(times)[starts]
    twists = [twist_of(invert(poses[start]) @ poses[start + 1]) for start in starts]
    return poses[starts] @ np.array([motion_of(twist * share) for twist, share in zip(twists, shares, strict=True)])


def _numbers(path: Path, entries: dict[str, tuple[int, str]], key: str, count: int) -> np.ndarray:
    if key not in entries:
        raise InputError(f"{path}: has no {key} line")
    number, text = entries[key]
    values = parse_numbers(path, number, text) if text else np.zeros(0)
    if len(values) != count or not np.isfinite(values).all():
        raise InputError(f"{path}: line {number}: {key} needs {count} finite numbers, and has {len(values)} values")
    return values


def _rigid(path: Path, rotation: np.ndarray, translation: np.ndarray) -> np.ndarray:
    if np.abs(rotation @ rotation.T - np.eye(3)).max() > 0.01:
        raise InputError(f"{path}: the calibration's rotation is not orthonormal")
    return pose(rotation, translation)
