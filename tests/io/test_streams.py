import json
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from helpers import cli, records_of, vlp16_packets, write_bag, write_capture

from ringodom import RingodomWarning, open_recording
from ringodom.errors import InputError
from ringodom.geometry.se3 import to_euler
from ringodom.io.senders import SenderFilter
from ringodom.scan.timing import point_times

PADDED = np.dtype(
    {
        "names": ["intensity", "x", "y", "z"],
        "formats": ["u1", "f8", "f4", "f4"],
        "offsets": [1, 8, 16, 23],
        "itemsize": 37,
    }
)


@pytest.mark.parametrize(
    ("start", "dual"), [(1_700_000_000.0, False), (1_699_999_199.85, False), (1_700_000_000.0, True)]
)
def test_captures_give_whole_turns_in_order_across_the_hour_and_with_dual_returns(tmp_path, start, dual):
    scans = list(open_recording(write_capture(tmp_path / "a.pcap", vlp16_packets(4.5, start, dual))))
    assert len(scans) == 5
    assert np.diff([scan.timestamp for scan in scans[:4]]) == pytest.approx(0.1, abs=0.003)
    for scan in scans[:4]:
        assert np.ptp(point_times(scan).offsets) == pytest.approx(0.1, abs=0.003)
        assert [*scan.points.min(axis=0), *scan.points.max(axis=0)[:2]] == pytest.approx([-5, -3, -1, 7, 5], abs=0.06)


@pytest.mark.parametrize("cut", [500, 1255])
def test_a_capture_that_ends_mid_packet(tmp_path, cut):
    path = write_capture(tmp_path / "a.pcap", vlp16_packets(2.5))
    path.write_bytes(path.read_bytes()[:-cut])
    with pytest.warns(RingodomWarning, match="cut short"):
        assert len(list(open_recording(path))) == 3


def test_two_sensors_in_one_capture_are_listed_and_chosen(tmp_path):
    path = write_capture(tmp_path / "a.pcap", vlp16_packets(1.5), ports=(2368, 2369))
    assert cli("info", path).refused("127.0.0.1:2368", "127.0.0.1:2369", "--topic")
    assert len(list(open_recording(path, "127.0.0.1:2369"))) == 2


def clouds(scans, dtype=PADDED, first=0):
    return [(1000 + k / 10, records_of(scans[k], dtype)) for k in range(first, first + 2)]


@pytest.mark.parametrize("kind", ["ros1", "sqlite", "mcap"])
@pytest.mark.parametrize("dtype", [PADDED, PADDED.newbyteorder(">")])
def test_bags_give_points_header_stamps_and_the_imu(tmp_path, scans, kind, dtype):
    imu = [(999.9 + k / 100, (0, 0, 0.5)) for k in range(40)]
    bag = open_recording(
        write_bag(tmp_path / ("a.bag" if kind == "ros1" else "a"), {"/points": clouds(scans, dtype)}, kind, imu)
    )
    found = list(bag)
    assert [scan.timestamp for scan in found] == pytest.approx([1000, 1000.1])
    assert np.allclose(found[1].xyzi, scans[1].xyzi, atol=0.005)
    assert to_euler(bag.imu().rotation_between(1000, 1000.1))[2] == pytest.approx(0.05)


def test_a_split_bag_is_one_recording(tmp_path, scans):
    for name, first in (("run_10.bag", 2), ("run_2.bag", 0)):
        write_bag(tmp_path / name, {"/points": clouds(scans, first=first)}, "ros1")
    assert [len(scan) for scan in open_recording(tmp_path)] == [len(scan) for scan in scans[:4]]


def test_two_cloud_topics_or_none(tmp_path, scans):
    two = write_bag(tmp_path / "two.bag", {"/front": clouds(scans), "/back": clouds(scans, first=2)}, "ros1")
    assert cli("info", two).refused("/front", "/back", "--topic")
    assert len(next(iter(open_recording(two, "/back")))) == len(scans[2])
    assert cli("info", write_bag(tmp_path / "none.bag", {}, "ros1", [(1.0, (0, 0, 0))])).refused("/imu (Imu)")


