import json
from enum import Enum

import numpy as np
import pytest
import yaml
from helpers import cli, succeeds

from ringodom import GroundSegmenter, Odometry, RingodomError
from ringodom.config import Config
from ringodom.config.loading import load_config


def written(tmp_path, text):
    path = tmp_path / "robot.yaml"
    path.write_text(text)
    return path


def test_the_printed_defaults_hold_every_key_with_a_comment_and_change_nothing(kitti, tmp_path):
    text = succeeds("config").out
    assert yaml.safe_load(text) == Config().to_dict()
    lines = text.splitlines()
    for before, line in zip(["", *lines], lines, strict=False):
        assert not line or line.lstrip().startswith("#") or before.lstrip().startswith("# "), line

    path = written(tmp_path, text)
    assert load_config(path) == Config()
    succeeds("odometry", kitti / "sequences/00", "--out", tmp_path / "plain")
    succeeds("odometry", kitti / "sequences/00", "--out", tmp_path / "configured", "--config", path)
    for name in ("poses.npy", "settings.json"):
        assert (tmp_path / "plain" / name).read_bytes() == (tmp_path / "configured" / name).read_bytes()


def test_flags_win_over_the_file_and_a_run_can_be_repeated_from_its_settings(kitti, tmp_path):
    path = written(tmp_path, "threads: 1\nodometry: {method: cls, deskew: false, voxel_size_m: 6e-1}\nmap:\n")
    sequence = kitti / "sequences/00"
    succeeds("odometry", sequence, "--out", tmp_path / "a", "--config", path, "--method", "icp", "--deskew")
    settings = json.loads((tmp_path / "a/settings.json").read_text())
    expected = load_config(threads=1, odometry={"method": "icp", "voxel_size_m": 0.6})
    assert settings["config"] == expected.to_dict()
    assert (settings["method"], settings["deskew"], settings["threads"]) == ("icp", True, 1)

    succeeds("odometry", sequence, "--out", tmp_path / "b", "--config", tmp_path / "a/settings.json")
    succeeds("odometry", sequence, "--out", tmp_path / "c", "--method", "icp")
    poses = [np.load(tmp_path / name / "poses.npy") for name in "abc"]
    assert np.array_equal(poses[0], poses[1])
    assert not np.array_equal(poses[0], poses[2])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("odometry: {voxel_size: 0.2}", ["odometry.voxel_size;", "odometry.voxel_size_m?"]),
        ("method: icp", ["unknown key method", "odometry.method?"]),
        ("odometri: {method: icp}", ["odometri", "odometry?"]),
        ("ground: {zzz: 1}", ["ground.zzz", "ringodom config"]),
        ("odometry.method: icp", ["odometry.method", "indent"]),
        ("7: 1", ["unknown key 7"]),
        ("odometry: {method: loam}", ["odometry.method", "'fused'", "'loam'"]),
        ("odometry: {voxel_size_m: -1}", ["odometry.voxel_size_m", "-1"]),
        ("odometry:\n  voxel_size_m: 0,5", ["odometry.voxel_size_m", "'0,5'"]),
        ("max_range_m: .nan", ["max_range_m", "finite"]),
        ("threads: yes", ["threads", "true or false"]),
        ("odometry: icp", ["odometry: is a section"]),
        ("odometry: {robust: gauss}", ["odometry.robust", "gauss"]),
        ("odometry: {points: skip}", ["points goes with the method icp"]),
        ("min_range_m: 5\nmax_range_m: 2", ["below max_range_m"]),
        ("map: {loops: false}\nthreads: 1\nmap: {format: pcd}", ["line 3", "map is given twice"]),
        ("odometry:\n\tmethod: icp", ["line 2", "YAML"]),
        ("odometry: {mount: [0, 0, 90]}", ["odometry.mount", "6 items"]),
        ("odometry: {mount: '000000'}", ["odometry.mount", "list"]),
        ("odometry: {priors: [gravity, north]}", ["odometry.priors", "'north'"]),
        ("odometry: {deskew: maybe}", ["odometry.deskew", "true or false"]),
        ("odometry: {voxel_size_m: }", ["odometry.voxel_size_m", "number"]),
        ("ground: {threshold: 1}", ["ground.threshold", "below 1"]),
        ("sensor: [kitti]", ["sensor", "text"]),
        ("ros: {topic: ''}", ["ros.topic", "empty"]),
        ("- icp", ["key: value"]),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, words):
    path = written(tmp_path, text)
    assert cli("odometry", ".", "--out", tmp_path, "--config", path).refused(path, *words)


