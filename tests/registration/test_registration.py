import numpy as np
import pytest
from helpers import miss, motions
from hypothesis import given

from ringodom import RingodomError, open_recording, register
from ringodom.geometry.se3 import from_euler, from_vector, invert, pose, transform
from ringodom.registration.cls import Cls, LineCloud
from ringodom.registration.correspondences import Correspondences, normal_equations
from ringodom.registration.features import FeatureIndex, Features
from ringodom.registration.lines import LineMatcher
from ringodom.registration.local_map import LocalMap
from ringodom.registration.matchers import PlaneMatcher
from ringodom.registration.overlap import overlap
from ringodom.registration.priors import PointPrior
from ringodom.registration.ring_features import EDGE, SURFACE, ring_labels
from ringodom.registration.robust import KERNELS, Robust
from ringodom.registration.sampling import weightiest
from ringodom.registration.segments import lines_of, sample_segments
from ringodom.registration.solver import Solver
from ringodom.scan.encoder import encode
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.raycast import NO_TERRAIN, cast_scan


def features(points, directions):
    return Features.surfels(points, directions, np.ones(len(points)))


def test_the_weightiest_surfels_have_their_share_and_a_rare_direction_loses_none():
    rng = np.random.default_rng(0)
    axes = np.repeat([0, 1, 2], [50, 2000, 2000])
    weights = 10 ** rng.uniform(-4, 0, len(axes)) * np.where(axes == 1, 0.01, 1)
    surfels = Features.surfels(np.ones((len(axes), 3)), np.eye(3)[axes], weights)
    chosen = weightiest(surfels, share=0.9, min_count=100)
    counts = np.bincount(axes[chosen])
    shares = np.bincount(axes[chosen], weights[chosen]) / np.bincount(axes, weights)
    assert counts[0] == 50 and counts[1:].max() < 600
    assert (shares[1:] >= 0.9).all() and (shares[1:] < 0.93).all()


def test_of_equal_surfels_the_far_ones_are_the_weightiest():
    points = np.repeat([[2.0, 0, 0], [80, 0, 0]], 100, axis=0)
    surfels = Features.surfels(points, np.tile([0, 0, 1], (200, 1)), np.full(200, 0.1))
    assert np.array_equal(weightiest(surfels, share=0.9, min_count=10), np.arange(100, 200))


def test_a_full_local_map_forgets_its_oldest_surfels():
    local_map = LocalMap(voxel_size=0.4, radius=1.0, capacity=1000)
    row = features(np.arange(100)[:, None] * [0, 1, 0], np.tile([0, 0, 1], (100, 1)))
    for x in range(30):
        local_map.add(row, pose(translation=(x, 0, 0)))
    kept = local_map.index.features.points[:, 0]
    assert kept.min() >= 20 and np.count_nonzero(kept == 29) == 100


def test_a_local_map_that_one_scan_nearly_fills_makes_room_for_the_next():
    local_map = LocalMap(voxel_size=0.4, radius=1.0, capacity=1000)
    for x, count in enumerate((990, 200)):
        row = features(np.arange(count)[:, None] * [0, 1, 0], np.tile([0, 0, 1], (count, 1)))
        local_map.add(row, pose(translation=(x, 0, 0)))
    assert np.count_nonzero(local_map.index.features.points[:, 0] == 1) == 200


def test_a_full_local_map_is_indexed_anew_in_parts_and_loses_only_the_oldest(monkeypatch):
    sizes = []
    add = FeatureIndex.add
    monkeypatch.setattr(FeatureIndex, "add", lambda self, new, *rest: sizes.append(len(new)) or add(self, new, *rest))
    local_map = LocalMap(voxel_size=0.4, radius=1.0, capacity=2000)
    row = features(np.arange(50)[:, None] * [0, 1, 0], np.tile([0, 0, 1], (50, 1)))
    for x in range(120):
        local_map.add(row, pose(translation=(x, 0, 0)))
        kept = local_map.index.features
        numbers = kept.points @ (50, 1, 0)
        assert np.array_equal(numbers, np.arange(50 * (x + 1))[-len(kept) :])
        assert np.array_equal(local_map.index.nearest(kept, np.eye(4)), np.arange(len(kept)))
        assert x < 40 or len(kept) > 1400
    assert max(sizes) <= 250


