"""Running commands, and making the files that robots make."""

import io
import struct
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest.mock import patch

import dpkt
import numpy as np
from hypothesis import strategies as st

from ringodom.cli import main
from ringodom.geometry.se3 import difference, from_vector

motions = st.lists(st.floats(-1.7, 1.7), min_size=6, max_size=6).map(
    lambda v: from_vector(np.array(v) * [9, 9, 9, 1, 1, 1])
)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    def refused(self, *words):
        """Whether it failed with one line that holds all of these."""
        lines = self.err.strip().splitlines()
        assert self.status != 0, self.out
        assert len(lines) == 1 and all(str(word) in lines[0] for word in words), self.err
        return True


def cli(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with patch.object(sys, "argv", ["ringodom", *map(str, arguments)]), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
            code = 0
        except SystemExit as stop:
            code = stop.code or 0
    if isinstance(code, str):
        return Outcome(1, out.getvalue(), err.getvalue() + code)
    return Outcome(code, out.getvalue(), err.getvalue())


def succeeds(*arguments):
    outcome = cli(*arguments)
    assert outcome.status == 0, outcome.err
    return outcome


def miss(T, truth):
    """Metres and degrees between two poses."""
    vector = difference(np.array(truth, float), np.array(T, float))
    return np.linalg.norm(vector[:3]), np.degrees(np.linalg.norm(vector[3:]))


def vlp16_packets(turns, start=1_700_000_000.0, dual=False):
    """(time, payload) of a VLP-16 at 10 Hz that stands in a room of 12 by 8 by 4 m, after the sensor's manual."""
    elevations = np.radians([-15, 1, -13, 3, -11, 5, -9, 7, -7, 9, -5, 11, -3, 13, -1, 15] * 2)
    block_time, steps = 110.592e-6, 6 if dual else 12
    for number in range(int(turns * 0.1 / (steps * block_time))):
        time, payload = start + number * steps * block_time, b""
        for step in range(steps):
            azimuth = (number * steps + step) * block_time * 3600 % 360
            angles = -np.radians(azimuth + np.repeat([0, 0.199], 16) + np.tile(np.arange(16), 2) * 0.0083)
            rays = np.stack(
                [np.cos(elevations) * np.cos(angles), np.cos(elevations) * np.sin(angles), np.sin(elevations)]
            )
            ranges = (np.where(rays > 0, [[7], [5], [3]], [[5], [3], [1]]) / np.maximum(np.abs(rays), 1e-9)).min(axis=0)
            returns = b"".join(struct.pack("<HB", round(r / 0.002), 40) for r in ranges)
            payload += (struct.pack("<HH", 0xEEFF, round(azimuth * 100) % 36000) + returns) * (2 if dual else 1)
        yield time, payload + struct.pack("<IBB", round(time % 3600 * 1e6), 0x39 if dual else 0x37, 0x22)


def write_capture(path, packets, ports=(2368,)):
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file)
        for time, payload in packets:
            for port in ports:
                udp = dpkt.udp.UDP(sport=port, dport=port, ulen=8 + len(payload), data=payload)
                ip = dpkt.ip.IP(src=bytes([127, 0, 0, 1]), dst=bytes([127, 0, 0, 1]), p=17, data=udp)
                writer.writepkt(bytes(dpkt.ethernet.Ethernet(data=ip)), time)
    return path


def write_bag(path, clouds, kind, imu=()):
    """`clouds` maps topics to lists of (stamp, structured array); `imu` lists (stamp, rates). Logged 5 s late."""
    from bags import BagWriter

    bag = BagWriter(kind)
    for topic, messages in clouds.items():
        for stamp, records in messages:
            bag.cloud(topic, stamp, records)
    for stamp, rates in imu:
        bag.imu(stamp, rates)
    return bag.write(path)


def records_of(scan, dtype):
    records = np.zeros(len(scan), dtype)
    for name, values in zip(("x", "y", "z", "intensity"), (*scan.points.T, scan.intensity * 255), strict=True):
        records[name] = values
    return records
