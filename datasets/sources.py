"""From the names in `data.train`, `data.val` and `data.test` to recordings."""

import re
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from ringodom.errors import InputError, OptionError, warn
from ringodom.files import atomic_folder, write_array
from ringodom.io.clouds import cloud_fields, open_clouds
from ringodom.io.fields import records_of
from ringodom.io.kitti import KittiDrive, KittiSequence, raw_roots
from ringodom.io.opening import open_recording
from ringodom.io.recording import FileRecording, Recording, files_in
from ringodom.io.sensor_file import find_sensor
from ringodom.io.text import write_table
from ringodom.progress import track
from ringodom.simulation.drive import SIMULATOR_VERSION, Drive
from ringodom.simulation.scenario import Scenario

from .cache import digest
from .places import PLACES_VERSION, write_places

SIMULATED = "simulated/"


def open_source(name: str, root: Path | None, raw_root: Path | None, cache: Path) -> FileRecording:
    """A name is a KITTI sequence (`04`), a raw drive (`0013`), a simulated recording, or a path."""
    if places := re.fullmatch(SIMULATED + r"places/([1-9]\d*)(?:/([\w-]+))?", name):
        return _simulated_places(int(places[1]), places[2] or "kitti", cache)
    if name.startswith(SIMULATED):
        return _simulated(name, cache)
    if root is not None and (root / "sequences" / name).is_dir():
        return KittiSequence(root / "sequences" / name)
    if re.fullmatch(r"(\d{4}_\d\d_\d\d_drive_)?\d{4}(_sync)?", name):
        drives = _drives(name, root, raw_root)
        if len(drives) > 1:
            raise OptionError(f"drive {name} exists on several days; give its full name, such as {drives[0].name}")
        if drives:
            return KittiDrive(drives[0])
    path = (root or Path()) / Path(name).expanduser()
    if not path.exists():
        raise InputError(f"{root or Path.cwd()}: holds no sequence, drive or recording {name!r}; check data.root")
    recording = open_recording(path)
    return recording if isinstance(recording, FileRecording) else _unpacked(recording, cache)


def name_of_number(number: int, root: Path | None, raw_root: Path | None) -> str:
    """The sequence that an unquoted name stands for. YAML reads 05 and 0005 as 5, and 11 and 0013 (octal) as 11."""
    sequence = f"{number:02d}"
    drive = f"{number:04o}"
    if _drives(drive, root, raw_root):
        raise OptionError(f"a recording's name was read as the number {number}; quote it as '{sequence}' or '{drive}'")
    warn(f"a recording's name was read as the number {number}, and is taken for '{sequence}'; put names in quotes")
    return sequence


def _drives(name: str, root: Path | None, raw_root: Path | None) -> list[Path]:
    roots = [raw_root] if raw_root else [root, *raw_roots(root)] if root else []
    pattern = f"*{name.removesuffix('_sync')}_sync"
    return sorted({drive for base in roots for way in (pattern, f"*/{pattern}") for drive in base.glob(way)})


def _unpacked(recording: Recording, cache: Path) -> FileRecording:
    """A bag or a capture can only be read in order, so its scans are copied into files once."""
    parts = sorted(file for file in [recording.path, *recording.path.glob("*")] if file.is_file())
    folder = cache / "unpacked" / digest(files=parts)

    def unpack(partial: Path) -> None:
        stamps = []
        for index, scan in enumerate(track(recording, f"Unpacking {recording.path.name}")):
            extras = {
                name: values for name, values in (("ring", scan.ring), ("time", scan.times)) if values is not None
            }
            write_array(partial / f"{index:06d}.npy", records_of(cloud_fields(scan.xyzi) | extras))
            stamps.append([scan.timestamp])
        write_table(partial / "times.txt", np.array(stamps))

    _make_once(folder, unpack)
    return open_clouds(folder, files_in(folder, ".npy"))


def _make_once(folder: Path, write: Callable[[Path], object]) -> None:
    if not folder.exists():
        try:
            with atomic_folder(folder) as partial:
                write(partial)
        except OSError:
            if not folder.exists():  # otherwise another process has just made the same
                raise


def _simulated(name: str, cache: Path) -> KittiSequence:
    """Each seed has its own town, speed and mounting height."""
    parts = re.fullmatch(SIMULATED + r"(\d+)(?:/([\w-]+)(?:/(\d+))?)?", name)
    if not parts:
        raise OptionError(
            f"{name!r} is not of the form simulated/SEED[/SENSOR[/METRES]] or simulated/places/COUNT[/SENSOR]"
        )
    seed = int(parts[1])
    sensor = find_sensor(parts[2] or "kitti")
    rng = np.random.default_rng(seed)
    height = 1.73 if sensor.name == "kitti" else rng.uniform(0.8, 2.2)
    scenario = Scenario(seed, float(parts[3] or 60), rng.uniform(8, 26), stops=seed % 4 == 0, mount_height=height)
    root = cache / "simulated" / digest(SIMULATOR_VERSION, asdict(scenario), sensor.to_dict())
    _make_once(root, lambda partial: Drive(scenario, sensor).write(partial))
    return KittiSequence(root / "sequences" / "00")


def _simulated_places(count: int, sensor_name: str, cache: Path) -> KittiSequence:
    sensor = replace(find_sensor(sensor_name), sweep=None)
    root = cache / "simulated" / digest(SIMULATOR_VERSION, PLACES_VERSION, count, sensor.to_dict())
    _make_once(root, lambda partial: write_places(partial, count, sensor))
    return KittiSequence(root / "sequences" / "00")
