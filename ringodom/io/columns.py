"""What the columns of a table mean: times and their units, vectors and quaternions."""

import re

import numpy as np

from ringodom.errors import InputError
from ringodom.lazy import Rotation

from .clock import sample_period, usable_rows
from .dates import midnight_of
from .text import Table

TIME_COLUMN = r"time|stamp|^t$|^t ?[(\[]|^t_[mun]?s|^sec|^utc|^date"
# The last is the size from which a Unix time is in that unit.
_UNITS = (
    (r"ns|nsecs?|nanos(ec(ond)?s?)?", 1e9, 1e17),
    (r"[uμ]s|usecs?|micros(ec(ond)?s?)?", 1e6, 1e14),
    (r"ms|msecs?|millis(ec(ond)?s?)?", 1e3, 1e11),
)
_SPREADSHEET_DAYS = (36_526, 73_051)  # the years 2000 to 2100
_SET_BACK_PERIODS = 20
_ARRIVAL = r"(^|[^a-z])(bag|rosbag|recv|receiv[a-z]+|log|logged|arrival|record[a-z]*)([^a-z]|time)"
_HEADER_STAMP = r"(header[._/ ]?(stamp|time|timestamp)|^stamp)([._/](secs?|seconds))?$"
_PACKED_DATES = (1.99e13, 2.1e13)  # YYYYMMDDhhmmss as one number
_DAY = 86_400


def axis_column(names: str, axis: str) -> str:
    """The pattern of a column such as qx, q_RS_x or field.orientation.x."""
    return rf"(^|[^a-z])({names})([_. ][^\W_]+)*[_. /]?{axis}(\b|_)"


def vector_columns(table: Table, names: str) -> list[int] | None:
    """Three columns such as gyro_x, or x_gyro."""
    axis_last = table.find(*(axis_column(names, axis) for axis in "xyz"))
    return axis_last or table.find(*(rf"^{axis}[_. ]?({names})(\b|_)" for axis in "xyz"))


def quaternion_columns(table: Table) -> list[int] | None:
    """The columns of x, y, z and w, where the header names them."""
    return table.find(*(axis_column("q|quat|quaternion|orientation|rotation", axis) for axis in "xyzw"))


def rotations_in(table: Table, xyzw: list[int]) -> np.ndarray:
    quaternions = table.values[:, xyzw]
    with np.errstate(over="ignore"):
        bad = np.flatnonzero(~(np.abs(np.linalg.norm(quaternions, axis=1) - 1) <= 0.05))
    if len(bad):
        raise table.error(bad[0], "the quaternion is not of unit length")
    return Rotation.from_quat(quaternions).as_matrix()


def time_column(table: Table) -> int | None:
    """The column that the header names as the time. In an export of ROS messages, that is the header's stamp and
    not the time of arrival, unless the driver left the stamp at zero."""
    stamp = table.find(_HEADER_STAMP)
    if stamp and np.nan_to_num(table.values[:, stamp[0]]).any():
        return stamp[0]
    for name, text in table.texts.items():
        if re.search(TIME_COLUMN, name) and not table.find(TIME_COLUMN):
            raise InputError(
                f"{table.path}: the time column {name!r} is not understood: write {text[:40]!r} as seconds, "
                "or as YYYY-MM-DD hh:mm:ss"
            )
    found = [column for column, name in enumerate(table.names) if re.search(TIME_COLUMN, name)]
    if len(found) > 1 and re.search(_ARRIVAL, table.names[found[0]]):
        measured = table.values[:, found[1]]
        if not re.search(_ARRIVAL, table.names[found[1]]) and (np.diff(measured) > 0).any():
            return found[1]
    return found[0] if found else None


def seconds_in(table: Table, column: int) -> np.ndarray:
    """A column of times, in seconds. The header gives the unit, or else the size of a Unix time does."""
    times = table.values[:, column]
    name = table.names[column] if table.names else ""
    if (fractions := _fractions_of(table, name)) is not None:
        return times + fractions
    if name in ("time", "field.header.stamp") and table.find(r"^field\."):  # rostopic echo -p
        return times / 1e9
    for spelling, per_second, _ in _UNITS:
        if re.search(rf"(^|[^a-z]|time|stamp)({spelling})($|[^a-z])", name):
            return times / per_second
    known = np.abs(times[np.isfinite(times)])
    size = np.median(known) if len(known) else 0
    if _SPREADSHEET_DAYS[0] < size < _SPREADSHEET_DAYS[1] and 0 < sample_period(times) < 1e-4:
        raise InputError(
            f"{table.path}: its times look like a spreadsheet's day numbers; save them as dates or seconds"
        )
    if _PACKED_DATES[0] < size < _PACKED_DATES[1]:
        raise InputError(
            f"{table.path}: the time column is not understood: write {size:.0f} as seconds, or as YYYY-MM-DD hh:mm:ss"
        )
    midnight = next((midnight_of(text) for heading, text in table.texts.items() if "date" in heading), None)
    if midnight is not None and size <= _DAY:
        return midnight + _over_midnights(times)
    return times / next((per_second for _, per_second, unix in _UNITS if size > unix), 1)


def _fractions_of(table: Table, name: str) -> np.ndarray | None:
    """The seconds of the column that completes one of whole seconds, as `stamp.nanosec` does `stamp.sec`."""
    whole = re.fullmatch(r"(.*[^a-z]|)(secs?|seconds)", name)
    if not whole:
        return None
    for spelling, per_second, _ in _UNITS:
        if found := table.find(rf"^({re.escape(whole[1])})?({spelling})$"):
            return table.values[:, found[0]] / per_second
    return None


def _over_midnights(times_of_day: np.ndarray) -> np.ndarray:
    times = times_of_day.copy()
    known = np.isfinite(times)
    times[known] = np.unwrap(times[known], period=_DAY)
    return times


def in_time_order(table: Table, times: np.ndarray) -> tuple[Table, np.ndarray]:
    """The rows with a usable time, and those times. A clock that is set back for good is an error."""
    rows = usable_rows(times, str(table.path))
    as_written = np.sort(rows)
    steps = np.diff(times[as_written])
    set_back = steps < -_SET_BACK_PERIODS * sample_period(times[rows])
    if set_back.any():
        raise table.error(as_written[set_back.argmax() + 1], "the time runs backwards")
    if not len(rows):
        raise InputError(f"{table.path}: no row has a time")
    if 2 * len(rows) < np.isfinite(times).sum():
        raise InputError(f"{table.path}: most rows repeat another's time; were the times rounded when it was saved?")
    return table.rows(rows), times[rows]
