"""The settings of the ROS 2 node."""

from dataclasses import dataclass
from typing import Any, Literal

from .section import Section, setting


def _not_empty(value: Any) -> Any:
    if isinstance(value, str) and not value:
        raise ValueError("should not be empty")
    return value


@dataclass(frozen=True)
class RosConfig(Section):
    topic: str = setting("points", "The sensor_msgs/PointCloud2 topic.", prepare=_not_empty)
    imu_topic: str | None = setting(None, "A sensor_msgs/Imu topic. null: no IMU.")
    odom_frame: str = setting("odom", "The fixed frame that poses are given in.", prepare=_not_empty)
    base_frame: str | None = setting(
        None,
        "The frame whose pose is published. null: the top of the static transforms above the cloud's "
        "frame, such as base_link, or else the cloud's own.",
    )
    publish_tf: bool = setting(True, "Send odom_frame to base_frame on /tf. Turn it off if a filter sends that.")
    stamp: Literal["cloud", "sweep"] = setting(
        "cloud",
        "Where points have times. cloud: the pose at the cloud's stamp. sweep: the pose in the middle of "
        "the sweep, with that time as its stamp.",
    )
