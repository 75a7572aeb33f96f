"""`ringodom ros` in a process of its own, fed real clouds. test_node.py runs this file."""

import signal
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from bench.ros_client import Client, cloud_message, pose_of, stamped
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import TransformStamped
from helpers import miss
from nav_msgs.msg import Odometry as OdometryMessage
from rcl_interfaces.srv import GetParameters
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, PointCloud2
from tf2_msgs.msg import TFMessage

from ringodom import GroundSegmenter, Odometry, Scan, open_recording
from ringodom.geometry.se3 import from_euler, pose

START = 1_700_000_000.0


def static_transform(parent, child, T):
    link = stamped(TransformStamped(child_frame_id=child), 0, parent)
    shift, turn = link.transform.translation, link.transform.rotation
    shift.x, shift.y, shift.z = T[:3, 3].tolist()
    turn.x, turn.y, turn.z, turn.w = Rotation.from_matrix(T[:3, :3]).as_quat().tolist()
    return link


def answer(client, publisher, message, answers):
    count = len(answers)
    publisher.publish(message)
    client.wait(lambda: len(answers) > count, 120)
    return answers[-1]


def report(client):
    """The next one on /diagnostics that was made after now."""
    reports = client.heard["/diagnostics"]
    client.spin(0.2)
    count = len(reports)
    client.wait(lambda: len(reports) > count, 30)
    [status] = reports[-1].status
    return status, {value.key: value.value for value in status.values}


class TestOnKitti:
    """One node for all, as a bag that loops would have it."""

    T_base_lidar = pose(from_euler((0, 0, np.pi / 2)), (1.0, 0.2, 1.7))

    @pytest.fixture(scope="class")
    def scans(self, real):
        recording = open_recording(real / "kitti/sequences/04")
        return [Scan.from_points(recording[index].xyzi, START + index / 10) for index in range(8)]

    @pytest.fixture(scope="class")
    def client(self):
        with Client("--topic", "/points", "--sensor", "kitti") as client:
            client.poses = client.listen(OdometryMessage, "/ringodom/odometry")
            client.listen(TFMessage, "/tf")
            client.listen(DiagnosticArray, "/diagnostics")
            mounting = client.publisher(TFMessage, "/tf_static", durability=DurabilityPolicy.TRANSIENT_LOCAL)
            mounting.publish(TFMessage(transforms=[static_transform("base_link", "lidar", self.T_base_lidar)]))
            client.clouds = client.publisher(PointCloud2, "/points")
            yield client
        assert client.process.returncode == 0 and "Traceback" not in client.log(), client.log()

    def play(self, client, scans):
        return [answer(client, client.clouds, cloud_message(scan, scan.timestamp), client.poses) for scan in scans]

    def test_before_any_cloud_it_says_so(self, client):
        status, _ = report(client)
        assert status.level == DiagnosticStatus.STALE and "/points" in status.message

    def test_poses_are_those_of_offline_for_the_base_on_each_lap(self, client, scans):
        odometry = Odometry("kitti")
        offline = self.T_base_lidar @ [odometry.step(scan).T_world_sensor for scan in scans]
        offline = offline @ np.linalg.inv(self.T_base_lidar)
        for _lap in range(2):
            messages = self.play(client, scans)
            assert np.allclose([pose_of(message) for message in messages], offline, atol=1e-8)
        status, values = report(client)
        assert (status.level, values["status"], values["restarts"]) == (DiagnosticStatus.OK, "tracking", "1")
        assert (values["processed"], values["dropped"]) == ("16", "0") and float(values["latency_ms"]) > 0

        last = messages[-1]
        assert last.header == stamped(PointCloud2(), scans[-1].timestamp, "odom").header
        assert last.child_frame_id == "base_link"
        velocity = last.twist.twist.linear
        assert (velocity.x, velocity.y) == pytest.approx((0, 13.2), abs=0.5)  # the LiDAR looks along the base's y
        assert last.pose.covariance[0] > messages[2].pose.covariance[0] > 0
        [link] = client.heard["/tf"][-1].transforms
        assert (link.header, link.child_frame_id) == (last.header, "base_link")
        assert link.transform.translation.y == last.pose.pose.position.y
        assert link.transform.rotation == last.pose.pose.orientation

    def test_bad_messages_are_counted_and_cost_no_pose(self, client, scans):
        self.play(client, scans[:3])
        cut_short, no_fields = (cloud_message(scans[3], scans[3].timestamp) for _ in range(2))
        cut_short.data = cut_short.data[:1000]
        no_fields.fields = no_fields.fields[3:]
        repeated = cloud_message(scans[2], scans[2].timestamp)
        other_lidar = cloud_message(scans[7], scans[3].timestamp, "rear_lidar")
        for bad in (cut_short, no_fields, repeated, other_lidar):
            client.clouds.publish(bad)
            status, values = report(client)
            assert status.level == DiagnosticStatus.ERROR and "/points message" in status.message
        assert values["refused"] == "4"

        empty = Scan.from_points(np.zeros((0, 4)), scans[3].timestamp)
        coasted, tracked = self.play(client, [empty, scans[4]])
        assert coasted.twist.covariance[7] > 10 * client.poses[-3].twist.covariance[7]
        assert pose_of(tracked)[1, 3] == pytest.approx(4 * 1.31, abs=0.1)

    def test_clouds_that_pile_up_are_dropped_for_the_newest(self, client, scans):
        self.play(client, scans[:2])
        before = len(client.poses)
        client.process.send_signal(signal.SIGSTOP)
        try:
            for scan in scans[2:]:  # small, so that they fit into the transport's buffers
                client.clouds.publish(cloud_message(scan.select(slice(500)), scan.timestamp))
        finally:
            client.process.send_signal(signal.SIGCONT)
        newest = stamped(PointCloud2(), scans[-1].timestamp, "odom").header
        client.wait(lambda: client.poses[-1].header == newest, 60)
        dropped = int(report(client)[1]["dropped"])
        assert dropped > 0 and dropped + len(client.poses) - before == 6

    def test_ground_and_obstacles_split_the_cloud(self, client, scans):
        ground = client.listen(PointCloud2, "/ringodom/ground")
        obstacles = client.listen(PointCloud2, "/ringodom/obstacles")
        client.spin(1.0)
        self.play(client, scans[:1])
        client.wait(lambda: ground and obstacles, 60)
        mask = GroundSegmenter("kitti").segment(scans[0])  # the node's segmenter has seen no cloud before either
        for [cloud], expected in ((ground, mask), (obstacles, ~mask)):
            assert cloud.header.frame_id == "lidar" and cloud.width == expected.sum()
            assert np.array_equal(np.frombuffer(cloud.data, np.float32).reshape(-1, 4), scans[0].xyzi[expected])


