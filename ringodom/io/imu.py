"""IMU logs from tables, and the conventions of REP 145 that they share with bags."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ringodom.errors import InputError, warn
from ringodom.geometry.se3 import from_euler
from ringodom.lazy import Rotation
from ringodom.navigation.imu import Imu
from ringodom.navigation.preintegration import GRAVITY

from .clock import sample_period
from .columns import in_time_order, quaternion_columns, rotations_in, seconds_in, time_column, vector_columns
from .text import Table, read_table

_R_ENU_NED = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
_RATES = "w|g|gyr|gyro|gyroscope|omega|rate|angular_?velocity|angular velocity|ang_?vel|angular_rate"
_FORCES = "a|acc|accel|accelerometer|acceleration|linear_?acceleration"
_DEGREES = r"deg|°|dps"
_MAX_PERIOD = 0.5  # seconds between two rates, beyond which the times cannot be seconds

# `ros2 topic echo --csv` writes a message's fields in order, with no header.
_ROS2_COLUMNS = ["header.stamp.sec", "header.stamp.nanosec"]
for _part, _axes in (("orientation", "xyzw"), ("angular_velocity", "xyz"), ("linear_acceleration", "xyz")):
    _ROS2_COLUMNS += [f"{_part}.{axis}" for axis in _axes] + [f"{_part}_covariance{k}" for k in range(9)]


def read_imu(path: str | Path) -> Imu:
    """An EuRoC-style CSV of rates or of orientations, an export of ROS messages, or a TUM trajectory."""
    table = read_table(path)
    width = table.values.shape[1]
    if not table.names and width == len(_ROS2_COLUMNS):
        table = replace(table, names=_ROS2_COLUMNS)
    clock = time_column(table)
    if len(table.values) < 2 or width < 4:
        raise InputError(f"{path}: an IMU log needs at least two rows, each with a time and three values or more")
    if clock is None:
        clock = int(width == 9 or _counts_rows(table))
    table, times = in_time_order(table, seconds_in(table, clock))
    if quaternion_columns(table) or _rate_columns(table):
        return _from_named_columns(table, times)
    if angles := table.find(*(rf"(^|[^a-z]){angle}(?!.*(rate|/s|dps))" for angle in ("roll", "pitch", "yaw"))):
        return _from_angles(table, times, angles)
    first_vector = table.names[clock + 1] if clock + 1 < len(table.names) else ""
    if width - clock in (4, 7) and re.search(r"^a[_. ]?x\b|(^|[^a-z])(acc|mag)", first_vector):
        raise InputError(f"{path}: its columns name no turn rates and no orientations; name the rates wx, wy and wz")
    return _from_unnamed_columns(table, times, clock)


def imu_from_samples(
    times: np.ndarray,
    quaternions: np.ndarray | None,
    rates: np.ndarray | None,
    forces: np.ndarray | None,
    frame: str,
    name: str,
) -> Imu:
    """Orientations (x, y, z, w) where the IMU estimates them, and otherwise its rates integrated.

    NaN marks a missing value. The world of the result has z up.
    """
    if forces is not None and _is_gravity_in_g(forces):
        forces = forces * GRAVITY
    rated = np.zeros(len(times), bool) if rates is None else np.isfinite(rates).all(axis=1)
    if quaternions is not None:
        with np.errstate(over="ignore"):
            oriented = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.05
        if oriented.sum() >= max(2, rated.sum() / 2) and not _is_placeholder(quaternions[oriented], rates):
            rotations = Rotation.from_quat(quaternions[oriented]).as_matrix()
            if _world_is_down(rotations, None if forces is None else forces[oriented], frame, name):
                rotations = _R_ENU_NED @ rotations
            forces = None if forces is None else _filled(times[oriented], forces[oriented])
            return Imu(times[oriented], rotations, name=name, forces=forces)
    if rates is None or rated.sum() < 2:
        raise InputError(f"{name}: has fewer than two samples with turn rates or with a unit quaternion")
    times = _in_seconds(times[rated], name)
    return Imu.from_rates(times, rates[rated], None if forces is None else _filled(times, forces[rated]), name)


def _rate_columns(table: Table) -> list[int] | None:
    by_angle = (rf"{angle}[_ ]?(rate|speed)" for angle in ("roll", "pitch", "yaw"))
    return vector_columns(table, _RATES) or table.find(*by_angle)


def _from_named_columns(table: Table, times: np.ndarray) -> Imu:
    quaternions = rates = forces = None
    if columns := quaternion_columns(table):
        quaternions = table.values[:, columns]
        if flag := table.find(r"orientation_covariance\W?_?0\W?$"):
            quaternions[table.values[:, flag[0]] == -1] = np.nan
    if columns := _rate_columns(table):
        rates = table.values[:, columns]
        if re.search(_DEGREES, table.names[columns[0]]):
            rates = np.radians(rates)
    if columns := vector_columns(table, _FORCES):
        forces = table.values[:, columns]
    frame = next((text for text in table.texts.values() if text.endswith("_ned")), "")
    return imu_from_samples(times, quaternions, rates, forces, frame, str(table.path))


def _from_angles(table: Table, times: np.ndarray, columns: list[int]) -> Imu:
    angles = table.values[:, columns]
    known = np.isfinite(angles).all(axis=1)
    heading = table.names[columns[0]]
    if re.search(_DEGREES, heading):
        angles = np.radians(angles)
    elif "rad" not in heading or known.sum() < 2:
        raise InputError(f"{table.path}: the unit of the columns roll, pitch and yaw is unknown; add [deg] or [rad]")
    return Imu(times[known], from_euler(angles[known]), name=str(table.path))


def _from_unnamed_columns(table: Table, times: np.ndarray, clock: int) -> Imu:
    path = table.path
    values = table.values[:, clock + 1 :]
    if values.shape[1] == 7:
        if not table.names and path.suffix.lower() == ".csv":
            raise InputError(f"{path}: the quaternion's order is unknown; name the columns qx, qy, qz and qw")
        return Imu(times, rotations_in(table, [-4, -3, -2, -1]), name=str(path))
    if values.shape[1] not in (3, 6):
        raise InputError(
            f"{path}: cannot tell what {table.values.shape[1]} columns hold; "
            "name them timestamp with wx, wy, wz or with qx, qy, qz, qw"
        )
    rates = values[:, :3]
    forces = values[:, 3:] if values.shape[1] == 6 else None
    if table.names and re.search(_DEGREES, table.names[clock + 1]):
        return imu_from_samples(times, None, np.radians(rates), forces, "", str(path))
    # Alone, values near 1 can be a steady turn. None goes on at 9.8 rad/s.
    if _is_gravity_in_g(rates / GRAVITY) if forces is None else _is_gravity(rates) and not _is_gravity(forces):
        raise InputError(
            f"{path}: columns {clock + 2} to {clock + 4} look like accelerations; name the rates' columns wx, wy and wz"
        )
    return imu_from_samples(times, None, rates, forces, "", str(path))


def _is_placeholder(quaternions: np.ndarray, rates: np.ndarray | None) -> bool:
    """Drivers with no estimate leave a constant, and not all of them say so. The rates then contradict it."""
    return rates is not None and not np.ptp(quaternions, axis=0).any() and bool(np.nan_to_num(rates).any())


def _world_is_down(rotations: np.ndarray, forces: np.ndarray | None, frame: str, name: str) -> bool:
    """REP 145 marks a north-east-down world by the frame's name. The reaction to gravity, which points up, shows it."""
    if frame.endswith("_ned"):
        return True
    if forces is None:
        return False
    upward = np.einsum("nj,nj->n", rotations[:, 2], forces)
    upward = upward[np.isfinite(upward)]
    if not len(upward) or np.median(upward) > -GRAVITY / 2:
        return False
    warn(f"{name}: by its accelerations, its orientations are against north, east and down (NED); read as such")
    return True