@given(motions)
def test_normal_equations_match_numerical_derivatives(T):
    rng = np.random.default_rng(0)
    pairs = Correspondences(rng.permutation(20), *rng.uniform(0.1, 2, (3, 20, 3)), rng.random(20))
    offsets = rng.uniform(-0.5, 0.5, 20)

    def residuals(step):
        sweep = [from_vector(t * step[6:12] + t * t / 2 * step[12:]) for t in offsets[pairs.source_index]]
        source = np.array([transform(motion, point) for motion, point in zip(sweep, pairs.source, strict=True)])
        return ((transform(T @ from_vector(step[:6]), source) - pairs.target) * pairs.normals).sum(axis=1)

    J = np.column_stack([(residuals(step) - residuals(-step)) / 2e-5 for step in 1e-5 * np.eye(18)])
    assert np.allclose(pairs.jacobian(T), J.T[:6], atol=1e-5)
    hessian, gradient = normal_equations(pairs.jacobian(T, offsets), pairs.residuals(T), pairs.weights)
    assert np.allclose(hessian, J.T * pairs.weights @ J, atol=1e-5)
    assert np.allclose(gradient, J.T * pairs.weights @ residuals(np.zeros(18)), atol=1e-4)


@pytest.mark.parametrize(
    ("kernel", "weight"),
    {"l2": 1, "l1": 1 / 3, "huber": 2 / 3, "cauchy": 4 / 13, "switchable": 16 / 121, "geman-mcclure": 4 / 121,
     "welsch": np.exp(-2.25), "tukey": 0, "student": 5 * 5.5**-2.5 / 11, "max-distance": 0}.items(),
)  # fmt: skip
def test_weights_at_an_error_of_three_with_k_two(kernel, weight):
    assert Robust(kernel, 2, "fixed").weigh(np.array([3.0]))[0] == pytest.approx([weight])


def test_trimming_and_scales():
    errors = np.append(np.linspace(0.01, 0.02, 70), np.full(30, 5.0))
    assert (
        Robust("trimmed", 0.5).weigh(errors)[0].sum() == 50 and Robust("variable-trimmed").weigh(errors)[0].sum() == 70
    )
    few = np.array([1.0, 2, 3, 4, 9])
    assert Robust(scale="mad").weigh(few)[1] == pytest.approx(np.sqrt(7))
    assert [Robust(scale="bergstrom").weigh(few, last)[1] for last in (None, 1.01)] == pytest.approx([5.7, 0.86])


@pytest.mark.parametrize("text", ["gauss", "cauchy:median", "cauchy:fixed:-1", "cauchy:1:2"])
def test_bad_kernels_are_refused(text):
    with pytest.raises(RingodomError):
        Robust.parse(text)


@pytest.mark.parametrize(
    ("method", "robust"), [("cls", None), ("point-to-point", None), *(("point-to-plane", k) for k in KERNELS)]
)
def test_a_simulated_pair_from_no_guess(drive, scans, method, robust):
    fit = register(*(scan.xyzi[:: 1 if method == "cls" else 3] for scan in scans[1::-1]), method=method, robust=robust)
    metres, degrees = miss(fit.T_target_source, invert(drive.poses[0]) @ drive.poses[1])
    assert metres < (0.03 if robust != "l2" and method != "point-to-point" else 1.0) and degrees < 0.3
    assert np.linalg.eigvalsh(fit.covariance).min() > 0 and 0.3 < fit.inlier_share <= 1


def test_real_pairs_within_their_tolerances(real):
    target, source = open_recording(real / "formats/pcd_pair")
    fit = register(source, target)
    assert (
        fit.converged
        and np.less(miss(fit.T_target_source, np.loadtxt(real / "formats/pcd_pair/relative.txt")), (0.05, 1)).all()
    )
    target, source = open_recording(real / "formats/csv_pair")
    truth = np.loadtxt(
        real / "formats/csv_pair/carCloudList.csv", delimiter=",", skiprows=2, usecols=range(1, 17)
    ).reshape(4, 4)
    assert np.less(miss(register(source, target).T_target_source, truth), (0.1, 5.7)).all()


@pytest.mark.parametrize("count", [0, 10])
def test_too_few_points_keep_the_guess_and_say_so(scans, count):
    guess = pose(translation=(1, 0, 0))
    for options in ({}, {"method": "cls", "sensor": PROFILES["kitti"]}):
        fit = register(scans[0].xyzi[:count], scans[1], guess, **options)
        assert not fit.converged and fit.inlier_share == 0 and np.array_equal(fit.T_target_source, guess)


def test_segments_are_seeded_and_join_neighbouring_rings_in_one_bin(scans):
    matrix = encode(scans[0], scans[0].sensor)
    segments = sample_segments(matrix, 1)
    rings, bins = scans[0].ring[segments], matrix.cells[segments] % 360 // 10
    assert 9000 < len(segments) <= 63 * 36 * 5 and (np.diff(rings) == 1).all() and np.mean(np.diff(bins) == 0) > 0.999
    assert np.array_equal(segments, sample_segments(matrix, 1)) and not np.array_equal(
        segments, sample_segments(matrix, 2)
    )


