"""A recording as training sees it: matrices, poses and ground labels by index."""

import hashlib
from functools import cached_property
from pathlib import Path

import numpy as np

from ringodom.errors import InputError, warn
from ringodom.geometry.se3 import chain, invert, steps_of
from ringodom.io.recording import FileRecording
from ringodom.odometry.odometry import Odometry
from ringodom.odometry.tracker import Status
from ringodom.pipelines.trajectory import reference_of
from ringodom.progress import track
from ringodom.scan.sensor import Sensor

from .cache import MatrixCache, cached, digest, fingerprint

_LABELS_VERSION = 3  # of the registration that makes pose labels
_MAX_CORRECTION = 0.3  # metres a step


class Sequence:
    """With `refine`, or with no reference, poses come from registration."""

    def __init__(
        self, name: str, recording: FileRecording, sensor: Sensor, cache: Path, refine: bool, training: bool
    ) -> None:
        self.name = name
        self.recording = recording
        self.sensor = sensor
        self.cache = cache
        self.training = training
        self._refine = refine
        self._matrices: dict[int, MatrixCache] = {}

    def __len__(self) -> int:
        return len(self.recording)

    def part(self, start: int, end: int) -> "Sequence":
        return _Part(self, start, end)

    @cached_property
    def fingerprints(self) -> frozenset[str]:
        """One for each scan, the same under any name and in any copy."""
        return frozenset(filter(None, map(fingerprint, self.recording.files)))

    def matrices(self, columns: int) -> MatrixCache:
        if columns not in self._matrices:
            self._matrices[columns] = MatrixCache(self.recording, self.sensor, columns, self.cache)
        return self._matrices[columns]

    @cached_property
    def labelled(self) -> list[int]:
        """The scans that have a label file."""
        return [index for index in range(len(self)) if self.recording.label_file(index)]

    @cached_property
    def poses(self) -> np.ndarray:
        if len(self) < 2:
            raise InputError(f"{self.recording.path}: odometry needs two scans or more")
        reference = reference_of(self.recording) if self._refine else self.recording.reference()
        if reference is not None and not self._refine:
            return reference
        start = None if reference is None else hashlib.sha256(reference.round(6).tobytes()).hexdigest()
        name = digest(_LABELS_VERSION, self.sensor.to_dict(), start, files=self.recording.files)
        return np.array(cached(self.cache / "poses" / f"{name}.npy", lambda: self._register(reference)))

    def motion(self, previous: int, current: int) -> np.ndarray:
        return invert(self.poses[previous]) @ self.poses[current]

    def _register(self, reference: np.ndarray | None) -> np.ndarray:
        """A reference is noisy but never lost, so it stands in wherever registration is unsure or far from it."""
        odometry = Odometry(self.sensor, threads=1)
        steps = [odometry.step(scan) for scan in track(self.recording, f"Registering {self.name}", len(self))]
        motions = steps_of(np.array([step.T_world_sensor for step in steps]))
        doubtful = np.array([step.status is not Status.TRACKING for step in steps[1:]])
        if reference is not None:
            known = steps_of(reference)
            doubtful |= np.linalg.norm(motions[:, :3, 3] - known[:, :3, 3], axis=1) > _MAX_CORRECTION
            motions[doubtful] = known[doubtful]
        elif doubtful.any():
            warn(f"{self.recording.path}: registration was unsure of {doubtful.sum()} of {len(motions)} labels")
        return chain(motions)


class _Part(Sequence):
    """Consecutive scans of a sequence. The whole is registered, so that no part starts without a map."""

    def __init__(self, whole: Sequence, start: int, end: int) -> None:
        recording = whole.recording.only(list(range(start, end)))
        name = f"{whole.name}[{start}:{end}]"
        super().__init__(name, recording, whole.sensor, whole.cache, refine=False, training=whole.training)
        self._whole = whole
        self._scans = slice(start, end)

    @cached_property
    def poses(self) -> np.ndarray:
        return self._whole.poses[self._scans]
