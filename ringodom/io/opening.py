"""Telling what kind of recording a path is."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ringodom.errors import InputError, OptionError, warn
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.imu import Imu
from ringodom.scan.sensor import Sensor

from .bag import Bag
from .clouds import READERS, clouds_in, name_pattern, open_clouds
from .dates import times_in_names
from .gnss import read_gnss
from .imu import read_imu
from .kitti import KittiDrive, KittiSequence
from .ouster import OsfFile
from .pcap import Capture
from .recording import Recording, files_in
from .udp import LiveSensor

OWN = "own"  # as the source of an IMU or of GNSS: the recording itself
_CAPTURES = (".pcap", ".pcapng")
_BAGS = (".bag", ".mcap", ".db3")
_BAG_ENDINGS = (".zstd", ".zst", ".active")  # after a bag's own suffix: compressed, or never closed
_STREAMS = (*_CAPTURES, *_BAGS, ".osf", *(suffix + ending for suffix in _BAGS for ending in _BAG_ENDINGS))
_CONVERSIONS = {
    ".lvx": "a Livox Viewer recording; convert it to a bag with livox_ros_driver's lvx_to_rosbag",
    ".lvx2": "a Livox Viewer 2 recording; export it from there as PCD, LAS or CSV files",
    ".e57": "an E57 file; convert it to LAS or PLY with `pdal translate`",
}
_DEPTH = 3  # folders looked down through for a recording


def open_recording(path: str | Path, topic: str | None = None, sensor: str | Path | Sensor | None = None) -> Recording:
    """A file, a folder, or `udp://HOST:PORT`. `topic` picks among a bag's clouds, or among sensors by their address.

    For raw packets, `sensor` names the Velodyne model, or the unit's calibration file.
    """
    is_live = str(path).startswith("udp://")
    recording = LiveSensor(str(path), topic) if is_live else _open_path(Path(path).expanduser(), topic)
    if sensor is not None:
        recording.use_sensor(sensor)
    return recording


def open_imu(source: str | Path, recording: Recording, R_sensor_imu: np.ndarray | None = None) -> Imu | None:
    """The IMU for a recording's scans: its own, a log, one of its bag's topics, or the KITTI raw data that it was cut
    from. `R_sensor_imu` turns it, and takes the place of a bag's TF."""
    path = Path(source).expanduser()
    if isinstance(recording, Bag) and (source == OWN or _is_topic(path)):
        return recording.imu(None if source == OWN else str(source), R_sensor_imu)
    imu = recording.imu() if source == OWN else _read_imu_at(path, recording)
    return imu and imu.mounted(R_sensor_imu)


def open_gnss(source: str | Path, recording: Recording, lever_arm: np.ndarray | None = None) -> Gnss | None:
    """The fixes for a recording's scans: its own, a log, or one of its bag's topics."""
    path = Path(source).expanduser()
    if isinstance(recording, Bag) and (source == OWN or _is_topic(path)):
        return recording.gnss(None if source == OWN else str(source), lever_arm)
    gnss = recording.gnss() if source == OWN else read_gnss(path)
    return gnss if gnss is None or lever_arm is None else replace(gnss, lever_arm=tuple(lever_arm.tolist()))


def _is_topic(path: Path) -> bool:
    return not path.suffix and not path.exists()


def _read_imu_at(path: Path, recording: Recording) -> Imu | None:
    if not path.is_dir():
        return read_imu(path)
    if logs := [log for log in (path / "data.csv", path / "imu0" / "data.csv") if log.is_file()]:
        return read_imu(logs[0])
    drive = path.absolute().parent if path.name == "oxts" else path.absolute()
    if isinstance(recording, KittiSequence):
        return recording.imu(drive)
    if isinstance(recording, KittiDrive) and (drive / "oxts").is_dir():
        return recording.imu(drive)
    raise InputError(f"{path}: holds no IMU log for {recording.path}")


def _open_path(path: Path, topic: str | None) -> Recording:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if path.name == "metadata.yaml":
        path = path.parent
    recording = _open_folder(_find(path), topic) if path.is_dir() else _open_files(path, [path], topic)
    if topic is not None and not isinstance(recording, Bag | Capture | OsfFile):
        raise OptionError(f"{path}: is not a bag or a capture, so it has no topics")
    return recording


