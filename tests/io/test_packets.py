"""Sensors' own packets and files."""

import json
import shutil
import struct
from importlib.util import find_spec

import dpkt
import numpy as np
import pytest
import yaml
from bags import BagWriter
from helpers import cli, miss, succeeds, vlp16_packets, write_capture
from hypothesis import given
from hypothesis import strategies as st

from ringodom import Odometry, RingodomError, RingodomWarning, open_recording
from ringodom.io.datagrams import read_datagrams
from ringodom.io.sensor_file import find_sensor
from ringodom.io.trajectory import read_trajectory
from ringodom.scan.timing import point_times

needs_ouster = pytest.mark.skipif(not find_spec("ouster"), reason="ouster-sdk is not installed")
ELEVATIONS = np.linspace(-24, 2, 64).round(2)  # degrees


@pytest.fixture(scope="module")
def vlp16():
    return list(vlp16_packets(3.2))


@pytest.mark.parametrize("factory_bytes", [b"\x37\x21", b"\x37\x28", b"\x00\x00"])
@pytest.mark.filterwarnings("ignore:.*model byte")
def test_the_timing_tells_the_model_whatever_the_byte_says(tmp_path, vlp16, factory_bytes):
    right = list(open_recording(write_capture(tmp_path / "a.pcap", vlp16)))
    wrong = open_recording(write_capture(tmp_path / "b.pcap", [(t, p[:-2] + factory_bytes) for t, p in vlp16]))
    assert wrong.sensor.name == "vlp-16" and np.array_equal(list(wrong)[1].xyzi, right[1].xyzi)


def test_the_chosen_model_reaches_the_decoder(tmp_path, vlp16):
    path = write_capture(tmp_path / "a.pcap", [(time, p[:1200] + bytes(4) + b"\x37\x21") for time, p in vlp16])
    assert open_recording(path).sensor.name == "hdl-32e"  # with no clock in the packets, only the byte is left
    with pytest.warns(RingodomWarning, match="decoded as vlp-16"):
        scan = next(iter(open_recording(path, sensor="vlp-16")))
    assert scan.points.min(axis=0) == pytest.approx([-5, -3, -1], abs=0.06)


@pytest.mark.parametrize(("first", "width"), [(0, 90), (315, 90), (100, 250)])
def test_a_unit_that_sends_only_its_field_of_view(tmp_path, vlp16, first, width):
    seen = [(t, p) for t, p in vlp16 if (struct.unpack_from("<H", p, 2)[0] / 100 - first) % 360 < width]
    spans = [np.ptp(scan.times) for scan in open_recording(write_capture(tmp_path / "a.pcap", seen))]
    assert spans[1:3] == pytest.approx([width / 3600] * 2, abs=0.003)


def test_lost_and_doubled_packets_do_not_split_a_turn(tmp_path, vlp16):
    damaged = [packet for index, packet in enumerate(vlp16) if not 100 < index < 115 for _ in range(2)]
    counts = [len(scan) for scan in open_recording(write_capture(tmp_path / "a.pcap", damaged))]
    assert len(counts) == 4 and counts[0] - counts[1] == pytest.approx(14 * 384, abs=800)


def test_one_wrong_host_time_does_not_split_a_turn(tmp_path, vlp16):
    packets = [(time + 999 * (index == 100), payload) for index, (time, payload) in enumerate(vlp16)]
    stamps = [scan.timestamp for scan in open_recording(write_capture(tmp_path / "a.pcap", packets))]
    assert len(stamps) == 4 and np.diff(stamps[:3]) == pytest.approx(0.1, abs=0.003)


