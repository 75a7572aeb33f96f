"""Clouds as plain tables: NumPy files, and CSV or XYZ text."""

import re
from pathlib import Path

import numpy as np

from ringodom.errors import InputError, reading, warn
from ringodom.scan.rings import MAX_RING_NUMBER

from .columns import TIME_COLUMN
from .fields import CloudFile, fields_of
from .limits import check_point_count
from .text import Table, content_lines, read_bytes, read_table

_METRES = {"mm|millimet(er|re)s?": 0.001, "cm|centimet(er|re)s?": 0.01, "ft|feet": 0.3048}
_AXIS = re.compile(r"(?:p|pos|position|coord)?[_. ]?([xyz])(?:[_/ ](?:[mc]?m|ft))?")
_NO_POSITION = re.compile(r"time|stamp|azimuth|range|distance|latitude|intensity|reflect|^ring|channel|laser|^id$")
_OTHER_NAMES = {"easting": "x", "northing": "y", "row": "ring", "laser id": "ring"}
for _number, _axis in enumerate("xyz"):
    _OTHER_NAMES |= {f"xyz:{_number}": _axis, f"xyz_{_number}": _axis, f"{_number}": _axis, f"{_axis}1": _axis}


def read_npy(path: str | Path) -> CloudFile:
    with reading(path, "truncated, or not a NumPy array of numbers"):
        array = np.load(path, mmap_mode="r")
    if array.dtype.names:
        check_point_count(path, array.size)
        return CloudFile(fields_of(np.array(array)), rows=len(array) if array.ndim == 2 else 1)
    if array.ndim not in (2, 3) or array.shape[-1] < 3 or array.dtype.kind not in "fiu":
        raise InputError(f"{path}: expected numbers of shape (N, 3 or more), got {array.dtype} {array.shape}")
    check_point_count(path, array.size // array.shape[-1])
    if array.shape[-1] > 32:
        raise InputError(f"{path}: has shape {array.shape}; points must be its rows")
    table = np.array(array).reshape(-1, array.shape[-1])
    return CloudFile(unnamed_fields(table), rows=len(array) if array.ndim == 3 else 1)


def read_xyz(path: str | Path) -> CloudFile:
    """Columns by their names, as the makers' viewers export them, or else x, y and z first."""
    path = Path(path)
    if len(read_bytes(path, 200)) < 200 and not any(re.search(r"\d", line) for _, line in content_lines(path)):
        return CloudFile(unnamed_fields(np.zeros((0, 3))))
    table = read_table(path)
    fields = _named_fields(table)
    for name, text in table.texts.items():
        if re.search(TIME_COLUMN, name) and not table.find(TIME_COLUMN):
            warn(f"{path}: the time column {name!r} is not understood, and is left out: it begins with {text[:40]!r}")
    if {"x", "y", "z"} <= set(fields):
        return CloudFile(fields, typed=False)
    values = _without_column_numbers(table.values)
    names = table.names
    if values.shape[1] > 3 and len(values) > 2 and _is_running_number(values[:, 0]):
        values = values[:, 1:]
        names = names[1:]
    if any(_NO_POSITION.search(name) for name in names[:3]):
        raise InputError(f"{path}: its columns {', '.join(table.names[:8])} are not understood: none are x, y and z")
    if not 3 <= values.shape[1] < 12:
        raise table.error(0, f"{values.shape[1]} values a line are not a point; name the columns x, y and z")
    return CloudFile(unnamed_fields(values), typed=False)


def unnamed_fields(table: np.ndarray) -> dict[str, np.ndarray]:
    """x, y, z; then intensity, unless it is the first of a normal or a colour; then a ring and a time, if they look
    like one. The other columns are named by their number."""
    names = ["x", "y", "z", *(f"column{number}" for number in range(4, table.shape[1] + 1))]
    if table.shape[1] == 8 and len(table) and np.ptp(table[:, 3]) == 0:  # PCL's PointXYZI with its padding
        return dict(zip(("x", "y", "z", "intensity"), table.T[[0, 1, 2, 4]], strict=True))
    if table.shape[1] in (5, 6):
        times = [column for column in range(4, table.shape[1]) if _is_sweep_time(table[:, column])]
        rings = [column for column in range(4, table.shape[1]) if _is_ring(table[:, column])]
        if times:
            names[times[-1]] = "time"
        if rings and (times or table.shape[1] == 5):
            names[rings[0]] = "ring"
    if table.shape[1] in (4, 5, 7) or "time" in names:
        names[3] = "intensity"
    return dict(zip(names, table.T, strict=True))


def _named_fields(table: Table) -> dict[str, np.ndarray]:
    """With positions in metres."""
    fields: dict[str, np.ndarray] = {}
    surveyed = table.find("^easting") is not None and not table.find(r"^z\b")
    for heading, values in zip(table.names, table.values.T, strict=False):
        name = _field_name(heading)
        if surveyed and name in ("elevation", "height", "altitude"):  # elsewhere, an elevation is an angle
            name = "z"
        if name in ("x", "y", "z"):
            units = (size for unit, size in _METRES.items() if re.search(rf"(?<![a-z])({unit})(?![a-z])", heading))
            values = values * next(units, 1)
        fields.setdefault(name, values)
    return fields


def _field_name(heading: str) -> str:
    """Without its unit, and without what VeloView, PandarView, RSView and `rostopic` put before it."""
    name = re.sub(r"^points?[:_ ]?m?_?|\s*[(\[].*|^field\.", "", heading)
    axis = _AXIS.fullmatch(name)
    return axis[1] if axis else _OTHER_NAMES.get(name, name) or heading


def _without_column_numbers(values: np.ndarray) -> np.ndarray:
    """pandas heads unnamed columns 0, 1, 2…, with a blank over its index."""
    first = values[0, 1:] if np.isnan(values[0, 0]) else values[0]
    is_header = np.array_equal(first, np.arange(len(first))) and not np.array_equal(values, values.round(), True)
    return values[1:] if is_header else values


def _is_running_number(values: np.ndarray) -> bool:
    return bool(values[0] % 1 == 0 and (np.diff(values) == 1).all())


def _is_ring(values: np.ndarray) -> bool:
    return bool(((values >= 0) & (values <= MAX_RING_NUMBER) & (values == np.floor(values))).all())


def _is_sweep_time(values: np.ndarray) -> bool:
    """Seconds within one sweep, which mostly rise from point to point or from beam to beam."""
    if len(values) < 20 or not np.isfinite(values).all() or not 0.004 < float(values.max()) - float(values.min()) < 0.4:
        return False
    steps = np.diff(values)
    return bool(np.count_nonzero(steps > 0) > 4 * np.count_nonzero(steps < 0) + 50)
