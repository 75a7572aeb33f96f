"""The layouts of data sets' .bin files, the makers' CSV exports, and PCD headers."""

import struct

import lzf
import numpy as np
import pytest
from helpers import cli, records_of
from hypothesis import given
from hypothesis import strategies as st

from ringodom import RingodomWarning, open_recording
from ringodom.geometry.se3 import from_euler, pose
from ringodom.io.pcd import PcdHeader, read_pcd, write_pcd

XYZI = [(name, "<f4") for name in ("x", "y", "z", "intensity")]


@pytest.fixture
def scan(scans):
    return scans[0].select(np.arange(0, len(scans[0]), 7))


def read(path):
    return open_recording(path)[0]


@pytest.mark.parametrize("kind", ["<f4", "<f8"])
@pytest.mark.parametrize("width", range(3, 13))
def test_rows_of_floats_and_doubles(tmp_path, scan, kind, width):
    times = np.linspace(-0.05, 0.05, len(scan))
    np.column_stack([scan.xyzi, scan.ring, times, np.random.default_rng(0).random((len(scan), 6))])[:, :width].astype(
        kind
    ).tofile(tmp_path / "a.bin")
    found = read(tmp_path / "a.bin")
    kept = 4 if 4 <= width <= 7 else 3
    assert np.array_equal(found.xyzi[:, :kept], scan.xyzi[:, :kept])
    if width == 6:  # Boreas
        assert np.array_equal(found.ring, scan.ring) and found.times == pytest.approx(times, abs=1e-7)


@pytest.mark.parametrize(
    "layout",
    [
        [*XYZI, ("ring", "<u2"), ("time", "<f4")],
        [*XYZI, ("t", "<u4"), ("reflectivity", "<u2"), ("ring", "<u2"), ("ambient", "<u2")],
        [*XYZI[:3], ("intensity", "u1"), ("tag", "u1"), ("line", "u1"), ("t", "<u4")],
        [*XYZI[:3], ("a", "<f4"), ("velocity", "<f4"), ("t", "<i4"), ("line", "u1"), XYZI[3]],
        [*XYZI[:3], ("one", "<f4"), XYZI[3], ("unused", "<f4", 3)],
    ],
)
@pytest.mark.parametrize("count", [4000, 4001])
def test_packed_records_of_helipr_and_pcl(tmp_path, scan, layout, count):
    records = records_of(scan, layout)[:count]
    for name in {"t", "time"} & set(records.dtype.names):
        records[name] = np.linspace(0, 0.1 if name == "time" else 1e8, count)
    records.tofile(tmp_path / "a.bin")
    found = read(tmp_path / "a.bin")
    assert np.allclose(found.xyzi, scan.xyzi[:count], atol=0.005, rtol=0)
    assert (found.times is None) == ("one" in records.dtype.names)


def test_nclt_and_oxford(tmp_path, scan):
    near = scan.select(np.abs(scan.points).max(axis=1) < 99)
    records = np.zeros(len(near), [("xyz", "<u2", 3), ("intensity", "u1"), ("laser", "u1")])
    records["xyz"] = np.round((near.points + 100) / 0.005)
    records["intensity"] = near.intensity * 255
    records["laser"] = near.ring // 2
    records.tofile(tmp_path / "nclt.bin")
    assert np.allclose(read(tmp_path / "nclt.bin").xyzi, near.xyzi, atol=0.005, rtol=0)
    np.ascontiguousarray(scan.xyzi.T).tofile(tmp_path / "oxford.bin")
    assert np.array_equal(read(tmp_path / "oxford.bin").xyzi, scan.xyzi)


