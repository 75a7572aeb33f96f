"""The node on real rclpy. Its scenarios run in a pytest of their own, in a network namespace with only loopback."""

import sys
from pathlib import Path

import pytest
import yaml
from bench.ros_client import isolated, why_not_available
from helpers import cli, succeeds


def test_the_scenarios(real):
    if cause := why_not_available():
        pytest.skip(cause)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", Path(__file__).with_name("scenarios.py")]
    result = isolated(command, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0 and "skipped" not in result.stdout, result.stdout + result.stderr


def test_without_ros_the_command_says_what_to_do(monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    assert cli("ros", "--topic", "/points", "--ros-args", "-p", "a:=1").refused("rclpy", "setup.bash")


def test_the_launch_file_is_found_with_a_view_of_the_nodes_topics():
    launch_file = Path(succeeds("ros", "--launch-file").out.strip())
    assert "def generate_launch_description" in launch_file.read_text()
    displays = yaml.safe_load(launch_file.with_name("ringodom.rviz").read_text())["Visualization Manager"]["Displays"]
    topics = {display["Topic"]["Value"] for display in displays if "Topic" in display}
    assert topics == {"/ringodom/odometry", "/ringodom/ground", "/ringodom/obstacles"}
