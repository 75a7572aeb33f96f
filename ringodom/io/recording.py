"""What every recording offers, whatever its format."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ringodom.errors import InputError, OptionError, warn
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.imu import Imu
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor
from ringodom.scan.timing import UnusableTimesError, point_times

from .clock import Stamped, scan_times


class Recording(ABC):
    """Scans in time order. Iterating reads them one at a time, and can be done again."""

    live = False  # a stream, which can be read only once

    def __init__(self, path: Path, format: str) -> None:
        self.path = path
        self.format = format
        self.sensor: Sensor | None = None  # where the recording says
        self.labels: Path | None = None  # a folder of label files, if they are not beside the scans
        self.frames: np.ndarray | None = None  # the scans' numbers, where their files are numbered
        self._warned: set[str] = set()

    @abstractmethod
    def __iter__(self) -> Iterator[Scan]: ...

    def every(self, step: int) -> Iterator[Scan]:
        return islice(self, 0, None, step)

    @property
    def count(self) -> int | None:
        """The number of scans, where it is known without reading them."""
        return None

    def reference(self) -> np.ndarray | None:
        """Ground-truth poses, one a scan, in the first scan's sensor frame."""
        return None

    def camera(self) -> np.ndarray | None:
        """KITTI's `Tr`, T_camera_sensor."""
        return None

    def imu(self) -> Imu | None:
        """The recording's own IMU, in the sensor's frame."""
        return None

    def gnss(self) -> Gnss | None:
        return None

    def use_sensor(self, chosen: str | Path | Sensor) -> None:  # noqa: B027
        """Tell a reader of raw packets which model or calibration file the user chose. Others need not know."""

    def transform_to(self, frame: str) -> np.ndarray:
        """`T_frame_cloud`, from the recording's static transforms."""
        raise OptionError(f"{self.path}: is not a bag, so it has no transform to the frame {frame!r}")

    def _unit_details(self) -> dict[str, Any]:
        """For readers of raw packets, which know the unit from its calibration whatever its points show."""
        return {"sensor": self.sensor.name, "beams": self.sensor.beams} if self.sensor else {}

    def warn_once(self, message: str) -> None:
        """A recording is read several times over, and has the same faults each time."""
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    def label_file(self, index: int) -> Path | None:
        return self.labels and find_label_file(self.stem(index), self.labels)

    def stem(self, index: int) -> str:
        """The name of this scan's masks and labels."""
        return f"{index:06d}"

    def details(self) -> dict[str, Any]:
        """What `ringodom info` tells of this format alone."""
        return {}


class FileRecording(Recording):
    """One file a scan. A file that cannot be read, among others that can, becomes an empty scan and a warning."""

    def __init__(
        self, path: Path, format: str, files: list[Path], read: Callable[[Path], Scan], times: np.ndarray | None = None
    ) -> None:
        super().__init__(path, format)
        self.files = files
        self.times = times
        self._read = read

    def __len__(self) -> int:
        return len(self.files)

    def __iter__(self) -> Iterator[Scan]:
        return self.every(1)

    def __getitem__(self, index: int) -> Scan:
        file = self.files[index]
        try:
            scan = self._read(file)
        except InputError as error:
            if len(self.files) == 1:
                raise
            warn(f"{error}; going on without this scan")
            scan = Scan.from_points(np.zeros((0, 4)))
        else:
            if not len(scan):
                warn(f"{file}: holds no points")
        timestamp = scan.timestamp if self.times is None else float(self.times[index])
        return replace(scan, timestamp=timestamp, sensor=self.sensor, name=str(file))

    def every(self, step: int) -> Iterator[Scan]:
        scans = (self[index] for index in range(0, len(self), step))
        return scans if self.times is not None else self._timed_by_points(scans)

    def _timed_by_points(self, scans: Iterator[Scan]) -> Iterator[Scan]:
        first = next(scans, None)
        if first is None:
            return
        if time_in_points(first) is None:
            yield first
            yield from scans
            return
        entries = (Stamped(scan, scan.name, time_in_points(scan)) for scan in chain([first], scans))
        for scan, time in scan_times(entries, self.warn_once):
            yield replace(scan, timestamp=time)

    @property
    def count(self) -> int:
        return len(self)

    def label_file(self, index: int) -> Path | None:
        file = self.files[index]
        places = [self.labels] if self.labels else (self.path / "labels", file.parent.parent / "labels", file.parent)
        return find_label_file(self.stem(index), *places)

    def stem(self, index: int) -> str:
        return self.files[index].stem.removesuffix(".pcd")

    def only(self, indices: list[int]) -> "FileRecording":
        """These scans alone, as plain files."""
        times = None if self.times is None else self.times[indices]
        part = FileRecording(self.path, self.format, [self.files[i] for i in indices], self._read, times)
        part.sensor = self.sensor
        part.labels = self.labels
        return part


def time_in_points(scan: Scan) -> float | None:
    """The middle of the sweep, if the points' times are on a clock and not counted from the scan's own start."""
    if scan.times is None:
        return None
    try:
        return point_times(replace(scan, timestamp=None)).middle
    except UnusableTimesError:
        return None


def find_label_file(stem: str, *folders: Path) -> Path | None:
    candidates = (folder / f"{stem}{suffix}" for folder in folders for suffix in (".label", ".ann"))
    return next((file for file in candidates if file.is_file()), None)


def files_in(folder: Path, *suffixes: str) -> list[Path]:
    """The folder's visible files with these suffixes in any case, scan_2 before scan_10."""
    files = [f for f in folder.iterdir() if f.name.lower().endswith(suffixes) and f.name[0] != "." and f.is_file()]
    return sorted(
        files,
        key=lambda f: [int(p) if p.isascii() and p.isdigit() else p for p in re.split(r"([0-9]+)", f.name.lower())],
    )
