"""The two passes over a recording: poses first, and then the map."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from ringodom.errors import InputError, require
from ringodom.geometry.interpolation import interpolate_poses
from ringodom.geometry.se3 import invert, pose
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.imu import Imu
from ringodom.odometry.odometry import Odometry, Step, last_sighting
from ringodom.odometry.tracker import Status
from ringodom.scan.scan import Scan

from .edges import Edge
from .georeference import anchor, levelling
from .graph import PoseGraph
from .keyframes import Keyframes
from .loops import grow, odometry_graph


@dataclass(frozen=True)
class Solution:
    poses: np.ndarray  # T_map_sensor, for each scan
    times: np.ndarray
    placed: np.ndarray  # which scans were not coasting
    graph: PoseGraph
    scale: float
    frame: str  # of the map: first-scan, level or east-north-up
    rejected: list[Edge] = field(default_factory=list)
    gated_fixes: int = 0


def collect(
    odometry: Odometry,
    scans: Iterable[Scan],
    keyframes: Keyframes,
    on_step: Callable[[Step, float], None] | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run odometry and keep keyframes, the last placed scan among them. Returns poses, times, and which were placed."""
    steps, first, last = [], None, None
    for number, scan in enumerate(scans):
        start = perf_counter()
        step = odometry.step(scan)
        if on_step:
            on_step(step, perf_counter() - start)
        steps.append((step.T_world_sensor, step.timestamp, step.status is not Status.COASTING))
        wanted = keyframes.wants(step)
        if step.status is Status.COASTING:
            continue
        sighting = last_sighting(odometry)
        last = (number, step, sighting)
        if first is None:
            keyframes.scale, first = sighting.scale, last  # it waits for the next scan's velocity, which deskews it
        elif not keyframes:
            keyframes.add(*first[:2], first[2].patches.deskewed(sighting.twist))
        elif wanted:
            keyframes.add(number, step, sighting.features())
    if last is None:
        raise InputError("the recording has no scan with enough points to map")
    if not keyframes or keyframes[-1].number != last[0]:
        keyframes.add(*last[:2], last[2].features())
    poses, times, placed = map(np.array, zip(*steps, strict=True))
    return poses, times, placed


def solve(
    odometry: Odometry,
    scans: Iterable[Scan],
    imu: Imu | None = None,
    gnss: Gnss | None = None,
    loops: bool = True,
    threads: int | None = None,
    on_step: Callable[[Step, float], None] | None = None,
) -> Solution:
    """With GNSS the map's frame is east, north and up; with only an IMU's orientations it is levelled."""
    require("gtsam", "mapping")  # before the long work
    with TemporaryDirectory(prefix="ringodom-") as folder:
        keyframes = Keyframes(Path(folder))
        poses, times, placed = collect(odometry, scans, keyframes, on_step)
        graph = odometry_graph(keyframes)
        rejected = grow(graph, keyframes, threads) if loops else []
    numbers, gated, frame = [keyframe.number for keyframe in keyframes], 0, "first-scan"
    if gnss is not None:
        gated, frame = anchor(graph, times[numbers], gnss, imu), "east-north-up"
    poses = spread(poses, numbers, graph.poses)
    if gnss is None:
        T_map_world = invert(poses[0])
        if imu is not None and not imu.integrated:
            T_map_world, frame = (
                levelling(poses[placed], times[placed], imu) @ pose(translation=-poses[0, :3, 3]),
                "level",
            )
        poses, graph.poses = T_map_world @ poses, T_map_world @ graph.poses
    return Solution(poses, times, placed, graph, keyframes.scale, frame, rejected, gated)


def spread(odometry: np.ndarray, numbers: list[int], optimised: np.ndarray) -> np.ndarray:
    """Every scan's pose: what the keyframes on either side of it imply by odometry, blended."""
    poses = odometry.copy()
    corrections = optimised @ invert(odometry[numbers])
    poses[: numbers[0]], poses[numbers[-1] :] = (
        corrections[0] @ odometry[: numbers[0]],
        corrections[-1] @ odometry[numbers[-1] :],
    )
    for k in range(len(numbers) - 1):
        between, T = np.arange(numbers[k], numbers[k + 1]), odometry[numbers[k]]
        # Blend about the keyframe, where lever arms are short.
        local = invert(corrections[k] @ T) @ corrections[k : k + 2] @ T
        blend = interpolate_poses(np.array(numbers[k : k + 2], float), local, between)
        poses[between] = corrections[k] @ T @ blend @ invert(T) @ odometry[between]
    return poses
