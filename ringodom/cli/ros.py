"""ringodom ros"""

from typing import Annotated

from typer import Context, Option

from ringodom.errors import RingodomError, first_line

from . import shared

ROS_ARGUMENTS = "--ros-args"


def ros(
    context: Context,
    topic: Annotated[str | None, Option(metavar="NAME", help="The PointCloud2 topic. Default: points.")] = None,
    imu: Annotated[str | None, Option(metavar="NAME", help="An Imu topic. Default: none.")] = None,
    base_frame: Annotated[
        str | None, Option(metavar="NAME", help="The frame whose pose is published. Default: the top of the static TF.")
    ] = None,
    odom_frame: Annotated[str | None, Option(metavar="NAME", help="The fixed frame. Default: odom.")] = None,
    config_file: shared.ConfigFile = None,
    sensor: shared.SensorName = None,
    threads: shared.Threads = None,
    provider: shared.Provider = None,
    launch_file: Annotated[bool, Option("--launch-file", help="Print the launch file's path, and stop.")] = False,
) -> None:
    """Run as a ROS 2 node: odometry, TF, ground and obstacles. What follows --ros-args goes to ROS.

    \b
    ringodom ros --topic /points
    ringodom ros --topic /points --imu /imu --ros-args -p use_sim_time:=true -p odometry.voxel_size_m:=0.2
    ros2 launch $(ringodom ros --launch-file) topic:=/points rviz:=true
    """
    from ringodom.ros import LAUNCH_FILE

    if launch_file:
        return print(LAUNCH_FILE)
    try:
        from ringodom.ros.node import run
    except ImportError as error:
        raise RingodomError(
            f"ROS 2 cannot be imported ({first_line(error)}): source /opt/ros/DISTRO/setup.bash, "
            "and install ringodom for the Python that ROS uses"
        ) from error

    settings = {"topic": topic, "imu_topic": imu, "base_frame": base_frame, "odom_frame": odom_frame}
    run(config_file, {"sensor": sensor, "threads": threads, "provider": provider, "ros": settings}, context.obj or [])


def split_arguments(arguments: list[str]) -> tuple[list[str], list[str]]:
    """The command's own, and those for ROS."""
    is_for_ros = arguments[:1] == ["ros"] and ROS_ARGUMENTS in arguments
    start = arguments.index(ROS_ARGUMENTS) if is_for_ros else len(arguments)
    return arguments[:start], arguments[start:]