def _open_files(path: Path, files: list[Path], topic: str | None) -> Recording:
    suffix = _plain(files[0]).suffix.lower()
    if suffix in _CAPTURES:
        return Capture(path, files, topic)
    if suffix in _BAGS:
        return Bag(path, files, topic)
    if suffix == ".osf" and len(files) > 1:
        raise InputError(f"{path}: holds several recordings; choose one of {_listing(files)}")
    if suffix == ".osf":
        return OsfFile(files[0], topic)
    if suffix in READERS:
        return open_clouds(path, files)
    if suffix in _CONVERSIONS:
        raise InputError(f"{path}: is {_CONVERSIONS[suffix]}")
    raise InputError(f"{path}: is of no known format; those are {', '.join([*READERS, *_CAPTURES, *_BAGS, '.osf'])}")


def _plain(file: Path) -> Path:
    """A bag's name as it is once it is closed and unpacked."""
    return (
        file.with_suffix("") if file.name.lower().endswith(_STREAMS) and file.suffix.lower() in _BAG_ENDINGS else file
    )


def _open_folder(folder: Path, topic: str | None) -> Recording:
    whole = folder.absolute()
    if (folder / "velodyne_points" / "data").is_dir():
        return KittiDrive(folder)
    if whole.parts[-2:] == ("velodyne_points", "data") or (
        whole.name == "velodyne_points" and (folder / "data").is_dir()
    ):
        return KittiDrive(whole.parent if whole.name == "velodyne_points" else whole.parent.parent)
    if _is_kitti(folder):
        return KittiSequence(folder)
    if whole.name == "velodyne" and _is_kitti(whole.parent):
        return KittiSequence(whole.parent)
    if parts := files_in(folder, *_STREAMS):
        # A recorder that was stopped while it compressed a part leaves both; the plain one is whole.
        parts = [part for part in parts if _plain(part) == part or _plain(part) not in parts]
        if len({name_pattern(_plain(part)) for part in parts}) > 1:
            raise InputError(f"{folder}: holds several recordings; choose one of {_listing(parts)}")
        return _open_files(folder, parts, topic)
    return _open_files(folder, clouds_in(folder), topic)


def _is_kitti(folder: Path) -> bool:
    """Other data sets borrow the folder's name, so it needs one of KITTI's own files or its numbering as well."""
    signs = [folder / name for name in ("calib.txt", "times.txt", "poses.txt", "labels", "sensor.yaml")]
    numbered = folder.absolute().parent.name == "sequences"
    scans = folder / "velodyne"
    if not scans.is_dir() or not (numbered or any(map(Path.exists, signs))):
        return False
    files = files_in(scans, ".bin")
    return bool(files) and times_in_names([file.stem for file in files[:20]]) is None


def _find(folder: Path) -> Path:
    """The folder itself, or the only recording below it."""
    found = _recordings_in(folder, _DEPTH)
    if not found and (folder / "metadata.yaml").is_file():
        raise InputError(f"{folder}: has a bag's metadata.yaml, but its .db3 or .mcap files are missing")
    if not found:
        raise InputError(f"{folder}: holds no scans of a known format")
    if len(found) > 1:
        raise InputError(f"{folder}: holds several recordings; choose one of {_listing(found)}")
    return found[0]


def _recordings_in(folder: Path, depth: int) -> list[Path]:
    if _is_kitti(folder) or (folder / "velodyne_points" / "data").is_dir() or files_in(folder, *_STREAMS):
        return [folder]
    clouds = clouds_in(folder)
    if len(clouds) > 1:
        return [folder]
    inner = sorted(f for f in folder.iterdir() if f.is_dir() and f.name[0] != "." and f.name not in ("poses", "oxts"))
    below = [found for f in inner for found in _recordings_in(f, depth - 1)] if depth else []
    bags = [found for found in below if (found / "metadata.yaml").is_file()]
    if clouds and len(bags) == 1:
        warn(f"{folder}: reading the bag {bags[0].name}, not the single cloud {clouds[0].name}")
        return bags
    return [folder] if clouds else below


def _listing(paths: list[Path]) -> str:
    return ", ".join(map(str, paths[:6])) + (f" and {len(paths) - 6} more" if len(paths) > 6 else "")
