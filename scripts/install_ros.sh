#!/usr/bin/env bash
# ROS 2 Jazzy for the tests, on a machine that has none:
#
#     scripts/install_ros.sh .venv/bin/python .venv/ros && export RINGODOM_TEST_ROS=$PWD/.venv/ros
#
# It gets a folder of its own, because its wheels restart every Python that they are installed in.
# PyPI has no tf2_msgs, so that package's one message is built here. That needs cmake and a C++ compiler.
set -euo pipefail
python=$1
mkdir -p "$2"
prefix=$(cd "$2" && pwd)
[ -e "$prefix/installed" ] && exit

"$python" -m venv --without-pip "$prefix"
packages=$(echo "$prefix"/lib/python3*/site-packages)
"$python" -c "import numpy, pathlib; print(pathlib.Path(numpy.__file__).parents[1])" >"$packages/numpy.pth"
"$python" -m pip --python "$prefix/bin/python" install --quiet --no-compile --prefer-binary catkin-pkg 'empy<4' \
  ros-jazzy-{rclpy,sensor-msgs,nav-msgs,geometry-msgs,std-msgs,diagnostic-msgs,rmw-fastrtps-cpp} \
  ros-jazzy-{ament-cmake,ament-cmake-include-directories,ament-cmake-ros,ament-package,python-cmake-module} \
  ros-jazzy-ament-cmake-{gmock,gtest,pytest} ros-jazzy-rosidl-{core,default}-generators

# The wheels name include folders of the machine that built them.
sed -i -E 's|"/opt/python/[^"]*"|""|' "$prefix"/share/*/cmake/*generator_pyExport.cmake

source=$(mktemp -d)
trap 'rm -rf "$source"' EXIT
mkdir "$source/msg"
echo "geometry_msgs/TransformStamped[] transforms" >"$source/msg/TFMessage.msg"
cat >"$source/package.xml" <<'XML'
<package format="3">
  <name>tf2_msgs</name>
  <version>0.0.0</version>
  <description>TFMessage alone, for tests</description>
  <maintainer email="nobody@example.invalid">ringodom</maintainer>
  <license>MIT</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
XML
cat >"$source/CMakeLists.txt" <<'CMAKE'
cmake_minimum_required(VERSION 3.20)
project(tf2_msgs)
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
CMAKE

export AMENT_PREFIX_PATH=$prefix PATH=$prefix/bin:$PATH
unset PYTHONDONTWRITEBYTECODE # the build starts Python dozens of times
{
  cmake -S "$source" -B "$source/build" -DBUILD_TESTING=OFF -DCMAKE_PREFIX_PATH="$prefix" \
    -DCMAKE_INSTALL_PREFIX="$prefix" -DPython3_EXECUTABLE="$prefix/bin/python" &&
    cmake --build "$source/build" --target install
} >"$prefix/build.log" 2>&1 || { tail -n 40 "$prefix/build.log" >&2; exit 1; }
touch "$prefix/installed"
