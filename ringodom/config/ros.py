"""The settings of the ROS 2 node."""

from typing import Literal

from pydantic import Field

from .section import Section


class RosConfig(Section):
    topic: str = Field(default="points", min_length=1, description="The sensor_msgs/PointCloud2 topic.")
    imu_topic: str | None = Field(default=None, description="A sensor_msgs/Imu topic. null: no IMU.")
    odom_frame: str = Field(default="odom", min_length=1, description="The fixed frame that poses are given in.")
    base_frame: str | None = Field(
        default=None,
        description="The frame whose pose is published. null: the top of the static transforms above the cloud's "
        "frame, such as base_link, or else the cloud's own.",
    )
    publish_tf: bool = Field(
        default=True, description="Send odom_frame to base_frame on /tf. Turn it off if a filter sends that."
    )
    stamp: Literal["cloud", "sweep"] = Field(
        default="cloud",
        description="Where points have times. cloud: the pose at the cloud's stamp. sweep: the pose in the middle of "
        "the sweep, with that time as its stamp.",
    )
