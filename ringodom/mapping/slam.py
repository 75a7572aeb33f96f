"""The poses that a map is built from: odometry, then the pose graph, then the map's frame."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ringodom.config import Config
from ringodom.errors import OptionError, require
from ringodom.geometry.interpolation import interpolate_poses
from ringodom.geometry.se3 import invert, pose
from ringodom.navigation.gnss import Gnss
from ringodom.odometry.deskewed import Deskewing
from ringodom.odometry.estimator import Estimator
from ringodom.scan.scan import Scan

from .edges import Edge
from .georeference import anchor, levelling
from .graph import PoseGraph
from .keyframes import Keyframes
from .loops import close_loops, odometry_graph
from .odometry_pass import StepListener, run_odometry_pass


@dataclass(frozen=True)
class Solution:
    poses: np.ndarray  # T_map_sensor, for each scan
    times: np.ndarray
    deskewings: dict[int, Deskewing]  # by scan number, for the scans that were placed
    graph: PoseGraph
    scale: float  # the scene's
    frame: str  # of the map: first-scan, level or east-north-up
    rejected: list[Edge]
    gated_fixes: int


def solve(
    estimator: Estimator,
    scans: Iterable[Scan],
    config: Config,
    gnss: Gnss | None = None,
    on_step: StepListener | None = None,
) -> Solution:
    """With GNSS the map's frame is east, north and up; with only an IMU's orientations it is levelled."""
    require("gtsam", "mapping")  # before the long work
    if not config.odometry.uses_local_map:
        raise OptionError(f"a map needs the odometry method fused or icp, not {config.odometry.method}")
    with TemporaryDirectory(prefix="ringodom-") as folder:
        keyframes = Keyframes(Path(folder), config.map.keyframe_distance_m)
        odometry = run_odometry_pass(estimator, scans, keyframes, on_step)
        graph = odometry_graph(keyframes)
        rejected = close_loops(graph, keyframes, config.threads) if config.map.loops else []
    numbers = [keyframe.number for keyframe in keyframes]

    imu = estimator.imu.log if estimator.imu else None  # as corrected; or set aside
    level_scans = [number for number in odometry.placed if imu and imu.covers(*odometry.times[[number, number]])]
    gated_fixes = 0 if gnss is None else anchor(graph, odometry.times[numbers], gnss, imu)
    poses = corrected_poses(odometry.poses, numbers, graph.poses)
    if gnss is not None:
        frame = "east-north-up"
        T_map_graph = np.eye(4)
    elif imu is not None and not imu.integrated and level_scans:
        frame = "level"
        T_level_graph = levelling(poses[level_scans], odometry.times[level_scans], imu)
        T_map_graph = T_level_graph @ pose(translation=-poses[0, :3, 3])
    else:
        frame = "first-scan"
        T_map_graph = invert(poses[0])
    graph.poses = T_map_graph @ graph.poses
    return Solution(
        T_map_graph @ poses, odometry.times, odometry.deskewings, graph, keyframes.scale, frame, rejected, gated_fixes
    )


def corrected_poses(odometry: np.ndarray, numbers: list[int], optimised: np.ndarray) -> np.ndarray:
    """Every scan's pose, given the optimised poses of the keyframes, whose scan numbers are `numbers`.

    A scan between two keyframes gets a blend of their two corrections.
    """
    corrections = optimised @ invert(odometry[numbers])
    poses = odometry.copy()
    poses[: numbers[0]] = corrections[0] @ odometry[: numbers[0]]
    poses[numbers[-1] :] = corrections[-1] @ odometry[numbers[-1] :]
    for node, (first, last) in enumerate(pairwise(numbers)):
        between = np.arange(first, last)
        T_world_keyframe = odometry[first]
        # The corrections are blended in the keyframe's frame, where lever arms are short.
        local = invert(optimised[node]) @ corrections[node : node + 2] @ T_world_keyframe
        blend = interpolate_poses(np.array([first, last], float), local, between)
        poses[between] = optimised[node] @ blend @ invert(T_world_keyframe) @ odometry[between]
    return poses
