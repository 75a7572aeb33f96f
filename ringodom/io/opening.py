"""Telling what kind of recording a path is."""

from pathlib import Path

from ringodom.errors import InputError, OptionError, warn
from ringodom.navigation.imu import Imu

from .bag import Bag
from .clouds import READERS, clouds_in, name_pattern, open_clouds
from .imu import read_imu
from .kitti import KittiDrive, KittiSequence
from .pcap import Capture
from .recording import Recording, files_in
from .udp import LiveSensor

_CAPTURES, _BAGS = (".pcap", ".pcapng"), (".bag", ".mcap", ".db3")
_DEPTH = 3  # folders looked down through for a recording


def open_recording(path: str | Path, topic: str | None = None) -> Recording:
    """A file, a folder, or `udp://HOST:PORT`. `topic` picks among a bag's clouds, or among a capture's sensors."""
    if str(path).startswith("udp://"):
        return LiveSensor(str(path))
    path = Path(path).expanduser()
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    recording = _open_folder(_find(path), topic) if path.is_dir() else _open_files(path, [path], topic)
    if topic is not None and not isinstance(recording, Bag | Capture):
        raise OptionError(f"{path}: is not a bag or a capture, so it has no topics")
    return recording


def open_imu(source: str, recording: Recording) -> Imu | None:
    """The IMU for a recording's scans: a log, one of its bag's topics, or the KITTI raw data that it was cut from."""
    path = Path(source).expanduser()
    if isinstance(recording, Bag) and not path.exists():
        return recording.imu(source)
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


def _open_files(path: Path, files: list[Path], topic: str | None) -> Recording:
    suffix = files[0].suffix.lower()
    if suffix in _CAPTURES:
        return Capture(path, files, topic)
    if suffix in _BAGS:
        return Bag(path, files, topic)
    if suffix in READERS:
        return open_clouds(path, files)
    raise InputError(f"{path}: is of no known format; those are {', '.join([*READERS, *_CAPTURES, *_BAGS])}")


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
    if (folder / "metadata.yaml").is_file() and files_in(folder, ".db3", ".zstd"):
        return Bag(folder, [folder], topic)
    if parts := files_in(folder, *_CAPTURES, *_BAGS):
        if len({name_pattern(part) for part in parts}) > 1:
            raise InputError(f"{folder}: holds several recordings; choose one of {_listing(parts)}")
        return _open_files(folder, parts, topic)
    return _open_files(folder, clouds_in(folder), topic)


def _is_kitti(folder: Path) -> bool:
    """Other data sets borrow the folder's name, so it needs one of KITTI's own files or its numbering as well."""
    signs = [folder / name for name in ("calib.txt", "times.txt", "poses.txt", "labels", "sensor.yaml")]
    numbered = folder.absolute().parent.name == "sequences"
    scans = folder / "velodyne"
    return scans.is_dir() and (numbered or any(map(Path.exists, signs))) and bool(files_in(scans, ".bin"))


def _find(folder: Path) -> Path:
    """The folder itself, or the only recording below it."""
    found = _recordings_in(folder, _DEPTH)
    if not found:
        raise InputError(f"{folder}: holds no scans of a known format")
    if len(found) > 1:
        raise InputError(f"{folder}: holds several recordings; choose one of {_listing(found)}")
    return found[0]


def _recordings_in(folder: Path, depth: int) -> list[Path]:
    if (
        _is_kitti(folder)
        or (folder / "velodyne_points" / "data").is_dir()
        or files_in(folder, *_CAPTURES, *_BAGS, ".zstd")
    ):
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
