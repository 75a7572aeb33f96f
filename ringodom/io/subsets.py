"""Writing some of a cloud file's points, with as much of that file as the output's format can hold."""

from pathlib import Path

import numpy as np

from ringodom.errors import warn

from .fields import CloudFile, Fields, plain_name
from .las import in_16_bits, write_las, write_las_subset
from .pcd import PcdHeader, write_pcd
from .ply import write_ply, write_ply_subset

_PRECISION = 1e-5  # metres by which a position may change, where its type must


def write_subset(out: Path, source: Path, cloud: CloudFile, kept: np.ndarray, added: Fields) -> None:
    """The points `kept` of the cloud that was read from `source`, with the fields `added`."""
    kind = _family(out)
    if kind == _family(source) == "las":
        return write_las_subset(out, cloud.original, kept, added)
    if kind == _family(source) == "ply":
        return write_ply_subset(out, cloud.original, kept, added)
    fields: Fields = {name: values[kept] for name, values in cloud.fields.items()} | dict(added)
    if isinstance(cloud.original, PcdHeader) and kind == "pcd":
        return write_pcd(out, fields, cloud.original)
    if cloud.T_cloud_sensor is not None:
        warn(f"{out}: cannot hold the VIEWPOINT of {source}")
    if kind == "las":
        return write_las(out, _with_exact_intensity(fields), cloud.crs, _PRECISION)
    if cloud.crs is not None:
        warn(f"{out}: cannot hold the CRS of {source}; the coordinates are kept")
    fields = _for_point_types(fields, _tolerance(source, cloud))
    (write_ply if kind == "ply" else write_pcd)(out, fields)


def _family(path: Path) -> str:
    return path.suffix.lower()[1:].replace("laz", "las")


def _tolerance(source: Path, cloud: CloudFile) -> float:
    """By how much a position may change to become float32. A LAS file in degrees has very fine steps."""
    if cloud.typed:
        return 0.0
    half_step = cloud.original.header.scales.min() / 2 if _family(source) == "las" else np.inf
    return min(5 * _PRECISION, half_step)


def _for_point_types(fields: Fields, tolerance: float) -> Fields:
    """PCL matches a field by name and type, and its point types have x, y, z and intensity as float32.

    Where the input declared no type, those four take that one, unless the positions are too large for it.
    """
    standard_names = ("x", "y", "z", "intensity")
    fields = {name.lower() if name.lower() in standard_names else name: values for name, values in fields.items()}
    if not tolerance or max(np.abs(fields[axis].astype(np.float32) - fields[axis]).max() for axis in "xyz") > tolerance:
        return fields
    return {
        name: values.astype(np.float32) if name in standard_names and values.dtype == float else values
        for name, values in fields.items()
    }


def _with_exact_intensity(fields: Fields) -> Fields:
    """LAS holds intensity as a 16-bit integer. Other values are kept beside it."""
    for name, values in fields.items():
        if plain_name(name) == "intensity" and not np.array_equal(values, in_16_bits(values)):
            return dict(fields) | {"raw_intensity": values}
    return fields
