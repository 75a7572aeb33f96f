"""From the names in `data.train`, `data.val` and `data.test` to recordings."""

import re
import shutil
import uuid
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ringodom.errors import InputError, OptionError
from ringodom.io.kitti import KittiDrive, KittiSequence, raw_roots
from ringodom.io.recording import FileRecording
from ringodom.io.sensor_file import find_sensor
from ringodom.simulation.drive import SIMULATOR_VERSION, Drive
from ringodom.simulation.scenario import Scenario

from .cache import digest

SIMULATED = "simulated/"


def open_source(name: str, root: Path | None, raw_root: Path | None, cache: Path) -> FileRecording:
    """A name is a KITTI sequence (`04`), a raw drive (`0013`), `simulated/SEED[/SENSOR[/METRES]]`, or a path."""
    if name.startswith(SIMULATED):
        return _simulated(name, cache)
    if root is not None and (root / "sequences" / name).is_dir():
        return KittiSequence(root / "sequences" / name)
    if re.fullmatch(r"(\d{4}_\d\d_\d\d_drive_)?\d{4}(_sync)?", name):
        roots = [raw_root] if raw_root else [root, *raw_roots(root)] if root else []
        pattern = f"*{name.removesuffix('_sync')}_sync"
        drives = sorted({drive for base in roots for way in (pattern, f"*/{pattern}") for drive in base.glob(way)})
        if len(drives) > 1:
            raise OptionError(f"drive {name} exists on several days; give its full name, such as {drives[0].name}")
        if drives:
            return KittiDrive(drives[0])
    path = (root or Path()) / Path(name).expanduser()
    if not path.exists():
        raise InputError(f"{root or Path.cwd()}: holds no sequence, drive or recording {name!r}; check data.root")
    return KittiSequence(path)


def _simulated(name: str, cache: Path) -> KittiSequence:
    """Each seed has its own town, speed and mounting height."""
    if not (parts := re.fullmatch(SIMULATED + r"(\d+)(?:/([\w-]+)(?:/(\d+))?)?", name)):
        raise OptionError(f"{name!r} is not of the form simulated/SEED[/SENSOR[/METRES]]")
    seed, sensor, rng = int(parts[1]), find_sensor(parts[2] or "kitti"), np.random.default_rng(int(parts[1]))
    height = 1.73 if sensor.name == "kitti" else rng.uniform(0.8, 2.2)
    scenario = Scenario(seed, float(parts[3] or 60), rng.uniform(8, 26), stops=seed % 4 == 0, mount_height=height)
    root = cache / "simulated" / digest(SIMULATOR_VERSION, asdict(scenario), sensor.to_dict())
    if not root.exists():
        partial = root.with_name(f".{uuid.uuid4().hex[:12]}.partial")
        try:
            Drive(scenario, sensor).write(partial)
            partial.rename(root)
        except OSError:
            if not root.exists():  # otherwise another process has just written the same drive
                raise
        finally:
            shutil.rmtree(partial, ignore_errors=True)
    return KittiSequence(root / "sequences" / "00")