@pytest.mark.parametrize("order", ["own", "shuffled", "by azimuth", "by height", "by x"])
@pytest.mark.parametrize(("count", "kind"), [(3, "<f4"), (4, "<f4"), (5, "<f4"), (4, "<f8")])
def test_transposed_files_in_any_order_of_points(tmp_path, scan, order, count, kind):
    x, y, z = scan.points.T
    keys = {"own": np.arange(len(x)), "shuffled": np.random.default_rng(0).random(len(x))}
    keys |= {"by azimuth": np.arctan2(y, x), "by height": z, "by x": x}
    rows = np.column_stack([scan.xyzi, scan.ring])[np.argsort(keys[order]), :count][: len(x) // 60 * 60]
    for stored in (rows.T, rows):
        stored.astype(kind).tofile(tmp_path / "a.bin")
        assert np.array_equal(read(tmp_path / "a.bin").points, rows[:, :3])


def test_planes_that_do_not_line_up_are_refused(tmp_path, scan):
    np.random.default_rng(0).permuted(scan.xyzi.T, axis=1).tofile(tmp_path / "a.bin")
    assert cli("info", tmp_path / "a.bin").refused("a.bin", "layout is not understood")


def test_positions_alone_of_a_sensor_that_is_tilted_on_all_axes(tmp_path, scan):
    points = (scan.points @ np.array([[2, -1, 2], [2, 2, -1], [-1, 2, 2]]) / 3).astype("<f4")[: len(scan) // 4 * 4]
    points.tofile(tmp_path / "a.bin")
    assert np.array_equal(read(tmp_path / "a.bin").points, points)


@pytest.mark.parametrize("form", ["big-endian", "integers", "noise", "eleven bytes more"])
def test_a_layout_that_is_not_understood_is_named_as_that(tmp_path, scan, form):
    content = {
        "big-endian": scan.xyzi.astype(">f4"),
        "integers": (scan.xyzi * 1000).astype("<i4"),
        "noise": np.random.default_rng(0).integers(256, size=64000).astype("u1"),
        "eleven bytes more": records_of(scan, [*XYZI, ("rest", "u1", 11)]),
    }[form]
    content.tofile(tmp_path / "a.bin")
    assert cli("info", tmp_path / "a.bin").refused("a.bin", "layout is not understood")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            '"Points_m_XYZ:0","Points_m_XYZ:1","Points_m_XYZ:2","intensity","laser_id","azimuth","timestamp"',
            "{x},{y},{z},{i},{ring},9,{t}",
        ),
        ("# TIMESTAMP (ns), ROW, RANGE (mm), REFLECTIVITY, X1 (m), Y1 (m), Z1 (m)", "{t},{ring},1,{i},{x},{y},{z}"),
        ("TIMESTAMP (ns), ROW, SIGNAL, X (mm), Y (mm), Z (mm)", "{t},{ring},{i},{x}e3,{y}e3,{z}e3"),
        ("Error Code,Timestamp Type,Timestamp,X,Y,Z,Reflectivity,Channel", "0x00000000,0,{t},{x},{y},{z},{i},{ring}"),
        ("Point ID,x(m),y(m),z(m),intensity,laser id,point_time_us", "7,{x},{y},{z},{i},{ring},{t}"),
    ],
)
def test_makers_csv_exports(tmp_path, header, row):
    rows = [row.format(x=k, y=2.5, z=-1.25, i=51 * k, ring=5 - k, t=1000 + 7 * k) for k in range(1, 6)]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    found = read(tmp_path / "a.csv")
    assert np.allclose(found.xyzi, [[k, 2.5, -1.25, k / 5] for k in range(1, 6)])
    assert found.ring.tolist() == [4, 3, 2, 1, 0] and found.times.tolist() == [1007, 1014, 1021, 1028, 1035]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "Version,LiDAR Index,Rsvd,Error Code,Timestamp Type,Data Type,Timestamp,X,Y,Z,Reflectivity,Tag,Ori_x\n"
            "47MDL000000001,0.0,0.0,0.0,0.0,0.0,0.0,2,9,1234",
            "0,0,0,0,0,2,1,{x},3.048,-1.524,10,0,0",
        ),
        ("0,1,2", "{x},3.048,-1.524"),
        (",0,1,2,3", "{k},{x},3.048,-1.524,0.5"),
        ("id,pos_x,pos_y,pos_z", "7,{x},3.048,-1.524"),
        ("ring,X/m,Y/m,Z/m", "7,{x},3.048,-1.524"),
        ("X (millimeters),Y [ft],Z (feet)", "{x}e3,10,-5"),
        ("Northing,Easting,Elevation", "3.048,{x},-1.524"),
    ],
)
def test_positions_under_other_headers(tmp_path, header, row):
    (tmp_path / "a.csv").write_text("\n".join([header, *(row.format(k=k, x=k + 0.5) for k in range(9))]))
    assert np.allclose(read(tmp_path / "a.csv").points, [[k + 0.5, 3.048, -1.524] for k in range(9)])


