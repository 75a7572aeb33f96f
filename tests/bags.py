"""Writing the bags that robots record, in every storage."""

from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

_DEFINITIONS = {
    "livox_ros_driver2/msg/CustomPoint": (
        "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\nuint8 reflectivity\nuint8 tag\nuint8 line"
    ),
    "livox_ros_driver2/msg/CustomMsg": (
        "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\nuint8[3] rsvd\nCustomPoint[] points"
    ),
    "velodyne_msgs/msg/VelodynePacket": "builtin_interfaces/Time stamp\nuint8[1206] data",
    "velodyne_msgs/msg/VelodyneScan": "std_msgs/Header header\nVelodynePacket[] packets",
    "ouster_sensor_msgs/msg/PacketMsg": "uint8[] buf",
    "tf2_msgs/msg/TFMessage": "geometry_msgs/TransformStamped[] transforms",
}
_CODES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8}


class BagWriter:
    """`kind` is ros1, sqlite or mcap. Messages are logged 5 s after their stamps, unless `logged` says otherwise."""

    def __init__(self, kind="sqlite"):
        self.kind = kind
        self.store = get_typestore(Stores.ROS1_NOETIC if kind == "ros1" else Stores.ROS2_HUMBLE)
        for name, definition in _DEFINITIONS.items():
            if name not in self.store.types:
                self.store.register(get_types_from_msg(definition, name))
        self.messages = []

    def new(self, name, *values):
        package, kind = name.split("/")
        return self.store.types[f"{package}/msg/{kind}"](*values)

    def add(self, topic, logged, message):
        self.messages.append((logged, topic, message))

    def time(self, stamp):
        return self.new("builtin_interfaces/Time", *divmod(round(stamp * 1e6) * 1000, 10**9))

    def header(self, stamp, frame):
        return self.new("std_msgs/Header", *([0] if self.kind == "ros1" else []), self.time(stamp), frame)

    def cloud(self, topic, stamp, records, frame="lidar", logged=None):
        if records.dtype.names is None:
            records = np.rec.fromarrays(records.T.astype("f4"), names=["x", "y", "z", "intensity"][: records.shape[1]])
        fields = [
            self.new("sensor_msgs/PointField", name, offset, _CODES[kind.str[1:]], 1)
            for name, (kind, offset) in records.dtype.fields.items()
        ]
        layout = (records.dtype["x"].byteorder == ">", records.itemsize, records.nbytes)
        data = np.frombuffer(records.tobytes(), np.uint8)
        header = self.header(stamp, frame)
        message = self.new("sensor_msgs/PointCloud2", header, 1, len(records), fields, *layout, data, False)
        self.add(topic, stamp + 5 if logged is None else logged, message)

    def imu(self, stamp, rates, frame="lidar", quaternion=None, force=(0, 0, 9.8), topic="/imu", logged=None):
        unknown = np.zeros(9)
        orientation = self.new("geometry_msgs/Quaternion", *((0, 0, 0, 1) if quaternion is None else quaternion))
        parts = [orientation, unknown - (quaternion is None)]
        for vector in (rates, force):
            parts += [self.new("geometry_msgs/Vector3", *vector), unknown]
        message = self.new("sensor_msgs/Imu", self.header(stamp, frame), *parts)
        self.add(topic, stamp + 5 if logged is None else logged, message)

    def fix(self, stamp, place, frame="lidar", status=0, variance=0.04, topic="/fix"):
        state = self.new("sensor_msgs/NavSatStatus", status, 1)
        covariance = (np.eye(3).ravel() * variance, 2 if variance else 0)
        self.add(
            topic, stamp + 5, self.new("sensor_msgs/NavSatFix", self.header(stamp, frame), state, *place, *covariance)
        )

    def transform(self, parent, child, T_parent_child, topic="/tf_static", stamp=0.0):
        shift = self.new("geometry_msgs/Vector3", *T_parent_child[:3, 3])
        turn = self.new("geometry_msgs/Quaternion", *Rotation.from_matrix(T_parent_child[:3, :3]).as_quat())
        transform = self.new("geometry_msgs/Transform", shift, turn)
        link = self.new("geometry_msgs/TransformStamped", self.header(stamp, parent), child, transform)
        self.add(topic, stamp + 5, self.new("tf2_msgs/TFMessage", [link]))

    def write(self, path, compression=None):
        """`compression` is BZ2 or LZ4 for ROS 1, and FILE, MESSAGE or STORAGE for ROS 2."""
        if self.kind == "ros1":
            writer = rosbag1.Writer(path)
            if compression:
                writer.set_compression(writer.CompressionFormat[compression])
        else:
            storage = rosbag2.StoragePlugin.MCAP if self.kind == "mcap" else rosbag2.StoragePlugin.SQLITE3
            writer = rosbag2.Writer(path, version=9, storage_plugin=storage)
            if compression:
                writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
        serialise = self.store.serialize_ros1 if self.kind == "ros1" else self.store.serialize_cdr
        connections = {}
        with writer:
            for logged, topic, message in sorted(self.messages, key=lambda entry: entry[0]):
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=self.store)
                writer.write(connections[topic], round(logged * 1e9), serialise(message, message.__msgtype__))
        return path


def write_long_drive(path, kind, clouds_file, count):
    """For the benchmark: the clouds to and fro at 10 Hz, with TF at 50 Hz, an IMU at 200 Hz and GNSS at 10 Hz."""
    clouds = list(np.load(clouds_file).values())
    last = len(clouds) - 1
    bag = BagWriter(kind)
    for child in ("lidar", "imu", "gps"):
        bag.transform("base_link", child, np.eye(4), stamp=99)
    for tick in range(-20, 20 * int(count) + 20):
        stamp = 100 + tick / 200
        bag.imu(stamp, (0, 0, 1e-4), "imu")
        if tick % 4 == 0:
            bag.transform("odom", "base_link", np.eye(4), "/tf", stamp)
        if tick % 20 == 0 and 0 <= tick < 20 * int(count):
            index = last - abs(tick // 20 % (2 * last) - last)
            bag.cloud("/points", stamp, clouds[index])
            bag.fix(stamp, (49, 8.4 + 1.32 * index / 73_170, 100), "gps")
    return bag.write(Path(path))
