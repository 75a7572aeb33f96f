"""The messages that the node publishes."""

from array import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2

from ringodom.io.messages import records_of_cloud
from ringodom.lazy import Rotation

from .trajectory import BaseState


def stamp_of(seconds: float) -> Time:
    whole, nanoseconds = divmod(round(max(seconds, 0.0) * 1e9), 10**9)
    return Time(sec=whole, nanosec=nanoseconds)


def odometry_message(state: BaseState, stamp: Time, odom_frame: str, base_frame: str) -> Odometry:
    message = Odometry(child_frame_id=base_frame)
    message.header.stamp = stamp
    message.header.frame_id = odom_frame
    _fill(message.pose.pose.position, state.T_odom_base[:3, 3])
    _fill(message.pose.pose.orientation, Rotation.from_matrix(state.T_odom_base[:3, :3]).as_quat())
    message.pose.covariance = state.pose_covariance.ravel()
    _fill(message.twist.twist.linear, state.twist[:3])
    _fill(message.twist.twist.angular, state.twist[3:])
    message.twist.covariance = state.twist_covariance.ravel()
    return message


def transform_message(odometry: Odometry) -> TransformStamped:
    message = TransformStamped(header=odometry.header, child_frame_id=odometry.child_frame_id)
    position = odometry.pose.pose.position
    _fill(message.transform.translation, np.array([position.x, position.y, position.z]))
    message.transform.rotation = odometry.pose.pose.orientation
    return message


def part_of_cloud(cloud: PointCloud2, chosen: np.ndarray) -> PointCloud2:
    """The chosen points, with every byte that the driver gave them."""
    data = array("B")
    if chosen.any():
        points = records_of_cloud(cloud, "cloud").view(f"V{cloud.point_step}")
        data.frombytes(points.ravel().compress(chosen).tobytes())
    return PointCloud2(
        header=cloud.header,
        height=1,
        width=int(np.count_nonzero(chosen)),
        fields=cloud.fields,
        is_bigendian=cloud.is_bigendian,
        point_step=cloud.point_step,
        row_step=len(data),
        data=data,
        is_dense=True,
    )


def _fill(vector: Any, values: np.ndarray) -> None:
    for axis, value in zip("xyzw", values.tolist(), strict=False):
        setattr(vector, axis, value)
