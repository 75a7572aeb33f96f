"""Scans and IMU data from ROS bags and MCAP files, whole or split."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ringodom.errors import InputError, first_line, reading, warn
from ringodom.navigation.imu import Imu
from ringodom.scan.scan import Scan

from .bag_storage import open_storage
from .fields import fields_of, scan_from_fields
from .limits import check_point_count
from .recording import Recording
from .velodyne import scan_of

_POINT_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))


class Bag(Recording):
    def __init__(self, path: Path, parts: list[Path], topic: str | None = None) -> None:
        suffix = parts[0].suffix.lower()
        super().__init__(path, "mcap" if suffix == ".mcap" else "ros1-bag" if suffix == ".bag" else "ros2-bag")
        self._parts = [open_storage(part) for part in parts]
        self.topics = {name: kind for part in self._parts for name, kind in part.topics.items()}
        self.topic = self._choose(topic, "--topic", "PointCloud2", "VelodyneScan")

    def __iter__(self) -> Iterator[Scan]:
        read = _cloud_of if self.topics[self.topic] == "PointCloud2" else _packets_of
        for number, (stamp, message) in enumerate(self._messages(self.topic)):
            name = f"{self.path} {self.topic} message {number}"
            try:
                yield replace(read(message, name), timestamp=stamp)
            except InputError as error:
                warn(f"{error}; going on without this scan")
                yield Scan.from_points(np.zeros((0, 4)), stamp, name=name)

    def imu(self, topic: str | None = None) -> Imu | None:
        """In the IMU's own frame. Orientations are used where the driver gives them, and rates otherwise."""
        if topic is None and "Imu" not in self.topics.values():
            return None
        topic, rows = self._choose(topic, "--imu", "Imu"), []
        for stamp, message in self._messages(topic):
            q, w, a = message.orientation, message.angular_velocity, message.linear_acceleration
            rows.append((stamp, q.x, q.y, q.z, q.w, w.x, w.y, w.z, message.orientation_covariance[0], a.x, a.y, a.z))
        table, name = np.array(sorted(rows)).reshape(-1, 12), f"{self.path} {topic}"
        if len(table := table[np.isfinite(table[:, [0, 5, 6, 7]]).all(axis=1)]) < 2:
            raise InputError(f"{name}: has fewer than two usable messages")
        quaternions = table[:, 1:5]
        if (
            (table[:, 8] >= 0).all()
            and np.allclose((quaternions**2).sum(axis=1), 1, atol=0.05)
            and np.ptp(quaternions, axis=0).any()
        ):
            return Imu(table[:, 0], Rotation.from_quat(quaternions).as_matrix(), name=name)
        return Imu.from_rates(table[:, 0], table[:, 5:8], np.nan_to_num(table[:, 9:]), name)

    def details(self) -> dict[str, Any]:
        imus = [name for name, kind in self.topics.items() if kind == "Imu"]
        count = sum(1 for name in imus for _ in self._messages(name))
        return {"topic": self.topic, "topics": self.topics, "imu_messages": count}

    def _choose(self, wanted: str | None, flag: str, *kinds: str) -> str:
        """The topic that is asked for, or the only one of the first kind that there is."""
        fitting = [name for name, kind in self.topics.items() if kind in kinds]
        if wanted is not None:
            chosen = [name for name in fitting if name.lstrip("/") == wanted.lstrip("/")]
        else:
            chosen = [name for name in fitting if self.topics[name] == kinds[0]] or fitting
        if len(chosen) == 1:
            return chosen[0]
        if fitting:
            raise InputError(f"{self.path}: choose one of the topics {', '.join(fitting)} with {flag}")
        listing = ", ".join(f"{name} ({kind})" for name, kind in self.topics.items()) or "none"
        raise InputError(f"{self.path}: has no {' or '.join(kinds)} topic; its topics are {listing}")

    def _messages(self, topic: str) -> Iterator[tuple[float, Any]]:
        """With the header's stamp, or the time of logging where a driver left that at zero."""
        count = 0
        for part in (part for part in self._parts if topic in part.topics):
            try:
                for logged, message in part.messages(topic):
                    yield _seconds(message.header.stamp) or logged, message
                    count += 1
            except Exception as error:  # three libraries and their decompressors, with no common base
                if not count:
                    raise InputError(f"{self.path}: is truncated or damaged: {first_line(error)}") from error
                warn(f"{self.path}: is cut short or damaged after {count} messages of {topic}; reading it up to there")


def _seconds(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec / 1e9


def _cloud_of(message: Any, name: str) -> Scan:
    rows, columns, step = message.height, message.width, message.point_step
    check_point_count(name, rows * columns)
    if not rows * columns:
        return Scan.from_points(np.zeros((0, 4)), name=name)
    fields = {field.name: field for field in message.fields if field.datatype in _POINT_TYPES}.values()
    with reading(name, "its points do not fit its fields and sizes"):
        layout: Any = {
            "names": [field.name for field in fields],
            "formats": ["<>"[bool(message.is_bigendian)] + _POINT_TYPES[field.datatype] for field in fields],
            "offsets": [field.offset for field in fields],
            "itemsize": step,
        }
        row_step = (
            message.row_step if columns * step <= message.row_step <= len(message.data) // rows else columns * step
        )
        records = np.ndarray(
            (rows, columns), np.dtype(layout), np.ascontiguousarray(message.data).data, 0, (row_step, step)
        )
    return scan_from_fields(fields_of(records), name, rows=rows)


def _packets_of(message: Any, name: str) -> Scan:
    import velodyne_decoder as velodyne

    with reading(name, "its packets cannot be decoded"):
        packets = [velodyne.VelodynePacket(_seconds(packet.stamp), packet.data.tobytes()) for packet in message.packets]
        return scan_of(velodyne.ScanDecoder().decode(velodyne.PacketVector(packets), True), name)
