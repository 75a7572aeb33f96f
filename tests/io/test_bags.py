import shutil
import sqlite3
import warnings
from contextlib import closing

import numpy as np
import pytest
from bags import BagWriter
from helpers import cli, vlp16_packets
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ringodom import RingodomError, RingodomWarning, open_recording
from ringodom.geometry.se3 import from_euler, invert, pose, to_euler
from ringodom.io.opening import open_gnss, open_imu
from ringodom.io.rig import extrinsics_from_tf
from ringodom.io.sqlite_pages import CutDatabase

CLOUDS = np.random.default_rng(0).uniform(-30, 30, (10, 3000, 3)).astype("f4")
T_BASE_LIDAR = pose(from_euler((0, 0.1, np.pi / 2)), (1, 0, 2))
T_BASE_IMU = pose(from_euler((np.pi, 0, 0)), (0.2, 0.1, 0.5))
STORAGES = [("ros1", None), ("ros1", "BZ2"), ("ros1", "LZ4"), ("mcap", "STORAGE")]
STORAGES += [(kind, mode) for kind in ("sqlite", "mcap") for mode in (None, "FILE", "MESSAGE")]


def drive(kind="sqlite", frame="lidar", count=10):
    bag = BagWriter(kind)
    for index in range(count):
        bag.cloud("/points", 100 + index / 10, CLOUDS[index], frame)
    return bag


def written(bag, folder, compression=None):
    return bag.write(folder / ("drive.bag" if bag.kind == "ros1" else "drive"), compression)


def data_file(path):
    return path if path.is_file() else next(file for file in path.iterdir() if file.name != "metadata.yaml")


def same_clouds(scans, count):
    return np.array_equal([scan.points for scan in scans], CLOUDS[:count])


@pytest.mark.parametrize(("kind", "compression"), STORAGES)
def test_every_storage_and_compression_is_read_whatever_its_metadata_says(tmp_path, kind, compression):
    path = written(drive(kind), tmp_path, compression)
    assert same_clouds(open_recording(path), 10) and same_clouds(open_recording(data_file(path)), 10)
    if path.is_dir():
        (path / "metadata.yaml").write_text("")
        assert same_clouds(open_recording(path), 10)
        (path / "metadata.yaml").unlink()
        assert same_clouds(open_recording(tmp_path), 10)


@pytest.mark.parametrize(
    ("kind", "compression"), [each for each in STORAGES if each not in (("ros1", "BZ2"), ("sqlite", "MESSAGE"))]
)
def test_a_bag_that_was_cut_short_is_read_up_to_there(tmp_path, kind, compression):
    file = data_file(path := written(drive(kind), tmp_path, compression))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    with pytest.warns(RingodomWarning, match="cut short"):
        scans = list(open_recording(path))
    assert len(scans) in ((6, 7) if compression in (None, "MESSAGE") else range(2, 8))  # a codec's block is lost whole
    assert same_clouds(scans, len(scans))


def test_a_long_sqlite_bag_that_was_cut_before_its_interior_pages(tmp_path):
    bag = BagWriter()
    for index in range(700):
        bag.cloud("/points", 100 + index / 10, CLOUDS[index % 10, :250])
    file = data_file(written(bag, tmp_path))
    file.write_bytes(file.read_bytes()[: 300 * 4096 + 99])
    with pytest.warns(RingodomWarning, match="cut short"):
        scans = list(open_recording(file))
    assert 285 < len(scans) < 300
    assert all(np.array_equal(scan.points, CLOUDS[index % 10, :250]) for index, scan in enumerate(scans))


@given(st.sampled_from([512, 4096, 65536]), st.lists(st.integers(0, 20_000), min_size=1, max_size=30))
def test_sqlites_pages_give_the_rows_that_sqlite_does(tmp_path_factory, page_size, sizes):
    file = tmp_path_factory.mktemp("pages") / "a.db3"
    rng = np.random.default_rng(0)
    rows = [(index % 3, 4**index, rng.bytes(size)) for index, size in enumerate(sizes)]
    with closing(sqlite3.connect(file)) as database, database:
        database.execute(f"PRAGMA page_size={page_size}")
        database.execute("PRAGMA synchronous=OFF")
        database.execute(
            "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB)"
        )
        database.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", rows)
    found = []
    with pytest.raises(EOFError, match="ends early"):
        found.extend(CutDatabase(file).rows({0, 1, 2}))
    assert found == rows


