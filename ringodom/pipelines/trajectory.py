"""A trajectory as it is collected, and the files that are written of it."""

from pathlib import Path
from typing import Any

import numpy as np

from ringodom.errors import InputError, warn
from ringodom.evaluation.score import Paired, score
from ringodom.files import write_array, write_json
from ringodom.geometry.se3 import adjoint, conjugate
from ringodom.io.recording import Recording
from ringodom.io.trajectory import write_kitti, write_tum
from ringodom.odometry.estimator import Step
from ringodom.odometry.tracker import Status

from .common import FORMAT_VERSION, timing

CAUSAL_POSES = "poses_causal.npy"
_POSE_FILES = ("poses.npy", "poses_*.txt", CAUSAL_POSES)
FILES = (*_POSE_FILES, "steps.npy", "trajectory.png", "errors.png", "metrics.json", "settings.json")
_STATUSES = list(Status)
_STEP = np.dtype([("timestamp", "f8"), ("status", "U10"), ("confidence", "f4"), ("covariance", "f4", (6, 6))])
_RECORD = np.dtype(
    [
        ("timestamp", "f8"),
        ("status", "u1"),
        ("confidence", "f4"),
        ("track", "i4"),
        ("seconds", "f8"),
        ("pose", "f8", (4, 4)),
        ("covariance", "f4", (6, 6)),
    ]
)


class Trace:
    """Steps as packed records, so that hours of them take little memory."""

    def __init__(self) -> None:
        self._packed = bytearray()

    def __len__(self) -> int:
        return len(self._packed) // _RECORD.itemsize

    def add(self, step: Step, seconds: float) -> None:
        status = _STATUSES.index(step.status)
        record = (step.timestamp, status, step.confidence, step.track, seconds, step.T_world_sensor, step.covariance)
        self._packed += np.array(record, _RECORD).tobytes()

    def with_steps(self, steps: list[Step]) -> "Trace":
        """The trace of the same scans with other results."""
        trace = Trace()
        for step, seconds in zip(steps, self.seconds, strict=True):
            trace.add(step, seconds)
        return trace

    @property
    def poses(self) -> np.ndarray:
        return self._field("pose")

    @property
    def seconds(self) -> np.ndarray:
        return self._field("seconds")

    @property
    def track_starts(self) -> list[int]:
        """The steps whose scans begin a new track. That shows one step later, when the next scan fits to them."""
        return np.flatnonzero(np.diff(self._field("track"))).tolist()

    @property
    def steps(self) -> np.ndarray:
        steps = np.zeros(len(self), _STEP)
        for name in ("timestamp", "confidence", "covariance"):
            steps[name] = self._field(name)
        steps["status"] = np.array(_STATUSES)[self._field("status")]
        return steps

    def _field(self, name: str) -> np.ndarray:
        return np.frombuffer(self._packed, _RECORD)[name].copy()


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
    every: int = 1,
    frame: str | None = None,
) -> dict[str, Any]:
    """Write the poses, then their scores, then the pictures: the most valuable first, in case the disk fills.

    With `frame`, they are the poses of that frame of the recording's TF tree, and not the cloud's.
    """
    from ringodom.evaluation.plots import error_figure, save_figure, trajectory_figure

    steps = trace.steps
    if frame is not None:
        T_frame_cloud = recording.transform_to(frame)
        poses = conjugate(T_frame_cloud, poses)
        steps["covariance"] = adjoint(T_frame_cloud) @ steps["covariance"] @ adjoint(T_frame_cloud).T
    write_array(out / "poses.npy", poses)
    write_tum(out / "poses_tum.txt", steps["timestamp"], poses)
    write_array(out / "steps.npy", steps)
    camera = recording.camera()
    kitti_poses = poses if camera is None else conjugate(camera, poses)
    write_kitti(out / "poses_kitti.txt", kitti_poses)
    numbers = np.arange(len(poses)) * every if recording.frames is None else recording.frames[::every][: len(poses)]
    if not np.array_equal(numbers, np.arange(len(poses))):  # a line's place would not tell its frame
        write_kitti(out / "poses_frames.txt", kitti_poses, numbers)
    metrics = {
        "format_version": FORMAT_VERSION,
        "scans": len(poses),
        "pose_frame": frame,
        "kitti_frame": "sensor" if camera is None else "camera",
        "path_m": float(np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1).sum()),
        "status": {status.value: int((steps["status"] == status).sum()) for status in Status},
        "not_tracking": _runs_of(steps["status"] != Status.TRACKING),
        "new_tracks_at": trace.track_starts,
        "time": timing(trace.seconds),
    } | extra
    reference = None if reference is None or len(poses) < 2 else reference[: len(poses)]
    if reference is not None:
        metrics |= score(Paired(poses, reference))
    write_json(out / "metrics.json", metrics)
    save_figure(
        out / "trajectory.png",
        trajectory_figure(poses, reference, recording.path.name, steps["status"], trace.track_starts),
    )
    if reference is not None:
        save_figure(out / "errors.png", error_figure(poses, reference, recording.path.name))
    return metrics


def _runs_of(mask: np.ndarray) -> list[list[int]]:
    """The first and the last index of each run of true values."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return (changes.reshape(-1, 2) - [0, 1]).tolist()
