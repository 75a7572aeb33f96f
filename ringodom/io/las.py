"""LAS and LAZ files."""

from pathlib import Path
from typing import Any

import numpy as np

from ringodom.errors import InputError, reading
from ringodom.files import atomic
from ringodom.scan.scan import Scan

from .fields import Fields, scan_from_fields
from .limits import check_point_count

_UNCLASSIFIED, _GROUND = 1, 2  # ASPRS classes


def read_las(path: Path) -> Scan:
    import laspy

    with reading(path, "truncated, or not a LAS file"), laspy.open(path) as reader:
        count = reader.header.point_count
        check_point_count(path, count)
        data = reader.read()
    if len(data.points) != count:
        raise InputError(f"{path}: truncated: {len(data.points)} points where the header says {count}")
    names = ["x", "y", "z", "intensity", *data.point_format.extra_dimension_names]
    if "gps_time" in data.point_format.dimension_names and np.any(data.gps_time):
        names.append("gps_time")
    return scan_from_fields({name: np.asarray(data[name]) for name in names}, str(path))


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
    data.intensity = (np.clip(np.nan_to_num(fields["intensity"]), 0, 1) * 65535).round().astype(np.uint16)
    data.return_number[:] = data.number_of_returns[:] = 1
    if "ground" in fields:
        data.classification = np.where(fields["ground"], _GROUND, _UNCLASSIFIED).astype(np.uint8)
    with atomic(path) as partial:
        data.write(partial)
