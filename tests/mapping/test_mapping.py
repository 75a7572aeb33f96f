import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import cli, miss, succeeds

from ringodom import Imu, open_recording
from ringodom.config import Config
from ringodom.config.loading import load_config
from ringodom.geometry.se3 import chain, from_euler, from_vector, invert, pose, transform
from ringodom.io.binary import write_bin
from ringodom.io.clouds import READERS
from ringodom.io.sensor_file import write_sensor
from ringodom.io.text import write_table
from ringodom.mapping.edge_registration import Candidate, register_candidate
from ringodom.mapping.edges import Edge, verify
from ringodom.mapping.georeference import levelling
from ringodom.mapping.keyframes import Keyframes
from ringodom.mapping.loops import close_loops, odometry_graph
from ringodom.mapping.odometry_pass import run_odometry_pass
from ringodom.mapping.scan_context import compare, scan_context
from ringodom.mapping.slam import solve
from ringodom.odometry.odometry import build_estimator
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.drive import Drive
from ringodom.simulation.instruments import ORIGIN
from ringodom.simulation.scenario import Scenario
from ringodom.simulation.walk import Walk, distance_to_boxes

SMALL = replace(PROFILES["vlp-16"], firings=720)


def test_edges_that_other_paths_contradict_or_do_not_confirm_are_rejected():
    poses = chain(np.tile(from_vector(np.array([2.0, 0, 0, 0, 0, 0.1])), (20, 1, 1)))

    def edge(a, b, kind, error=0.0):
        return Edge(a, b, invert(poses[a]) @ poses[b] @ pose(translation=(error, 0, 0)), np.eye(6), kind)

    good = [edge(k, k + 1, "odometry") for k in range(20)] + [edge(k, k + 2, "neighbour", 0.02) for k in range(19)]
    good += [edge(0, 19, "loop"), edge(1, 20, "loop"), edge(0, 20, "loop")]
    bad = [edge(1, 19, "loop", 0.5), edge(4, 7, "neighbour", 0.3), edge(6, 14, "loop")]
    kept, rejected = verify(good + bad)
    assert kept == good and set(rejected) == set(bad)


def test_scan_context_finds_the_yaw_and_tells_places_apart(scans):
    here, elsewhere = scans[0].points, Drive(Scenario(seed=26, length=2), scans[0].sensor).scan(0)[0].points
    distance, yaw = compare(scan_context(here @ from_euler((0, 0, 2.0))), scan_context(here))
    assert (
        yaw == pytest.approx(2.0, abs=0.06) and distance < 0.5 * compare(scan_context(elsewhere), scan_context(here))[0]
    )


def test_a_loop_closes_despite_drift_beyond_the_reach_of_distance(tmp_path):
    drive, keyframes = Drive(Scenario(27, 300, 20, stops=False, loop=True), SMALL), Keyframes(tmp_path, 3.0)
    run_odometry_pass(build_estimator(Config()), (drive.scan(k)[0] for k in range(len(drive))), keyframes)
    truth, graph = invert(drive.poses[0]) @ drive.poses[[k.number for k in keyframes]], odometry_graph(keyframes)
    for node, edge in enumerate(graph.edges):
        drifted = edge.T_first_second @ pose(from_euler((0, 0, 0.003)))
        graph.edges[node], graph.poses[node + 1] = replace(edge, T_first_second=drifted), graph.poses[node] @ drifted
    false = Edge(5, 40, np.eye(4), 1e-6 * np.eye(6), "loop")
    assert miss(graph.poses[-1], truth[-1])[0] > 9
    assert false in close_loops(graph, keyframes, extra=[false], neighbour_gaps=())
    assert miss(graph.poses[-1], truth[-1])[0] < 0.1


def test_candidates_of_a_real_drive_that_are_different_places_give_no_edge(real, tmp_path):
    keyframes = Keyframes(tmp_path, 3.0)
    run_odometry_pass(build_estimator(Config()), open_recording(real / "kitti/sequences/04"), keyframes)
    for second in range(6, len(keyframes), 2):
        assert register_candidate(keyframes, "loop", Candidate(0, second, np.eye(4))) is None


