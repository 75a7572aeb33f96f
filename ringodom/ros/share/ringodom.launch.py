"""ros2 launch $(ringodom ros --launch-file) topic:=/points rviz:=true"""

from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown

# Each is the flag of that name. An empty one is not passed, so that the configuration file decides.
FLAGS = {
    "topic": "The PointCloud2 topic.",
    "imu": "An Imu topic.",
    "base_frame": "The frame whose pose is published.",
    "odom_frame": "The fixed frame.",
    "sensor": "A sensor's profile.",
    "config": "A file with any part of what `ringodom config` prints.",
}


def processes(context: LaunchContext) -> list[ExecuteProcess]:
    given = context.launch_configurations
    flags = [f"--{name.replace('_', '-')}={given[name]}" for name in FLAGS if given[name]]
    clock = ["--ros-args", "-p", f"use_sim_time:={given['use_sim_time']}"]
    started = [ExecuteProcess(cmd=["ringodom", "ros", *flags, *clock], output="screen", on_exit=Shutdown())]
    if given["rviz"].lower() in ("true", "1"):
        view = ["-d", str(Path(__file__).with_name("ringodom.rviz")), "-f", given["odom_frame"] or "odom"]
        started.append(ExecuteProcess(cmd=["rviz2", *view, *clock], output="log"))
    return started


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *(DeclareLaunchArgument(name, default_value="", description=text) for name, text in FLAGS.items()),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Follow /clock."),
            DeclareLaunchArgument("rviz", default_value="false", description="Show the results in RViz."),
            OpaqueFunction(function=processes),
        ]
    )
