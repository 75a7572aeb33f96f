"""PCL's point cloud files: ascii, binary and compressed. Headers are read by the rules of PCL's own reader."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import lzf
import numpy as np

from ringodom.errors import InputError, reading
from ringodom.files import atomic
from ringodom.geometry.se3 import pose
from ringodom.lazy import Rotation

from .fields import CloudFile, Fields, records_of
from .limits import check_point_count
from .text import read_bytes, read_table

_HEADER_BYTES = 1 << 16
_MAX_COLUMNS = 4096
_NO_VIEWPOINT = (0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0)
_PADDING = "_"
_COLOURS = ("rgb", "rgba")  # four bytes packed into a float or an integer


@dataclass(frozen=True)
class PcdHeader:
    names: list[str]
    types: list[np.dtype]  # each with its COUNT as its shape
    points: int
    height: int
    viewpoint: tuple[float, ...]  # x, y, z, then the quaternion with w first
    encoding: str


def read_pcd(path: str | Path) -> CloudFile:
    head = read_bytes(path, _HEADER_BYTES)
    end = re.search(rb"^[ \t]*DATA[ \t]+\w+[^\n]*(\n|\Z)", head, re.MULTILINE)
    if not end:
        raise InputError(f"{path}: is empty, truncated or not a PCD file: it has no DATA line")
    lines = head[: end.end()].decode("utf-8-sig", "replace").removesuffix("\n").split("\n")
    with reading(path, "its PCD header is damaged"):
        header = _parse_header(lines, path)
        T_cloud_sensor = _sensor_pose(header.viewpoint)
    if not header.points:
        columns = [np.zeros(0, kind) for kind in header.types]
    elif header.encoding == "ascii":
        columns = _ascii_columns(path, header, len(lines))
    else:
        columns = _binary_columns(path, header, read_bytes(path)[end.end() :])
    fields = {name: values for name, values in zip(header.names, columns, strict=True) if name != _PADDING}
    return CloudFile(fields, header.height, T_cloud_sensor=T_cloud_sensor, original=header)


def write_pcd(path: str | Path, fields: Fields, like: PcdHeader | None = None) -> None:
    """An unorganised cloud: binary, or with the encoding and the viewpoint of `like`."""
    storable = {re.sub(r"\s", "_", name): _little_endian(values) for name, values in fields.items()}
    records = records_of(storable)
    encoding = like.encoding if like and len(records) else "binary"
    lines: dict[str, list] = {
        "VERSION": ["0.7"],
        "FIELDS": list(storable),
        "SIZE": [values.dtype.itemsize for values in storable.values()],
        "TYPE": [values.dtype.kind.upper() for values in storable.values()],
        "COUNT": [int(np.prod(values.shape[1:])) for values in storable.values()],
        "WIDTH": [len(records)],
        "HEIGHT": [1],
        "VIEWPOINT": [repr(value).removesuffix(".0") for value in (like.viewpoint if like else _NO_VIEWPOINT)],
        "POINTS": [len(records)],
        "DATA": [encoding],
    }
    with atomic(path) as partial, partial.open("wb") as file:
        file.write("".join(" ".join(map(str, [key, *words])) + "\n" for key, words in lines.items()).encode())
        if encoding == "ascii":
            _write_ascii(file, storable)
        elif encoding == "binary":
            records.tofile(file)
        else:
            plain = b"".join(values.tobytes() for values in storable.values())
            packed = lzf.compress(plain, 2 * len(plain) + 64)
            file.write(struct.pack("<II", len(packed), len(plain)) + packed)


def _parse_header(lines: list[str], path: str | Path) -> PcdHeader:
    """Only the fields' names and the number of points are required. Without SIZE and TYPE, fields are float32."""
    rows = [line.partition("#")[0].split() for line in lines]
    entries = {words[0]: words[1:] for words in rows if words}
    names = entries.get("FIELDS") or entries.get("COLUMNS")
    if not names or not {"POINTS", "WIDTH"} & set(entries):
        raise ValueError("it needs FIELDS, and POINTS or WIDTH")
    defaults = {"SIZE": "4", "TYPE": "F", "COUNT": "1"}
    sizes, kinds, counts = (entries.get(key, [default] * len(names)) for key, default in defaults.items())
    if not len(names) == len(sizes) == len(kinds) == len(counts):
        raise ValueError("FIELDS, SIZE, TYPE and COUNT differ in length")
    if sum(abs(int(count)) for count in counts) > _MAX_COLUMNS:
        raise ValueError(f"it claims more than {_MAX_COLUMNS} values a point")
    stored = [index for index, count in enumerate(counts) if int(count) > 0]
    types = [_field_type(kinds[index], int(sizes[index]), int(counts[index])) for index in stored]
    height = int(entries.get("HEIGHT", ["1"])[0])
    grid = int(entries.get("WIDTH", ["0"])[0]) * height
    points = int(entries["POINTS"][0]) if "POINTS" in entries else grid
    check_point_count(path, max(points, grid))
    check_point_count(path, points)
    viewpoint = tuple(map(float, entries.get("VIEWPOINT", _NO_VIEWPOINT)[:7]))
    encoding = entries["DATA"][0].lower()
    if encoding not in ("ascii", "binary", "binary_compressed"):
        raise ValueError(f"unknown DATA {encoding!r}")
    return PcdHeader(
        [names[index] for index in stored], types, points, height if grid == points else 1, viewpoint, encoding
    )


