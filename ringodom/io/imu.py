"""Reading IMU logs from tables."""

from pathlib import Path

import numpy as np

from ringodom.errors import InputError
from ringodom.navigation.imu import Imu

from .text import Table, read_table
from .trajectory import TIME_COLUMN, axis_column, quaternion_columns, rotations_in, seconds_in


def read_imu(path: Path) -> Imu:
    """An EuRoC-style CSV of rates or of orientations, or a TUM trajectory."""
    table = read_table(path).require_finite()
    width = table.values.shape[1]
    if len(table.values) < 2:
        raise InputError(f"{path}: an IMU log needs at least two rows")
    clock = (table.find(TIME_COLUMN) or [int(width == 9 or _counts_rows(table))])[0]
    times = seconds_in(table, clock)
    if (quaternion := quaternion_columns(table)) is not None and table.values[:, quaternion].any():
        return Imu(times, rotations_in(table, quaternion), name=str(path))
    if gyro := table.find(*(axis_column("w|g|gyr|gyro|omega|angular_velocity", a) for a in "xyz")):
        gain = np.pi / 180 if any(mark in table.names[gyro[0]] for mark in ("deg", "°", "dps")) else 1
        force = table.find(*(axis_column("a|acc|accel|linear_acceleration", a) for a in "xyz"))
        return Imu.from_rates(times, table.values[:, gyro] * gain, table.values[:, force] if force else None, str(path))
    if width - clock == 8:
        if not table.names and path.suffix.lower() == ".csv":
            raise InputError(f"{path}: the quaternion's order is unknown; name the columns qx, qy, qz and qw")
        return Imu(times, rotations_in(table, [-4, -3, -2, -1]), name=str(path))
    if width - clock in (4, 7):
        rates = table.values[:, clock + 1 : clock + 4]
        if width - clock == 7 and abs(np.median(np.linalg.norm(rates, axis=1)) - 9.81) < 1:
            raise InputError(f"{path}: columns 2 to 4 look like accelerations; name the rates' columns wx, wy and wz")
        return Imu.from_rates(times, rates, table.values[:, -3:] if width - clock == 7 else None, str(path))
    raise InputError(
        f"{path}: cannot tell what {width} columns hold; name them timestamp with wx, wy, wz or with qx, qy, qz, qw"
    )


def _counts_rows(table: Table) -> bool:
    """Whether a frame number comes before the time."""
    return bool((np.diff(table.values[:, 0]) == 1).all() and (np.diff(table.values[:, 1]) > 0).all())
