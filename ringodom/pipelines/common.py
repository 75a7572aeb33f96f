"""What the jobs share: reading ahead, making room for results, and stopping early without loss."""

import itertools
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ringodom.config import Config
from ringodom.errors import InputError, OptionError
from ringodom.files import write_json
from ringodom.io.recording import Recording
from ringodom.io.sensor_file import find_sensor
from ringodom.progress import track
from ringodom.scan.locator import SensorLocator
from ringodom.scan.recognition import MIN_POINTS
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

FORMAT_VERSION = 1  # of a folder of results
_RECOGNITION_SCANS = 3


def scans_of(recording: Recording, every: int = 1, label: str = "Scans", ahead: bool = True) -> Iterator[Scan]:
    """The scans under a progress bar, read on another thread while the last one is worked on."""
    if every < 1:
        raise OptionError(f"--every must be 1 or more, not {every}")
    if recording.live:
        return recording.every(every)
    total = recording.count and len(range(0, recording.count, every))
    return track(_read_ahead(recording.every(every)) if ahead else recording.every(every), label, total)


def sensor_of(recording: Recording, chosen: str | Path | Sensor | None = None) -> Sensor | None:
    """The chosen sensor, the recording's own, or that of its first scans. None if that must wait for a live stream.

    A recording of raw packets is decoded as the chosen one from then on.
    """
    if chosen is not None:
        sensor = find_sensor(chosen)
        recording.use_sensor(chosen)
        return sensor
    if recording.live:
        return recording.sensor
    # A recording's own sensor is checked too: other data sets borrow KITTI's layout.
    locator = SensorLocator()
    usable = (scan for scan in recording if locator.locate(scan).usable)
    seen = list(itertools.islice(usable, 1 if recording.sensor else _RECOGNITION_SCANS))
    if not seen and recording.sensor is None:
        raise InputError(f"{recording.path}: has no scan with {MIN_POINTS} valid points or more")
    return locator.sensor or recording.sensor


def make_room(out: Path, *patterns: str) -> None:
    """Move the results of an earlier run, the entries that match the patterns, into `out/previous/N`."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file, not a folder")
    out.mkdir(parents=True, exist_ok=True)
    if earlier := {entry for pattern in patterns for entry in out.glob(pattern)}:
        place = next(p for number in itertools.count(1) if not (p := out / "previous" / str(number)).exists())
        place.mkdir(parents=True)
        for entry in earlier:
            entry.rename(place / entry.name)
        print(f"Earlier results moved to {place}", file=sys.stderr)


def write_settings(
    out: Path, recording: Recording, sensor: Sensor | None, config: Config | None, inputs: dict[str, Any]
) -> None:
    """`inputs` are the job's own options. `--config` takes this file, and then uses its `config`."""
    about = {"format_version": FORMAT_VERSION, "ringodom": version("ringodom"), "input": str(recording.path)}
    used = {"sensor": sensor and sensor.to_dict(), "config": config and config.to_dict()}
    write_json(out / "settings.json", about | inputs | used)


def timing(seconds: Iterable[float]) -> dict[str, float]:
    median, slow = 1e3 * np.quantile(np.fromiter(seconds, float), [0.5, 0.99])
    return {"median_ms": float(median), "p99_ms": float(slow)}


@contextmanager
def terminate_like_ctrl_c() -> Iterator[None]:
    """Service managers stop a program with SIGTERM; it should save its work then too."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


def _read_ahead(scans: Iterator[Scan]) -> Iterator[Scan]:
    with ThreadPoolExecutor(1) as reader:
        waiting = deque(reader.submit(next, scans, None) for _ in range(2))
        while (scan := waiting.popleft().result()) is not None:
            waiting.append(reader.submit(next, scans, None))
            yield scan
