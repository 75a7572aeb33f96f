import numpy as np
import pytest
from helpers import cli, succeeds
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from ringodom.io.clouds import READERS, write_cloud
from ringodom.mapping import spdf
from ringodom.mapping.filters import FILTERS, make_filter, parameter_for
from ringodom.mapping.intensity import IntensityNormaliser
from ringodom.mapping.voxel_map import VoxelMap

PARAMETERS = {"voxel": 0.2, "max-density": 300, "min-distance": 0.15, "random-informed": 0.2, "spdf": 0.5}
clouds = st.builds(
    lambda seed, n: np.random.default_rng(seed).normal(0, 0.6, (n, 3)), st.integers(0, 99), st.integers(0, 400)
)


def tube(seed, start=0.0):
    """A metre of square tube."""
    rng = np.random.default_rng(seed)
    along, across, side = start + rng.random(1500), rng.uniform(-0.5, 0.5, 1500), rng.choice([-0.5, 0.5], 1500)
    return np.where(
        rng.random((1500, 1)) < 0.5, np.column_stack([along, across, side]), np.column_stack([along, side, across])
    )


def growing_maps(name, scans):
    thinner, maps = make_filter(name, PARAMETERS[name]), [np.zeros((0, 3))]
    for scan in scans:
        merged = np.concatenate([maps[-1], scan])
        maps.append(merged[thinner.select(merged, len(maps[-1]))])
    return maps[1:]


@given(st.sampled_from(list(FILTERS)), clouds)
def test_image_inclusive(name, points):
    kept = make_filter(name, PARAMETERS[name]).select(points)
    assert (np.diff(kept) > 0).all() and set(kept) <= set(range(len(points)))


@given(st.sampled_from(["voxel", "min-distance"]), clouds)
def test_idempotent(name, points):
    once = points[(thinner := make_filter(name, PARAMETERS[name])).select(points)]
    assert len(thinner.select(once)) == len(once)


@given(clouds)
def test_the_voxel_filter_keeps_each_medoid(points):
    voxels = [tuple(voxel) for voxel in np.floor(points / 0.5)]
    members = [
        np.flatnonzero([other == voxel for other in voxels]) for voxel in set(voxels) if voxels.count(voxel) != 2
    ]
    medoids = {m[np.linalg.norm(points[m] - points[m].mean(axis=0), axis=1).argmin()] for m in members}
    kept = make_filter("voxel", 0.5).select(points)
    assert len(kept) == len(set(voxels)) and medoids <= set(kept)


def test_minimum_distance_holds_and_leaves_no_hole():
    kept = tube(0)[make_filter("min-distance", 0.1).select(tube(0))]
    assert not cKDTree(kept).query_pairs(0.0999) and cKDTree(kept).query(tube(0))[0].max() < 0.1


@pytest.mark.parametrize("name", ["voxel", "min-distance", "max-density", "spdf"])
def test_converging(name):
    sizes = [len(m) for m in growing_maps(name, (tube(seed) for seed in range(24)))]
    assert np.mean(sizes[-6:]) < 1.25 * np.mean(sizes[6:12])


@pytest.mark.parametrize("name", ["voxel", "min-distance", "random-informed"])
def test_monotonic_and_age_unbiased(name):
    maps = growing_maps(name, (tube(k, k / 2) for k in range(20)))
    counts = np.histogram(maps[-1][:, 0], [1, 3, 7, 9])[0]
    assert (np.diff([len(m) for m in maps]) >= 0).all() and counts[0] == pytest.approx(counts[2], rel=0.15)


def test_random_informed_is_additive_and_controllable():
    assert [len(m) for m in growing_maps("random-informed", (tube(k) for k in range(3)))] == [300, 600, 900]


@pytest.mark.parametrize("name", FILTERS)
def test_a_compression_can_be_asked_for(name):
    points = np.concatenate([tube(k, k) for k in range(4)])
    assert len(make_filter(name, parameter_for(name, points, 0.8)).select(points)) == pytest.approx(1200, rel=0.15)


