"""The subscription to clouds."""

from time import monotonic
from typing import NamedTuple

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2

_DEPTH = 20  # clouds wait here while one is worked on, so that those passed over are counted


class Arrival(NamedTuple):
    serialised: bytes
    number: int  # from 1
    time: float  # on the monotonic clock


class NewestCloud:
    """Keeps the newest cloud, undecoded, and counts those that it replaces.

    A best-effort subscription loses large clouds even on one machine, and a reliable one hears nothing from a
    best-effort publisher. So it is reliable for as long as every publisher is.
    """

    def __init__(self, node: Node, topic: str) -> None:
        self.received = 0
        self.dropped = 0
        self._node = node
        self._topic = topic
        self._waiting: Arrival | None = None
        self._subscribe(ReliabilityPolicy.RELIABLE)
        self.topic: str = self._subscription.topic_name  # after remapping

    @property
    def is_waiting(self) -> bool:
        return self._waiting is not None

    def take(self) -> Arrival | None:
        arrival = self._waiting
        self._waiting = None
        return arrival

    def match_publishers(self) -> None:
        offered = [each.qos_profile.reliability for each in self._node.get_publishers_info_by_topic(self.topic)]
        wanted = (
            ReliabilityPolicy.BEST_EFFORT if ReliabilityPolicy.BEST_EFFORT in offered else ReliabilityPolicy.RELIABLE
        )
        if wanted != self._reliability:
            self._node.destroy_subscription(self._subscription)
            self._subscribe(wanted)
            self._node.get_logger().info(f"{self.topic}: now subscribed as {wanted.name.lower()}")

    def _subscribe(self, reliability: ReliabilityPolicy) -> None:
        self._reliability = reliability
        quality = QoSProfile(depth=_DEPTH, reliability=reliability)
        self._subscription = self._node.create_subscription(PointCloud2, self._topic, self._receive, quality, raw=True)

    def _receive(self, serialised: bytes) -> None:
        self.received += 1
        if self._waiting is not None:
            self.dropped += 1
        self._waiting = Arrival(serialised, self.received, monotonic())