def test_a_bag_that_ends_before_its_first_scan_is_an_error(tmp_path):
    path = written(drive("mcap"), tmp_path)
    data_file(path).write_bytes(data_file(path).read_bytes()[:9000])
    assert cli("info", path).refused("drive", "truncated")


def test_a_ros1_bag_that_was_never_closed(tmp_path):
    raw = bytearray(written(drive("ros1"), tmp_path).read_bytes())
    index = raw.index(b"index_pos=") + 10
    raw[index : index + 8] = bytes(8)
    chunk = 13 + 4096
    size_at = chunk + 4 + int.from_bytes(raw[chunk : chunk + 4], "little")
    end = size_at + 4 + int.from_bytes(raw[size_at : size_at + 4], "little")
    raw[size_at : size_at + 4] = bytes(4)
    (tmp_path / "live.bag.active").write_bytes(raw[:end])
    with pytest.warns(RingodomWarning, match="no index"):
        assert same_clouds(open_recording(tmp_path / "live.bag.active"), 10)


def test_messages_that_are_still_in_sqlites_write_ahead_log(tmp_path):
    file = data_file(written(drive(count=3), tmp_path))
    database = sqlite3.connect(file)
    database.execute("PRAGMA journal_mode=WAL")
    database.execute("UPDATE messages SET data = (SELECT data FROM messages WHERE id = 1) WHERE id = 3")
    database.commit()
    killed = shutil.copytree(file.parent, tmp_path / "killed", ignore=shutil.ignore_patterns("*-shm"))
    database.close()
    with pytest.warns(RingodomWarning, match="backwards"):
        assert np.array_equal(list(open_recording(killed))[2].points, CLOUDS[0])


def test_an_empty_last_part_and_a_missing_one_are_named(tmp_path):
    file = data_file(path := written(drive(), tmp_path))
    file.rename(path / "drive_0.db3")
    (path / "drive_1.db3").touch()
    with pytest.warns(RingodomWarning) as caught:
        assert same_clouds(open_recording(path), 10)
    assert "drive_1.db3: is empty" in str(caught[0].message) and file.name in str(caught[1].message)


def test_one_damaged_message_costs_one_scan(tmp_path):
    file = data_file(written(drive(), tmp_path))
    with sqlite3.connect(file) as database:
        database.execute("UPDATE messages SET data = substr(data, 1, 99) WHERE id = 4")
    with pytest.warns(RingodomWarning, match="damaged"):
        scans = list(open_recording(file))
    assert [len(scan) for scan in scans] == [3000] * 3 + [0] + [3000] * 6
    assert scans[3].timestamp == pytest.approx(100.3)


@pytest.fixture(scope="module")
def small_bags(tmp_path_factory):
    files = []
    for kind, compression in (("ros1", None), ("mcap", None), ("sqlite", None), ("mcap", "FILE")):
        bag = BagWriter(kind)
        for index in range(3):
            bag.cloud("/points", 1 + index / 10, CLOUDS[index, :20])
        files.append(data_file(written(bag, tmp_path_factory.mktemp("bag"), compression)))
    return files