def test_parameters_remapping_a_best_effort_driver_and_an_imu(real, tmp_path):
    """The scans are a real one, turned as the IMU says; the turns are too large for ICP alone to follow."""
    (config := tmp_path / "robot.yaml").write_text("odometry: {method: cnn, rotation: imu}\nros: {odom_frame: file}\n")
    first = next(islice(open_recording(real / "vlp32c"), 1)).select(slice(None, None, 3))
    first = replace(first, times=None)
    R_lidar_imu = from_euler((np.pi, 0, 0))
    rate = 1.5  # rad/s about the LiDAR's z
    settings = ["-p", "odom_frame:=world", "-p", "imu_topic:=/imu", "-r", "points:=/front/cloud", "-r", "__ns:=/robot"]
    with Client("--config", config, "--sensor", "vlp-32c", "--ros-args", *settings) as client:
        poses = client.listen(OdometryMessage, "/robot/ringodom/odometry")
        client.listen(DiagnosticArray, "/diagnostics")
        mounting = client.publisher(TFMessage, "/tf_static", durability=DurabilityPolicy.TRANSIENT_LOCAL)
        mounting.publish(TFMessage(transforms=[static_transform("lidar", "imu", pose(R_lidar_imu))]))
        imu = client.publisher(Imu, "/imu")
        clouds = client.publisher(PointCloud2, "/front/cloud", reliability=ReliabilityPolicy.BEST_EFFORT)
        for index in range(5):
            for sample in range(10 * index - 9, 10 * index + 1):
                message = stamped(Imu(), START + sample / 100, "imu")
                message.orientation_covariance[0] = -1
                message.angular_velocity.z = -rate
                imu.publish(message)
            client.spin(0.1)
            scan = first.turned(from_euler((0, 0, -rate * index / 10)))
            last = answer(client, clouds, cloud_message(scan, START + index / 10), poses)
        assert (last.header.frame_id, last.child_frame_id) == ("world", "lidar")
        assert miss(pose_of(last), pose(from_euler((0, 0, rate * 0.4))))[1] < 0.1
        assert last.twist.twist.angular.z == pytest.approx(rate, abs=0.01)
        assert "no data" not in report(client)[0].message

        service = client.node.create_client(GetParameters, "/robot/ringodom/get_parameters")
        assert service.wait_for_service(30)
        reply = service.call_async(GetParameters.Request(names=["odometry.method", "odom_frame"]))
        client.wait(reply.done, 30)
        assert [value.string_value for value in reply.result().values] == ["cnn", "world"]


def test_a_misspelt_parameter_is_named():
    with Client("--ros-args", "-p", "odometry.voxel_sise_m:=0.2") as client:
        assert client.process.wait(120) == 1
    [line] = client.log().splitlines()
    assert "did you mean odometry.voxel_size_m" in line
