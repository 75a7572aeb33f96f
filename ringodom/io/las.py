"""LAS and LAZ files."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ringodom.errors import InputError, reading
from ringodom.files import atomic

from .fields import CloudFile, Fields
from .limits import check_point_count

_UNCLASSIFIED, _GROUND = 1, 2  # ASPRS classes


def read_las(path: Path) -> CloudFile:
    import laspy

    with reading(path, "truncated, or not a LAS file"), laspy.open(path) as reader:
        count = reader.header.point_count
        check_point_count(path, count)
        data = reader.read()
    if len(data.points) != count:
        raise InputError(f"{path}: truncated: {len(data.points)} points where the header says {count}")
    names = ["x", "y", "z", "intensity", *data.point_format.extra_dimension_names]
    if np.any(data.classification):
        names.append("classification")
    if "gps_time" in data.point_format.dimension_names and np.any(data.gps_time):
        names.append("gps_time")
    return CloudFile({name: np.asarray(data[name]) for name in names}, crs=_crs_of(data.header))


def _crs_of(header: Any) -> Any:
    """None without pyproj, or for a description that it cannot read: the points are still good."""
    with suppress(Exception):
        return header.parse_crs()


def write_las(path: Path, fields: Fields, crs: Any = None) -> None:
    """In steps of a millimetre, from an offset in double precision. `crs` is a pyproj CRS."""
    import laspy

    header = laspy.LasHeader(point_format=6, version="1.4")
    header.scales = np.full(3, 0.001)
    header.offsets = np.array([np.floor(fields[axis].min()) if len(fields[axis]) else 0.0 for axis in "xyz"], float)
    if crs is not None:
        header.add_crs(crs)
    data = laspy.LasData(header)
    data.x, data.y, data.z = (fields[axis].astype(float) for axis in "xyz")
    intensity = np.nan_to_num(fields.get("intensity", np.zeros(len(data.points))))
    gain = 65535 if intensity.dtype.kind == "f" and intensity.max(initial=0) <= 1 else 1
    data.intensity = np.clip(intensity * np.float64(gain), 0, 65535).round().astype(np.uint16)
    data.return_number[:] = data.number_of_returns[:] = 1
    if "ground" in fields:
        data.classification = np.where(fields["ground"], _GROUND, _UNCLASSIFIED).astype(np.uint8)
    for name in (name for name in fields if name not in ("x", "y", "z", "intensity", "ground")):
        if name not in header.point_format.dimension_names:
            data.add_extra_dim(laspy.ExtraBytesParams(name[:32], fields[name].dtype))
        data[name[:32]] = fields[name]
    with atomic(path) as partial:
        data.write(partial)
