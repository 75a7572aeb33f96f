"""The recordings that the benchmark finds."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ringodom import Scan
from ringodom.io.kitti import KittiDrive, KittiSequence, raw_roots
from ringodom.io.recording import FileRecording, Recording
from ringodom.scan.polar import to_polar
from ringodom.scan.rings import recover_rings


@dataclass
class Data:
    kitti: Path
    chosen: list[str] | None
    labelled: list[str]
    models: Path | None
    out: Path

    @cached_property
    def recordings(self) -> dict[str, FileRecording]:
        found: dict[str, FileRecording] = {
            f.parent.name: KittiSequence(f.parent) for f in sorted(self.kitti.glob("sequences/*/velodyne"))
        }
        for root in (self.kitti, *raw_roots(self.kitti)):
            found |= {f.name.split("_")[-2]: KittiDrive(f) for f in sorted(root.glob("*/*_drive_*_sync"))}
        return found

    @cached_property
    def drives(self) -> dict[str, FileRecording]:
        if self.chosen:
            return {name: self.recordings[name] for name in self.chosen}
        return {name: r for name, r in self.recordings.items() if len(r) >= 50 and r.reference() is not None}

    def among(self, *names: str) -> dict[str, FileRecording]:
        return {name: self.recordings[name] for name in names if name in self.recordings}

    def beside(self, path: str) -> Path | None:
        return place if (place := self.kitti.absolute().parent / path).exists() else None

    def model(self, name: str) -> Path | None:
        return file if self.models and (file := self.models / f"{name}.onnx").exists() else None


class InMemory(Recording):
    def __init__(self, scans: Iterable[Scan], name: str) -> None:
        super().__init__(Path(name), "memory")
        self._scans = list(scans)
        self.sensor = self._scans[0].sensor

    def __iter__(self) -> Iterator[Scan]:
        return iter(self._scans)


def every_nth_ring(scan: Scan, stride: int) -> np.ndarray:
    assert scan.sensor is not None
    return recover_rings(to_polar(scan.xyzi, scan.sensor), scan.sensor) % stride == 0
