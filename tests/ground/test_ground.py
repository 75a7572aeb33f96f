from dataclasses import replace

import numpy as np
import pytest

from ringodom import GroundSegmenter, RingodomWarning, Scan, flood, open_recording
from ringodom.geometry.se3 import from_euler, pose
from ringodom.ground.automatic import automatic_labels
from ringodom.inference.model import load_model
from ringodom.io.labels import ground_of, read_ground
from ringodom.scan.encoder import encode
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.drive import Drive
from ringodom.simulation.scenario import Scenario


def f1(mask, labels):
    mask, truth = mask[labels >= 0], labels[labels >= 0] == 1
    return 2 * (mask & truth).sum() / (mask.sum() + truth.sum())


@pytest.fixture(scope="module")
def segmenter():
    return GroundSegmenter("kitti")


@pytest.mark.parametrize(("name", "height"), [("vlp-16", 0.7), ("hdl-32e", 2.3), ("kitti", 1.7), ("os1-128", 1.2)])
def test_other_beams_and_heights_with_no_intensity(name, height):
    scan, classes = Drive(Scenario(seed=25, length=2, mount_height=height), replace(PROFILES[name], firings=900)).scan(
        0
    )
    assert f1(GroundSegmenter().segment(scan.points), ground_of(classes)) > 0.98


def test_no_plausible_ground_is_warned_of(scans):
    with pytest.warns(RingodomWarning, match="no plausible ground"):
        GroundSegmenter("kitti", mount=np.diag([1.0, -1, -1, 1])).segment(scans[0])


def test_input_order_and_invalid_points(segmenter, scans):
    order = np.random.default_rng(0).permutation(len(scans[0]))
    dirty = np.concatenate([scans[0].xyzi[order], [[np.nan, 1, -1.7, 0], [0, 0, 0, 0], [5, np.inf, -1.7, 0]]])
    mask, probabilities = segmenter.segment(dirty), segmenter.probabilities(dirty)
    assert mask.dtype == bool and np.mean(mask[:-3] == segmenter.segment(scans[0])[order]) > 0.9999
    assert not probabilities[-3:].any() and np.array_equal(probabilities > 0.5, mask)


@pytest.mark.parametrize("sensor", ["kitti", None])
@pytest.mark.parametrize("points", [np.zeros((0, 4)), np.zeros((7, 3)), np.full((500, 3), np.nan)])
def test_scans_with_nothing_in_them(sensor, points):
    assert GroundSegmenter(sensor).segment(points).tolist() == [False] * len(points)


def test_a_partial_field_of_view(segmenter, labelled):
    scan, classes = labelled[0]
    ahead = scan.points[:, 0] > np.abs(scan.points[:, 1])
    assert f1(segmenter.segment(scan.xyzi[ahead]), ground_of(classes)[ahead]) > 0.98


def test_it_wraps_around_in_azimuth(segmenter, scans):
    angle = 2 * np.pi * 64 / load_model("shipped/ground").info.columns  # whole cells of the network's coarsest level
    turned = replace(
        scans[0],
        xyzi=np.column_stack([scans[0].points @ from_euler((0, 0, angle)), scans[0].intensity]).astype("f4"),
    )
    assert np.mean(np.abs(segmenter.probabilities(turned) - segmenter.probabilities(scans[0])) < 0.02) > 0.999


def test_points_of_one_cell_are_decided_one_by_one(segmenter, labelled):
    scan, classes = labelled[0]
    matrix, truth = encode(scan, scan.sensor), ground_of(classes) == 1
    share = matrix.cell_means(truth.astype("f4")).ravel()[matrix.cells]
    mixed = (share > 0) & (share < 1)
    assert np.mean(segmenter.segment(scan)[mixed] == truth[mixed]) > np.mean((share[mixed] > 0.5) == truth[mixed])


def test_automatic_labels_are_mostly_right(labelled):
    scan, classes = labelled[0]
    labels = automatic_labels(encode(scan, scan.sensor))
    assert (
        np.mean(labels >= 0) > 0.7
        and np.mean((labels == 1)[labels >= 0] == (ground_of(classes) == 1)[labels >= 0]) > 0.97
    )


@pytest.mark.parametrize("stop", ["step", "rise", "gap"])
def test_flooding_stops_at_the_first_break_and_crosses_the_seam(stop):
    azimuth = np.radians(np.arange(-60, 60) + 0.5)
    beyond = np.maximum(np.arange(120) - 89, 0)
    height = (
        -1.7 + {"step": 0.04 * (beyond > 0), "rise": 0.02 * np.maximum(np.arange(120) - 86, 0), "gap": 0 * beyond}[stop]
    )
    azimuth = azimuth + 0.1 * (beyond > 0) * (stop == "gap")
    ring = np.column_stack([6.3 * np.cos(azimuth), 6.3 * np.sin(azimuth), height])
    scan = Scan.from_points(np.concatenate([ring, ring * [1.17, 1.17, 1]]), ring=np.repeat([0, 1], 120))
    assert np.flatnonzero(flood(scan, [10], sensor=PROFILES["vlp-16"])).tolist() == list(range(90))


def test_f1_on_unseen_real_scans(segmenter, real):
    results = []
    for name in ("04", "08"):
        recording = open_recording(real / "kitti/sequences" / name)
        results += [
            (segmenter.segment(scan := recording[k]), read_ground(recording.label_file(k), len(scan)))
            for k in range(10)
        ]
    assert f1(*map(np.concatenate, zip(*results, strict=True))) > 0.9889


def test_a_wrongly_named_sensor_is_warned_of():
    scan = Drive(Scenario(seed=25, length=2), PROFILES["vlp-16"]).scan(0)[0]
    with pytest.warns(RingodomWarning, match="outside the beams of kitti"):
        GroundSegmenter("kitti").segment(scan.xyzi)


@pytest.mark.parametrize("sensor", ["kitti", None])
@pytest.mark.parametrize("degrees", [(180, 0, 0), (5, 20, 0)])
def test_points_that_a_driver_has_turned_out_of_the_sensors_frame(segmenter, scans, sensor, degrees):
    mount = pose(from_euler(np.radians(degrees)))
    mask = GroundSegmenter(sensor, mount=mount).segment(scans[0].turned(mount[:3, :3].T).xyzi)
    assert np.mean(mask == segmenter.segment(scans[0])) > 0.999