def test_columns_of_a_cloud_that_are_not_understood_are_named(tmp_path):
    (tmp_path / "a.csv").write_text("intensity,a,b,c\n" + "10,20.5,30,1\n" * 30)
    assert cli("info", tmp_path / "a.csv").refused("intensity", "not understood")
    (tmp_path / "a.csv").write_text("x,y,z,time\n" + "10,20.5,30,noon\n" * 30)
    with pytest.warns(RingodomWarning, match="time column 'time' is not understood"):
        assert len(read(tmp_path / "a.csv")) == 30


def test_a_table_of_ranges_and_angles_is_not_taken_for_positions(tmp_path):
    (tmp_path / "a.csv").write_text("azimuth,distance_m,intensity\n" + "10,20.5,30\n" * 30)
    assert cli("info", tmp_path / "a.csv").refused("azimuth", "not understood")


@pytest.mark.parametrize(
    "header",
    [
        "COLUMNS x y z\nPOINTS 2\nDATA binary\n",
        "VERSION .5\r\nFIELDS\tx y z\r\nSIZE 4 4 4\r\nTYPE F F F\r\nWIDTH 2\r\nPOINTS 2\r\nDATA binary\r\n",
        "# a\n\nFIELDS x y none z\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 1 1 0 1\n# b\nWIDTH 1\nHEIGHT 2\nDATA binary\n",
        "FIELDS x y _ z\nSIZE 4 4 1 4\nTYPE F F U F\nCOUNT 1 1 4 1\nPOINTS 2\nDATA ascii\n",
        "FIELDS x y _ z\nSIZE 4 4 1 4\nTYPE F F U F\nCOUNT 1 1 4 1\nPOINTS 2\nDATA binary_compressed\n",
    ],
)
def test_pcd_headers_as_pcl_reads_them(tmp_path, header):
    points = np.array([[1, 2, 3], [4, 5, 6]], "<f4")
    packed = lzf.compress(points.T.tobytes(), 99)
    bodies = {"binary": points.tobytes() + bytes(4000), "ascii": b"1 2 3\n4 5 6\n7 8 9\n"}
    body = bodies.get(header.split()[-1], struct.pack("<II", len(packed), 24) + packed)
    (tmp_path / "a.pcd").write_bytes(header.encode() + body)
    found = read(tmp_path / "a.pcd")
    assert np.array_equal(found.points, points) and found.T_cloud_sensor is None


def test_a_viewpoint_says_where_the_sensor_sits(tmp_path):
    (tmp_path / "a.pcd").write_text(
        "FIELDS x y z\nVIEWPOINT 1 2 3 0.70710678 0 0 0.70710678\nPOINTS 1\nDATA ascii\n4 5 6"
    )
    found = read(tmp_path / "a.pcd")
    assert np.allclose(found.T_cloud_sensor, pose(from_euler((0, 0, np.pi / 2)), (1, 2, 3)))
    assert found.points.tolist() == [[4, 5, 6]]


PCD_TYPES = [kind + size for kind in "iu" for size in "1248"] + ["f4", "f8"]


@given(
    st.lists(st.tuples(st.sampled_from(PCD_TYPES), st.integers(1, 3)), min_size=1, max_size=4),
    st.sampled_from(["ascii", "binary", "binary_compressed"]),
    st.integers(1, 9),
)
def test_any_pcd_fields_come_back_exactly(tmp_path, layout, encoding, count):
    rng = np.random.default_rng(count)
    fields = {}
    for index, (kind, width) in enumerate(layout):
        shape = (count, width) if width > 1 else count
        values = (
            rng.normal(0, 99, shape) if kind[0] == "f" else rng.integers(np.iinfo(kind).max, size=shape, dtype=kind)
        )
        fields[f"Field{index}"] = values.astype(kind)
    write_pcd(str(tmp_path / "a.pcd"), fields, PcdHeader([], [], 0, 1, (0, 0, 0, 1, 0, 0, 0), encoding))
    found = read_pcd(str(tmp_path / "a.pcd")).fields
    assert list(found) == list(fields)
    assert all(
        found[name].dtype == values.dtype and np.array_equal(found[name], values) for name, values in fields.items()
    )
