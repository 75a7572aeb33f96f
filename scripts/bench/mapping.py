"""Maps of real and simulated recordings."""

import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
from scipy.spatial import cKDTree

from ringodom import Imu
from ringodom.config import Config
from ringodom.config.loading import load_config
from ringodom.evaluation.drift import aligned
from ringodom.evaluation.tables import table
from ringodom.geometry.se3 import angle_of, difference, from_euler, from_vector, invert, mean_rotation, pose, transform
from ringodom.io.recording import FileRecording
from ringodom.io.rig import Rig
from ringodom.mapping.calibration import imu_rotation, lidar_extrinsics, survey
from ringodom.mapping.edges import Edge
from ringodom.mapping.keyframes import Keyframes
from ringodom.mapping.loops import close_loops, odometry_graph
from ringodom.mapping.odometry_pass import run_odometry_pass
from ringodom.mapping.slam import solve
from ringodom.navigation.gnss import Gnss, earth_centred
from ringodom.odometry.odometry import build_estimator
from ringodom.pipelines.mapping import run_map
from ringodom.progress import track
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.drive import Drive
from ringodom.simulation.instruments import ORIGIN, measure_orientation
from ringodom.simulation.scenario import Scenario
from ringodom.simulation.walk import Walk, distance_to_boxes

from . import peers
from .data import Data, InMemory

Rows = Iterator[tuple[str, str]]


def real(data: Data) -> Iterator[str]:
    rows = [row for name, drive in data.among("01", "04").items() for row in _there_and_back(name, drive, data.out)]
    rows += [row for name, drive in data.among("0013").items() for row in _georeferenced(name, drive, data.out)]
    yield table(["", ""], rows)


def simulated(data: Data) -> Iterator[str]:
    yield table(["simulated", ""], [*_loop(), *_rooms(data.out), *_walk()])


def _there_and_back(name: str, drive: FileRecording, out: Path) -> Rows:
    count = min(len(drive), 200)
    orders = {
        "there_and_back": [*range(0, count, 2), *range(1, count, 2)[::-1], 0],
        "one_way": range(count),
        "even": range(0, count, 2),
    }
    results = {
        kind: run_map(
            InMemory((replace(drive[k], timestamp=None) for k in order), name),
            None,
            out / f"{name}_{kind}",
            Config(),
        )
        for kind, order in orders.items()
    }
    both, one_way, even = (len(cloud.points) for _, _, cloud in results.values())
    yield (
        f"{name} out on even scans and back on odd: end from start",
        f"{100 * np.linalg.norm(results['there_and_back'][1].poses[-1, :3, 3]):.2f} cm",
    )
    yield (
        f"{name}: its points over those of the one-way map of all scans; of even scans",
        f"{both / one_way:.2f}; {both / even:.2f}",
    )


def _georeferenced(name: str, drive: FileRecording, out: Path) -> Rows:
    import laspy

    _, solution, cloud = run_map(
        drive, PROFILES["kitti-raw"], out / name, load_config(map={"format": "laz"}), gnss=drive.gnss()
    )
    with laspy.open(out / name / "map.laz") as file:
        yield f"{name}: the CRS that laspy reads", file.header.parse_crs().name
    road = cloud.ground & (cKDTree(solution.poses[:, :2, 3]).query(cloud.points[:, :2])[0] < 2)
    beams = np.flatnonzero(np.bincount(cloud.beam[road]) >= 50)
    raw, even = (
        np.std([values[road & (cloud.beam == b)].mean() for b in beams])
        for values in (cloud.raw_intensity, cloud.intensity)
    )
    yield (
        f"{name}: spread of the road's mean intensity over {len(beams)} beams, raw; normalised",
        f"{raw:.4f}; {even:.4f}",
    )
    start = perf_counter()
    command: list[str | Path] = [
        sys.executable,
        "-m",
        "ringodom",
        "map",
        drive.path,
        "--out",
        out / name,
        "--format",
        "laz",
    ]
    subprocess.run(command, check=True, capture_output=True)
    seconds = perf_counter() - start
    yield (
        f"{name}: `ringodom map`, file to file; KISS-ICP's registration alone",
        f"{seconds:.1f} s; {peers.kiss_icp(drive)[1].sum():.1f} s",
    )


def _ate(poses: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.sum((aligned(poses, truth)[0] - truth)[:, :3, 3] ** 2, axis=1))))


