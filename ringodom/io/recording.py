"""What every recording offers, whatever its format."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ringodom.errors import InputError, warn
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.imu import Imu
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor


class Recording(ABC):
    """Scans in time order. Iterating reads them one at a time, and can be done again."""

    live = False  # a stream, which can be read only once

    def __init__(self, path: Path, format: str) -> None:
        self.path = path
        self.format = format
        self.sensor: Sensor | None = None  # where the recording says
        self.labels: Path | None = None  # a folder of label files, if they are not beside the scans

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
        self.files, self.times, self._read = files, times, read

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
        return (self[index] for index in range(0, len(self), step))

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
        files, times = [self.files[i] for i in indices], None if self.times is None else self.times[indices]
        part = FileRecording(self.path, self.format, files, self._read, times)
        part.sensor, part.labels = self.sensor, self.labels
        return part


def find_label_file(stem: str, *folders: Path) -> Path | None:
    candidates = (folder / f"{stem}{suffix}" for folder in folders for suffix in (".label", ".ann"))
    return next((file for file in candidates if file.is_file()), None)


def files_in(folder: Path, *suffixes: str) -> list[Path]:
    """The folder's visible files with these suffixes in any case, scan_2 before scan_10."""
    files = [f for f in folder.iterdir() if f.name.lower().endswith(suffixes) and f.name[0] != "." and f.is_file()]
    return sorted(files, key=lambda f: [int(p) if p.isdigit() else p for p in re.split(r"([0-9]+)", f.name.lower())])
