"""From a cloud's named fields to a Scan, whatever the format and whatever the driver calls them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ringodom.errors import InputError
from ringodom.scan.scan import Scan

Fields = Mapping[str, np.ndarray]
_INTENSITY = ("intensity", "i", "signal", "reflectivity", "reflectance", "remission")
_RING = ("ring", "channel", "laser_number", "laser_id", "laserid", "ring_id", "beam")
_TIME = ("time", "t", "timestamp", "time_stamp", "timestamps", "offset_time", "time_offset", "gps_time", "stamp")
_MAX_ORGANISED_RINGS = 256


def fields_of(records: np.ndarray) -> dict[str, np.ndarray]:
    return {name: records[name].ravel() for name in records.dtype.names or () if records.dtype[name].kind in "fiub"}


@dataclass(frozen=True)
class CloudFile:
    """A file's fields in their stored precision. `rows` is the height of an organised cloud."""

    fields: Fields
    rows: int = 1
    crs: Any = None

    def positions(self, name: str) -> np.ndarray:
        """(N, 3) in double precision, which georeferenced clouds need."""
        known = _by_plain_name(self.fields, name)
        return np.column_stack([known[axis] for axis in "xyz"]).astype(float)


def _by_plain_name(fields: Fields, name: str) -> Fields:
    known = {key.lower().removeprefix("scalar_"): values for key, values in fields.items()}
    if not {"x", "y", "z"} <= set(known):
        raise InputError(f"{name}: has no x, y and z, only the fields {', '.join(fields) or 'none'}")
    return known


def scan_from_fields(fields: Fields, name: str, timestamp: float | None = None, rows: int = 1) -> Scan:
    """The rows of an organised cloud stand in for a missing ring field."""
    known = _by_plain_name(fields, name)
    intensity, ring, times = (next((known[k] for k in keys if k in known), None) for keys in (_INTENSITY, _RING, _TIME))
    points = np.zeros((len(known["x"]), 4), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for column, values in enumerate((known["x"], known["y"], known["z"], intensity)):
            points[:, column] = 0 if values is None else values
        if ring is not None:
            ring = np.nan_to_num(ring, nan=-1).astype(np.int32)
    if ring is None and 1 < rows <= _MAX_ORGANISED_RINGS and len(points) % rows == 0:
        ring = np.repeat(np.arange(rows, dtype=np.int32), len(points) // rows)
    scan = Scan.from_points(points, timestamp, ring=ring, times=times, name=name)
    return replace(scan, fields=tuple(fields))


def records_of(fields: Fields) -> np.ndarray:
    records = np.empty(len(fields["x"]), [(name, values.dtype) for name, values in fields.items()])
    for name, values in fields.items():
        records[name] = values
    return records
