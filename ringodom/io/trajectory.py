"""Trajectories in the KITTI, TUM and EuRoC text forms, and as NumPy arrays."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ringodom.errors import InputError, reading
from ringodom.geometry.se3 import pose

from .text import Table, read_table, write_table

TIME_COLUMN = r"time|stamp|^t$|^sec"


@dataclass(frozen=True)
class Trajectory:
    poses: np.ndarray  # (N, 4, 4)
    times: np.ndarray | None = None  # seconds
    frames: np.ndarray | None = None  # frame numbers, where the file gives them
    name: str = "trajectory"


def read_trajectory(path: Path) -> Trajectory:
    """Rows of 12 or 16 matrix entries, or of time, position and quaternion; a frame number may lead either."""
    if path.suffix.lower() == ".npy":
        return _read_array(path)
    table = read_table(path).require_finite()
    values, width = table.values, table.values.shape[1]
    if (quaternion := quaternion_columns(table)) is not None:
        position = table.find(*(rf"(^|[^a-z])(t|p|pos|position)?[_. ]?{axis}(\b|$)" for axis in "xyz"))
        if position is None or set(position) & set(quaternion):
            position = list(range(min(quaternion) - 3, min(quaternion)))
        if position[0] < 0:
            raise InputError(f"{path}: has quaternions but no positions")
        clock = table.find(TIME_COLUMN) or ([0] if min(position + quaternion) > 0 else None)
        times = seconds_in(table, clock[0]) if clock else None
        return Trajectory(pose(rotations_in(table, quaternion), values[:, position]), times, name=str(path))
    if width in (8, 9):
        poses = pose(rotations_in(table, [-4, -3, -2, -1]), values[:, -7:-4])
        return Trajectory(poses, seconds_in(table, width - 8), name=str(path))
    if width not in (12, 13, 16, 17):
        raise table.error(0, f"{width} values; a pose has 12 (KITTI) or 8 (TUM), or one more for a frame number")
    lead = width % 2
    blocks = values[:, lead : lead + 12].reshape(-1, 3, 4)
    if len(bad := _not_rotations(blocks[:, :, :3])):
        raise table.error(bad[0], "the first three columns of the pose are not a rotation")
    poses = pose(blocks[:, :, :3], blocks[:, :, 3])
    if not lead:
        return Trajectory(poses, name=str(path))
    stamps = seconds_in(table, 0)
    if (stamps == stamps.round()).all() and stamps[0] >= 0 and stamps[-1] < 1e8:
        return Trajectory(poses, frames=stamps.astype(np.int64), name=str(path))
    return Trajectory(poses, stamps, name=str(path))


def axis_column(names: str, axis: str) -> str:
    """The pattern of a column such as qx, q_RS_x or field.orientation.x."""
    return rf"(^|[^a-z])({names})([_. ]\w+)*[_. ]?{axis}\b"


def quaternion_columns(table: Table) -> list[int] | None:
    """The columns of x, y, z and w, where the header names them."""
    return table.find(*(axis_column("q|quat|quaternion|orientation", axis) for axis in "xyzw"))


def rotations_in(table: Table, xyzw: list[int]) -> np.ndarray:
    quaternions = table.values[:, xyzw]
    if len(bad := np.flatnonzero(np.abs(np.linalg.norm(quaternions, axis=1) - 1) > 0.05)):
        raise table.error(bad[0], "the quaternion is not of unit length")
    return Rotation.from_quat(quaternions).as_matrix()


def seconds_in(table: Table, column: int) -> np.ndarray:
    """A column of rising times, in seconds. The header gives the unit, or else the size of a Unix time does."""
    times = table.values[:, column]
    if len(bad := np.flatnonzero(np.diff(times) < 0)):
        raise table.error(bad[0] + 1, "the time or frame number runs backwards")
    name = table.names[column] if table.names else ""
    for unit, per_second, unix in (("ns", 1e9, 1e17), ("us", 1e6, 1e14), ("ms", 1e3, 1e11)):
        if any(form in name for form in (f"[{unit}]", f"({unit})", f"_{unit}")) or abs(times[0]) > unix:
            return times / per_second
    return times


def write_kitti(path: Path, poses: np.ndarray) -> None:
    write_table(path, poses[:, :3].reshape(-1, 12))


def write_tum(path: Path, times: np.ndarray, poses: np.ndarray) -> None:
    write_table(path, np.column_stack([times, poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat()]))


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