def _loop() -> Rows:
    drive = Drive(Scenario(51, 1000, 16, loop=True), PROFILES["vlp-16"])
    with TemporaryDirectory() as folder:
        keyframes = Keyframes(Path(folder), Config().map.keyframe_distance_m)
        run_odometry_pass(
            build_estimator(Config()),
            (drive.scan(k)[0] for k in track(range(len(drive)), "Loop", len(drive))),
            keyframes,
        )
        truth = drive.poses[[keyframe.number for keyframe in keyframes]]
        graph = odometry_graph(keyframes)
        # A drift of 1° and 0.3 m in 100 m is far beyond the reach of loop candidates by distance.
        for node, edge in enumerate(graph.edges):
            drifted = edge.T_first_second @ from_vector(
                np.array([0, 0, 3e-3, 0, 0, 1.75e-4]) * np.linalg.norm(edge.T_first_second[:3, 3])
            )
            graph.edges[node] = replace(edge, T_first_second=drifted)
            graph.poses[node + 1] = graph.poses[node] @ drifted
        before = _ate(graph.poses, truth)
        false = Edge(20, len(keyframes) // 2, np.eye(4), 1e-6 * np.eye(6), "loop")
        # Neighbour edges are left out, since they would undo the drift by themselves.
        rejected = close_loops(graph, keyframes, extra=[false], neighbour_gaps=())
    loops = sum(edge.kind == "loop" for edge in graph.edges)
    yield (
        "1 km loop with added drift: ATE before; after",
        f"{before:.2f} m; {_ate(graph.poses, truth):.2f} m ({loops} loop edges)",
    )
    yield "the planted false edge is rejected", str(false in rejected)


def _rooms(out: Path) -> Rows:
    walk = Walk(seed=52)
    rng = np.random.default_rng(52)
    mounts = pose(from_euler(np.radians([[0, 12, 0], [10, -50, 170]])), np.array([[0, 0, 0], [-0.25, 0.05, -0.15]]))
    first, other = (InMemory(walk.scans(PROFILES["vlp-16"], mount), "rooms") for mount in mounts)
    surveys = [survey(recording) for recording in (first, other)]
    T_first_other = lidar_extrinsics(*surveys)[0]
    miss = difference(invert(mounts[0]) @ mounts[1], T_first_other)
    yield (
        "rooms and stairs, two VLP-16s: extrinsics",
        f"{100 * np.linalg.norm(miss[:3]):.2f} cm, {np.degrees(np.linalg.norm(miss[3:])):.3f}°",
    )
    R_first_imu = from_euler((3.0, 0.2, 1.0))
    imu = Imu(walk.ticks, measure_orientation(walk.ticks, (walk.path @ mounts[0])[:, :3, :3] @ R_first_imu, rng))
    found = imu_rotation(surveys[0], imu)[0]
    yield "the IMU's rotation", f"{np.degrees(angle_of(found.T @ R_first_imu)):.2f}°"
    _, solution, cloud = run_map(
        Rig(first, [other], T_first_other[None]), None, out / "rooms", Config(), imu.mounted(found)
    )
    truth = walk.poses @ mounts[0]
    turns = mean_rotation(truth @ invert(solution.poses))
    T_world_map = pose(turns, (truth[:, :3, 3] - solution.poses[:, :3, 3] @ turns.T).mean(axis=0))
    yield (
        "mean distance to the true surfaces",
        f"{100 * distance_to_boxes(transform(T_world_map, cloud.points), walk.solids).mean():.2f} cm",
    )
    yield "tilt of the levelled map", f"{np.degrees(np.arccos(turns[2, 2])):.3f}°"


def _walk() -> Rows:
    scenario = Scenario(53, 500, 2.2, stops=False, sweep_motion=True, mount_height=1.9, carried=True)
    drive = Drive(scenario, replace(PROFILES["vlp-16"], firings=900))
    arm = (-0.2, 0.0, 0.35)
    fixes = drive.gnss(0.03, arm)
    fixes[::97, 1] += 5e-5  # jumps of 5 m
    gnss = Gnss(fixes[:, 0], fixes[:, 1:4], fixes[:, 4], arm)
    solution = solve(
        build_estimator(Config()),
        (drive.scan(k)[0] for k in track(range(len(drive)), "Walk", len(drive))),
        Config(),
        gnss=gnss,
    )
    true_origin, true_axes = Gnss(fixes[:1, 0], np.array([ORIGIN]), fixes[:1, 4]).tangent_frame
    positions = (
        solution.poses[:, :3, 3] @ gnss.tangent_frame[1].T + earth_centred(gnss.geodetic[:1]) - true_origin
    ) @ true_axes
    errors = np.linalg.norm(positions - drive.poses[:, :3, 3], axis=1)
    yield (
        "500 m walk, GNSS of 3 cm with jumps: mean; worst error",
        f"{100 * errors.mean():.1f} cm; {100 * errors.max():.1f} cm ({solution.gated_fixes} fixes gated)",
    )
