"""What `filter` and `map` write, as laspy, plyfile, PCL, PDAL and GTSAM read it."""

import json
import shutil
import subprocess
import warnings

import laspy
import numpy as np
import pyproj
import pytest
from bags import BagWriter
from helpers import cli, miss, succeeds
from plyfile import PlyData, PlyElement
from pypcd4 import PointCloud

from ringodom import RingodomError, Status, Step, open_recording
from ringodom.geometry.se3 import conjugate, from_euler, from_vector, invert, pose, to_vector
from ringodom.io.clouds import READERS, write_cloud
from ringodom.io.subsets import write_subset
from ringodom.io.trajectory import read_trajectory
from ringodom.mapping.edges import Edge
from ringodom.mapping.graph import PoseGraph
from ringodom.mapping.projection import project, projected_crs
from ringodom.navigation.gnss import Gnss
from ringodom.pipelines.trajectory import Trace, write_trajectory

needs_pcl = pytest.mark.skipif(not shutil.which("pcl_ply2pcd"), reason="PCL's tools are not installed")
needs_pdal = pytest.mark.skipif(not shutil.which("pdal"), reason="PDAL is not installed")
RNG = np.random.default_rng(0)
COUNT = 300
KEPT = np.arange(0, COUNT, 3)
FIELDS = {axis: RNG.uniform(-20, 20, COUNT).astype("f4") for axis in "xyz"} | {
    "intensity": RNG.integers(256, size=COUNT).astype("f4"),
    "ring": RNG.integers(64, size=COUNT).astype("u2"),
    "Stamp": 1.7e9 + RNG.random(COUNT),
}


def thinned(source, name):
    write_subset(out := source.with_name(name), source, READERS[source.suffix](source), KEPT, {})
    return out


def run(*command):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout


def read_by_pdal(path):
    text = path.with_name("pdal.csv")
    run("pdal", "translate", path, text, "-w", "writers.text", "--writers.text.precision=7")
    table = np.genfromtxt(text, delimiter=",", names=True, case_sensitive="lower")
    return {name: table[name] for name in table.dtype.names}


def read_by_pcl(path):
    converted = path.with_name("pcl.pcd")
    if path.suffix == ".ply":
        run("pcl_ply2pcd", "-format", 1, path, converted)
    else:
        run("pcl_convert_pcd_ascii_binary", path, converted, 1)
    records = PointCloud.from_path(converted).pc_data
    return {name.lower(): records[name] for name in records.dtype.names}


@pytest.mark.parametrize("source", ["pcd", "ply", "laz"])
@pytest.mark.parametrize(
    ("read", "kind"),
    [pytest.param(read_by_pdal, kind, marks=needs_pdal) for kind in ("pcd", "ply", "las", "laz")]
    + [pytest.param(read_by_pcl, kind, marks=needs_pcl) for kind in ("pcd", "ply")],
)
def test_pcl_and_pdal_read_the_same_points_and_fields(tmp_path, source, read, kind):
    write_cloud(path := tmp_path / f"in.{source}", FIELDS)
    found = read(thinned(path, f"out.{kind}"))
    for name, values in FIELDS.items():
        assert found[name.lower()] == pytest.approx(values[KEPT], abs=6e-4 if source == "laz" else 1e-5, rel=0)
    assert read is read_by_pdal or found["x"].dtype == np.float32  # as PCL's point types need it


@needs_pcl
@pytest.mark.parametrize("encoding", [0, 1, 2])
def test_a_pcd_of_pcls_keeps_its_header_and_its_bytes(tmp_path, encoding):
    colours = RNG.integers(1 << 24, size=COUNT).astype("u4").view("f4")
    write_cloud(tmp_path / "plain.pcd", FIELDS | {"rgb": colours, "histogram": RNG.random((COUNT, 3)).astype("f4")})
    raw = (tmp_path / "plain.pcd").read_bytes()
    (tmp_path / "plain.pcd").write_bytes(raw.replace(b"VIEWPOINT 0 0 0 1 0 0 0", b"VIEWPOINT 1 2 3.5 0 0 0 1"))
    run("pcl_convert_pcd_ascii_binary", tmp_path / "plain.pcd", tmp_path / "in.pcd", encoding)
    paths = (tmp_path / "in.pcd", thinned(tmp_path / "in.pcd", "out.pcd"))
    before, after = ({line.split()[0]: line for line in path.read_bytes().split(b"\n")[:11] if line} for path in paths)
    assert all(before[key] == after[key] for key in b"FIELDS SIZE TYPE COUNT VIEWPOINT DATA".split())
    before, after = map(read_by_pcl, paths)
    assert all(before[name][KEPT].tobytes() == after[name].tobytes() for name in before)
    assert after["rgb"].tobytes() == colours[KEPT].tobytes()


