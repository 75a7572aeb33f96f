"""The ROS 2 node; see docs/ros.md. It runs on the system's rclpy, which nothing else imports."""

from pathlib import Path

LAUNCH_FILE = Path(__file__).parent / "share" / "ringodom.launch.py"
FAST_DDS_PROFILE = LAUNCH_FILE.with_name("fastdds.xml")
