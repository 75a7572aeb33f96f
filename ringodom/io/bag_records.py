"""Walking through a ROS 1 bag or an MCAP file from front to back, for files that have no index.

The formats' libraries refuse such a bag, or drop the whole chunk that the cut falls in. These walks give every message
before the cut, and then raise EOFError.
"""

import bz2
import struct
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame
import zstandard

ROS1_MAGIC = b"#ROSBAG V2.0\n"
MCAP_MAGIC = b"\x89MCAP0\r\n"
_MAX_RECORD = 1 << 30  # bytes
_ROS1_MESSAGE = b"\x02"
_ROS1_CHUNK = b"\x05"
_ROS1_CONNECTION = b"\x07"
_MCAP_SCHEMA = 3
_MCAP_CHANNEL = 4
_MCAP_MESSAGE = 5
_MCAP_CHUNK = 6
_MCAP_DATA_END = 15


class Channel(NamedTuple):
    topic: str
    type: str  # such as sensor_msgs/msg/Imu, or sensor_msgs/Imu
    definition: str
    ros1: bool

    @property
    def kind(self) -> str:
        """The type without its package."""
        return self.type.rpartition("/")[2]


class Message(NamedTuple):
    channel: Channel
    logged: float  # seconds, on the recorder's clock
    data: bytes


def ros1_messages(path: Path) -> Iterator[Message]:
    channels: dict[bytes, Channel] = {}
    with path.open("rb") as file:
        file.seek(len(ROS1_MAGIC))
        for header, data in _ros1_records(file):
            if header[b"op"] == _ROS1_CONNECTION:
                about = _ros1_fields(data)
                texts = (header[b"topic"], about[b"type"], about[b"message_definition"])
                topic, kind, definition = (text.decode(errors="replace") for text in texts)
                channels[header[b"conn"]] = Channel(topic, kind, definition, True)
            elif header[b"op"] == _ROS1_MESSAGE:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield Message(channels[header[b"conn"]], seconds + nanoseconds / 1e9, data)
    raise EOFError("it has no index")


def mcap_messages(path: Path) -> Iterator[Message]:
    schemas: dict[int, tuple[str, str]] = {}
    channels: dict[int, Channel] = {}
    with path.open("rb") as file:
        file.seek(len(MCAP_MAGIC))
        for opcode, data in _mcap_records(file):
            if opcode == _MCAP_DATA_END:
                return
            record = BytesIO(data)
            if opcode == _MCAP_SCHEMA:
                number = _integer(record, 2)
                kind, _encoding, definition = _strings(record, 3)
                schemas[number] = (kind, definition)
            elif opcode == _MCAP_CHANNEL:
                number = _integer(record, 2)
                kind, definition = schemas.get(_integer(record, 2), ("", ""))
                topic, encoding = _strings(record, 2)
                channels[number] = Channel(topic, kind, definition, encoding == "ros1")
            elif opcode == _MCAP_MESSAGE:
                number, _sequence, logged, _published = struct.unpack("<HIQQ", record.read(22))
                yield Message(channels[number], logged / 1e9, record.read())
    raise EOFError("it has no end record")


def _ros1_records(stream: BinaryIO) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    """Each record's header and data, with chunks replaced by the records in them."""
    while length := stream.read(4):
        header = _ros1_fields(_exactly(stream, int.from_bytes(length, "little")))
        if b"op" not in header:
            raise EOFError("a record has no type")
        size = _integer(stream, 4)
        if header[b"op"] != _ROS1_CHUNK:
            yield header, _exactly(stream, size)
            continue
        packed = stream.read(min(size or _MAX_RECORD, _MAX_RECORD))  # a chunk that is still open has the size 0
        yield from _ros1_records(_unpacked(packed, header[b"compression"].decode()))


def _ros1_fields(header: bytes) -> dict[bytes, bytes]:
    stream = BytesIO(header)
    fields = {}
    while stream.tell() < len(header):
        name, _, value = _exactly(stream, _integer(stream, 4)).partition(b"=")
        fields[name] = value
    return fields


def _mcap_records(stream: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Each record's opcode and content, with chunks replaced by the records in them."""
    while opcode := stream.read(1):
        size = _integer(stream, 8)
        if opcode[0] != _MCAP_CHUNK:
            yield opcode[0], _exactly(stream, size)
            continue
        chunk = BytesIO(stream.read(min(size, _MAX_RECORD)))
        chunk.seek(28)  # its first and last time, size and checksum
        (compression,) = _strings(chunk, 1)
        packed = chunk.read(min(_integer(chunk, 8), _MAX_RECORD))
        yield from _mcap_records(_unpacked(packed, compression))


def _unpacked(packed: bytes, compression: str) -> BinaryIO:
    """As much as can be had of data that may be cut short."""
    if compression in ("", "none"):
        return BytesIO(packed)
    if compression == "bz2":
        return BytesIO(bz2.BZ2Decompressor().decompress(packed))
    if compression == "lz4":
        return BytesIO(lz4.frame.LZ4FrameDecompressor().decompress(packed))
    if compression == "zstd":
        return BytesIO(zstandard.ZstdDecompressor().decompressobj().decompress(packed))
    raise ValueError(f"unknown compression {compression!r}")


def _exactly(stream: BinaryIO, size: int) -> bytes:
    data = stream.read(min(size, _MAX_RECORD))
    if len(data) < size:
        raise EOFError("the file ends within a record")
    return data


def _integer(stream: BinaryIO, size: int) -> int:
    return int.from_bytes(_exactly(stream, size), "little")


def _strings(stream: BinaryIO, count: int) -> list[str]:
    return [_exactly(stream, _integer(stream, 4)).decode(errors="replace") for _ in range(count)]
