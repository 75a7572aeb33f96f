"""A recording as training sees it: matrices, poses and ground labels by index."""

import hashlib
from functools import cached_property
from pathlib import Path

import numpy as np

from ringodom.errors import InputError
from ringodom.geometry.se3 import invert, renormalised, steps_of
from ringodom.io.recording import FileRecording
from ringodom.progress import track
from ringodom.scan.sensor import Sensor

from .cache import MatrixCache, cached, digest

_LABELS_VERSION = 1  # of the registration that makes pose labels


class Sequence:
    """With `refine`, poses come from registration, which starts from the reference. With no reference they always do."""

    def __init__(self, name: str, recording: FileRecording, sensor: Sensor, cache: Path, refine: bool) -> None:
        self.name, self.recording, self.sensor = name, recording, sensor
        self._folder, self._refine = cache, refine
        self._matrices: dict[int, MatrixCache] = {}

    def __len__(self) -> int:
        return len(self.recording)

    def matrices(self, columns: int) -> MatrixCache:
        if columns not in self._matrices:
            self._matrices[columns] = MatrixCache(self.recording, self.sensor, columns, self._folder)
        return self._matrices[columns]

    @cached_property
    def poses(self) -> np.ndarray:
        if len(self) < 2:
            raise InputError(f"{self.recording.path}: odometry needs two scans or more")
        reference = self.recording.reference()
        if reference is not None and not self._refine:
            return reference
        start = None if reference is None else hashlib.sha256(reference.round(6).tobytes()).hexdigest()
        name = digest(_LABELS_VERSION, self.sensor.to_dict(), start, files=self.recording.files)
        return np.array(cached(self._folder / "poses" / f"{name}.npy", lambda: self._register(reference)))

    def motion(self, previous: int, current: int) -> np.ndarray:
        return invert(self.poses[previous]) @ self.poses[current]

    def _register(self, reference: np.ndarray | None) -> np.ndarray:
        from ringodom.registration.local_map import LocalMap
        from ringodom.registration.sampling import surface_features
        from ringodom.scan.encoder import encode
        from ringodom.scan.surface import normals_of

        local, poses, steps = LocalMap(), [], steps_of(reference)
        for i, scan in enumerate(track(self.recording, "Registering", len(self))):
            m = encode(scan, self.sensor, 1080)
            f = surface_features(m.vertices, *normals_of(m), 0.4)
            rr = np.linalg.norm(f.points, axis=1)
            f.attributes[:, 3] *= rr**4 / (rr**4 + 20**4) * np.where(np.abs(f.attributes[:, 2]) > 0.8, 0.2, 1)
            poses.append(renormalised(local.register(f, poses[-1] @ steps[i - 1]).T_target_source) if i else np.eye(4))
            local.update(f, poses[-1])
        return np.array(poses)
