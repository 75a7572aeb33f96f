"""PCL's point cloud files: ascii, binary and compressed."""

import io
import re
import struct
from pathlib import Path

from ringodom.errors import InputError, reading
from ringodom.files import atomic

from .fields import CloudFile, Fields, fields_of
from .limits import check_point_count
from .text import read_bytes, read_table

_HEADER_BYTES = 1 << 16
_MAX_COLUMNS = 4096


def read_pcd(path: Path) -> CloudFile:
    from pypcd4 import Encoding, MetaData, PointCloud

    head = read_bytes(path, _HEADER_BYTES)
    if not (end := re.search(rb"^DATA[ \t]+\w+[ \t\r]*(\n|\Z)", head, re.MULTILINE)):
        raise InputError(f"{path}: is empty, truncated or not a PCD file: it has no DATA line")
    lines = [line.strip() for line in head[: end.end()].decode("utf-8-sig", "replace").splitlines()]
    with reading(path, "its PCD header is damaged"):
        header = MetaData.parse_header(lines)
        check_point_count(path, max(header.points, header.width * header.height))
        if sum(header.count) > _MAX_COLUMNS:
            raise InputError(f"{path}: claims {sum(header.count)} values a point")
        dtype = header.build_dtype()
    if header.data == Encoding.ASCII and header.points:
        values = read_table(path, skip=len(lines)).values
        if values.shape != (header.points, sum(header.count)):
            raise InputError(
                f"{path}: truncated or damaged: {len(values)} rows of {values.shape[1]} values "
                f"where the header says {header.points} of {sum(header.count)}"
            )
        fields = dict(zip(dtype.names or (), values.T, strict=True))
    else:
        body, size = read_bytes(path)[end.end() :], header.points * dtype.itemsize
        if header.data != Encoding.BINARY and header.points:
            stored, unpacked = struct.unpack("<II", body[:8].ljust(8, b"\xff"))
            if len(body) >= 8 and unpacked != size:
                raise InputError(f"{path}: its compressed data does not hold the {header.points} points of its header")
            size = stored + 8
        if len(body) < size:
            raise InputError(f"{path}: truncated: {len(body)} bytes of points where the header needs {size}")
        with reading(path, "its points are damaged"):
            whole = "\n".join(line for line in lines if line and line[0] != "#").encode() + b"\n" + body
            fields = fields_of(PointCloud.from_fileobj(io.BufferedReader(io.BytesIO(whole))).pc_data)
    padding = [name for name in fields if name.startswith("#")]  # as pypcd4 renames "_"
    return CloudFile({k: v for k, v in fields.items() if k not in padding}, rows=header.height)


def write_pcd(path: Path, fields: Fields) -> None:
    from pypcd4 import PointCloud

    cloud = PointCloud.from_points(
        list(fields.values()), tuple(fields), [values.dtype.type for values in fields.values()]
    )
    with atomic(path) as partial:
        cloud.save(partial)
