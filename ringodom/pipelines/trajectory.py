"""A trajectory as it is collected, and the files that are written of it."""

from array import array
from pathlib import Path
from typing import Any

import numpy as np

from ringodom.errors import InputError, warn
from ringodom.evaluation.score import Paired, score
from ringodom.files import write_array, write_json
from ringodom.geometry.se3 import conjugate
from ringodom.io.recording import Recording
from ringodom.io.trajectory import write_kitti, write_tum
from ringodom.odometry.estimator import Step
from ringodom.odometry.tracker import Status

from .common import FORMAT_VERSION, timing

FILES = ("poses.npy", "poses_*.txt", "steps.npy", "trajectory.png", "errors.png", "metrics.json", "settings.json")
_STATUSES = list(Status)
_STEP = np.dtype([("timestamp", "f8"), ("status", "U10"), ("confidence", "f4"), ("covariance", "f4", (6, 6))])


class Trace:
    """Steps as bare numbers, 448 bytes each."""

    def __init__(self) -> None:
        self._numbers = array("d")

    def __len__(self) -> int:
        return len(self._numbers) // 56

    def add(self, step: Step, seconds: float) -> None:
        scalars = [step.timestamp, _STATUSES.index(step.status), step.confidence, seconds]
        self._numbers.frombytes(
            np.concatenate([scalars, step.T_world_sensor.ravel(), step.covariance.ravel()]).tobytes()
        )

    @property
    def _table(self) -> np.ndarray:
        return np.array(self._numbers).reshape(-1, 56)

    @property
    def poses(self) -> np.ndarray:
        return self._table[:, 4:20].reshape(-1, 4, 4)

    @property
    def seconds(self) -> np.ndarray:
        return self._table[:, 3]

    @property
    def steps(self) -> np.ndarray:
        table, steps = self._table, np.zeros(len(self), _STEP)
        steps["timestamp"], steps["status"] = table[:, 0], np.array(_STATUSES)[table[:, 1].astype(int)]
        steps["confidence"], steps["covariance"] = table[:, 2], table[:, 20:].reshape(-1, 6, 6)
        return steps


def reference_of(recording: Recording, every: int = 1) -> np.ndarray | None:
    """The ground truth, if it is there and usable. A job runs without it."""
    try:
        reference = recording.reference()
    except InputError as error:
        warn(f"{error}; going on without the reference")
        return None
    return None if reference is None else reference[::every]


def write_trajectory(
    out: Path,
    recording: Recording,
    poses: np.ndarray,
    trace: Trace,
    reference: np.ndarray | None,
    extra: dict[str, Any],
) -> dict[str, Any]:
    """Write the poses, then their scores, then the pictures: the most valuable first, in case the disk fills."""
    from ringodom.evaluation.plots import error_figure, save_figure, trajectory_figure

    steps = trace.steps
    write_array(out / "poses.npy", poses)
    write_tum(out / "poses_tum.txt", steps["timestamp"], poses)
    write_array(out / "steps.npy", steps)
    camera = recording.camera()
    write_kitti(out / "poses_kitti.txt", poses if camera is None else conjugate(camera, poses))
    metrics = {
        "format_version": FORMAT_VERSION,
        "scans": len(poses),
        "kitti_frame": "sensor" if camera is None else "camera",
        "path_m": float(np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1).sum()),
        "status": {status.value: int((steps["status"] == status).sum()) for status in Status},
        "time": timing(trace.seconds),
    } | extra
    reference = None if reference is None or len(poses) < 2 else reference[: len(poses)]
    if reference is not None:
        metrics |= score(Paired(poses, reference))
    write_json(out / "metrics.json", metrics)
    save_figure(out / "trajectory.png", trajectory_figure(poses, reference, recording.path.name))
    if reference is not None:
        save_figure(out / "errors.png", error_figure(poses, reference, recording.path.name))
    return metrics
