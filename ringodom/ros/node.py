"""The node: clouds in; odometry, TF, ground, obstacles and diagnostics out. It all runs on one thread."""

import gc
import signal
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import Any

import rclpy
from nav_msgs.msg import Odometry
from rclpy.exceptions import InvalidTopicNameException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Imu, PointCloud2

from ringodom.config import Config
from ringodom.errors import InputError, OptionError, first_line, reading, warn
from ringodom.ground.segmenter import GroundSegmenter
from ringodom.io.bag_logs import imu_sample
from ringodom.io.messages import frame_of, scan_of_cloud, seconds_of
from ringodom.io.transforms import TransformTree
from ringodom.scan.scan import Scan
from ringodom.warmup import warm_up

from .conversions import odometry_message, part_of_cloud, stamp_of, transform_message
from .diagnostics import Diagnostics
from .imu_log import ImuLog
from .parameters import configure
from .subscription import Arrival, NewestCloud
from .tracking import Tracked, Tracker

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

_POLL = 0.1  # seconds between looks at the publishers
_DISCOVERY = 1.0  # seconds for the static transforms to arrive
_MAX_DRAIN = 0.5  # seconds spent on waiting messages before a cloud is worked on regardless
_LOG_EVERY = 5.0  # seconds between repeats of one complaint
_UNNAMED_FRAME = "lidar"


def run(config_file: Path | None, flags: Mapping[str, Any], ros_arguments: list[str]) -> None:
    """Until Ctrl-C or SIGTERM."""
    try:
        rclpy.init(args=ros_arguments, signal_handler_options=SignalHandlerOptions.NO)
        node = Node("ringodom", automatically_declare_parameters_from_overrides=True)
    except RuntimeError as error:
        raise OptionError(f"ROS did not start: {first_line(error)}") from error
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: node.get_logger().warning(str(message))
            OdometryNode(node, configure(node, config_file, flags)).spin()
    except InvalidTopicNameException as error:
        raise OptionError(" ".join(str(error).replace("^", "").split())) from error
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


