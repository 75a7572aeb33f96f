"""PLY files."""

import re
from pathlib import Path

from ringodom.errors import InputError, reading
from ringodom.files import atomic

from .fields import CloudFile, Fields, fields_of, records_of
from .limits import check_point_count
from .text import read_bytes


def read_ply(path: Path) -> CloudFile:
    from plyfile import PlyData

    header = read_bytes(path, 1 << 16).partition(b"end_header")[0]
    for count in re.findall(rb"element\s+\S+\s+(\d{1,30})", header):
        check_point_count(path, int(count))
    with reading(path, "truncated, or not a PLY file"):
        data = PlyData.read(path)
    if "vertex" not in data:
        raise InputError(f"{path}: has no vertex element")
    return CloudFile({name: values.copy() for name, values in fields_of(data["vertex"].data).items()})


def write_ply(path: Path, fields: Fields) -> None:
    from plyfile import PlyData, PlyElement

    with atomic(path) as partial:
        PlyData([PlyElement.describe(records_of(fields), "vertex")]).write(partial)