def test_numbers_are_taken_as_people_write_them(tmp_path):
    (file := tmp_path / "config.yaml").write_text("odometry: {max_map_points: 2e5}\nmap: {crs: 25832}\nthreads: 1e0")
    config = load_config(file)
    assert (config.odometry.max_map_points, config.map.crs, config.threads) == (200_000, "EPSG:25832", 1)
    with pytest.raises(RingodomError, match="window"):
        load_config(odometry={"window": "15e-1"})


def test_switches_and_lists_are_taken_as_people_write_them(tmp_path):
    config = load_config(written(tmp_path, "odometry: {deskew: n, accelerometer: 0.0}\nmap: {keep_moving: Y}"))
    assert (config.odometry.deskew, config.odometry.accelerometer, config.map.keep_moving) == (False, False, True)
    assert load_config(ground={"mount": map(float, ["0", "5", "90"])}).ground.mount == (0, 5, 90)


def test_a_member_of_an_enum_counts_as_its_value():
    Choice = Enum("Choice", {"METHOD": "icp"})
    Text = Enum("Text", {"SENSOR": "kitti"}, type=str)
    config = load_config(sensor=Text.SENSOR, odometry={"method": Choice.METHOD})
    assert (f"{config.sensor}", type(config.sensor), config.odometry.method) == ("kitti", str, "icp")


def test_a_mistaken_flag_is_not_blamed_on_the_file(tmp_path):
    outcome = cli("map", ".", "--out", tmp_path, "--config", written(tmp_path, "threads: 1"), "--voxel", 0)
    assert outcome.refused("voxel_size_m")
    assert "robot.yaml" not in outcome.err


def test_python_takes_a_dictionary_a_file_and_keywords(scans, tmp_path):
    def last_pose(**options):
        odometry = Odometry(**options)
        return [odometry.step(scan) for scan in scans[:2]][-1].T_world_sensor

    path = written(tmp_path, "odometry: {method: icp, voxel_size_m: 0.8}")
    by_keywords = last_pose(method="icp", voxel_size_m=np.float32(0.8), threads=np.int64(1), deskew=np.True_)
    assert np.allclose(by_keywords, last_pose(config=str(path)), atol=1e-4)
    assert np.array_equal(last_pose(config=path), last_pose(config=yaml.safe_load(path.read_text())))
    assert np.array_equal(last_pose(config=path, voxel_size_m=0.4), last_pose(method="icp"))
    with pytest.raises(RingodomError, match="voxel_size_m"):
        Odometry(voxel_sise_m=0.8)


def test_the_ranges_reach_odometry_and_ground(scans):
    config = {"min_range_m": 8, "max_range_m": 20}
    ranges = np.linalg.norm(scans[0].points, axis=1)
    ground_ranges = ranges[GroundSegmenter(config=config).segment(scans[0])]
    assert (ground_ranges.min(), ground_ranges.max()) == pytest.approx((8, 20), abs=0.3)
    outside = scans[0].select((ranges < 7.9) | (ranges > 20.1))
    assert Odometry().step(outside).status == "tracking"
    assert Odometry(config=config).step(outside).status == "coasting"


def test_ground_and_map_take_their_sections(kitti, tmp_path):
    text = "ground: {threshold: 0.999}\nmap: {format: pcd, voxel_size_m: 1, keyframe_distance_m: 0.1, loops: false}"
    sequence = kitti / "sequences/01"
    succeeds("map", sequence, "--out", tmp_path / "map", "--config", written(tmp_path, text))
    metrics = json.loads((tmp_path / "map/metrics.json").read_text())
    assert (tmp_path / "map/map.pcd").exists()
    assert metrics["map"]["voxel"] == 1
    assert metrics["map"]["edges"] == {"odometry": metrics["scans"] - 1, "neighbour": 0, "loop": 0}

    succeeds("ground", sequence, "--out", tmp_path / "strict", "--every", 9, "--config", tmp_path / "robot.yaml")
    succeeds("ground", sequence, "--out", tmp_path / "plain", "--every", 9)
    strict, plain = (np.load(tmp_path / name / "masks/000000.npy") for name in ("strict", "plain"))
    assert 0 < strict.sum() < 0.99 * plain.sum()
    assert cli("map", sequence, "--out", tmp_path, "--config", written(tmp_path, "odometry: {method: cnn}")).refused(
        "fused or icp"
    )
