import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import succeeds
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from ringodom import RingodomWarning, Scan, open_recording
from ringodom.geometry.se3 import from_euler, pose, transform
from ringodom.scan.encoder import HIT, encode
from ringodom.scan.locator import SensorLocator
from ringodom.scan.profiles import PROFILES
from ringodom.scan.recognition import matching_profile, sample_of
from ringodom.scan.sensor import Sensor
from ringodom.scan.surface import surface_of
from ringodom.simulation.drive import Drive
from ringodom.simulation.patterns import PATTERNS
from ringodom.simulation.scenario import Scenario

IN_VEHICLE = pose(translation=(1.2, 0.1, 1.73))


def simulated(sensor, **scenario):
    scan, classes = Drive(Scenario(seed=3, length=2, **scenario), sensor).scan(0)
    return Scan(scan.xyzi), classes


@pytest.fixture(scope="module")
def bare():
    return simulated(replace(PROFILES["vlp-32c"], firings=900))[0]


def voxel_downsampled(points, size):
    voxel = np.unique(np.floor(points / size), axis=0, return_inverse=True)[1].ravel()
    return np.column_stack([np.bincount(voxel, axis) / np.bincount(voxel) for axis in points.T])


def axis_error(T, truth):
    return np.linalg.norm(T[:3, 3] - truth[:3, 3]), np.degrees(np.arccos(min(T[:3, 2] @ truth[:3, 2], 1)))


@pytest.mark.parametrize("named", [False, True])
def test_an_ordinary_cloud_passes_untouched(scans, named):
    scan = replace(scans[0], sensor=None)
    located = SensorLocator(PROFILES["kitti"] if named else None).locate(scan)
    assert located.usable and located.scan is scan and located.sensor is PROFILES["kitti"]
    assert np.array_equal(located.T_cloud_sensor, np.eye(4))


@settings(max_examples=6, phases=[Phase.generate])  # an example takes a second, so none is shrunk
@given(st.tuples(*[st.floats(-3.1, 3.1)] * 3), st.tuples(st.floats(-2, 2), st.floats(-1, 1), st.floats(0.4, 2.5)))
def test_origin_and_axis_are_found_in_any_frame(bare, angles, origin):
    truth = pose(from_euler(angles), origin)
    order = np.random.default_rng(0).permutation(len(bare))
    cloud = transform(truth, bare.points[order])
    located = SensorLocator().locate(Scan.from_points(cloud))
    metres, degrees = axis_error(located.T_cloud_sensor, truth)
    assert located.sensor.name == "vlp-32c" and metres < 0.05 and degrees < 0.1
    assert transform(located.T_cloud_sensor, located.scan.points) == pytest.approx(cloud, abs=1e-3)


def test_a_levelled_cloud_shows_its_small_tilt(bare):
    truth = pose(from_euler(np.radians([0.5, 1.5, 0])))
    assert axis_error(SensorLocator().locate(bare.transformed(truth)).T_cloud_sensor, truth)[1] < 0.1


def test_invalid_points_stay_invalid_in_the_sensors_frame(bare):
    xyzi = bare.transformed(IN_VEHICLE).xyzi
    xyzi[::7] = 0
    assert np.array_equal(SensorLocator().locate(Scan(xyzi)).scan.valid, np.arange(len(xyzi)) % 7 != 0)


def test_a_given_pose_is_taken_but_a_pose_in_the_world_is_not(bare):
    cloud = bare.transformed(IN_VEHICLE)
    assert np.array_equal(SensorLocator(None, IN_VEHICLE).locate(cloud).T_cloud_sensor, IN_VEHICLE)
    assert np.array_equal(SensorLocator().locate(replace(cloud, T_cloud_sensor=IN_VEHICLE)).T_cloud_sensor, IN_VEHICLE)
    for place in ((3, 1, 0), (300, 40, 2)):
        in_world = replace(bare, T_cloud_sensor=pose(translation=place))
        assert np.array_equal(SensorLocator().locate(in_world).T_cloud_sensor, np.eye(4))