def _field_type(kind: str, size: int, count: int) -> np.dtype:
    code = {"F": "f", "I": "i", "U": "u", "B": "u"}.get(kind[0].upper())
    if code is None or size not in ((4, 8) if code == "f" else (1, 2, 4, 8)):
        raise ValueError(f"no field has TYPE {kind} and SIZE {size}")
    return np.dtype((f"<{code}{size}", (count,) if count > 1 else ()))


def _sensor_pose(viewpoint: tuple[float, ...]) -> np.ndarray | None:
    if len(viewpoint) < 7:
        raise ValueError("VIEWPOINT needs 7 values")
    x, y, z, qw, qx, qy, qz = viewpoint
    if not np.isfinite(viewpoint).all() or not any((x, y, z, qx, qy, qz)):
        return None
    rotation = Rotation.from_quat([qx, qy, qz, qw]).as_matrix() if any((qw, qx, qy, qz)) else None
    return pose(rotation, (x, y, z))


def _ascii_columns(path: str | Path, header: PcdHeader, header_lines: int) -> list[np.ndarray]:
    table = read_table(path, skip=header_lines)
    counts = [int(np.prod(kind.shape)) for kind in header.types]
    unpadded = [0 if name == _PADDING else count for name, count in zip(header.names, counts, strict=True)]
    if table.values.shape[1] == sum(unpadded):  # PCL's writer leaves the padding out of text
        counts = unpadded
    if len(table.values) < header.points or table.values.shape[1] != sum(counts):
        raise InputError(
            f"{path}: truncated or damaged: {len(table.values)} rows of {table.values.shape[1]} values "
            f"where the header says {header.points} of {sum(counts)}"
        )
    columns = []
    starts = np.cumsum([0, *counts])
    for name, kind, start, count in zip(header.names, header.types, starts, counts, strict=False):
        values = table.values[: header.points, start : start + count]
        if kind.base.kind in "iu" and kind.base.itemsize == 8 and np.abs(values).max(initial=0) > 2**53:
            with reading(path, f"its field {name} does not hold whole numbers"):  # as a double it has lost digits
                used = range(start, start + count)
                values = np.loadtxt(path, kind.base, skiprows=header_lines, usecols=used, ndmin=2)[: header.points]
        columns.append(_as_declared(values[:, 0] if count == 1 else values, kind.base, name))
    return columns


def _as_declared(values: np.ndarray, kind: np.dtype, name: str) -> np.ndarray:
    """Text that its declared type cannot hold, such as fractions or Unix times, stays in double precision."""
    with np.errstate(all="ignore"):
        if name in _COLOURS and kind == "<f4" and (values == values.round()).all() and values.max() > 1:
            return values.astype("<u4").view("<f4")  # some releases of PCL print the bytes as an integer
        declared = values.astype(kind)
        if kind.kind == "f":
            lost = "time" in name.lower() and np.nanmax(np.abs(declared - values), initial=0) > 1e-3
        else:
            lost = bool((declared != values).any())
    return values if lost else declared


def _binary_columns(path: str | Path, header: PcdHeader, body: bytes) -> list[np.ndarray]:
    layout = np.dtype([(f"field{index}", kind) for index, kind in enumerate(header.types)])
    size = header.points * layout.itemsize
    if header.encoding == "binary":
        if len(body) < size:
            raise InputError(f"{path}: truncated: {len(body)} bytes of points where the header needs {size}")
        records = np.frombuffer(body, layout, header.points)
        return [records[name] for name in layout.names or ()]
    packed_size, plain_size = struct.unpack("<II", body[:8].ljust(8, b"\xff"))
    if len(body) < 8 + packed_size:
        raise InputError(f"{path}: truncated: {len(body)} bytes of points where the header needs {8 + packed_size}")
    # Compressed data holds one field after the other, and PCL leaves the padding out of it.
    counts = [0 if name == _PADDING and plain_size != size else header.points for name in header.names]
    sizes = [count * kind.itemsize for count, kind in zip(counts, header.types, strict=True)]
    if plain_size != sum(sizes):
        raise InputError(f"{path}: its compressed data does not hold the {header.points} points of its header")
    with reading(path, "its points are damaged"):
        plain = lzf.decompress(body[8 : 8 + packed_size], plain_size)
        starts = np.cumsum([0, *sizes]).tolist()
        return [np.frombuffer(plain, *part) for part in zip(header.types, counts, starts, strict=False)]


def _little_endian(values: np.ndarray) -> np.ndarray:
    kind = {"b1": "u1", "f2": "f4"}.get(values.dtype.str[1:], values.dtype.str[1:])
    return np.ascontiguousarray(values, f"<{kind}")


def _write_ascii(file: BinaryIO, fields: Fields) -> None:
    """Each value with the fewest digits that read back as it."""
    columns = []
    for name, values in fields.items():
        if name in _COLOURS and values.dtype == "<f4" and np.isnan(values).any():
            values = np.where(np.isnan(values), (values.view("<u4") & 0xFFFFFF).view("<f4"), values)  # drops alpha
        columns.append(values.reshape(len(values), -1).astype(str))
    np.savetxt(file, np.hstack(columns), "%s")