@pytest.mark.parametrize(("text", "byte_order"), [(True, "="), (False, ">")])
def test_a_ply_keeps_its_encoding_comments_and_other_elements(tmp_path, text, byte_order):
    vertices = np.rec.fromarrays(list(FIELDS.values()), names=list(FIELDS))
    elements = [
        PlyElement.describe(vertices, "vertex"),
        PlyElement.describe(np.array([(1.5,)], [("view_px", "f4")]), "camera"),
        PlyElement.describe(np.array([([0, 1, 2],)], [("vertex_indices", "i4", 3)]), "face"),
    ]
    PlyData(elements, text, byte_order, ["by a scanner"], ["unit m"]).write(tmp_path / "in.ply")
    assert "face" in succeeds("filter", tmp_path / "in.ply", "--out", tmp_path / "out.ply", "--parameter", 9).err
    before, after = (PlyData.read(tmp_path / name) for name in ("in.ply", "out.ply"))
    assert (after.text, after.byte_order, after.comments, after.obj_info) == (
        text,
        before.byte_order,
        ["by a scanner"],
        ["unit m"],
    )
    assert after["vertex"].data.dtype == before["vertex"].data.dtype and after["camera"]["view_px"] == 1.5
    assert 9 < len(after["vertex"].data) < COUNT and np.isin(after["vertex"]["Stamp"], FIELDS["Stamp"]).all()


@pytest.mark.parametrize(("version", "point_format"), [("1.2", 3), ("1.4", 8)])
def test_a_las_keeps_its_records_and_its_header(tmp_path, version, point_format):
    header = laspy.LasHeader(point_format=point_format, version=version)
    header.scales, header.offsets = np.array([1e-4, 1e-4, 1e-2]), np.array([5e5, 54e5, 0])
    header.file_source_id = 7
    header.add_crs(pyproj.CRS(25832))
    header.vlrs.append(laspy.VLR("maker", 1, "settings", b"abc"))
    header.add_extra_dim(laspy.ExtraBytesParams("echo", "3i2", scales=np.full(3, 0.1), offsets=np.zeros(3)))
    records = np.frombuffer(RNG.bytes(COUNT * header.point_format.size), header.point_format.dtype()).copy()
    laspy.LasData(header, laspy.PackedPointRecord(records, header.point_format)).write(tmp_path / "in.las")
    source = tmp_path / "in.las"
    write_subset(tmp_path / "out.laz", source, READERS[".las"](source), KEPT, {"label": np.ones(len(KEPT), "u1")})
    after = laspy.read(tmp_path / "out.laz")
    assert all(after.points.array[name].tobytes() == records[name][KEPT].tobytes() for name in records.dtype.names)
    assert (str(after.header.version), after.header.file_source_id, after.header.parse_crs().to_epsg()) == (
        version,
        7,
        25832,
    )
    assert after.header.scales.tolist() == [1e-4, 1e-4, 1e-2] and after.vlrs.get_by_id("maker")[0].record_data == b"abc"
    assert after.header.point_count == after.label.sum() == len(KEPT)


def test_colours_and_values_that_las_has_no_room_for(tmp_path):
    extra = {"red": np.full(COUNT, 255, "u1"), "green": np.ones(COUNT, "u1"), "blue": np.zeros(COUNT, "u1")}
    extra |= {"classification": np.full(COUNT, 300, "i4"), "intensity": FIELDS["intensity"] / 255}
    write_cloud(tmp_path / "in.ply", FIELDS | extra)
    after = laspy.read(thinned(tmp_path / "in.ply", "out.las"))
    assert (after.red[0], after.green[0], after.classification_extra[0]) == (65280, 256, 300)
    assert np.array_equal(after.raw_intensity, extra["intensity"][KEPT]) and after.header.global_encoding.wkt


def fixes_at(latitude, longitude):
    return Gnss(np.arange(2.0), np.array([[latitude, longitude, 100.0]] * 2), np.ones(2))


@pytest.mark.parametrize(
    ("place", "name", "warning", "height"),
    [
        ((49, 8.4), "EPSG:32632", None, 100),
        ((52.5, 13.4), "EPSG:25832", None, 100),
        ((49, 8.4), "EPSG:32610", "another region", 100),
        ((49, 8.4), "EPSG:32732", "another region", 100),
        ((49, 8.4), "EPSG:3857", "distorts", 100),
        ((51.5, -0.1), "EPSG:27700", "approximate", 100),
        ((40.7, -73.9), "EPSG:2263", "approximate", 328.083),
        ((40.7, -73.9), "EPSG:2263+5703", "geoid", 100),
        ((40.7, -73.9), "EPSG:32618+6360", "geoid", 328.083),
    ],
)
def test_a_crs_gives_its_own_unit_and_says_where_it_does_not_suit(place, name, warning, height):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        crs = projected_crs(fixes_at(*place), name)
    said = [str(each.message) for each in caught]
    assert any(name in line and warning in line for line in said) if warning else not said
    expected = pyproj.Transformer.from_crs(4326, crs.to_2d(), always_xy=True).transform(*place[::-1])
    assert project(np.zeros((1, 3)), fixes_at(*place), crs)[0] == pytest.approx([*expected, height], abs=0.01)


