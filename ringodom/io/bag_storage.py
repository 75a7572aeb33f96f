"""The serialised messages of ROS 1 bags, SQLite files and MCAP files, behind one interface.

Each file is read by what it holds. A ROS 2 bag's metadata.yaml is written last, so it is often missing or stale.
"""

import shutil
import sqlite3
import weakref
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from pathlib import Path
from tempfile import mkdtemp
from typing import Protocol

import zstandard

from ringodom.errors import InputError, reading

from .bag_records import MCAP_MAGIC, ROS1_MAGIC, Channel, Message, mcap_messages, ros1_messages
from .sqlite_pages import CutDatabase, page_size
from .text import read_bytes

_SQLITE_MAGIC = b"SQLite format 3\0"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_BLOCK = 1 << 16


class Storage(Protocol):
    format: str
    channels: dict[str, Channel]  # by topic

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        """In the order of logging. Raises where the file is damaged, after all that comes before."""


def open_storage(path: Path) -> Storage:
    """One file of a bag, which may be compressed as a whole."""
    head = read_bytes(path, 16)
    with reading(path, "truncated, or not a bag"):
        if head.startswith(_ZSTD_MAGIC):
            return _Unpacked(path)
        return _open_plain(path, str(path))


def decompressed(message: Message) -> bytes:
    """rosbag2 can compress each message. A plain one begins with its CDR header, so the two are never confused."""
    if message.channel.ros1 or message.data[:4] != _ZSTD_MAGIC:
        return message.data
    return zstandard.ZstdDecompressor().decompressobj().decompress(message.data)


def _open_plain(path: Path, name: str) -> Storage:
    head = read_bytes(path, 16)
    if head.startswith(_SQLITE_MAGIC):
        return _Sqlite(path)
    if head.startswith(MCAP_MAGIC):
        indexed, walk, format = _IndexedMcap, mcap_messages, "mcap"
    elif head.startswith(ROS1_MAGIC):
        indexed, walk, format = _IndexedRos1, ros1_messages, "ros1-bag"  # type: ignore[assignment]
    else:
        raise InputError(f"{name}: is {'not a ROS bag or an MCAP file' if head else 'empty'}")
    try:
        return indexed(path)
    except Exception:  # whatever stands where the index should be is read as one
        return _Unindexed(path, walk, format)


class _IndexedRos1:
    format = "ros1-bag"

    def __init__(self, path: Path) -> None:
        from rosbags.rosbag1 import Reader

        self._path = path
        self.channels = {}
        with Reader(path) as reader:
            for connection in reader.connections:
                definition = getattr(connection.msgdef, "data", connection.msgdef)  # a string before rosbags 0.10.8
                self.channels[connection.topic] = Channel(connection.topic, connection.msgtype, str(definition), True)

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        from rosbags.rosbag1 import Reader

        with Reader(self._path) as reader:
            connections = [connection for connection in reader.connections if connection.topic in topics]
            for connection, logged, data in reader.messages(connections):
                yield Message(self.channels[connection.topic], logged / 1e9, data)


class _IndexedMcap:
    format = "mcap"

    def __init__(self, path: Path) -> None:
        from mcap.reader import SeekingReader

        self._path = path
        self.channels = {}
        with path.open("rb") as file:
            summary = SeekingReader(file).get_summary()
        if summary is None or not summary.chunk_indexes or not summary.channels:
            raise ValueError("no index")
        counts = summary.statistics.channel_message_counts if summary.statistics else {}
        for number, channel in summary.channels.items():
            schema = summary.schemas[channel.schema_id] if channel.schema_id else None  # a summary may lack it
            if schema and (not counts or counts.get(number)):
                definition = schema.data.decode(errors="replace")
                ros1 = channel.message_encoding == "ros1"
                self.channels[channel.topic] = Channel(channel.topic, schema.name, definition, ros1)

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        from mcap.reader import SeekingReader

        with self._path.open("rb") as file:
            for _, channel, message in SeekingReader(file).iter_messages(list(topics)):
                yield Message(self.channels[channel.topic], message.log_time / 1e9, message.data)


class _Unindexed:
    """A file whose recorder was stopped before it wrote the index, or a copy that was cut short."""

    def __init__(self, path: Path, walk: Callable[[Path], Iterator[Message]], format: str) -> None:
        self.format = format
        self.channels: dict[str, Channel] = {}
        self._path = path
        self._walk = walk
        try:
            for message in walk(path):
                self.channels[message.channel.topic] = message.channel
        except Exception:  # the damage is reported when the messages are read
            if not self.channels:
                raise

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        return (message for message in self._walk(self._path) if message.channel.topic in topics)


class _Sqlite:
    format = "ros2-bag"

    def __init__(self, path: Path) -> None:
        self._path = path
        # A recorder that was killed leaves its last messages in the write-ahead log.
        self._logged_ahead = Path(f"{path}-wal").is_file()
        header = read_bytes(path, 32)
        size = int.from_bytes(header[28:32], "big") * page_size(header)
        self._cut = CutDatabase(path) if not self._logged_ahead and path.stat().st_size < size else None
        with closing(self._connect()) as database:
            rows = database.execute("SELECT id, name, type FROM topics").fetchall()
        self._by_number = {number: Channel(topic, kind, "", False) for number, topic, kind in rows}
        self.channels = {channel.topic: channel for channel in self._by_number.values()}

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        numbers = {int(number) for number, channel in self._by_number.items() if channel.topic in topics}
        for number, logged, data in self._cut.rows(numbers) if self._cut else self._rows(numbers):
            yield Message(self._by_number[number], logged / 1e9, data)

    def _rows(self, numbers: set[int]) -> Iterator[tuple[int, int, bytes]]:
        listed = ",".join(map(str, numbers))
        with closing(self._connect()) as database:
            yield from database.execute(
                f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({listed}) ORDER BY timestamp"
            )

    def _connect(self) -> sqlite3.Connection:
        mode = "mode=ro" if self._logged_ahead else "immutable=1"
        database = sqlite3.connect(f"{self._path.absolute().as_uri()}?{mode}", uri=True, check_same_thread=False)
        database.execute("PRAGMA writable_schema=ON")  # makes SQLite open a file that is shorter than its header says
        return database


class _Unpacked:
    """A file that is compressed as a whole. Both storages seek, so it is unpacked into a temporary folder."""

    def __init__(self, path: Path) -> None:
        folder = mkdtemp(prefix="ringodom-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        plain = Path(folder, "unpacked.bag")
        with path.open("rb") as source, plain.open("wb") as target:
            reader = zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
            try:
                while block := reader.read(_BLOCK):
                    target.write(block)
            except zstandard.ZstdError:  # what came before the damage is read as a file that was cut short
                if not target.tell():
                    raise
        inner = _open_plain(plain, f"{path}, after unpacking its zstd")
        self.format = inner.format
        self.channels = inner.channels
        self._inner = inner

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        yield from self._inner.messages(topics)
