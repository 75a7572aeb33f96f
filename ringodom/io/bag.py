"""Recordings in ROS bags and MCAP files."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ringodom.errors import InputError, OptionError, first_line
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.imu import Imu
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

from .bag_logs import read_gnss_topic, read_imu_topic
from .bag_reader import BagReader
from .clock import Stamped, scan_times
from .makers import maker_of_type, not_decoded
from .messages import frame_of, is_livox, scan_of_cloud, scan_of_livox, seconds_of
from .ouster import OusterDecoder, find_metadata
from .recording import Recording
from .transforms import Transforms
from .velodyne import Packet, VelodyneDecoder

_FRAME_SAMPLE = 8  # messages that decide which frame a topic is read in


class Bag(Recording):
    """`topic` may be `TOPIC:FRAME`, where several LiDARs publish on one topic."""

    def __init__(self, path: Path, parts: list[Path], topic: str | None = None) -> None:
        super().__init__(path, "bag")
        self._reader = BagReader(path, parts, self.warn_once)
        self._files = parts
        self.format = self._reader.format
        self.topics = {name: channel.kind for name, channel in self._reader.channels.items()}
        wanted, _, frame = (topic or "").partition(":")
        self.topic = self._choose_scans(wanted or None)
        self._reader.require_messages(self.topic)
        self._kind = self.topics[self.topic]
        self.frame = "" if self._kind == "PacketMsg" else self._choose_frame(frame.lstrip("/"))
        self._frame_is_chosen = bool(frame)
        self._velodyne = VelodyneDecoder(path, self.warn_once)
        self._chosen: str | Path | Sensor | None = None
        self._find_sensor()

    def __iter__(self) -> Iterator[Scan]:
        if self._kind == "PacketMsg":
            entries = self._ouster().scans(self._ouster_packets(self.topic), f"{self.path} {self.topic}")
        else:
            entries = self._stamped_scans()
        for scan, time in scan_times(entries, self.warn_once):
            yield replace(scan, timestamp=time)

    def use_sensor(self, chosen: str | Path | Sensor) -> None:
        self._chosen = chosen
        self._find_sensor()

    def imu(self, topic: str | None = None, R_sensor_imu: np.ndarray | None = None) -> Imu | None:
        """In the cloud's frame: by `R_sensor_imu` where that is given, and otherwise by the bag's TF."""
        packets = self.topic.replace("lidar_packets", "imu_packets")
        if self._kind == "PacketMsg" and packets in self.topics and topic in (None, packets):
            own = self._ouster().imu(self._ouster_packets(packets), f"{self.path} {packets}")
            return own and own.mounted(R_sensor_imu)
        if topic is None and not self._reader.topics("Imu"):
            return None
        imu, frame = read_imu_topic(self._reader, self._reader.choose(topic, "--imu", "Imu"), self.warn_once)
        if R_sensor_imu is None:
            R_sensor_imu = self._mounting(frame, "the IMU's axes are taken as the cloud's; see --imu-rotation")[:3, :3]
        return imu.mounted(R_sensor_imu)

    def gnss(self, topic: str | None = None, lever_arm: np.ndarray | None = None) -> Gnss | None:
        """With the antenna at `lever_arm` where that is given, and otherwise where the bag's TF has it."""
        if topic is None and not self._reader.topics("NavSatFix"):
            return None
        gnss, frame = read_gnss_topic(self._reader, self._reader.choose(topic, "--gnss", "NavSatFix"), self.warn_once)
        if lever_arm is None:
            lever_arm = self._mounting(frame, "the antenna is taken to be at the LiDAR; see --lever-arm")[:3, 3]
        return replace(gnss, lever_arm=tuple(lever_arm.tolist()))

    def transform_to(self, frame: str) -> np.ndarray:
        T_frame_cloud = self._transforms.between(frame.lstrip("/"), self.frame)
        if T_frame_cloud is None:
            known = ", ".join(self._transforms.frames) or "none"
            raise InputError(
                f"{self.path}: has no static transform between {frame} and {self.frame or 'its scans'}; "
                f"its static frames are {known}"
            )
        return T_frame_cloud

    def details(self) -> dict[str, Any]:
        def count(kind: str) -> int:
            return sum(1 for topic in self._reader.topics(kind) for _ in self._reader.messages(topic))

        return self._unit_details() | {
            "topic": self.topic,
            "topics": self.topics,
            "frame": self.frame or None,
            "static_frames": self._transforms.frames,
            "imu_messages": count("Imu"),
            "gnss_messages": count("NavSatFix"),
        }

    @cached_property
    def _transforms(self) -> Transforms:
        return Transforms(self._reader)

    def _mounting(self, frame: str, consequence: str) -> np.ndarray:
        """`T_cloud_frame`, or the identity with a warning."""
        if not frame or not self.frame or frame == self.frame:
            return np.eye(4)
        T_cloud_frame = self._transforms.between(self.frame, frame)
        if T_cloud_frame is None:
            self.warn_once(f"{self.path}: has no static transform between {frame} and {self.frame}, so {consequence}")
            return np.eye(4)
        return T_cloud_frame

    def _choose_scans(self, wanted: str | None) -> str:
        channels = self._reader.channels
        readable = {
            "PointCloud2": self._reader.topics("PointCloud2"),
            "Livox CustomMsg": [topic for topic, channel in channels.items() if is_livox(channel)],
            "VelodyneScan": self._reader.topics("VelodyneScan"),
            "Ouster PacketMsg": [topic for topic in self._reader.topics("PacketMsg") if "lidar_packets" in topic],
        }
        for topic, channel in channels.items():
            asked_for = wanted is not None and wanted.lstrip("/") == topic.lstrip("/")
            maker = maker_of_type(channel.type)
            if maker and (asked_for or not any(readable.values())):
                raise not_decoded(f"{self.path} {topic} ({channel.kind})", maker)
        return self._reader.choose_among(wanted, "--topic", readable)

    def _choose_frame(self, wanted: str) -> str:
        first = Counter(frame_of(message) for _, message in islice(self._reader.messages(self.topic), _FRAME_SAMPLE))
        if wanted and not any(frame_of(message) == wanted for _, message in self._reader.messages(self.topic)):
            raise OptionError(f"{self.path}: {self.topic} has no frame {wanted}; it begins with {', '.join(first)}")
        return wanted or next((frame for frame, _ in first.most_common() if frame), "")

    def _find_sensor(self) -> None:
        if self._kind == "VelodyneScan":
            packets = (packet for _, message in self._reader.messages(self.topic) for packet in _packets_in(message))
            self.sensor = self._velodyne.identify(packets, self._chosen)
        elif self._kind == "PacketMsg" and self._ouster_metadata():
            self.sensor = self._ouster().sensor

    def _stamped_scans(self) -> Iterator[Stamped[Scan]]:
        T_cloud_sensor = self._transforms.lidar_in(self.frame, self.topic) if self._kind == "PointCloud2" else None
        if self._kind == "VelodyneScan":
            self._velodyne.require_calibration()
        for number, (logged, message) in enumerate(self._reader.messages_or_errors(self.topic)):
            name = f"{self.path} {self.topic} message {number}"
            stamp = None
            try:
                if isinstance(message, Exception):
                    raise InputError(f"{name}: is damaged ({first_line(message)})")
                if not self._is_in_frame(message):
                    continue
                stamp = seconds_of(message.header.stamp)
                scan = self._scan_of(message, name)
            except InputError as error:
                self.warn_once(f"{error}; going on without this scan")
                scan = Scan.from_points(np.zeros((0, 4)), name=name)
            yield Stamped(replace(scan, sensor=self.sensor, T_cloud_sensor=T_cloud_sensor), name, stamp, logged)

    def _is_in_frame(self, message: Any) -> bool:
        frame = frame_of(message)
        if frame in (self.frame, "") or not self.frame:
            return True
        if not self._frame_is_chosen:
            self.warn_once(
                f"{self.path}: {self.topic} has clouds in the frames {self.frame} and {frame}; reading only those in "
                f"{self.frame}. Choose the others with --topic {self.topic}:{frame}"
            )
        return False

    def _scan_of(self, message: Any, name: str) -> Scan:
        if self._kind == "VelodyneScan":
            return self._velodyne.scan_of(_packets_in(message), name)
        return scan_of_cloud(message, name) if self._kind == "PointCloud2" else scan_of_livox(message, name)

    def _ouster_metadata(self) -> str | None:
        """The user's file, else what the driver published beside the packets, else a file beside the bag."""
        topic = self.topic.replace("lidar_packets", "metadata")
        published = next(self._reader.messages(topic), None) if self.topics.get(topic) == "String" else None
        if published and not str(self._chosen).lower().endswith(".json"):
            return published[1].data
        return find_metadata(self._files[0], self._chosen)

    def _ouster(self) -> OusterDecoder:
        return OusterDecoder.from_json(self._ouster_metadata(), self.path)

    def _ouster_packets(self, topic: str) -> Iterator[Packet]:
        return ((logged, message.buf.tobytes()) for logged, message in self._reader.messages(topic))


def _packets_in(message: Any) -> list[Packet]:
    return [(seconds_of(packet.stamp), packet.data.tobytes()) for packet in message.packets]