def test_two_merged_sensors_with_one_ring_field_have_no_rings():
    drive = Drive(Scenario(seed=3, length=2), replace(PROFILES["vlp-32c"], firings=900))
    lower = Drive(replace(drive.scenario, mount_height=1.6, mount_angles=(np.pi, 0, 0)), drive.sensor)
    parts = [
        drive.scan(0)[0].transformed(IN_VEHICLE),
        lower.scan(0)[0].transformed(IN_VEHICLE @ np.linalg.inv(drive.poses[0]) @ lower.poses[0]),
    ]
    merged = Scan(np.concatenate([p.xyzi for p in parts]), ring=np.concatenate([p.ring for p in parts]))
    located = SensorLocator().locate(merged)
    assert not located.sensor.has_rings and axis_error(located.T_cloud_sensor, IN_VEHICLE)[0] < 0.3


@pytest.mark.parametrize("kind", ["solid-state-70", "dome", "downsampled"])
def test_range_images_without_rings_give_the_roads_normal(kind, scans):
    if kind == "downsampled":
        scan = Scan.from_points(voxel_downsampled(scans[0].points, 0.3))
    else:
        scan = simulated(PATTERNS[kind].sensor)[0]
    located = SensorLocator().locate(scan)
    assert not located.sensor.has_rings and np.array_equal(located.T_cloud_sensor, np.eye(4))
    surface = surface_of(encode(located.scan, located.sensor, 720))
    x, y, z = surface.points.T
    road = (np.abs(x) < 15) & (np.abs(y) < 2) & (z < -1.5)
    assert road.sum() > 150 and np.mean(surface.normals[road, 2] > 0.98) > 0.8


def test_a_camera_like_frame_keeps_the_poles_out_of_view():
    forward_is_z = pose(np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]]))
    located = SensorLocator().locate(simulated(PATTERNS["solid-state-70"].sensor)[0].transformed(forward_is_z))
    assert np.degrees(np.abs(located.sensor.elevations)).max() < 40


def test_a_cell_without_rings_holds_only_its_nearest_surface():
    sensor = Sensor("two rows", (0.1, -0.1), has_rings=False)
    ray = np.array([1, 0.01, 0.1])
    matrix = encode(Scan.from_points(np.outer([20, 10, 10.04, 12], ray)), sensor)
    assert matrix.channels[HIT].sum() == 1 and matrix.cells.tolist() == [0] * 4
    assert matrix.vertices[0, 0] == pytest.approx(10.02 * ray, abs=1e-3)


@pytest.mark.parametrize("T", [np.eye(4), IN_VEHICLE])
def test_a_covered_first_scan_settles_nothing(bare, T):
    covered = Scan.from_points(0.3 * bare.points / np.linalg.norm(bare.points, axis=1)[:, None])
    locator = SensorLocator()
    assert not locator.locate(covered.transformed(T)).usable and locator.sensor is None
    assert locator.locate(bare.transformed(T)).sensor.name == "vlp-32c"
    assert not locator.locate(covered.transformed(T)).usable


def test_a_poor_first_scan_is_revised():
    beams = np.radians(np.linspace(12, -20, 24) + np.random.default_rng(0).uniform(-0.3, 0.3, 24))
    scan = simulated(Sensor("odd", tuple(beams), firings=900))[0]
    elevation = np.arctan2(scan.points[:, 2], np.hypot(*scan.points[:, :2].T))
    for highest in (-12, 0):  # a small part of the scan; and most of it, as in open country
        locator = SensorLocator()
        assert locator.locate(scan.select(elevation < np.radians(highest))).sensor.beams < 18
        assert [locator.locate(scan).sensor.beams for _ in range(2)][-1] == 24


def test_kittis_elevations_from_one_origin_are_not_kittis_calibration():
    scan = simulated(replace(PROFILES["hdl-64e"], beam_heights=(), firings=870))[0]
    for T in (np.eye(4), IN_VEHICLE):
        assert SensorLocator().locate(scan.transformed(T)).sensor.name == "estimated-64"