class OdometryNode:
    def __init__(self, node: Node, config: Config) -> None:
        self._node = node
        self._settings = config.ros
        self._transforms = TransformTree()
        self._imu_log = ImuLog(config.ros.imu_topic) if config.ros.imu_topic else None
        self._imu_messages = 0
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

        # The mounting must be known before the first cloud, or the first pose would be that of another frame.
        self._tf = self._connect_tf()
        connected = monotonic()
        node.get_logger().info("warming up")
        warm_up(config)
        # A full garbage collection would go through every object of every library, and hold up a pose meanwhile.
        gc.collect()
        gc.freeze()
        self._tracker = Tracker(config, self._transforms, self._imu_log)
        self._segmenter = GroundSegmenter(config=config)
        self._spin_until(max(connected + _DISCOVERY, monotonic() + _POLL))

        self._odometry = node.create_publisher(Odometry, "~/odometry", 10)
        self._ground = node.create_publisher(PointCloud2, "~/ground", 2)
        self._obstacles = node.create_publisher(PointCloud2, "~/obstacles", 2)
        if config.ros.imu_topic:
            quality = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
            node.create_subscription(Imu, config.ros.imu_topic, self._receive_imu, quality)
        self._clouds = NewestCloud(node, config.ros.topic)
        self._diagnostics = Diagnostics(node, self._clouds, self._tracker, config.ros.imu_topic)

    def spin(self) -> None:
        self._node.get_logger().info(f"listening on {self._clouds.topic}")
        polled = 0.0
        while True:
            self._executor.spin_once(_POLL)
            if self._clouds.is_waiting:
                self._drain()
            arrival = self._clouds.take()
            if arrival is not None:
                self._work_on(arrival)
            if monotonic() - polled > _POLL:
                polled = monotonic()
                self._clouds.match_publishers()
            self._diagnostics.publish_if_due()

    def _spin_until(self, deadline: float) -> None:
        while monotonic() < deadline:
            self._executor.spin_once(_POLL)

    def _connect_tf(self) -> Any:
        if TFMessage is None:
            warn("tf2_msgs is not installed, so /tf is not published and /tf_static is not read")
            return None
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._node.create_subscription(TFMessage, "/tf_static", self._transforms.add, latched)
        return self._node.create_publisher(TFMessage, "/tf", 100) if self._settings.publish_tf else None

    def _receive_imu(self, message: Imu) -> None:
        assert self._imu_log is not None
        self._imu_messages += 1
        self._imu_log.add(seconds_of(message.header.stamp) or self._now(), imu_sample(message), frame_of(message))

    def _drain(self) -> None:
        """Take all that is waiting, so that the cloud is the newest and the IMU's log reaches it.

        A turn may go to something that is not counted here, so it takes two turns without news to stop.
        """
        deadline = monotonic() + _MAX_DRAIN
        idle_turns = 0
        while idle_turns < 2 and monotonic() < deadline:
            before = self._clouds.received + self._imu_messages
            self._executor.spin_once(0)
            idle_turns = idle_turns + 1 if self._clouds.received + self._imu_messages == before else 0

    def _work_on(self, arrival: Arrival) -> None:
        try:
            cloud, scan = self._decode(arrival)
            tracked = self._tracker.track(scan, frame_of(cloud) or _UNNAMED_FRAME)
            self._publish_pose(tracked, cloud)
            age = self._now() - seconds_of(cloud.header.stamp)
            self._diagnostics.record(tracked, monotonic() - arrival.time, age)
            self._publish_parts(cloud, scan)
        except OptionError:
            raise
        except InputError as error:
            self._refuse(str(error))
        except Exception as error:  # whatever one cloud does, the robot needs the poses of the next
            self._refuse(f"{self._clouds.topic} message {arrival.number}: {type(error).__name__}: {first_line(error)}")
            self._tracker.recover()

    def _decode(self, arrival: Arrival) -> tuple[PointCloud2, Scan]:
        name = f"{self._clouds.topic} message {arrival.number}"
        with reading(name, "is damaged"):
            cloud = deserialize_message(arrival.serialised, PointCloud2)
        if not seconds_of(cloud.header.stamp):  # the driver sets none
            cloud.header.stamp = self._node.get_clock().now().to_msg()
        T_cloud_sensor = self._transforms.lidar_in(frame_of(cloud), self._clouds.topic)
        scan = scan_of_cloud(cloud, name)
        return cloud, replace(scan, timestamp=seconds_of(cloud.header.stamp), T_cloud_sensor=T_cloud_sensor)

    def _publish_pose(self, tracked: Tracked, cloud: PointCloud2) -> None:
        if tracked.state is None:
            complaint = f"no static transform joins {tracked.base_frame} and {frame_of(cloud)}; no pose is published"
            self._node.get_logger().error(complaint, throttle_duration_sec=_LOG_EVERY)
            return
        stamp = stamp_of(tracked.step.timestamp) if self._settings.stamp == "sweep" else cloud.header.stamp
        message = odometry_message(tracked.state, stamp, self._settings.odom_frame, tracked.base_frame)
        self._odometry.publish(message)
        if self._tf is not None:
            self._tf.publish(TFMessage(transforms=[transform_message(message)]))

    def _publish_parts(self, cloud: PointCloud2, scan: Scan) -> None:
        wants_ground = self._ground.get_subscription_count() > 0
        wants_obstacles = self._obstacles.get_subscription_count() > 0
        if not wants_ground and not wants_obstacles:
            return
        is_ground = self._segmenter.segment(scan)
        if wants_ground:
            self._ground.publish(part_of_cloud(cloud, is_ground))
        if wants_obstacles:
            self._obstacles.publish(part_of_cloud(cloud, scan.valid & ~is_ground))

    def _refuse(self, cause: str) -> None:
        self._diagnostics.record_refusal(cause)
        self._node.get_logger().warning(f"{cause}; going on without it", throttle_duration_sec=_LOG_EVERY)

    def _now(self) -> float:
        return self._node.get_clock().now().nanoseconds / 1e9
