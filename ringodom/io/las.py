"""LAS and LAZ files. New ones follow version 1.4 of the specification."""

import copy
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ringodom.errors import InputError, reading
from ringodom.files import atomic

from .fields import CloudFile, Fields, plain_name, single_columns
from .limits import check_point_count

_UNCLASSIFIED, _GROUND = 1, 2  # ASPRS classes
_COLOURS = ("red", "green", "blue")
_MAX_NAME = 32  # characters of an extra dimension's name


def read_las(path: str | Path) -> CloudFile:
    import laspy

    with reading(path, "truncated, or not a LAS file"), laspy.open(path) as reader:
        count = reader.header.point_count
        check_point_count(path, count)
        data = reader.read()
    if len(data.points) != count:
        raise InputError(f"{path}: truncated: {len(data.points)} points where the header says {count}")
    names = ["x", "y", "z", *(name for name in data.point_format.dimension_names if name not in ("X", "Y", "Z"))]
    fields = {name: np.asarray(data[name]) for name in names}
    if "gps_time" in fields and not fields["gps_time"].any():  # the point format has room for it, used or not
        del fields["gps_time"]
    return CloudFile(fields, crs=_crs_of(data.header), original=data, typed=False)


def write_las(path: str | Path, fields: Fields, crs: Any = None, step: float = 0.001) -> None:
    """Positions are whole multiples of `step` from an offset. `crs` is a pyproj CRS.

    A field goes into the standard dimension of its name if its values fit there, and otherwise into extra bytes.
    """
    import laspy

    rest = single_columns(fields)
    names = {plain_name(name): name for name in rest}
    positions = [rest.pop(names[axis]).astype(float) for axis in "xyz"]
    standard = _colours_among(rest, names)
    header = laspy.LasHeader(point_format=6 if not standard else 8 if "nir" in names else 7, version="1.4")
    header.generating_software = "ringodom"
    header.global_encoding.wkt = True  # required from point format 6 on, with or without a CRS
    header.offsets = np.array([np.floor(values.min()) if len(values) else 0.0 for values in positions])
    extent = max(
        float(values.max(initial=start) - start) for values, start in zip(positions, header.offsets, strict=True)
    )
    while extent / step >= 2**31 - 1:
        step *= 10
    header.scales = np.full(3, step)
    if crs is not None:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(_wkt_of(crs)))

    standard |= {
        "return_number": np.ones(len(positions[0]), np.uint8),
        "number_of_returns": np.ones(len(positions[0]), np.uint8),
    }
    if "intensity" in names:
        standard["intensity"] = in_16_bits(rest.pop(names["intensity"]))
    if "ground" in rest and "classification" not in names and np.isin(rest["ground"], (0, 1)).all():
        standard["classification"] = np.where(rest.pop("ground"), _GROUND, _UNCLASSIFIED).astype(np.uint8)
    dimensions = {dimension.name: dimension for dimension in header.point_format.dimensions}
    extra = {}
    for name, values in rest.items():
        if plain_name(name) in dimensions and _fits(values, dimensions[plain_name(name)]):
            standard[plain_name(name)] = values if plain_name(name) == "gps_time" else values.astype(np.int32)
        else:
            taken = plain_name(name) in dimensions or name in extra
            extra[f"{name[: _MAX_NAME - 6]}_extra" if taken else name[:_MAX_NAME]] = values
    if "gps_time" in standard and standard["gps_time"].max(initial=0) > 7 * 86400:  # more than a GPS week holds
        header.global_encoding.gps_time_type = laspy.header.GpsTimeType.STANDARD

    data = laspy.LasData(header)
    data.x, data.y, data.z = positions
    for name, values in standard.items():
        data[name] = values
    _write(path, data, extra)


def write_las_subset(path: str | Path, original: Any, kept: np.ndarray, added: Fields) -> None:
    """Some records of a file that was read, byte for byte, under its header and its variable-length records."""
    import laspy

    header = copy.deepcopy(original.header)
    # A cloud-optimised file's index describes the points that it had.
    header.vlrs = [record for record in header.vlrs if record.user_id != "copc"]
    if header.evlrs is not None:
        header.evlrs = laspy.vlrs.vlrlist.VLRList(record for record in header.evlrs if record.user_id != "copc")
    if header.point_format.id >= 6:
        header.global_encoding.wkt = True
    points = laspy.PackedPointRecord(original.points.array[kept], header.point_format)
    _write(path, laspy.LasData(header, points), added)


def _write(path: str | Path, data: Any, extra: Fields) -> None:
    import laspy

    storable = {"b1": "u1", "f2": "f4"}
    for name, values in extra.items():
        data.add_extra_dim(laspy.ExtraBytesParams(name, storable.get(values.dtype.str[1:], values.dtype.str[1:])))
        data[name] = values
    with atomic(path) as partial:
        data.write(partial)


def _crs_of(header: Any) -> Any:
    """None without pyproj, or for a description that it cannot read: the points are still good."""
    with suppress(Exception):
        return header.parse_crs()


def _wkt_of(crs: Any) -> str:
    """The specification asks for the first version of WKT. A few CRSs can only be written in the second."""
    with suppress(Exception):
        return crs.to_wkt("WKT1_GDAL")
    return crs.to_wkt()


def _colours_among(fields: dict[str, np.ndarray], names: dict[str, str]) -> dict[str, np.ndarray]:
    """Takes the colours out of `fields`, and gives them in the 16 bits that the specification asks for."""
    packed = next((names[name] for name in ("rgb", "rgba") if name in names), None)
    if all(colour in names for colour in _COLOURS):
        channels = np.array([fields.pop(names[colour]) for colour in _COLOURS])
    elif packed and fields[packed].dtype.itemsize == 4:  # PCL's blue, green, red and alpha bytes
        channels = np.ascontiguousarray(fields[packed]).view(np.uint8).reshape(-1, 4).T[2::-1]
    else:
        return {}
    if channels.dtype == np.uint8 or 1 < channels.max(initial=0) <= 255:
        channels = channels * 256.0
    return dict(zip(_COLOURS, in_16_bits(channels), strict=True))


def in_16_bits(values: np.ndarray) -> np.ndarray:
    values = np.nan_to_num(values)
    gain = 65535.0 if values.dtype.kind == "f" and values.max(initial=0) <= 1 else 1.0
    return np.clip(values.astype(float) * gain, 0, 65535).round().astype(np.uint16)


def _fits(values: np.ndarray, dimension: Any) -> bool:
    if dimension.name == "gps_time":
        return values.dtype.kind == "f"
    numbers = values.astype(float)
    return bool(((numbers == numbers.round()) & (numbers >= dimension.min) & (numbers <= dimension.max)).all())