def test_a_real_drive_there_and_back_ends_where_it_began(real):
    """The local map is made small, or odometry would find its own way back."""
    recording = open_recording(real / "kitti/sequences/04")
    scans = [replace(recording[k], timestamp=None) for k in (*range(0, 51, 2), *range(49, 0, -2), 0)]

    def end_error(loops):
        config = load_config(odometry={"max_map_points": 10_000}, map={"loops": loops})
        return np.linalg.norm(solve(build_estimator(config), scans, config).poses[-1, :3, 3])

    closed = end_error(loops=True)
    assert closed < 0.003 and end_error(loops=False) > 5 * closed


def test_the_map_holds_normalised_intensity_unless_it_is_asked_not_to(tmp_path):
    """Every surface is equally bright, but each beam has its own gain, and brightness falls with the range."""
    drive = Drive(Scenario(28, 6, 14, stops=False, traffic=False), SMALL)
    for k in range(len(drive)):
        scan = drive.scan(k)[0]
        scan.xyzi[:, 3] = (0.3 + 0.04 * scan.ring) * np.linalg.norm(scan.points, axis=1) ** -0.3
        write_bin(tmp_path / f"scans/{k}.bin", scan)
    heights_and_intensities = {}
    for flag in ("--normalise", "--no-normalise"):
        succeeds("map", tmp_path / "scans", "--out", tmp_path / flag, flag)
        cloud = READERS[".ply"](tmp_path / flag / "map.ply")
        heights_and_intensities[flag] = (cloud.fields["z"], cloud.fields["intensity"])
    assert np.corrcoef(*heights_and_intensities["--no-normalise"])[0, 1] < -0.5
    assert abs(np.corrcoef(*heights_and_intensities["--normalise"])[0, 1]) < 0.25


@pytest.mark.parametrize("roll", [0.3, 3.1])
def test_levelling_averages_the_noise_away(roll):
    rng = np.random.default_rng(0)
    level = pose(from_euler(rng.normal((roll, -0.4, 0), (0.2, 0.2, 2), (2000, 3))))
    imu = Imu(np.arange(2000.0), from_euler(rng.normal(0, 0.03, (2000, 3))) @ level[:, :3, :3])
    T = levelling(invert(level[0]) @ level, imu.times, imu)
    assert np.degrees(np.arccos((T @ invert(level[0]))[2, 2])) < 0.15


@pytest.mark.parametrize("kind", ["ply", "pcd"])
def test_the_command_writes_the_map_poses_graph_and_pictures(kitti, tmp_path, kind):
    import gtsam

    succeeds("map", kitti / "sequences/04", "--out", tmp_path, "--voxel", 0.5, "--format", kind)
    cloud, metrics = READERS[f".{kind}"](tmp_path / f"map.{kind}"), json.loads((tmp_path / "metrics.json").read_text())
    points = cloud.positions("")
    assert len(np.unique(np.floor(points / 0.5), axis=0)) > 0.999 * len(points) and metrics["ate_rmse_m"] < 0.02
    under = (np.abs(points[:, 1]) < 1) & (np.abs(points[:, 0] - 5) < 3)
    assert cloud.fields["ground"][under].all() and not cloud.fields["ground"][points[:, 2] > 2].mean() > 0.1
    assert gtsam.readG2o(str(tmp_path / "graph.g2o"), True)[1].size() == metrics["map"]["keyframes"]
    assert all(
        (tmp_path / name).exists()
        for name in ("map.png", "profile.png", "poses.npy", "poses_tum.txt", "poses_kitti.txt")
    )