def test_skew_lines_give_their_distance_and_parallel_ones_no_residual():
    target = features([[0, 0, 0], [9, 0, 0]], [[1, 0, 0], [1, 0, 0]]).indexed(1.0)
    pairs = LineMatcher(features([[0.3, 0.4, 0.2], [9, 0, 0.1]], [[0, 1, 0], [1, 0, 0]]), target).match(np.eye(4))
    assert np.abs(pairs.residuals(np.eye(4))) == pytest.approx([0.2])
    assert pairs.source[0] == pytest.approx([0.3, 0, 0.2])


@pytest.mark.parametrize(("step", "keep"), [("svd", "mean"), ("gauss-newton", "overlap")])
def test_the_thesis_variants_of_cls(drive, scans, step, keep):
    matrices = [encode(scan, scan.sensor) for scan in scans[1::-1]]
    clouds = [LineCloud(lines_of(m, sample_segments(m, k)), m.sensor) for k, m in enumerate(matrices)]
    truth = invert(drive.poses[0]) @ drive.poses[1]
    fit = Cls(step=step, keep=keep).register(*clouds, truth @ pose(from_euler((0.003, 0, 0.005)), (0.08, -0.08, 0.04)))
    assert np.less(miss(fit.T_target_source, truth), (0.04, 0.08)).all()


def test_overlap_of_spheres():
    rays = np.random.default_rng(0).normal(size=(100_000, 3))
    sphere = 10 * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    shares = [
        overlap(source, sphere[sphere[:, 1] > 0], np.eye(4), 0.1) for source in (sphere, 1.1 * sphere, 1.2 * sphere)
    ]
    assert shares == pytest.approx([0.5, 0.5, 0], abs=0.01)


def test_a_plane_leaves_three_directions_to_the_guess_or_to_a_prior():
    rng = np.random.default_rng(0)
    normals = from_euler(rng.normal(0, 0.03, (3000, 3)))[:, :, 2]
    plane = features(rng.uniform(-10, 10, (3000, 3)) * [1, 1, 0.001], normals)
    matcher, guess = PlaneMatcher(plane, plane.indexed(1.0)), pose(translation=(0.3, 0.2, 0.1))
    fit = Solver(Robust()).solve(matcher, guess).registration
    assert fit.degenerate and fit.T_target_source[:3, 3] == pytest.approx([0.3, 0.2, 0], abs=0.003)
    assert fit.covariance[0, 0] > 1e4 * fit.covariance[2, 2]
    fix = PointPrior(np.zeros(3), np.array([0.6, -0.1, 0]), 1e-4 * np.eye(3))
    assert Solver(Robust()).solve(matcher, guess, [fix]).registration.T_target_source[:3, 3] == pytest.approx(
        [0.6, -0.1, 0], abs=0.003
    )


@pytest.mark.parametrize("detector", ["skip", "curvature"])
def test_ring_features_find_the_corners_of_a_hall(detector):
    walls = np.array(
        [[0, x, y, 0, abs(y) + 0.1, abs(x) + 0.1, 20, 0, 50, 0.5] for x, y in ((9, 0), (-9, 0), (0, 9), (0, -9))]
    )
    scan = cast_scan(NO_TERRAIN, walls, PROFILES["vlp-16"], np.tile(np.eye(4), (1800, 1, 1)), 0.002, 0, 0)[0]
    labels = ring_labels(encode(scan, scan.sensor, 720), detector)[7]
    assert (
        np.flatnonzero(labels == EDGE) == pytest.approx([89.5, 269.5, 449.5, 629.5], abs=1)
        and (labels == SURFACE).mean() > 0.8
    )


def test_curvature_takes_a_posts_outline_for_an_edge_and_not_the_rim_of_its_shadow():
    solids = np.array([[0, 12, 0, 0, 0.1, 9, 20, 0, 50, 0.5], [0, 4, 1, 0, 0.1, 0.3, 20, 0, 50, 0.5]])
    scan = cast_scan(NO_TERRAIN, solids, PROFILES["vlp-16"], np.tile(np.eye(4), (1800, 1, 1)), 0.002, 0, 0)[0]
    matrix = encode(scan, scan.sensor, 720)
    edges = matrix.vertices[7][ring_labels(matrix, "curvature")[7] == EDGE]
    assert edges[np.abs(edges[:, 1]) < 6, :2] == pytest.approx(np.array([[4, 0.7], [4, 1.3]]), abs=0.15)
