"""The messages of ROS 1 bags, ROS 2 bags and MCAP files, behind one interface."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from ringodom.errors import reading

_VELODYNE_TYPES = {
    "velodyne_msgs/msg/VelodynePacket": "builtin_interfaces/Time stamp\nuint8[1206] data",
    "velodyne_msgs/msg/VelodyneScan": "std_msgs/Header header\nVelodynePacket[] packets",
}


class Storage(Protocol):
    topics: dict[str, str]  # each topic's type, without its package

    def messages(self, topic: str) -> Iterator[tuple[float, Any]]:
        """The time at which each message was logged, and the message."""


def open_storage(path: Path) -> Storage:
    """A bag file, an MCAP file, or a ROS 2 bag's folder."""
    with reading(path, "truncated, or not a bag"):
        return _Mcap(path) if path.suffix.lower() == ".mcap" else _Rosbags(path)


def _typestore() -> Any:
    """For bags that do not carry the definitions of their messages."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS2_HUMBLE)
    for name, definition in _VELODYNE_TYPES.items():
        store.register(get_types_from_msg(definition, name))
    return store


def _parser(name: str, definition: str, ros1: bool) -> Callable[[bytes], Any]:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    name = name if "/msg/" in name else name.replace("/", "/msg/")
    if not ros1:
        return partial(_typestore().deserialize_cdr, typename=name)
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(definition, name))
    return partial(store.deserialize_ros1, typename=name)


class _Rosbags:
    def __init__(self, path: Path) -> None:
        from rosbags import rosbag1, rosbag2

        self._ros1 = path.suffix.lower() == ".bag" and path.is_file()
        self._open: Callable[[], Any] = partial(rosbag1.Reader if self._ros1 else rosbag2.Reader, path)
        with self._open() as reader:
            self.topics = {c.topic: c.msgtype.rpartition("/")[2] for c in reader.connections}

    def messages(self, topic: str) -> Iterator[tuple[float, Any]]:
        with self._open() as reader:
            connections = [c for c in reader.connections if c.topic == topic]
            parse = _parser(connections[0].msgtype, connections[0].msgdef.data, self._ros1)
            for _, logged, raw in reader.messages(connections):
                yield logged / 1e9, parse(raw)


class _Mcap:
    """Read by its index where it has one, and from front to back where a recorder was stopped before writing it."""

    def __init__(self, path: Path) -> None:
        from mcap.reader import SeekingReader

        self._path, self.topics = path, dict[str, str]()
        with path.open("rb") as file:
            reader = SeekingReader(file)
            try:
                summary = reader.get_summary()
            except Exception:  # whatever stands where the footer should be is read as one
                summary = None
        self._indexed = bool(summary and summary.chunk_indexes)
        if summary and summary.channels:
            schemas = {c.topic: summary.schemas.get(c.schema_id) for c in summary.channels.values()}
            self.topics = {topic: schema.name.rpartition("/")[2] for topic, schema in schemas.items() if schema}
            return
        try:
            for schema, channel, _ in self._records(None):
                self.topics[channel.topic] = schema.name.rpartition("/")[2] if schema else ""
        except Exception:  # the damage is reported when the messages are read
            if not self.topics:
                raise

    def messages(self, topic: str) -> Iterator[tuple[float, Any]]:
        parse = None
        for schema, channel, message in self._records([topic]):
            parse = parse or _parser(schema.name, schema.data.decode(), channel.message_encoding == "ros1")
            yield message.log_time / 1e9, parse(message.data)

    def _records(self, topics: list[str] | None) -> Iterator[Any]:
        from mcap.reader import NonSeekingReader, SeekingReader

        with self._path.open("rb") as file:
            reader = SeekingReader(file) if self._indexed else NonSeekingReader(file)
            yield from reader.iter_messages(topics, log_time_order=self._indexed)