def test_an_mcap_whose_recorder_was_killed_reads_up_to_the_damage(tmp_path, scans):
    file = next(write_bag(tmp_path / "a", {"/points": clouds(scans)}, "mcap").glob("*.mcap"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    with pytest.warns(RingodomWarning, match="cut short"):
        assert [len(scan) for scan in open_recording(file)] == [len(scans[0])]


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def replay(port, packets):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for _, payload in packets:
            sender.sendto(payload, ("127.0.0.1", port))
            time.sleep(0.0012)


def test_a_live_stream_prints_json_lines():
    port, packets = free_port(), list(vlp16_packets(10))
    command = [sys.executable, "-m", "ringodom", "odometry", f"udp://127.0.0.1:{port}?timeout=2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert "listening" in process.stderr.readline()
        replay(port, packets)
        lines = [json.loads(line) for line in process.communicate(timeout=300)[0].splitlines()]
    assert process.returncode == 0 and len(lines) >= 2 and len(lines) + lines[-1]["dropped"] >= 9
    assert np.allclose(lines[-1]["T_world_sensor"], np.eye(4), atol=0.03)


def test_a_slow_reader_gets_the_newest_scan():
    live = open_recording(f"udp://127.0.0.1:{(port := free_port())}?timeout=1.5")
    sender = threading.Timer(0.3, replay, (port, list(vlp16_packets(8))))
    sender.start()
    scans = iter(live)
    first = next(scans)
    sender.join()
    time.sleep(0.2)
    assert next(scans).timestamp - first.timestamp > 0.3 and live.dropped >= 3
    scans.close()


def replay_two(port, packets):
    """Two sensors on one port. The one at 127.0.0.3 sees a room of half the size."""
    with socket.socket(type=socket.SOCK_DGRAM) as large, socket.socket(type=socket.SOCK_DGRAM) as small:
        large.bind(("127.0.0.2", 0))
        small.bind(("127.0.0.3", 0))
        for _, payload in packets:
            halved = bytearray(payload)
            np.ndarray((12, 32), "<u2", halved, 4, (100, 3))[:] //= 2
            large.sendto(payload, ("127.0.0.1", port))
            small.sendto(halved, ("127.0.0.1", port))
            time.sleep(0.0012)


def scans_of_two(topic):
    live = open_recording(f"udp://127.0.0.1:{(port := free_port())}?timeout=1.5", topic)
    sender = threading.Timer(0.1, replay_two, (port, list(vlp16_packets(4))))
    sender.start()
    try:
        return list(live)
    finally:
        sender.join()


@pytest.mark.parametrize(("address", "far_wall"), [("127.0.0.2", 7.0), ("127.0.0.3", 3.5)])
def test_one_of_two_sensors_on_a_port_is_chosen_by_its_address(address, far_wall):
    points = max(scans_of_two(address), key=len).points
    ahead = points[(np.abs(points[:, 1]) < 0.3) & (points[:, 0] > 0) & (points[:, 2] > 0)]
    assert len(points) > 25_000
    assert np.allclose(ahead[:, 0], far_wall, atol=0.05)


def test_two_sensors_on_a_port_are_named():
    with pytest.raises(InputError, match=r"127.0.0.2:\d+ and 127.0.0.3:\d+; choose one with --topic"):
        scans_of_two(None)


def test_a_late_sensor_is_left_out_and_a_restarted_one_is_followed():
    senders = SenderFilter("udp://", None)

    def accepted(address, port, packets=100):
        return sum(senders.accepts((address, port)) for _ in range(packets))

    assert accepted("127.0.0.2", 2368) == 100
    with pytest.warns(RingodomWarning, match="leaving out 127.0.0.3"):
        assert accepted("127.0.0.3", 2368) == 0
    assert accepted("127.0.0.2", 5000) >= 50
    assert accepted("127.0.0.2", 6000, packets=1) == 0
    assert accepted("127.0.0.2", 5000) == 100
    assert accepted("127.0.0.2", 6000) == 0  # it was heard beside the followed one, so it is another sensor
