"""Starts `ringodom ros` and talks to it, for the tests and the benchmark.

All traffic stays on loopback: `isolated` runs a program in a new network namespace that has nothing else, and a
`Client` refuses to start anywhere but there.
"""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from array import array
from collections import defaultdict
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from ringodom import Scan
from ringodom.geometry.se3 import pose
from ringodom.lazy import Rotation

# DDS also talks through shared memory, so the namespace gets its own.
_PREPARE = 'ip link set lo up && mount -t tmpfs tmpfs /dev/shm && exec "$@"'
_UNSHARE = ["unshare", "--map-root-user", "--net", "--mount", "sh", "-c", _PREPARE, "sh"]
_POINT_TYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8}


def why_not_available() -> str | None:
    if not os.environ.get("RINGODOM_TEST_ROS") and find_spec("rclpy") is None:
        return "ROS 2 is not here; see scripts/install_ros.sh"
    if not shutil.which("unshare") or subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode:
        return "a network namespace cannot be made here"
    return None


def isolated(command: list[Any], **options: Any) -> subprocess.CompletedProcess:
    environment = os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    environment.pop("ROS_STATIC_PEERS", None)
    if os.environ.get("RINGODOM_TEST_ROS"):
        prefix = Path(os.environ["RINGODOM_TEST_ROS"])
        [packages] = prefix.glob("lib/python3*/site-packages")
        libraries = [prefix / "lib", *packages.glob("ros_*.libs")]
        environment["AMENT_PREFIX_PATH"] = str(prefix)
        environment["PYTHONPATH"] = str(packages)
        environment["LD_LIBRARY_PATH"] = os.pathsep.join(map(str, libraries))
    return subprocess.run([*_UNSHARE, *map(str, command)], env=environment, **options)


def is_isolated() -> bool:
    return [name for _, name in socket.if_nameindex()] == ["lo"]


class Client:
    """The node under test, and a node of our own. `heard` has each topic's messages, and `times` their arrivals."""

    def __init__(self, *arguments: Any) -> None:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor

        if not is_isolated():
            raise RuntimeError("a Client runs only inside `isolated`")
        self._log = TemporaryFile("a+")  # noqa: SIM115
        command = [sys.executable, "-m", "ringodom", "ros", *map(str, arguments)]
        self.process = subprocess.Popen(command, stdout=self._log, stderr=self._log)
        if not rclpy.ok():
            rclpy.init(args=[])
        self.node = rclpy.create_node("client")
        self.heard: dict[str, list[Any]] = defaultdict(list)
        self.times: dict[str, list[float]] = defaultdict(list)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.send_signal(signal.SIGTERM)
        try:
            self.process.wait(30)
        finally:
            self.process.kill()
            self.node.destroy_node()

    def log(self) -> str:
        self._log.seek(0)
        return self._log.read()

    def listen(self, kind: type, topic: str) -> list[Any]:
        def keep(message: Any) -> None:
            self.heard[topic].append(message)
            self.times[topic].append(time.perf_counter())

        self.node.create_subscription(kind, topic, keep, 100)
        self.wait(lambda: self.node.count_publishers(topic) > 0)
        return self.heard[topic]

    def publisher(self, kind: type, topic: str, **quality: Any) -> Any:
        """It is returned once the node has subscribed."""
        from rclpy.qos import QoSProfile

        publisher = self.node.create_publisher(kind, topic, QoSProfile(**({"depth": 100} | quality)))
        self.wait(lambda: publisher.get_subscription_count() > 0)
        self.spin(0.3)  # the other side learns of the match a little later
        return publisher

    def wait(self, condition: Callable[[], object], seconds: float = 600) -> None:
        """The first wait may be for the node to compile its kernels."""
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline or self.process.poll() is not None:
                raise TimeoutError(f"the node did not answer. Its log:\n{self.log()}")
            self._executor.spin_once(0.05)

    def spin(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self._executor.spin_once(max(deadline - time.monotonic(), 0))


def cloud_message(scan: Scan, seconds: float, frame: str = "lidar") -> Any:
    from sensor_msgs.msg import PointCloud2, PointField

    columns = dict(zip(("x", "y", "z", "intensity"), scan.xyzi.T, strict=True))
    if scan.ring is not None:
        columns["ring"] = scan.ring.astype(np.uint16)
    if scan.times is not None:
        columns["time"] = scan.times
    records = np.rec.fromarrays(list(columns.values()), [(name, values.dtype) for name, values in columns.items()])
    fields = [
        PointField(name=name, offset=offset, datatype=_POINT_TYPES[kind.str[1:]], count=1)
        for name, (kind, offset, *_) in (records.dtype.fields or {}).items()
    ]
    message = PointCloud2(height=1, width=len(scan), fields=fields, data=array("B", records.tobytes()))
    message.point_step = records.itemsize
    message.row_step = records.nbytes
    return stamped(message, seconds, frame)


def stamped(message: Any, seconds: float, frame: str) -> Any:
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(seconds * 1e9), 10**9)
    message.header.frame_id = frame
    return message


def pose_of(odometry: Any) -> np.ndarray:
    position = odometry.pose.pose.position
    turn = odometry.pose.pose.orientation
    return pose(Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix(), (position.x, position.y, position.z))
