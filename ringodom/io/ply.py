"""PLY files."""

import re
from pathlib import Path

from ringodom.errors import InputError, reading
from ringodom.files import atomic
from ringodom.scan.scan import Scan

from .fields import Fields, fields_of, records_of, scan_from_fields
from .limits import check_point_count
from .text import read_bytes


def read_ply(path: Path) -> Scan:
    from plyfile import PlyData

    header = read_bytes(path, 1 << 16).partition(b"end_header")[0]
    for count in re.findall(rb"element\s+\S+\s+(\d{1,30})", header):
        check_point_count(path, int(count))
    with reading(path, "truncated, or not a PLY file"):
        data = PlyData.read(path)
    if "vertex" not in data:
        raise InputError(f"{path}: has no vertex element")
    return scan_from_fields({name: values.copy() for name, values in fields_of(data["vertex"].data).items()}, str(path))


def write_ply(path: Path, fields: Fields) -> None:
    from plyfile import PlyData, PlyElement

    with atomic(path) as partial:
        PlyData([PlyElement.describe(records_of(fields), "vertex")]).write(partial)