def test_a_georeferenced_laz_with_a_lever_arm_and_a_wild_fix(tmp_path):
    import laspy
    from pyproj import Transformer

    drive = Drive(Scenario(28, 60, 14, stops=False, traffic=False), SMALL)
    fixes = drive.gnss(0.02, (-1, 0.5, 0.4))
    fixes[20:24, 1] += 1e-4
    write_table(tmp_path / "fixes.csv", fixes, "time,lat,lon,alt,sigma")
    flags = ("--gnss", tmp_path / "fixes.csv", "--lever-arm=-1,0.5,0.4", "--format", "laz")
    succeeds("map", drive.write(tmp_path), "--out", tmp_path / "out", *flags)
    las = laspy.read(tmp_path / "out/map.laz")
    assert las.header.parse_crs().to_epsg() == 32632
    assert json.loads((tmp_path / "out/metrics.json").read_text())["map"]["gated_fixes"] >= 1
    to_world = Transformer.from_crs(
        32632, f"+proj=ortho +lat_0={ORIGIN[0]} +lon_0={ORIGIN[1]} +ellps=WGS84", always_xy=True
    )
    xy = np.column_stack(to_world.transform(np.array(las.x), np.array(las.y)))
    road = (drive.town.terrain.from_road(xy) < 4) & (np.array(las.classification) == 2)
    assert (
        road.sum() > 1000
        and np.median(np.abs(np.array(las.z) - ORIGIN[2] - drive.town.terrain.height(xy))[road]) < 0.05
    )


def test_two_lidars_and_an_imu_are_calibrated_and_mapped(tmp_path):
    walk = Walk(seed=29, seconds=7)
    mounts = pose(from_euler(np.radians([[0, 12, 0], [10, -50, 170]])), np.array([[0, 0, 0], [-0.25, 0.05, -0.15]]))
    for name, mount in zip("ab", mounts, strict=True):
        for k, scan in enumerate(walk.scans(SMALL, mount)):
            write_bin(tmp_path / name / f"{k}.bin", scan)
        write_sensor(tmp_path / name / "sensor.yaml", scan.sensor)
    from scipy.spatial.transform import Rotation

    R_imu = (walk.path @ mounts[0])[:, :3, :3] @ from_euler(np.radians([170, 10, 60]))
    write_table(
        tmp_path / "imu.csv", np.column_stack([walk.ticks, Rotation.from_matrix(R_imu).as_quat()]), "time,qx,qy,qz,qw"
    )
    rig = (tmp_path / "a", "--with", tmp_path / "b", "--imu", tmp_path / "imu.csv")
    succeeds("calibrate", *rig, "--out", tmp_path)
    found = np.vstack([np.loadtxt(tmp_path / "extrinsics.txt").reshape(3, 4), [0, 0, 0, 1]])
    assert np.less(miss(found, invert(mounts[0]) @ mounts[1]), (0.02, 0.2)).all()
    angles = json.loads((tmp_path / "calibration.json").read_text())["imu"]["roll_pitch_yaw_deg"]
    assert angles == pytest.approx([170, 10, 60], abs=0.7)
    succeeds(
        "map", *rig, "--imu-rotation=170,10,60", "--extrinsics", tmp_path / "extrinsics.txt", "--out", tmp_path / "map"
    )
    T_world_map = walk.poses[20] @ mounts[0] @ invert(np.load(tmp_path / "map/poses_map.npy")[20])
    points = transform(T_world_map, READERS[".ply"](tmp_path / "map/map.ply").positions(""))
    assert distance_to_boxes(points, walk.solids).mean() < 0.015 and np.degrees(np.arccos(T_world_map[2, 2])) < 0.2
    assert cli("map", *rig, "--out", tmp_path).refused("--extrinsics")


def test_scans_from_before_skew_was_detected_are_deskewed_too(tmp_path):
    drive = Drive(Scenario(28, 45, 20, stops=False, traffic=False, sweep_motion=True), SMALL)
    scans = [replace(drive.scan(k)[0], sensor=SMALL) for k in range(len(drive))]
    first = run_odometry_pass(build_estimator(Config()), scans, Keyframes(tmp_path, 3.0)).deskewings[0]
    lidar = first.lidars(scans[0])[0]
    valid, points = first.valid_points(lidar, lidar.range_image(360))
    offsets = drive.sensor.sweep.offsets(np.arctan2(scans[0].points[:, 1], scans[0].points[:, 0]) / (2 * np.pi))
    skew = offsets[valid] * (drive.distances[1] - drive.distances[0]) / 0.1
    assert np.abs(skew).mean() > 0.25
    assert np.abs(points[:, 0] - scans[0].points[valid, 0] - skew).mean() < 0.06
