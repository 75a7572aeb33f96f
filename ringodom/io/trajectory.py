"""Trajectories in the KITTI, TUM and EuRoC text forms, and as NumPy arrays."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ringodom.errors import InputError, reading, warn
from ringodom.files import atomic
from ringodom.geometry.se3 import pose
from ringodom.lazy import Rotation

from .columns import in_time_order, quaternion_columns, rotations_in, seconds_in, time_column
from .text import Table, read_table, write_table

MAX_FRAME_NUMBER = 10**8  # a larger whole number is a time


@dataclass(frozen=True)
class Trajectory:
    poses: np.ndarray  # (N, 4, 4)
    times: np.ndarray | None = None  # seconds
    frames: np.ndarray | None = None  # frame numbers, where the file gives them
    name: str = "trajectory"
    oriented: bool = True  # False where the file holds positions only; the rotations are then the identity


def read_trajectory(path: str | Path) -> Trajectory:
    """Rows of 12 or 16 matrix entries, or of time, position and quaternion; a frame number may lead either.

    Rows of time and position alone are a trajectory with no orientations.
    """
    path = Path(path)
    if path.suffix.lower() == ".npy":
        return _read_array(path)
    table = read_table(path)
    width = table.values.shape[1]
    quaternion = quaternion_columns(table)
    position = _position_columns(table)
    clock = time_column(table)
    if quaternion is not None:
        if position is None or set(position) & set(quaternion):
            position = list(range(min(quaternion) - 3, min(quaternion)))
        if position[0] < 0:
            raise InputError(f"{path}: has quaternions but no positions")
        if clock is None and min(position + quaternion) > 0:
            clock = 0
        return _from_vectors(table, clock, position, quaternion)
    if table.find("^lat", "^lon|^lng"):
        raise InputError(f"{path}: holds latitudes and longitudes; a trajectory needs x, y and z in metres")
    if width in (12, 13, 16, 17):
        return _from_matrices(table.require_finite())
    if width in (8, 9) and not table.find("roll|yaw"):
        return _from_vectors(table, width - 8, [-7, -6, -5], [-4, -3, -2, -1])
    if position is not None:
        return _from_vectors(table, clock, position, None)
    if width == 4 and (np.diff(table.values[:, 0]) > 0).sum() > 0.9 * (len(table.values) - 1):
        return _from_vectors(table, 0, [1, 2, 3], None)
    raise table.error(
        0, f"{width} values; a pose has 12 (KITTI) or 8 (TUM), or one more for a frame number, and a timed position 4"
    )


def write_kitti(path: str | Path, poses: np.ndarray, frames: np.ndarray | None = None) -> None:
    """With `frames`, each line begins with its frame number, as in KITTI-360."""
    rows = poses[:, :3].reshape(-1, 12)
    if frames is None:
        return write_table(path, rows)
    with atomic(path) as partial:
        np.savetxt(partial, np.column_stack([frames, rows]), ["%d"] + ["%.9f"] * 12)


def write_tum(path: str | Path, times: np.ndarray, poses: np.ndarray) -> None:
    write_table(path, np.column_stack([times, poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat()]))


def _position_columns(table: Table) -> list[int] | None:
    others = r"(^|[^a-z])(q|v|w|a|quat\w*|orientation|rotation|vel\w*|twist|linear|angular|acc\w*|std|sigma)[^a-z]"
    return table.find(*(rf"^(?!.*{others})(.*[^a-z])?(t|p|pos|position)?[_. ]?{axis}(\b|$)" for axis in "xyz"))


def _from_vectors(table: Table, clock: int | None, position: list[int], quaternion: list[int] | None) -> Trajectory:
    """Where rows have times, one with a missing value can be left out without shifting the others."""
    if quaternion is not None and not np.nan_to_num(table.values[:, quaternion]).any():
        quaternion = None
    whole = np.isfinite(table.values[:, position + (quaternion or [])]).all(axis=1)
    times = None
    if not whole.all():
        first = int(whole.argmin())
        if clock is None or not whole.any():
            raise table.error(first, "a value is missing or not finite")
        warn(f"{table.error(first, 'a value is missing')}; left out {np.sum(~whole)} of the rows for that")
        table = table.rows(np.flatnonzero(whole))
    if clock is not None:
        table, times = in_time_order(table, seconds_in(table, clock))
    rotations = np.tile(np.eye(3), (len(table.values), 1, 1)) if quaternion is None else rotations_in(table, quaternion)
    poses = pose(rotations, table.values[:, position])
    return Trajectory(poses, times, name=str(table.path), oriented=quaternion is not None)


def _from_matrices(table: Table) -> Trajectory:
    name = str(table.path)
    lead = table.values.shape[1] % 2
    blocks = table.values[:, lead : lead + 12].reshape(-1, 3, 4)
    if len(bad := _not_rotations(blocks[:, :, :3])):
        raise table.error(bad[0], "the first three columns of the pose are not a rotation")
    poses = pose(blocks[:, :, :3], blocks[:, :, 3])
    if not lead:
        return Trajectory(poses, name=name)
    stamps = seconds_in(table, 0)
    if len(bad := np.flatnonzero(np.diff(stamps) < 0)):
        raise table.error(bad[0] + 1, "the time or frame number runs backwards")
    if (stamps == stamps.round()).all() and stamps[0] >= 0 and stamps[-1] < MAX_FRAME_NUMBER:
        return Trajectory(poses, frames=stamps.astype(np.int64), name=name)
    distinct = np.unique(stamps, return_index=True)[1]
    return Trajectory(poses[distinct], stamps[distinct], name=name)


def _not_rotations(matrices: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        skew = np.abs(matrices @ matrices.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
        return np.flatnonzero(~((skew < 0.05) & (np.linalg.det(matrices) > 0)))


def _read_array(path: Path) -> Trajectory:
    with reading(path, "truncated, or not a NumPy array of numbers"):
        poses = np.array(np.load(path, mmap_mode="r"), dtype=float)
    if poses.shape[1:] not in ((4, 4), (3, 4)) or not len(poses):
        raise InputError(f"{path}: expected poses of shape (N, 4, 4), got {poses.shape}")
    if not np.isfinite(poses).all() or len(_not_rotations(poses[:, :3, :3])):
        raise InputError(f"{path}: not every entry is a rigid pose")
    return Trajectory(pose(poses[:, :3, :3], poses[:, :3, 3]), name=str(path))
