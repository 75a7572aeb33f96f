"""ROS messages: parsing their bytes, and turning those that hold points into scans."""

import struct
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ringodom.errors import reading
from ringodom.scan.scan import Scan

from .bag_records import Channel
from .fields import fields_of, scan_from_fields
from .limits import check_point_count

_POINT_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))
# Drivers' own types. ROS 2 bags often carry no definitions, and forks move these types to other packages.
_DRIVER_TYPES = {
    "drivers/msg/VelodynePacket": "builtin_interfaces/Time stamp\nuint8[1206] data",
    "drivers/msg/VelodyneScan": "std_msgs/Header header\nVelodynePacket[] packets",
    "drivers/msg/PacketMsg": "uint8[] buf",
}
_LIVOX_POINT = np.dtype(
    [
        ("offset_time", "<u4"),
        ("x", "<f4"),
        ("y", "<f4"),
        ("z", "<f4"),
        ("reflectivity", "u1"),
        ("tag", "u1"),
        ("line", "u1"),
    ]
)


def is_livox(channel: Channel) -> bool:
    return channel.kind == "CustomMsg" and "livox" in channel.type.lower()


@cache
def parser_for(channel: Channel) -> Callable[[bytes], Any]:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    if is_livox(channel):
        return partial(_parse_livox, ros1=channel.ros1)
    name = channel.type if "/msg/" in channel.type else channel.type.replace("/", "/msg/")
    if not channel.ros1:
        own = f"drivers/msg/{channel.kind}"
        return partial(_ros2_types().deserialize_cdr, typename=own if own in _DRIVER_TYPES else name)
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(channel.definition, name))
    return partial(store.deserialize_ros1, typename=name)


def seconds_of(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec / 1e9


def frame_of(message: Any) -> str:
    """ROS 1's leading slash is no part of a frame's name."""
    return message.header.frame_id.strip().lstrip("/")


def scan_of_cloud(message: Any, name: str) -> Scan:
    """A `sensor_msgs/PointCloud2`."""
    check_point_count(name, message.height * message.width)
    if not message.height * message.width:
        return Scan.from_points(np.zeros((0, 4)), name=name)
    return scan_from_fields(fields_of(records_of_cloud(message, name)), name, rows=message.height)


def records_of_cloud(message: Any, name: str) -> np.ndarray:
    """The points of a `PointCloud2` that has some, as a (height, width) structured view of its bytes."""
    rows = message.height
    columns = message.width
    step = message.point_step
    fields = {field.name: field for field in message.fields if field.datatype in _POINT_TYPES}.values()
    byte_order = ">" if message.is_bigendian else "<"
    padded_rows = columns * step <= message.row_step <= len(message.data) // rows
    with reading(name, "its points do not fit its fields and sizes"):
        layout: Any = {
            "names": [field.name for field in fields],
            "formats": [byte_order + _POINT_TYPES[field.datatype] for field in fields],
            "offsets": [field.offset for field in fields],
            "itemsize": step,
        }
        strides = (message.row_step if padded_rows else columns * step, step)
        return np.ndarray((rows, columns), np.dtype(layout), np.ascontiguousarray(message.data).data, 0, strides)


def scan_of_livox(message: Any, name: str) -> Scan:
    """Livox's `CustomMsg`. Its `line` counts lasers that sweep the same field of view, so it is no ring."""
    scan = scan_from_fields(fields_of(message.points), name)
    return replace(scan, times=message.points["offset_time"] / 1e9)


@cache
def _ros2_types() -> Any:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS2_HUMBLE)
    for name, definition in _DRIVER_TYPES.items():
        store.register(get_types_from_msg(definition, name))
    return store


def _parse_livox(data: bytes, ros1: bool) -> SimpleNamespace:
    """Straight into an array: a general parser would make an object of each point."""
    # Both serialisations begin with four bytes that are not needed: a sequence number, or the CDR header.
    seconds, nanoseconds, length = struct.unpack_from("<III", data, 4)
    frame = bytes(data[16 : 16 + length]).rstrip(b"\0").decode(errors="replace")
    offset = 16 + length
    if not ros1:
        offset += (4 - offset) % 8  # CDR aligns each value to its size, counted from after its header
    timebase, _point_num, _lidar_id, count = struct.unpack_from("<QIB3xI", data, offset)
    stride = _LIVOX_POINT.itemsize + (0 if ros1 else 1)
    points = np.ndarray((count,), _LIVOX_POINT, data, offset + 20, (stride,)) if count else np.zeros(0, _LIVOX_POINT)
    if not seconds and not nanoseconds:
        seconds, nanoseconds = divmod(timebase, 10**9)
    header = SimpleNamespace(stamp=SimpleNamespace(sec=seconds, nanosec=nanoseconds), frame_id=frame)
    return SimpleNamespace(header=header, points=points)
