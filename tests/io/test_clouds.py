import json
import struct

import numpy as np
import pytest
from helpers import cli, records_of, succeeds
from hypothesis import given
from hypothesis import strategies as st
from plyfile import PlyData, PlyElement
from pypcd4 import Encoding, PointCloud

from ringodom import RingodomError, RingodomWarning, open_recording
from ringodom.io.clouds import cloud_fields, write_cloud

PLAIN = [(name, "f4") for name in ("x", "y", "z", "intensity")]


@pytest.fixture
def scan(scans):
    return scans[0].select(np.arange(0, len(scans[0]), 41))


def write(path, scan):
    kind = path.name.lower().partition(".")[2]
    if kind == "bin":
        scan.xyzi.tofile(path)
    elif kind == "npy":
        np.save(path, scan.xyzi)
    elif kind in ("csv", "xyz"):
        np.savetxt(
            path,
            scan.xyzi,
            delimiter="," if kind == "csv" else " ",
            header="x,y,z,intensity" * (kind == "csv"),
            comments="",
        )
    elif kind == "ascii.ply":
        PlyData([PlyElement.describe(records_of(scan, PLAIN), "vertex")], text=True).write(path)
    elif kind in ("ascii.pcd", "binary_compressed.pcd"):
        PointCloud.from_xyzi_points(scan.xyzi).save(path, Encoding(kind[:-4]))
    else:
        write_cloud(path, cloud_fields(scan.xyzi))
    return path


KINDS = ["bin", "npy", "csv", "xyz", "ply", "ascii.ply", "pcd", "ascii.pcd", "binary_compressed.pcd", "las", "laz"]


@pytest.mark.parametrize("kind", KINDS)
def test_every_format_gives_the_same_points(tmp_path, scan, kind):
    assert np.allclose(open_recording(write(tmp_path / f"a.{kind}", scan))[0].xyzi, scan.xyzi, atol=1e-3)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("csv", "xyz")])
def test_a_truncated_file_alone_is_an_error(tmp_path, scan, kind):
    path = write(tmp_path / f"a.{kind}", scan)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 32 * 16 + 7])
    assert cli("info", path).refused(path)


@given(st.sampled_from(KINDS[:-1]), st.integers(0, 300), st.binary(min_size=1, max_size=3))
def test_damaged_headers_are_read_or_refused(tmp_path, scan, kind, place, noise):
    path = write(tmp_path / f"a.{kind}", scan.select(np.arange(50)))
    raw = path.read_bytes()
    path.write_bytes(raw[:place] + noise + raw[place + len(noise) :])
    try:
        assert open_recording(path)[0].xyzi.shape[1] == 4
    except RingodomError as error:
        assert path.name in str(error) and "\n" not in str(error)


def test_an_organised_pcd_with_padding_and_fields_in_any_order(tmp_path, scan):
    layout = [
        ("channel", "u2"),
        ("a", "u1", 2),
        ("z", "f8"),
        ("intensity", "u1"),
        ("b", "u1", 3),
        ("x", "f4"),
        ("y", "f4"),
    ]
    records = records_of(scan, layout)[:1000]
    records["channel"] = scan.ring[:1000]
    header = (
        "VERSION .7\nFIELDS channel _ z intensity _ x y\nSIZE 2 1 8 1 1 4 4\nTYPE U U F U U F F\nCOUNT 1 2 1 1 3 1 1\n"
    )
    (tmp_path / "a.pcd").write_bytes(
        f"# .PCD\n{header}WIDTH 250\nHEIGHT 4\nPOINTS 1000\nDATA binary\n".encode() + records.tobytes()
    )
    found = open_recording(tmp_path / "a.pcd")[0]
    assert np.allclose(found.xyzi, scan.xyzi[:1000], atol=0.005) and np.array_equal(found.ring, scan.ring[:1000])


@pytest.mark.parametrize("fifth", ["ring", "zero", "time"])
@pytest.mark.parametrize("count", [1600, 1601])
def test_five_floats_in_a_bin_are_not_scrambled(tmp_path, scan, fifth, count):
    last = {"ring": scan.ring, "zero": 0 * scan.ring, "time": np.linspace(0, 0.1, len(scan))}[fifth]
    np.column_stack([scan.xyzi, last])[:count].astype("f4").tofile(tmp_path / "a.bin")
    assert np.array_equal(open_recording(tmp_path / "a.bin")[0].xyzi, scan.xyzi[:count])


def test_natural_order_upper_case_and_strays(tmp_path, scan):
    for name, count in (("scan_10.BIN", 300), ("scan_2.bin", 200), ("scan_1.bin", 100)):
        write(tmp_path / name, scan.select(np.arange(count)))
    for stray in ("README.txt", ".DS_Store", "._scan_1.bin", "notes.md"):
        (tmp_path / stray).write_text("hello")
    assert [len(s) for s in open_recording(tmp_path)] == [100, 200, 300]


def test_times_come_from_file_names(tmp_path, scan):
    for stamp in ("1673400472138016708", "1673400472238016708"):
        write(tmp_path / f"{stamp}.pcd", scan)
    assert [s.timestamp for s in open_recording(tmp_path)] == pytest.approx([1673400472.138, 1673400472.238], abs=1e-3)


@pytest.mark.parametrize("content", [b"", b"12345"])
def test_a_bad_scan_in_a_drive_is_named_and_empty(tmp_path, scan, content):
    write(tmp_path / "0.bin", scan)
    (tmp_path / "1.bin").write_bytes(content)
    with pytest.warns(RingodomWarning, match=r"1\.bin"):
        assert [len(s) for s in open_recording(tmp_path)] == [len(scan), 0]


def test_headers_that_claim_billions_of_points(tmp_path, scan):
    many = 4_000_000_000
    pcd = f"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH {many}\nHEIGHT 1\nPOINTS {many}\nDATA binary\n"
    (tmp_path / "a.pcd").write_text(pcd)
    (tmp_path / "a.ply").write_text(f"ply\nformat ascii 1.0\nelement vertex {many}\nproperty float x\nend_header\n")
    las = bytearray(write(tmp_path / "a.las", scan).read_bytes())
    las[247:255] = struct.pack("<Q", many)
    (tmp_path / "a.las").write_bytes(las)
    for kind in ("pcd", "ply", "las"):
        assert cli("info", tmp_path / f"a.{kind}").refused("4,000,000,000", "limit")


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("formats/pcap/sample_velodyne_vlp16_gps.pcap", {"scans": 4, "valid_points": 73486, "sensor": "vlp-16"}),
        ("formats/pcap/sample_velodyne_hdl32.pcap", {"scans": 3, "valid_points": 146705, "sensor": "hdl-32e"}),
        ("formats/nuscenes", {"valid_points": 34688, "sensor": "hdl-32e"}),
        ("formats/mcap/test.mcap", {"scans": 2, "points": 2 * 64 * 2048, "valid_points": 91525, "imu_messages": 17}),
        ("formats/ros2_packets/1673400471837873222", {"scans": 4, "sensor": "vlp-16"}),
        ("formats/ros2_packets/1673400472138016708.pcd", {"valid_points": 14831}),
        ("formats/pcd_compressed", {"scans": 2, "valid_points": 80787 + 80753}),
        ("formats/csv_pair", {"scans": 2, "valid_points": 24989 + 25193, "beams": None}),
        ("formats/ply", {"valid_points": 91083}),
        ("vlp32c", {"scans": 50, "sensor": "vlp-32c"}),
    ],
)
def test_known_answers(real, path, expected):
    about = json.loads(succeeds("info", real / path, "--json").out)
    assert {key: about[key] for key in expected} == expected