def test_the_near_points_count_against_a_profile_too():
    """Its beams are every second of an OS2-64's, and then go on downwards, where they only meet near ground."""
    upper = PROFILES["os2-64"].elevations[26::2]
    lower = upper[-1] - np.radians(np.arange(1, 16))
    scan = simulated(Sensor("longer", (*upper, *lower), firings=870))[0]
    assert SensorLocator().locate(scan).sensor.name == f"estimated-{len(upper) + 15}"


def test_kittis_calibration_is_told_from_one_origin_at_about_its_height():
    scan = simulated(replace(PROFILES["hdl-64e"], beam_heights=(), firings=870))[0]
    raised = replace(scan, xyzi=scan.xyzi + np.float32([0, 0, 0.2, 0]))
    assert matching_profile(sample_of(raised)) is None


def test_a_sensor_that_the_points_contradict_is_set_aside(bare):
    with pytest.warns(RingodomWarning, match="outside the beams of kitti"):
        assert SensorLocator(PROFILES["kitti"]).locate(bare).sensor.name == "vlp-32c"
    assert SensorLocator().locate(replace(bare, sensor=PROFILES["kitti"])).sensor.name == "vlp-32c"


@pytest.mark.parametrize(("full_range", "noise"), [(60, 0), (250, 0), (15, 0.01)])
def test_misses_at_the_full_range_become_invalid(bare, full_range, noise):
    hits = bare.points[np.linalg.norm(bare.points, axis=1) < full_range - 1]
    sky = hits[hits[:, 2] > -1][::2]
    ranges = np.random.default_rng(0).normal(full_range, noise, (len(sky), 1))
    cloud = np.concatenate([hits, ranges * sky / np.linalg.norm(sky, axis=1)[:, None]])
    locator = SensorLocator()
    assert locator.locate(Scan.from_points(hits)).scan.valid.all()
    assert np.array_equal(locator.locate(Scan.from_points(cloud)).scan.valid, np.arange(len(cloud)) < len(hits))


@pytest.mark.parametrize("kind", ["u1", "u2", "u4", "u8", "i1", "f4"])
def test_a_ring_field_of_any_type_beside_invalid_points(scans, kind):
    xyzi = scans[0].xyzi.copy()
    xyzi[::5] = np.nan
    cells = encode(Scan(xyzi, ring=scans[0].ring.astype(kind)), scans[0].sensor).cells
    in_range = np.linalg.norm(xyzi[:, :3], axis=1) <= scans[0].sensor.max_range
    assert np.array_equal(cells // 360, np.where(in_range, scans[0].ring, -1))


def test_info_prints_the_geometry(bare, tmp_path):
    ahead = bare.select(bare.points[:, 0] > np.abs(bare.points[:, 1]))
    np.save(tmp_path / "0.npy", ahead.transformed(IN_VEHICLE @ np.diag([1, -1, -1, 1])).xyzi)
    about = json.loads(succeeds("info", tmp_path, "--json").out)
    assert about["origin_m"] == pytest.approx(IN_VEHICLE[:3, 3], abs=0.05) and about["axis"] == [0, 0, -1]
    assert (about["beams"], about["elevations_deg"], about["azimuth_span_deg"]) == (32, [-25, 15], 90)


@pytest.mark.parametrize(
    ("path", "name", "height"),
    [
        ("argoverse/lidar", "ringless", 1.59),
        ("pandaset", "ringless", 1.8),
        ("nuscenes_lidarseg", "hdl-32e", 0),
        ("vlp32c", "vlp-32c", 0),
    ],
)
def test_real_clouds(real, path, name, height):
    located = SensorLocator().locate(next(iter(open_recording(real / path))))
    assert located.sensor.name == name and located.T_cloud_sensor[2, 3] == pytest.approx(height, abs=0.15)


def test_real_kitti_folders_pass_untouched(real):
    for folder in sorted((real / "kitti/sequences").iterdir()):
        if (folder / "velodyne").is_dir():
            recording = open_recording(folder)
            for scan in (recording[0], recording[len(recording) - 1]):
                located = SensorLocator().locate(scan)
                assert located.scan is scan and located.sensor is scan.sensor
