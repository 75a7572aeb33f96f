"""What a robot asks for: the ROS 2 node, a small computer, and a quick start."""

import gc
import json
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path
from subprocess import PIPE, check_output
from time import perf_counter, time
from typing import Any

import numpy as np

from ringodom import GroundSegmenter, Odometry, Scan, open_recording, warm_up
from ringodom.evaluation.tables import number, table
from ringodom.ros import FAST_DDS_PROFILE
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.drive import Drive
from ringodom.simulation.scenario import Scenario

from .data import Data
from .ros_client import Client, cloud_message, isolated, pose_of, stamped, why_not_available

_START = 1_700_000_000.0  # the first cloud's stamp
_PERIOD = 0.1
_SOAK_CLOUDS = (1_000, 2_000, 4_000, 6_000, 8_000, 10_000)  # after which the node's memory is read
_PATIENCE = 10.0  # seconds for a pose, before the next cloud is sent without it
_STARTS = 7
_CLOUD_TOPICS = ("/ringodom/ground", "/ringodom/obstacles")

# Each reads two of KITTI's files, and prints the time when it is done.
_READ = """
import sys, time
import numpy as np
scans = [np.fromfile(file, np.float32).reshape(-1, 4) for file in sys.argv[1:]]
"""
_PROGRAMS = {
    "KISS-ICP, to its second pose": """
from kiss_icp.config import load_config
from kiss_icp.kiss_icp import KissICP
config = load_config(None)
config.data.deskew = False
odometry = KissICP(config)
for points in scans:
    odometry.register_frame(points[:, :3].astype(float), np.zeros(0))
""",
    "ringodom, to its second pose and a mask": """
from ringodom import GroundSegmenter, Odometry
odometry = Odometry("kitti")
segmenter = GroundSegmenter("kitti")
for points in scans:
    odometry.step(points)
segmenter.segment(points)
""",
    "only reading the scans": "",
}


def start_up(data: Data) -> Iterator[str]:
    """From starting Python, with the kernels compiled. The programs take turns, and their first runs do not count."""
    files = [str(file) for file in data.recordings[data.labelled[0]].files[:2]]
    environment = os.environ | {"ORT_DISABLE_TELEMETRY": "1", "PYTHONDONTWRITEBYTECODE": ""}

    def seconds_of(program: str) -> float:
        start = time()
        command = [sys.executable, "-c", f"{_READ}{program}print(time.time())", *files]
        return float(check_output(command, env=environment)) - start

    seconds = np.array([[seconds_of(program) for program in _PROGRAMS.values()] for _ in range(1 + _STARTS)])[1:].T
    peer = np.median(seconds[0])
    rows = [
        [name, *(number(value, 2) for value in (np.median(each), each.max(), np.median(each) / peer))]
        for name, each in zip(_PROGRAMS, seconds, strict=True)
    ]
    yield table(["", "median (s)", "largest", "times KISS-ICP's"], rows)


def one_core(data: Data) -> Iterator[str]:
    """Simulated scans of 128 × 2048 rays, with ring numbers as a driver gives them."""
    sensor = replace(PROFILES["os1-128"], firings=2048)
    drive = Drive(Scenario(seed=5, length=40, stops=False), sensor)
    scans = [drive.scan(index)[0] for index in range(len(drive))]
    warm_up({"sensor": sensor.name, "threads": 1})
    odometry = Odometry(sensor, threads=1)
    segmenter = GroundSegmenter(sensor, threads=1)
    seconds = []
    for scan in scans:
        start = perf_counter()
        odometry.step(scan)
        middle = perf_counter()
        segmenter.segment(scan)
        seconds.append((middle - start, perf_counter() - middle, perf_counter() - start))
    medians = [number(1e3 * value, 1) for value in np.median(seconds[2:], axis=0)]
    slowest = number(1e3 * np.percentile(seconds[2:], 99, axis=0)[2], 1)
    header = ["simulated scans", "points", "odometry (ms)", "ground", "both", "both, 99th percentile"]
    yield table(header, [[len(scans), int(np.median([scan.valid.sum() for scan in scans])), *medians, slowest]])


def node(data: Data) -> Iterator[str]:
    """The longest drive at 10 Hz."""
    if cause := why_not_available():
        yield f"Not run: {cause}."
        return
    name, drive = max(data.drives.items(), key=lambda item: len(item[1]))
    rows = []
    for row, listens, profile in (
        ("odometry", False, False),
        ("odometry, ground and obstacles", True, False),
        ("the same, with our Fast DDS profile", True, True),
    ):
        run = _in_isolation("feed_in_real_time", str(drive.path.absolute()), listens, profile=profile)
        latencies = [number(1e3 * value, 1) for value in np.percentile(run["latencies"], [50, 99, 100])]
        slowest = int(np.argmax(run["latencies"]))
        rows.append([row, len(drive), len(run["latencies"]), f"{run['difference']:.0e}", *latencies, slowest])
    header = [f"{name}, listening to", "clouds", "poses", "largest difference from offline (m)"]
    yield table([*header, "median latency (ms)", "99th percentile", "largest", "at pose"], rows)


