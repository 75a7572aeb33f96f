"""PLY files."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ringodom.errors import InputError, reading, warn
from ringodom.files import atomic

from .fields import CloudFile, Fields, fields_of, records_of, single_columns
from .limits import check_point_count
from .text import read_bytes

_INDEXING_ELEMENTS = ("face", "edge", "tristrips", "range_grid")  # they refer to vertices by number


def read_ply(path: str | Path) -> CloudFile:
    from plyfile import PlyData

    header = read_bytes(path, 1 << 16).partition(b"end_header")[0]
    for count in re.findall(rb"element\s+\S+\s+(\d{1,30})", header):
        check_point_count(path, int(count))
    with reading(path, "truncated, or not a PLY file"):
        data = PlyData.read(path)
    if "vertex" not in data:
        raise InputError(f"{path}: has no vertex element")
    return CloudFile({name: values.copy() for name, values in fields_of(data["vertex"].data).items()}, original=data)


def write_ply(path: str | Path, fields: Fields) -> None:
    from plyfile import PlyData, PlyElement

    columns = {
        re.sub(r"\s", "_", name): _storable(values, name, path) for name, values in single_columns(fields).items()
    }
    with atomic(path) as partial:
        PlyData([PlyElement.describe(records_of(columns), "vertex")]).write(partial)


def write_ply_subset(path: str | Path, original: Any, kept: np.ndarray, added: Fields) -> None:
    """Some vertices of a file that was read, with its encoding, comments, properties and other elements."""
    from plyfile import PlyData, PlyElement, PlyProperty

    vertex = original["vertex"]
    records = records_of({name: vertex.data[name][kept] for name in vertex.data.dtype.names} | dict(added))
    properties = [*vertex.properties, *(PlyProperty(name, values.dtype.str[1:]) for name, values in added.items())]
    subset = PlyElement("vertex", properties, len(records), vertex.comments)
    subset.data = records
    elements = []
    for element in original.elements:
        if element.name not in _INDEXING_ELEMENTS or not element.count:
            elements.append(subset if element.name == "vertex" else element)
        else:
            warn(f"{path}: has none of the input's {element.name} elements, since they refer to removed points")
    with atomic(path) as partial:
        PlyData(elements, original.text, original.byte_order, original.comments, original.obj_info).write(partial)


def _storable(values: np.ndarray, name: str, path: str | Path) -> np.ndarray:
    """PLY has no bools, no half floats and no 64-bit integers."""
    if values.dtype.kind in "iu" and values.dtype.itemsize == 8:
        if (values.astype(float).astype(values.dtype) != values).any():
            warn(f"{path}: PLY has no 64-bit integers, so {name} is rounded to doubles; PCD and LAS keep it exactly")
        return values.astype(float)
    return values.astype({"b1": "u1", "f2": "f4"}.get(values.dtype.str[1:], values.dtype.str[1:]), copy=False)