def test_spdf_thresholds():
    assert spdf.mean_votes(0.2, 0.2) == pytest.approx((0.9372, 0.9063, 0.8881), abs=1e-4)
    assert spdf.mean_votes(0.5, 0.2) == pytest.approx((0.7024, 0.5708, 0.4991), abs=1e-4)


def test_votes_match_the_papers_matrix_product():
    rng = np.random.default_rng(0)
    points, root = rng.normal(0, 0.3, (2, 3)), rng.normal(size=(2, 3, 3))
    tensors, r = root @ root.transpose(0, 2, 1), (points[0] - points[1])[:, None]
    outer = r @ r.T / (r.T @ r)
    R = np.eye(3) - 2 * outer
    expected = np.exp(-(r.T @ r) / 0.2) * R @ tensors[1] @ (np.eye(3) - outer / 2) @ R.T
    assert np.allclose(spdf._votes(points, np.array([[0, 1], [1, 0]]), tensors, 0.2)[0], expected)


@pytest.mark.parametrize(("extent", "label"), [((3, 3, 0), spdf.SURFACE), ((30, 0, 0), spdf.CURVE)])
def test_spdf_labels(extent, label):
    thinner = spdf.Spdf(0.3)
    assert len(thinner.select(np.random.default_rng(0).random((5000, 3)) * extent)) < 2500
    assert np.mean(thinner.labels == label) > 0.85


def test_the_command_keeps_georeferenced_precision_fields_and_crs(tmp_path):
    from pyproj import CRS

    points = tube(0) + np.array([456_000, 5_430_000, 100])
    fields = dict(zip("xyz", points.T, strict=True)) | {"intensity": np.full(1500, 0.5), "ground": np.ones(1500, "u1")}
    write_cloud(tmp_path / "a.laz", fields, CRS(32632))
    succeeds("filter", tmp_path / "a.laz", "--out", tmp_path / "b.las", "--method", "spdf", "--compression", 60)
    cloud = READERS[".las"](tmp_path / "b.las")
    assert cKDTree(points).query(cloud.positions(""))[0].max() < 0.002 and cloud.crs.to_epsg() == 32632
    assert (
        set(cloud.fields["classification"]) == {2}
        and set(cloud.fields["intensity"]) == {32768}
        and "label" in cloud.fields
    )
    assert cli("filter", tmp_path / "a.laz", "--out", tmp_path / "a.laz", "--parameter", 1).refused("is the input")


def test_the_streaming_map_keeps_one_real_central_point_a_voxel():
    voxels, points = VoxelMap(0.5, np.dtype(int)), np.random.default_rng(0).uniform(-1, 1, (20_000, 3)) + 5000
    for chunk in np.array_split(np.arange(20_000), [10, 50, 9000]):
        voxels.add(points[chunk], points[chunk, 2] < 5000, chunk)
    assert len(voxels) == 64 and np.allclose(voxels.points, points[voxels.fields], atol=1e-6)
    assert np.abs(voxels.points % 0.5 - 0.25).max() < 0.1 and np.array_equal(voxels.ground, voxels.points[:, 2] < 5000)


@pytest.mark.parametrize("cause", ["beam", "range", "incidence"])
def test_intensity_loses_the_beams_gain_and_keeps_the_markings(cause):
    rng = np.random.default_rng(0)
    levels = rng.integers(8, size=50_000)
    painted = rng.random(50_000) < 0.1
    raw = (0.2 + 0.3 * painted) * (0.5 + levels / 8)
    beams = levels * (cause == "beam")
    ranges = 1.1 * 1.6 ** (levels * (cause == "range"))
    cosines = np.cos(np.radians(5 + 10 * levels * (cause == "incidence")))
    normaliser = IntensityNormaliser()
    even = normaliser.normalise(raw, normaliser.add(raw, beams, ranges, cosines))
    assert even[~painted].std() < 0.1 * raw[~painted].std()
    assert even[painted].min() > even[~painted].max() + 0.2
