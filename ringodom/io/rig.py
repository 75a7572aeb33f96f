"""Several LiDARs as one recording of multiframes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ringodom.errors import InputError, OptionError, warn
from ringodom.geometry.se3 import invert
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.imu import Imu
from ringodom.scan.scan import Scan

from .bag import Bag
from .recording import Recording
from .trajectory import read_trajectory

_MAX_LAG = 0.07  # seconds between scans that still make one multiframe


class Rig(Recording):
    """The first recording's scans, each with the scans nearest in time of the others as its companions."""

    def __init__(self, first: Recording, others: Sequence[Recording], extrinsics: np.ndarray) -> None:
        if any(recording.live for recording in (first, *others)):
            raise OptionError("several LiDARs must be read from recordings, not live")
        super().__init__(first.path, first.format)
        self.first = first
        self.sensor = first.sensor
        self.frames = first.frames
        self._others = others
        self._extrinsics = extrinsics

    def __iter__(self) -> Iterator[Scan]:
        followers = [_Follower(other) for other in self._others]
        for scan in self.first:
            found = [follower.nearest(scan) for follower in followers]
            yield replace(scan, companions=tuple(zip(found, self._extrinsics, strict=True)))

    @property
    def count(self) -> int | None:
        return self.first.count

    def stem(self, index: int) -> str:
        return self.first.stem(index)

    def reference(self) -> np.ndarray | None:
        return self.first.reference()

    def camera(self) -> np.ndarray | None:
        return self.first.camera()

    def imu(self) -> Imu | None:
        return self.first.imu()

    def gnss(self) -> Gnss | None:
        return self.first.gnss()

    def transform_to(self, frame: str) -> np.ndarray:
        return self.first.transform_to(frame)


def extrinsics_from_tf(first: Recording, others: Sequence[Recording]) -> np.ndarray:
    """`T_first_other` for each other LiDAR, from the static transforms of the first one's bag."""
    if not isinstance(first, Bag) or not all(isinstance(other, Bag) for other in others):
        raise OptionError("--with needs --extrinsics, unless the LiDARs are in a bag whose TF joins them")
    try:
        return np.array([invert(first.transform_to(other.frame)) for other in others if isinstance(other, Bag)])
    except InputError as error:
        raise InputError(f"{error}; give --extrinsics") from error


def read_extrinsics(path: str | Path, count: int) -> np.ndarray:
    """`T_first_other` for each other LiDAR, one a line, in any form of a trajectory."""
    extrinsics = read_trajectory(path)
    if not extrinsics.oriented:
        raise InputError(f"{path}: holds positions only; extrinsics need rotations too")
    if len(extrinsics.poses) != count:
        raise InputError(f"{path}: holds {len(extrinsics.poses)} poses for {count} other LiDARs")
    return extrinsics.poses


class _Follower:
    """Walks through a recording in step with another. Without timestamps, scans pair off in order."""

    def __init__(self, recording: Recording) -> None:
        self._path = recording.path
        self._scans = iter(recording)
        self._warned = False
        self._now = next(self._scans, None)
        self._next = next(self._scans, None)

    def nearest(self, scan: Scan) -> Scan:
        found = self._now
        if found is not None and (scan.timestamp is None or found.timestamp is None):
            self._advance()
            return found
        while self._lag(self._next, scan) < self._lag(self._now, scan):
            self._advance()
        if self._now is not None and self._lag(self._now, scan) < _MAX_LAG:
            return self._now
        if not self._warned:
            self._warned = True
            warn(f"{self._path}: has no scan at the time of {scan.name}; going on without it where it has none")
        return Scan.from_points(np.zeros((0, 4)), scan.timestamp)

    def _advance(self) -> None:
        self._now = self._next
        self._next = next(self._scans, None)

    @staticmethod
    def _lag(one: Scan | None, other: Scan) -> float:
        return (
            np.inf
            if one is None or one.timestamp is None or other.timestamp is None
            else abs(one.timestamp - other.timestamp)
        )
