"""The node's report on /diagnostics."""

from collections import deque
from statistics import median
from time import monotonic
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from ringodom.odometry.tracker import Status

from .subscription import NewestCloud
from .tracking import Tracked, Tracker

_PERIOD = 1.0  # seconds between reports, unless the state changes
_SILENCE = 2.0  # seconds without a cloud that count as a fault
_LATENCIES = 100  # the last ones, which the report sums up


class Diagnostics:
    def __init__(self, node: Node, clouds: NewestCloud, tracker: Tracker, imu_topic: str | None) -> None:
        self._node = node
        self._clouds = clouds
        self._tracker = tracker
        self._imu_topic = imu_topic
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._counts = {"processed": 0, "refused": 0}
        self._latencies: deque[float] = deque(maxlen=_LATENCIES)
        self._last: Tracked | None = None
        self._age = 0.0
        self._refusal = ""  # of the last cloud
        self._last_cloud_time = -float("inf")
        self._reported_level = None
        self._reported_time = -float("inf")

    def record(self, tracked: Tracked, latency: float, age: float) -> None:
        """`latency` runs from taking the cloud to publishing its pose, and `age` from the cloud's stamp."""
        self._counts["processed"] += 1
        self._latencies.append(latency)
        self._last = tracked
        self._age = age
        self._refusal = ""
        self._last_cloud_time = monotonic()

    def record_refusal(self, cause: str) -> None:
        self._counts["refused"] += 1
        self._refusal = cause
        self._last_cloud_time = monotonic()

    def publish_if_due(self) -> None:
        level, summary = self._summary()
        if level == self._reported_level and monotonic() - self._reported_time < _PERIOD:
            return
        self._reported_level = level
        self._reported_time = monotonic()
        values = [KeyValue(key=key, value=str(value)) for key, value in self._values().items()]
        name = f"{self._node.get_name()}: odometry"
        status = DiagnosticStatus(
            level=level, name=name, message=summary, hardware_id=self._clouds.topic, values=values
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(report)

    def _summary(self) -> tuple[Any, str]:
        if monotonic() - self._last_cloud_time > _SILENCE:
            return DiagnosticStatus.STALE, f"no clouds on {self._clouds.topic}"
        if self._refusal or self._last is None:
            return DiagnosticStatus.ERROR, self._refusal
        if self._last.state is None:
            return DiagnosticStatus.ERROR, f"no static transform joins {self._last.base_frame} to the cloud's frame"
        if self._last.step.status is not Status.TRACKING:
            return DiagnosticStatus.WARN, str(self._last.step.status)
        if self._imu_topic and not self._tracker.uses_imu:
            return DiagnosticStatus.WARN, f"tracking, but {self._imu_topic} has no data for the clouds' times"
        return DiagnosticStatus.OK, str(Status.TRACKING)

    def _values(self) -> dict[str, Any]:
        values: dict[str, Any] = {"received": self._clouds.received, "dropped": self._clouds.dropped}
        values |= self._counts | {"restarts": self._tracker.restarts}
        if self._last is not None:
            values |= {
                "status": self._last.step.status,
                "confidence": round(self._last.step.confidence, 3),
                "track": self._last.step.track,
                "latency_ms": round(1e3 * median(self._latencies), 1),
                "max_latency_ms": round(1e3 * max(self._latencies), 1),
                "age_ms": round(1e3 * self._age, 1),
            }
        return values