@given(st.integers(0, 3), st.floats(0, 1), st.binary(max_size=3))
def test_any_damage_is_read_or_refused_in_one_line(tmp_path, small_bags, which, place, noise):
    raw = small_bags[which].read_bytes()
    at = int(place * len(raw))
    (path := tmp_path / small_bags[which].name).write_bytes(raw[:at] + (noise and noise + raw[at + len(noise) :]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RingodomWarning)
        try:
            assert len(list(open_recording(path))) <= 3
        except RingodomError as error:
            assert path.name in str(error) and "\n" not in str(error)


@pytest.mark.parametrize(("kind", "topic"), [("sqlite", "/tf_static"), ("ros1", "/tf")])
def test_tf_mounts_the_imu_the_antenna_and_other_lidars(tmp_path, kind, topic):
    bag = drive(kind, "/lidar", count=2)
    T_base_rear = pose(from_euler((0, 0, np.pi)), (-1, 0, 1))
    mounts = {"lidar": T_BASE_LIDAR, "imu": T_BASE_IMU, "gps": pose(translation=(0, 1, 3)), "rear": T_base_rear}
    for child, T in mounts.items():
        bag.transform("base_link", child, T, topic)
    bag.transform("odom", "base_link", np.eye(4), "/tf")
    bag.cloud("/rear", 100, CLOUDS[0], "rear")
    R_imu_lidar = (invert(T_BASE_IMU) @ T_BASE_LIDAR)[:3, :3]
    for index in range(30):
        bag.imu(100 + index / 100, R_imu_lidar @ [0.3, 0, 0.4], "imu")
        bag.fix(100 + index / 10, (49, 8.4, 100), "gps")
    path = written(bag, tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RingodomWarning)
        recording = open_recording(path, "/points")
        turn = Rotation.from_matrix(recording.imu().rotation_between(100, 100.2)).as_rotvec()
        assert turn == pytest.approx([0.06, 0, 0.08], abs=1e-4)
        assert recording.gnss().lever_arm == pytest.approx((invert(T_BASE_LIDAR) @ [0, 1, 3, 1])[:3])
        assert np.allclose(
            extrinsics_from_tf(recording, [open_recording(path, "/rear")]), invert(T_BASE_LIDAR) @ T_base_rear
        )
    assert open_gnss("/fix", recording, np.array([1.0, 2, 3])).lever_arm == (1, 2, 3)
    assert np.allclose(open_imu("own", recording, R_imu_lidar.T).rotations, recording.imu().rotations)
    with pytest.raises(RingodomError, match="between odom and lidar"):
        recording.transform_to("odom")


def test_frames_with_no_transform_are_named(tmp_path):
    bag = drive(count=2)
    for index in range(3):
        bag.imu(100 + index / 100, (0, 0, 1), "xsens")
        bag.fix(100 + index, (49, 8.4, 100), "antenna")
    recording = open_recording(written(bag, tmp_path))
    with pytest.warns(RingodomWarning, match="xsens and lidar"):
        recording.imu()
    with pytest.warns(RingodomWarning, match="antenna and lidar"):
        recording.gnss()


@pytest.mark.parametrize(
    ("frame", "topic", "lidars", "expected"),
    [
        ("base_link", "/points", ["velodyne"], T_BASE_LIDAR),
        ("base_link", "/lidar/top/points", ["velodyne_top", "velodyne_left"], T_BASE_LIDAR),
        ("base_link", "/lidar/concatenated", ["velodyne_top", "velodyne_left"], None),
        ("velodyne", "/points", ["velodyne"], None),
        ("front", "/points", ["lidar_rear"], None),
    ],
)
def test_tf_tells_where_the_lidar_sits_in_a_vehicles_cloud(tmp_path, frame, topic, lidars, expected):
    bag = BagWriter()
    bag.cloud(topic, 1, CLOUDS[0], frame)
    for child, T in zip([*lidars, "front"], [T_BASE_LIDAR, T_BASE_IMU, np.eye(4)], strict=False):
        bag.transform("base_link", child, T)
    found = next(iter(open_recording(written(bag, tmp_path)))).T_cloud_sensor
    assert found is None if expected is None else np.allclose(found, expected)


def test_two_lidars_on_one_topic_are_named_and_can_be_chosen(tmp_path):
    bag = BagWriter()
    for index in range(6):
        bag.cloud("/points", 100 + index / 20, CLOUDS[index], ("front", "rear")[index % 2])
    path = written(bag, tmp_path)
    with pytest.warns(RingodomWarning, match="front and rear"):
        assert np.array_equal([scan.points for scan in open_recording(path)], CLOUDS[0:6:2])
    assert np.array_equal([scan.points for scan in open_recording(path, "/points:rear")], CLOUDS[1:6:2])
    assert cli("info", path, "--topic", "/points:left").refused("left", "front, rear")


def test_navsatfix_keeps_its_status_and_covariance(tmp_path):
    bag = drive(count=1)
    for index, (status, variance) in enumerate([(2, 0.0004), (-1, 0.0004), (0, 9.0), (0, 0)]):
        bag.fix(100 + index, (49 + index, 8.4, 100), status=status, variance=variance)
    gnss = open_recording(written(bag, tmp_path)).gnss()
    assert gnss.geodetic[:, 0].tolist() == [49, 51, 52] and gnss.sigmas == pytest.approx([0.02, 3, 1])


@pytest.mark.parametrize("frame", ["imu_ned", "imu"])
def test_a_north_east_down_world_becomes_east_north_up(tmp_path, frame):
    bag = drive(count=1, frame=frame)
    for index in range(20):  # upright, facing north and turning left
        R_ned_imu = Rotation.from_euler("x", np.pi) * Rotation.from_euler("z", index / 100)
        bag.imu(100 + index / 100, (0, 0, 1), frame, R_ned_imu.as_quat())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        imu = open_recording(written(bag, tmp_path)).imu()
    assert to_euler(imu.orientation(100.1)) == pytest.approx([0, 0, np.pi / 2 + 0.1], abs=1e-6)
    assert any("NED" in str(warning.message) for warning in caught) == (frame == "imu")


def test_an_imu_message_with_no_stamp_is_left_out(tmp_path):
    bag = drive(count=1)
    for index in range(20):
        bag.imu(0 if index == 7 else 100 + index / 100, (0, 0, 1), logged=105 + index / 100)
    with pytest.warns(RingodomWarning, match="out of line"):
        assert open_recording(written(bag, tmp_path)).imu().times[[0, -1]] == pytest.approx([100, 100.19])


@pytest.mark.parametrize("kind", ["ros1", "mcap"])
@given(frame=st.text("abc_", max_size=9), count=st.integers(0, 5))
def test_livox_messages_at_every_alignment(tmp_path_factory, livox_writers, kind, frame, count):
    bag = livox_writers[kind]
    points = [bag.new("livox_ros_driver2/CustomPoint", 10**7 * k, *CLOUDS[0, k], 51 * k, 16, k) for k in range(count)]
    parts = (bag.header(7.5, frame), 75 * 10**8, count, 1, np.zeros(3, "u1"), points)
    bag.messages = [(9, "/livox/lidar", bag.new("livox_ros_driver2/CustomMsg", *parts))]
    (scan,) = open_recording(written(bag, tmp_path_factory.mktemp("livox")))
    assert np.array_equal(scan.points, CLOUDS[0, :count]) and scan.intensity == pytest.approx(np.arange(count) / 5)
    assert scan.timestamp == 7.5 and scan.times == pytest.approx(np.arange(count) / 100) and scan.ring is None


@pytest.fixture(scope="module")
def livox_writers():
    return {kind: BagWriter(kind) for kind in ("ros1", "mcap")}


def test_velodyne_packets_in_a_bag_with_a_wrong_model_byte(tmp_path):
    bag = BagWriter("ros1")
    packets = [
        bag.new("velodyne_msgs/VelodynePacket", bag.time(time), np.frombuffer(payload[:-1] + b"\x21", "u1"))
        for time, payload in vlp16_packets(1)
    ]
    bag.add(
        "/velodyne_packets", 1, bag.new("velodyne_msgs/VelodyneScan", bag.header(1_700_000_000.1, "velodyne"), packets)
    )
    with pytest.warns(RingodomWarning, match="model byte"):
        (scan,) = open_recording(written(bag, tmp_path))
    assert scan.sensor.beams == 16 and scan.points.min(axis=0) == pytest.approx([-5, -3, -1], abs=0.06)