def hdl64_packets(count, with_calibration):
    """An HDL-64E S2 that sees 10 m on every laser. Its status bytes follow the manual's cycle of 4160 packets."""
    values = bytearray(b"UNIT#\0\0")
    for laser, elevation in enumerate(ELEVATIONS):
        values += struct.pack("<B9hBB", laser, round(elevation * 100), 0, 0, 0, 0, 150, 0, 0, 0, 0, 255) + bytes(7)
    values[-7:] = bytes([16, 11, 15, 12, 0, 0, 25])
    values += bytes(19) + struct.pack("<H", 1820)
    status = []
    for cycle in range(260):
        status += zip(b"HMSDNYGTV", [1] * 9, strict=True)
        status += zip(b"1234567", values[7 * cycle : 7 * cycle + 7] if with_calibration else bytes(7), strict=True)
    returns = struct.pack("<HB", 5000, 40) * 32
    for number in range(count):
        azimuths = [round((6 * number + block // 2) * 17.28) % 36000 for block in range(12)]
        blocks = [struct.pack("<HH", (0xEEFF, 0xDDFF)[k % 2], azimuth) + returns for k, azimuth in enumerate(azimuths)]
        yield (
            1.7e9 + number * 288e-6,
            b"".join(blocks) + struct.pack("<IBB", 288 * number, *status[(number + 16 * 9) % 4160]),
        )


def write_calibration(path):
    if path.suffix == ".xml":
        entries = [
            f"<item><px><id_>{laser}</id_><vertCorrection_>{elevation}</vertCorrection_>"
            "<vertOffsetCorrection_>15</vertOffsetCorrection_></px></item>"
            for laser, elevation in enumerate(ELEVATIONS)
        ]
        body = f"<DB><distLSB_>0.2</distLSB_><points_><count>64</count>{''.join(entries)}</points_></DB>"
        path.write_text(f'<?xml version="1.0" encoding="UTF-8" ?>\n<!DOCTYPE boost_serialization>\n<b>{body}</b>')
    else:
        lasers = [
            {"laser_id": laser, "vert_correction": angle, "rot_correction": 0.0, "vert_offset_correction": 0.15}
            for laser, angle in enumerate(np.radians(ELEVATIONS).tolist())
        ]
        path.write_text(yaml.safe_dump({"lasers": lasers, "num_lasers": 64}))
    return path


@pytest.mark.parametrize("source", ["packets", "db.xml", "unit.xml", "unit.yaml"])
def test_an_hdl64_by_its_calibration(tmp_path, source):
    path = write_capture(tmp_path / "a.pcap", hdl64_packets(*((4200, True) if source == "packets" else (400, False))))
    file = None if source == "packets" else write_calibration(tmp_path / source)
    recording = open_recording(path, sensor=str(file) if source.startswith("unit") else None)
    scan = next(iter(recording))
    seen = np.degrees(np.arctan2(scan.points[:, 2] - 0.15, np.hypot(*scan.points.T[:2])))
    assert seen == pytest.approx(ELEVATIONS[scan.ring], abs=0.01)
    assert np.degrees(recording.sensor.elevations) == pytest.approx(ELEVATIONS[::-1], abs=1e-4)
    assert np.ptp(point_times(scan).offsets) == pytest.approx(0.1, abs=0.002)
    assert file is None or find_sensor(file) == recording.sensor


def test_an_hdl64_without_a_calibration_asks_for_it(tmp_path):
    assert cli("info", write_capture(tmp_path / "a.pcap", hdl64_packets(99, False))).refused("HDL-64E", "db.xml")


@pytest.mark.parametrize(
    ("start", "size", "maker"),
    [
        (b"\xee\xff\x06\x01", 1080, "Hesai"),
        (b"\xff\xee", 1262, "Hesai"),
        (b"\x55\xaa\x05\x0a", 1248, "RoboSense"),
        (b"\0", 1380, "Livox"),
    ],
)
def test_packets_that_are_not_decoded_are_named(tmp_path, start, size, maker):
    path = write_capture(tmp_path / "a.pcap", [(1.0 + k, start.ljust(size, b"\1")) for k in range(9)])
    assert cli("info", path).refused(maker, "PointCloud2")


def write_fragmented(path, datagrams, order=lambda pieces: pieces):
    """(time, port, payload), as they cross a link whose frames hold 1500 bytes."""
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file)
        for number, (time, port, payload) in enumerate(datagrams):
            udp = struct.pack(">4H", port, port, 8 + len(payload), 0) + payload
            for start in order(list(range(0, len(udp), 1480))):
                piece = udp[start : start + 1480]
                flags = start // 8 | 0x2000 * (start + 1480 < len(udp))
                ip = struct.pack(">BBHHHBBH8B", 0x45, 0, 20 + len(piece), number, flags, 64, 17, 0, *[127, 0, 0, 1] * 2)
                writer.writepkt(bytes(12) + b"\x08\x00" + ip + piece, time)
    return path


@given(st.lists(st.integers(0, 9000), max_size=4), st.randoms(use_true_random=False))
def test_fragments_are_put_together_in_any_order(tmp_path, sizes, random):
    payloads = [np.random.default_rng(size).bytes(size) for size in sizes]
    path = write_fragmented(tmp_path / "a.pcap", [(1, 7502, p) for p in payloads], lambda s: random.sample(s, len(s)))
    assert [datagram.payload for datagram in read_datagrams(path, pytest.fail)] == payloads


@given(st.integers(0, 3000), st.binary(min_size=1, max_size=4))
@pytest.mark.filterwarnings("ignore")
def test_a_damaged_capture_is_read_or_refused_in_one_line(tmp_path, vlp16, place, noise):
    raw = write_capture(path := tmp_path / "a.pcap", vlp16[:4]).read_bytes()
    path.write_bytes(raw[:place] + noise + raw[place + len(noise) :])
    try:
        assert sum(map(len, open_recording(path))) <= 4 * 384
    except RingodomError as error:
        assert "a.pcap" in str(error) and "\n" not in str(error)


@pytest.mark.parametrize(
    ("path", "beams", "scans"),
    [
        ("veloview", 16, 51),
        ("nebula/vls128", 128, 4),
        pytest.param("ouster/os-1-128", 128, 3, marks=needs_ouster),
        pytest.param("ouster/os-2-32", 32, 1, marks=needs_ouster),
        pytest.param("ouster/three_scans.osf", 128, 3, marks=needs_ouster),
        pytest.param("ouster/packets.bag", 128, 1, marks=needs_ouster),
    ],
)
@pytest.mark.filterwarnings("ignore:.*model byte")
def test_real_points_lie_on_the_units_own_beams(real, path, beams, scans):
    about = json.loads(succeeds("info", real / "formats" / path, "--json").out)
    assert (about["beams"], about["scans"]) == (beams, scans)
    scan = next(iter(open_recording(real / "formats" / path)))
    x, y, z = scan.points[scan.valid][::50].T
    heights = scan.sensor.heights + np.outer(np.hypot(x, y), np.tan(scan.sensor.elevations))
    assert np.abs(heights - z[:, None]).min(axis=1).max() < 0.001
    assert 0.04 < np.ptp(point_times(scan).offsets) < 0.11


def test_a_real_hesai_bag_is_named(real):
    assert cli("info", real / "formats/nebula/xt32").refused("Hesai", "/pandar_packets")


@needs_ouster
def test_the_os1_follows_its_makers_poses_from_every_container(real, tmp_path):
    folder = real / "formats/ouster/os-1-128"
    scans = list(open_recording(folder))
    odometry = Odometry()
    for scan, truth in zip(scans, read_trajectory(folder / "poses_kitti.txt").poses, strict=True):
        assert miss(odometry.step(scan).T_world_sensor, truth)[0] < 0.05

    (metadata,) = folder.glob("*.json")
    datagrams = [
        (each.time, each.port, each.payload) for each in read_datagrams(next(folder.glob("*.pcap")), pytest.fail)
    ]
    capture = write_fragmented(tmp_path / "run.pcap", datagrams)
    assert cli("info", capture).refused("run.pcap", "JSON")
    shutil.copy(next((real / "formats/ouster/os-2-32").glob("*.json")), tmp_path / "run.json")
    assert cli("info", capture).refused("run.pcap", "another unit")
    bag = BagWriter("mcap")
    bag.add("/ouster/metadata", 1, bag.new("std_msgs/String", metadata.read_text()))
    for time, port, payload in datagrams:
        topic = "/ouster/lidar_packets" if port == 7502 else "/ouster/imu_packets"
        bag.add(topic, time, bag.new("ouster_sensor_msgs/PacketMsg", np.frombuffer(payload, "u1")))
    others = [open_recording(capture, sensor=metadata), open_recording(bag.write(tmp_path / "bag"))]
    for other in (*others, open_recording(folder.parent / "three_scans.osf")):
        assert all(
            np.array_equal(a.points, b.points) and a.timestamp == b.timestamp for a, b in zip(other, scans, strict=True)
        )
    turn = read_trajectory(folder / "poses_kitti.txt").poses[2]
    for other in others:
        measured = other.imu().rotation_between(scans[0].timestamp + 0.05, scans[2].timestamp + 0.05)
        assert measured[0, 2] == pytest.approx(turn[0, 2], abs=0.0025)  # 0.2 s do not show the gyroscope's bias


@pytest.mark.parametrize("name", ["unit.xml", "unit.yaml", "unit.json"])
@given(place=st.integers(0, 400), noise=st.binary(max_size=3))
def test_a_damaged_calibration_is_read_or_refused_in_one_line(tmp_path, name, place, noise):
    path = tmp_path / name
    if path.suffix == ".json":
        path.write_text(json.dumps({"beam_intrinsics": {"beam_altitude_angles": ELEVATIONS.tolist()}}))
    else:
        write_calibration(path)
    raw = path.read_bytes()
    path.write_bytes(raw[:place] + noise + raw[place + 1 :])
    try:
        assert 60 < find_sensor(str(path)).beams < 67
    except RingodomError as error:
        assert name in str(error) and "\n" not in str(error)
