"""From a cloud's named fields to a Scan, whatever the format and whatever the driver calls them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ringodom.errors import InputError
from ringodom.scan.scan import Scan

Fields = Mapping[str, np.ndarray]  # each of shape (N,), or (N, count) for a PCD field of several values
_INTENSITY = ("intensity", "i", "signal", "reflectivity", "reflectance", "remission")
_RING = ("ring", "channel", "laser_number", "laser_id", "laserid", "ring_id", "beam")
_TIME = ("time", "t", "timestamp", "time_stamp", "timestamps", "offset_time", "time_offset", "gps_time", "stamp")
_LIKE_A_TIME = re.compile(r"time|stamp|^offset_?[mun]s$|^t_?[mun]?s$")
_MAX_ORGANISED_RINGS = 256


def fields_of(records: np.ndarray) -> dict[str, np.ndarray]:
    return {name: records[name].ravel() for name in records.dtype.names or () if records.dtype[name].kind in "fiub"}


@dataclass(frozen=True)
class CloudFile:
    """A file's fields in their stored precision."""

    fields: Fields
    rows: int = 1  # the height of an organised cloud
    crs: Any = None
    T_cloud_sensor: np.ndarray | None = None
    original: Any = None  # the format's own header or file object, so that a subset can be written like it
    typed: bool = True  # False where the file does not say which floating-point type its positions have

    def positions(self, name: str) -> np.ndarray:
        """(N, 3) in double precision, which georeferenced clouds need."""
        known = by_plain_name(self.fields, name)
        return np.column_stack([known[axis] for axis in "xyz"]).astype(float)


def plain_name(name: str) -> str:
    """CloudCompare puts `scalar_` before the fields that it saves."""
    return name.lower().removeprefix("scalar_")


def by_plain_name(fields: Fields, name: str) -> Fields:
    known = {plain_name(key): values for key, values in fields.items() if values.ndim == 1}
    if not {"x", "y", "z"} <= set(known):
        raise InputError(f"{name}: has no x, y and z, only the fields {', '.join(fields) or 'none'}")
    return known


def scan_from_fields(fields: Fields, name: str, timestamp: float | None = None, rows: int = 1) -> Scan:
    """The rows of an organised cloud stand in for a missing ring field."""
    known = by_plain_name(fields, name)
    intensity = next((known[key] for key in _INTENSITY if key in known), None)
    ring = next((known[key] for key in _RING if key in known), None)
    points = np.zeros((len(known["x"]), 4), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for column, values in enumerate((known["x"], known["y"], known["z"], intensity)):
            points[:, column] = 0 if values is None else values
        if ring is not None:
            ring = np.nan_to_num(ring, nan=-1).astype(np.int32)
    if ring is None and 1 < rows <= _MAX_ORGANISED_RINGS and len(points) % rows == 0:
        ring = np.repeat(np.arange(rows, dtype=np.int32), len(points) // rows)
    scan = Scan.from_points(points, timestamp, ring=ring, times=_times_among(known), name=name)
    return replace(scan, fields=tuple(fields))


def records_of(fields: Fields) -> np.ndarray:
    layout = [(name, values.dtype, values.shape[1:]) for name, values in fields.items()]
    records = np.empty(len(next(iter(fields.values()))), layout)
    for name, values in fields.items():
        records[name] = values
    return records


def single_columns(fields: Fields) -> dict[str, np.ndarray]:
    """For formats with one value a field: `normal` of three becomes `normal_0`, `normal_1` and `normal_2`."""
    columns: dict[str, np.ndarray] = {}
    for name, values in fields.items():
        columns |= {name: values} if values.ndim == 1 else {f"{name}_{k}": part for k, part in enumerate(values.T)}
    return columns


def _times_among(known: Fields) -> np.ndarray | None:
    """A usual name, or else any that speaks of time. Where its values are not a sweep's, deskewing says so."""
    for whole, part in (("timesecond", "timenanosecond"), ("sec", "nsec"), ("sec", "nanosec")):
        if whole in known and part in known:
            return known[whole] + known[part] / 1e9
    names = [name for name in _TIME if name in known] or [name for name in known if _LIKE_A_TIME.search(name)]
    return known[names[0]] if names else None