def node_memory(data: Data) -> Iterator[str]:
    if cause := why_not_available():
        yield f"Not run: {cause}."
        return
    drive = max(data.drives.values(), key=len)
    row = _in_isolation("feed_for_long", str(drive.path.absolute()), profile=True)
    yield table([*(f"MB after {count:,} clouds" for count in _SOAK_CLOUDS), "clouds with no pose"], [row])


def _in_isolation(function: str, *arguments: Any, profile: bool) -> Any:
    program = f"import json; from bench import robot; print(json.dumps(robot.{function}(*{arguments!r})))"
    setting = [f"FASTRTPS_DEFAULT_PROFILES_FILE={FAST_DDS_PROFILE}"] if profile else []
    command = ["env", *setting, sys.executable, "-c", program]
    return json.loads(isolated(command, cwd=Path(__file__).parents[1], stdout=PIPE, check=True).stdout)


def feed_in_real_time(path: str, listens_to_clouds: bool) -> dict[str, Any]:
    """A latency runs from the call that publishes a cloud to the arrival of its pose in the same process."""
    scans = [Scan.from_points(scan.xyzi, _START + _PERIOD * index) for index, scan in enumerate(open_recording(path))]
    odometry = Odometry("kitti")
    offline = [odometry.step(scan).T_world_sensor for scan in scans]
    messages = [cloud_message(scan, _START + _PERIOD * index) for index, scan in enumerate(scans)]
    with Client("--topic", "/points", "--sensor", "kitti") as client:
        poses, clouds = _connect(client, listens_to_clouds)
        gc.freeze()  # a full collection here would take 40 ms, and count as the node's
        sent = []
        start = perf_counter()
        for index, message in enumerate(messages):
            sent.append(perf_counter())
            clouds.publish(message)
            client.spin(start + _PERIOD * (index + 1) - perf_counter())
            for topic in _CLOUD_TOPICS:  # kept, they would take fresh memory for each message
                client.heard[topic].clear()
        client.spin(1.0)
    stamps = [message.header.stamp for message in messages]
    answered = [stamps.index(message.header.stamp) for message in poses]
    differences = [
        pose_of(message)[:3, 3] - offline[index][:3, 3] for message, index in zip(poses, answered, strict=True)
    ]
    latencies = np.array(client.times["/ringodom/odometry"]) - np.array(sent)[answered]
    return {"latencies": latencies.tolist(), "difference": float(np.linalg.norm(differences, axis=1).max())}


def feed_for_long(path: str) -> list[str]:
    """The drive, played forwards and backwards as one run. Each cloud is sent when the last is answered."""
    lap = [cloud_message(Scan(scan.xyzi), _START) for scan in open_recording(path)]
    megabytes = []
    unanswered = 0
    with Client("--topic", "/points", "--sensor", "kitti") as client:
        poses, clouds = _connect(client, listens_to_clouds=True)
        for index, message in enumerate(islice(cycle(lap + lap[-2:0:-1]), max(_SOAK_CLOUDS))):
            clouds.publish(stamped(message, _START + _PERIOD * index, "lidar"))
            try:
                client.wait(lambda: poses, _PATIENCE)
            except TimeoutError:
                if client.process.poll() is not None:
                    raise
                unanswered += 1
            for messages in client.heard.values():
                messages.clear()
            if index + 1 in _SOAK_CLOUDS:
                megabytes.append(number(_resident_megabytes(client.process.pid), 1))
                print(f"{index + 1} clouds: {megabytes[-1]} MB, {unanswered} unanswered", file=sys.stderr, flush=True)
    return [*megabytes, str(unanswered)]


def _connect(client: Client, listens_to_clouds: bool) -> tuple[list[Any], Any]:
    """The list that the poses arrive in, and the publisher of clouds."""
    from nav_msgs.msg import Odometry as OdometryMessage
    from sensor_msgs.msg import PointCloud2

    poses = client.listen(OdometryMessage, "/ringodom/odometry")
    if listens_to_clouds:
        for topic in _CLOUD_TOPICS:
            client.listen(PointCloud2, topic)
    return poses, client.publisher(PointCloud2, "/points")


def _resident_megabytes(process: int) -> float:
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmRSS")) / 1024
