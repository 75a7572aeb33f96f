"""Clouds as plain tables: NumPy files, and CSV or XYZ text."""

import re
from pathlib import Path

import numpy as np

from ringodom.errors import InputError, reading
from ringodom.scan.rings import MAX_RING_NUMBER

from .fields import CloudFile, fields_of
from .limits import check_point_count
from .text import content_lines, read_table


def read_npy(path: Path) -> CloudFile:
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


def read_xyz(path: Path) -> CloudFile:
    if path.stat().st_size < 200 and not any(re.search(r"\d", line) for _, line in content_lines(path)):
        return CloudFile(unnamed_fields(np.zeros((0, 3))))
    table = read_table(path)
    names = [re.sub(r"^points?[:_]?m?_?|\s*[(\[].*|^field\.", "", name) for name in table.names]
    names = [{"xyz:0": "x", "xyz:1": "y", "xyz:2": "z", "0": "x", "1": "y", "2": "z"}.get(name, name) for name in names]
    if {"x", "y", "z"} <= set(names):
        return CloudFile(dict(zip(names, table.values.T, strict=True)))
    values = table.values
    if values.shape[1] > 3 and len(values) > 2 and (np.diff(values[:, 0]) == 1).all():
        values = values[:, 1:]  # a running number
    if not 3 <= values.shape[1] < 12:
        raise table.error(0, f"{values.shape[1]} values a line are not a point; name the columns x, y and z")
    return CloudFile(unnamed_fields(values))


def unnamed_fields(table: np.ndarray) -> dict[str, np.ndarray]:
    """x, y, z; then intensity, unless it is the first of a normal or a colour; then a ring, if it looks like one."""
    fields = dict(zip("xyz", table.T, strict=False))
    if table.shape[1] in (4, 5, 7):
        fields["intensity"] = table[:, 3]
    if table.shape[1] == 5:
        last = table[:, 4]
        if ((last >= 0) & (last <= MAX_RING_NUMBER) & (last == np.floor(last))).all():
            fields["ring"] = last
    return fields