def _typical_size(vectors: np.ndarray) -> float:
    with np.errstate(over="ignore"):
        sizes = np.linalg.norm(vectors, axis=1)
    sizes = sizes[np.isfinite(sizes)]
    return float(np.median(sizes)) if len(sizes) else 0.0


def _is_gravity_in_g(vectors: np.ndarray) -> bool:
    return abs(_typical_size(vectors) - 1) < 0.1


def _is_gravity(vectors: np.ndarray) -> bool:
    """In m/s², g or mg."""
    return any(_is_gravity_in_g(vectors / unit) for unit in (GRAVITY, 1, 1000))


def _filled(times: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """Missing rows interpolated, or None if all are missing."""
    known = np.isfinite(values).all(axis=1)
    if not known.any():
        return None
    return np.column_stack([np.interp(times, times[known], column[known]) for column in values.T])


def _in_seconds(times: np.ndarray, name: str) -> np.ndarray:
    period = sample_period(times)
    if period >= _MAX_PERIOD:
        raise InputError(
            f"{name}: the time column is not understood: as seconds, its samples are {period:g} s apart; "
            "give its unit in the header, such as timestamp [ms], [us] or [ns]"
        )
    return times


def _counts_rows(table: Table) -> bool:
    """Whether a frame number comes before the time."""
    counted = np.diff(table.values[:, 0]) == 1
    rising = np.diff(table.values[:, 1]) > 0
    return bool(counted.mean() > 0.9 and rising.mean() > 0.9)