def test_a_crs_that_cannot_hold_the_place_is_refused():
    with pytest.raises(RingodomError, match="cannot hold"):
        projected_crs(fixes_at(0, 99), "EPSG:32632")


@needs_pdal
@pytest.mark.parametrize("name", ["EPSG:25832", "EPSG:2263+6360"])
def test_pdal_reads_the_crs(tmp_path, name):
    write_cloud(tmp_path / "a.laz", FIELDS, pyproj.CRS(name))
    srs = json.loads(run("pdal", "info", "--metadata", tmp_path / "a.laz"))["metadata"]["srs"]
    assert pyproj.CRS(srs["compoundwkt"]).to_authority() == pyproj.CRS(name).to_authority()
    assert pyproj.CRS(srs["compoundwkt"]).name == pyproj.CRS(name).name


def test_gtsam_reads_the_graph_in_full_precision(tmp_path):
    import gtsam

    poses = np.array([from_vector(RNG.normal(0, [1e6, 1e6, 100, 1, 1, 1])) for _ in range(3)])
    root = RNG.normal(size=(6, 6))
    PoseGraph(poses, [Edge(0, 1, poses[2], root @ root.T, "odometry")]).save_g2o(str(tmp_path / "a.g2o"))
    factors, values = gtsam.readG2o(str(tmp_path / "a.g2o"), True)
    assert np.abs(values.atPose3(1).matrix() - poses[1]).max() < 1e-9
    assert np.abs(factors.at(0).measured().matrix() - poses[2]).max() < 1e-9
    assert np.allclose(np.roll(factors.at(0).noiseModel().covariance(), (3, 3), (0, 1)), root @ root.T)


def test_frame_numbers_reach_the_results(tmp_path, kitti):
    sequence = shutil.copytree(kitti / "sequences/04", tmp_path / "sequences/04")
    for number in range(3):
        (sequence / f"velodyne/{number:06d}.bin").unlink()
    succeeds("odometry", sequence, "--out", tmp_path / "run", "--every", 2)
    assert read_trajectory(tmp_path / "run/poses_frames.txt").frames.tolist()[:3] == [3, 5, 7]
    scores = json.loads(succeeds("score", tmp_path / "run/poses_frames.txt", kitti / "poses/04.txt", "--json").out)
    assert scores["worst_step_m"] < 0.1


def test_a_bags_map_is_georeferenced_by_its_own_topics_and_gives_the_vehicles_poses(tmp_path, drive, scans):
    bag = BagWriter("mcap")
    T_base_lidar = pose(from_euler((0, 0, np.pi / 2)), (1, 0, 1.7))
    bag.transform("base_link", "lidar", T_base_lidar)
    bag.transform("lidar", "gps", pose(translation=(0, 0, 2)))
    for index, scan in enumerate(scans[:11]):
        bag.cloud("/points", 100 + index / 10, scan.xyzi)
        east, north, up = (invert(drive.poses[0]) @ drive.poses[index] @ [0, 0, 2, 1])[:3]
        bag.fix(100 + index / 10, (49 + north / 111_210, 8.4 + east / 73_170, 100 + up), "gps")
    path = bag.write(tmp_path / "drive")
    assert cli("odometry", path, "--out", tmp_path / "a", "--frame", "base").refused("base", "base_link, gps, lidar")
    succeeds("odometry", path, "--out", tmp_path / "lidar")
    succeeds("map", path, "--out", tmp_path / "base", "--frame", "base_link", "--format", "laz")
    lidar, base = (np.load(tmp_path / name / "poses.npy") for name in ("lidar", "base"))
    assert miss(base[-1], conjugate(T_base_lidar, lidar[-1]))[0] < 0.3 and base[-1, 1, 3] > 10
    assert np.load(tmp_path / "base/poses_map.npy")[0, 2, 3] == pytest.approx(-3.7, abs=0.2)
    cloud = laspy.read(tmp_path / "base/map.laz")
    assert cloud.header.parse_crs().to_epsg() == 32632
    assert np.median(np.array(cloud.z)[np.array(cloud.classification) == 2]) == pytest.approx(98.3, abs=0.5)


def test_an_uncertain_heading_is_an_uncertain_position_at_the_end_of_a_lever(tmp_path, scans):
    bag = BagWriter()
    bag.transform("base_link", "lidar", T_base_lidar := pose(from_euler((0.3, 0, 1)), (2, 0, 1)))
    bag.cloud("/points", 1, scans[0].xyzi[:99])
    error = np.array([0, 0, 1e-4, 0, 0, 1e-3])
    trace = Trace()
    trace.add(Step(np.eye(4), np.outer(error, error), Status.TRACKING, 1.0, 1.0), 0.01)
    recording = open_recording(bag.write(tmp_path / "drive"))
    write_trajectory(tmp_path, recording, trace.poses, trace, None, {}, frame="base_link")
    moved = to_vector(conjugate(T_base_lidar, from_vector(error)))
    assert np.load(tmp_path / "steps.npy")["covariance"][0] == pytest.approx(np.outer(moved, moved), abs=1e-8)
