from dataclasses import replace

import numpy as np
import pytest
from bench import numpy_encoder
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ringodom import RingodomError, Scan, open_recording
from ringodom.geometry.se3 import from_euler, invert, pose
from ringodom.scan.encoder import DEPTH, HIT, encode, vertices_of
from ringodom.scan.neighbours import MatrixSearch
from ringodom.scan.profiles import PROFILES
from ringodom.scan.render import corrected_points, render
from ringodom.scan.surface import surface_of

KITTI = PROFILES["kitti"]


def rings_agree(scan, rings):
    cells = encode(scan, KITTI).cells
    assert np.mean(cells >= 0) > 0.999
    return np.mean((cells // 360 == rings)[cells >= 0])


def agrees_with_numpy(scan, columns, rows=None):
    matrix, (channels, cells) = encode(scan, KITTI, columns), numpy_encoder.encode(scan.xyzi, KITTI, columns, rows)
    moved = matrix.cells != cells  # a point on a border may round into the next column
    assert moved.mean() < 1e-3
    untouched = np.setdiff1d(np.arange(columns), np.append(cells[moved], matrix.cells[moved]) % columns)
    return np.allclose(matrix.channels[..., untouched], channels[..., untouched], atol=1e-3)


@given(st.sampled_from([90, 360, 1800]), st.floats(0.02, 1), st.integers(0, 9))
def test_matches_plain_numpy(scans, columns, share, seed):
    scan = scans[0].select(np.random.default_rng(seed).random(len(scans[0])) < share)
    assert agrees_with_numpy(scan, columns, scan.ring)


def test_matches_plain_numpy_on_a_real_scan(real):
    assert agrees_with_numpy(open_recording(real / "kitti/sequences/01")[70], 360)


@given(
    arrays(
        np.float32,
        st.tuples(st.integers(0, 60), st.just(4)),
        elements=st.floats(width=32) | st.floats(-30, 30, width=32),
    )
)
def test_any_floats_give_a_finite_matrix(xyzi):
    matrix = encode(Scan.from_points(xyzi), KITTI)
    assert np.isfinite(matrix.channels).all() and len(matrix.cells) == len(xyzi)
    assert (matrix.cells[~Scan.from_points(xyzi).valid] == -1).all() and (matrix.cells < 64 * 360).all()


def test_invalid_points_keep_their_place_and_change_nothing(scans):
    xyzi = np.repeat(scans[0].xyzi, 4, axis=0)
    xyzi[1::4, 0], xyzi[2::4, 2], xyzi[3::4] = np.nan, np.inf, 0
    clean, dirty = (encode(Scan.from_points(points), KITTI) for points in (scans[0].xyzi, xyzi))
    assert np.array_equal(dirty.cells[::4], clean.cells) and np.array_equal(dirty.channels, clean.channels)
    assert (dirty.cells.reshape(-1, 4)[:, 1:] == -1).all()


@pytest.mark.parametrize("top", [1, 255, 65535])
def test_intensity_scales(top):
    assert Scan.from_points(np.array([[1, 0, 0, top], [2, 0, 0, top / 2]])).intensity == pytest.approx([1, 0.5])


@pytest.mark.parametrize("shape", [(5,), (5, 2), (3, 100), (2, 3, 4)])
def test_other_shapes_are_refused(shape):
    with pytest.raises(RingodomError, match="shape"):
        Scan.from_points(np.ones(shape))


@pytest.mark.parametrize("order", ["stored", "firing", "shuffled"])
@pytest.mark.parametrize("field", [False, True])
def test_rings_in_any_order_with_or_without_a_field(scans, order, field):
    scan, rng = scans[0], np.random.default_rng(0)
    by = {
        "stored": np.arange(len(scan)),
        "firing": -np.arctan2(*scan.points.T[1::-1]),
        "shuffled": rng.random(len(scan)),
    }
    scan = scan.select(np.argsort(by[order], kind="stable"))
    given = replace(scan, ring=rng.permutation(64)[scan.ring] if field else None)
    assert rings_agree(given, scan.ring) == 1


@pytest.mark.parametrize(
    "fault", ["cut short", "no top rings", "rings run together", "one stray point", "useless field"]
)
def test_rings_of_odd_scans(scans, fault):
    scan = scans[0]
    left = scan.points[:, 1] > 0
    scan = scan.select(
        {
            "cut short": np.arange(len(scan) * 2 // 3),
            "no top rings": scan.ring > 5,
            "rings run together": (scan.ring > 9) | (left == (scan.ring % 2 == 0)),
            "one stray point": np.append(np.arange(len(scan)), np.flatnonzero(scan.ring == 63)[0]),
        }.get(fault, np.arange(len(scan)))
    )
    given = replace(scan, ring=np.zeros(len(scan), int) if fault == "useless field" else None)
    assert rings_agree(given, scan.ring) > 0.9999


@pytest.mark.parametrize("stride", [1, 4])
def test_rings_of_a_deskewed_real_scan_follow_the_file_not_the_elevation(real, stride):
    scan = open_recording(real / "kitti/sequences/04")[30]
    rings = np.append(0, np.cumsum(np.diff(np.arctan2(*scan.points.T[1::-1]) % (2 * np.pi)) < -np.pi))
    kept = rings % stride == stride - 1
    assert rings_agree(scan.select(kept), rings[kept]) > 0.9999


def test_a_thinned_scan_keeps_its_rings_where_deskewing_has_bent_them(real):
    scan = open_recording(real / "kitti/sequences/08")[0]
    rings = np.append(0, np.cumsum(np.diff(np.arctan2(*scan.points.T[1::-1]) % (2 * np.pi)) < -np.pi))
    kept = rings % 4 == 0
    assert rings_agree(scan.select(kept), rings[kept]) == 1


@pytest.mark.parametrize("kind", [np.uint8, np.int32, np.float32])
def test_a_ring_of_one_point_gets_its_row_from_the_field(scans, kind):
    scan = scans[0]
    scan = scan.select((scan.ring != 20) | (np.cumsum(scan.ring == 20) == 500))
    assert np.sum(scan.ring == 20) == 1
    assert rings_agree(replace(scan, ring=(63 - scan.ring).astype(kind)), scan.ring) == 1


def test_rings_and_times_may_be_lists(scans):
    scan = scans[0]
    listed = Scan.from_points(scan.xyzi, ring=scan.ring.tolist(), times=[0.0] * len(scan))
    assert rings_agree(listed.select(np.arange(0, len(scan), 2)), scan.ring[::2]) == 1


def test_a_ring_field_of_another_length_than_the_points_is_refused(scans):
    """As after filtering the points alone."""
    with pytest.raises(RingodomError, match="ring has shape"):
        encode(replace(scans[0], xyzi=scans[0].xyzi[::2].copy()), KITTI)


@pytest.mark.parametrize(("frame", "rings"), [(42, 64), (153, 53)])
def test_odd_raw_scans(real, frame, rings):
    matrix = encode(open_recording(real / "kitti_raw/2011_09_26/2011_09_26_drive_0005_sync")[frame], KITTI)
    assert np.array_equal(np.flatnonzero(matrix.channels[HIT].any(axis=1)), np.arange(rings))


def test_a_rendered_view_looks_like_the_scan_taken_there(drive, scans):
    T = invert(drive.poses[1]) @ drive.poses[0]
    rendered, true, unmoved = (
        render(corrected_points(scans[0], KITTI, T), KITTI, 360),
        *(encode(s, KITTI) for s in scans[1::-1]),
    )
    both = (rendered.channels[HIT] * true.channels[HIT]) > 0
    near, far = (np.abs(m.channels[DEPTH] - true.channels[DEPTH])[both].mean() for m in (rendered, unmoved))
    assert near < 0.7 * far and both.mean() > 0.7


def test_normals_of_a_tilted_plane():
    sensor, normal = PROFILES["vlp-16"], from_euler((0.05, -0.03, 0))[:, 2]
    azimuth, elevation = np.meshgrid(np.linspace(0, 6.28, 1800), sensor.elevations[10:])
    rays = np.stack(
        [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1
    ).reshape(-1, 3)
    surface = surface_of(encode(Scan.from_points(rays * (-1.5 / (rays @ normal))[:, None]), sensor))
    assert len(surface.cells) > 2000 and (surface.normals @ normal > 0.9999).all()


@given(st.integers(0, 99), st.floats(0.05, 6), st.integers(1, 20))
def test_matrix_search_equals_brute_force(scans, seed, radius, k):
    rng = np.random.default_rng(seed)
    scan = scans[0].select(np.arange(seed % 7, len(scans[0]), 7))
    as_by_deskewing = pose(from_euler((0.02, 0, 0)), (0.4, 0, 0))
    bent = replace(scan, xyzi=corrected_points(scan, KITTI, as_by_deskewing))
    search = MatrixSearch(encode(bent, KITTI))
    points, indices = search.points
    queries = np.concatenate(
        [rng.choice(points, 5) + rng.normal(0, 0.3, (5, 3)), [[0, 0, 0], [0.1, 0, 9], [9, -0.01, -1.7]]]
    )
    distances = np.linalg.norm(queries[:, None] - points, axis=2)
    starts, found = search.within(queries, radius)
    for q, row in enumerate(distances):
        assert set(found[starts[q] : starts[q + 1]]) == set(indices[row <= radius])
    assert np.allclose(search.nearest(queries, k)[0], np.sort(distances)[:, :k])


@given(st.sampled_from([36, 360, 720]), st.integers(0, 99))
def test_vertices_equal_plain_numpy(columns, seed):
    channels = np.random.default_rng(seed).uniform(-0.5, 0.5, (5, 4, columns)).astype("f4")
    channels[0] += 1.5
    depth, azimuth = 10 ** channels[0].astype(float), (np.arange(columns) + 0.5 + channels[3]) * 2 * np.pi / columns
    expected = np.stack([depth * np.cos(azimuth), depth * np.sin(azimuth), 3 * channels[1]], axis=-1)
    assert np.abs(vertices_of(channels) - expected).max() < 5e-4
