import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import records_of, write_bag
from omegaconf import OmegaConf
from scipy.spatial import cKDTree

from ringodom import RingodomError, RingodomWarning, open_recording
from ringodom.datasets import cache, obstacles
from ringodom.datasets.augmentation import miscalibrated, narrowed
from ringodom.datasets.ground import GroundScans
from ringodom.datasets.module import ScanData
from ringodom.datasets.obstacles import add_wall, cover_with_surface
from ringodom.datasets.pairs import Pairs
from ringodom.datasets.rotations import RotatedPairs
from ringodom.datasets.windows import Windows
from ringodom.geometry.se3 import from_euler, pose, relative_to_first, transform
from ringodom.scan.encoder import HEIGHT, HIT, encode, encode_polar, vertices_of, with_only


def sequences(root, name="04", **options):
    return ScanData(None, [name], [], [], root=root, **options).open("train")


def test_the_cache_is_filled_once_and_follows_source_and_settings(kitti, tmp_path, monkeypatch):
    recording, calls = open_recording(shutil.copytree(kitti / "sequences/00", tmp_path / "00")), []
    monkeypatch.setattr(cache, "encode", lambda *arguments: calls.append(1) or encode(*arguments))

    def encodes(columns=360):
        calls.clear()
        found = cache.MatrixCache(recording, recording.sensor, columns, tmp_path)[1]
        assert np.array_equal(found, encode(recording[1], recording.sensor, columns).channels)
        return bool(calls)

    assert [encodes(), encodes(), encodes(180)] == [True, False, True]
    for file in (tmp_path / "matrices").iterdir():
        file.write_bytes(file.read_bytes()[:999])
    assert [encodes(), encodes()] == [True, False]
    shutil.copyfile(recording.files[0], recording.files[1])
    os.utime(recording.files[1], (1, 1))
    assert encodes()


def test_an_interrupted_writer_leaves_nothing_and_two_writers_agree(tmp_path, monkeypatch):
    def interrupted(path, array):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(np, "save", interrupted)
        cache.cached(tmp_path / "a.npy", lambda: np.ones(5))
    assert not list(tmp_path.iterdir())
    with ThreadPoolExecutor(4) as pool:
        arrays = list(pool.map(lambda _: cache.cached(tmp_path / "a.npy", lambda: np.ones(2_000_000)), range(8)))
    assert all(isinstance(array, np.memmap) and array.all() for array in arrays) and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    "samples",
    [Pairs(720, rendered=0.5, unrelated=0, miscalibrated=0.5), Windows(360, 2, augment=True), RotatedPairs(1800, 0)],
)
def test_every_augmented_label_lines_its_matrices_up(kitti, samples):
    for sample in samples.draw(sequences(kitti, refine_poses=False) * 10, np.random.default_rng(1)):
        previous, current = (vertices_of(m)[m[HIT] > 0] for m in sample["matrices"][-2:])
        motion = pose(sample["motion"][:3, :3]) if isinstance(samples, RotatedPairs) else sample["motion"]
        standing, tree = current[current[:, 2] > -0.5][::5], cKDTree(previous)
        right, wrong = (
            np.median(tree.query(transform(T, standing))[0]) for T in (motion, motion @ pose(translation=(0.7, 0.7, 0)))
        )
        assert right < 0.3 and right < 0.75 * wrong


class RockingDrive:
    """Over level ground, with every other scan rolled and pitched."""

    poses = np.array([pose(from_euler((0.02 * (k % 2), -0.03 * (k % 2), 0)), (k, 0, 1.7)) for k in range(8)])
    sensor = SimpleNamespace(beams=3)

    def __len__(self):
        return len(self.poses)

    def matrices(self, columns):
        azimuths = (np.arange(columns) + 0.5) * (2 * np.pi / columns)
        slopes = np.array([[-0.1], [-0.15], [-0.2]])

        def rows(frame, rings):
            x, y, z = self.poses[frame, 2, :3]
            depths = -1.7 / (x * np.cos(azimuths) + y * np.sin(azimuths) + z * slopes)
            return np.array([np.log10(depths), depths * slopes / 3, *np.zeros((3, *depths.shape))], np.float32)

        return SimpleNamespace(rows=rows)


def test_the_tilt_of_a_scaled_window_is_that_of_its_ground():
    for sample in Windows(360, 1, augment=True).draw([RockingDrive()] * 20, np.random.default_rng(0)):
        previous, current = (vertices_of(matrix).reshape(-1, 3) for matrix in sample["matrices"])
        grounds = (previous, transform(sample["motion"].astype(float), current))
        before, after = (np.linalg.lstsq(np.c_[p[:, :2], np.ones(len(p))], p[:, 2], rcond=None)[0] for p in grounds)
        assert np.allclose(before[:2], after[:2], atol=5e-4)


def test_a_changed_matrix_is_that_of_the_changed_scan(scans):
    scan, sensor = scans[0], scans[0].sensor
    original = encode(scan, sensor, 360)
    is_ahead = np.isin(original.cells % 360, np.r_[340:360, 0:30])
    ahead = encode_polar(original.polar, scan.intensity, np.where(is_ahead, original.cells // 360, -1), sensor, 360)
    assert np.array_equal(narrowed(original.channels.copy(), 340, 50), ahead.channels)

    is_near = original.channels[0] < 1
    rows = np.where(is_near.take(original.cells), original.cells // 360, -1)
    near = encode_polar(original.polar, scan.intensity, rows, sensor, 360)
    assert np.allclose(with_only(original.channels, is_near), near.channels, atol=1e-5)

    hit = original.channels[HIT] > 0
    before = original.vertices[hit]
    after = vertices_of(miscalibrated(original.channels.copy(), np.full(64, 0.1), 0.002))[hit]
    ranges = np.linalg.norm([before, after], axis=2)
    assert np.allclose(ranges[1] - ranges[0], 0.1, atol=1e-3)
    assert np.allclose(np.arcsin(after[:, 2] / ranges[1]) - np.arcsin(before[:, 2] / ranges[0]), 0.002, atol=1e-5)


def test_a_wall_stands_where_it_is_put_and_only_hides(scans):
    original = encode(scans[0], scans[0].sensor, 360)
    changed = original.channels.copy()
    columns = np.arange(185, 355)
    depths = (-3 / np.sin(np.radians(columns + 0.5))).astype(np.float32)
    cover_with_surface(changed, columns, depths, top=-0.5, cover=np.ones(1, np.float32))
    hidden = np.abs(changed[0] - original.channels[0]) > 1e-5
    x, y, z = vertices_of(changed)[hidden].T
    assert hidden.mean() > 0.05 and (changed[0] <= original.channels[0] + 1e-5).all()
    assert np.allclose(y[np.abs(x) < 5], -3, atol=0.06) and z.max() < -0.5


def open_plain(count, columns=720):
    """Matrices in which every ray is level, and ends 100 m away."""
    matrices = np.zeros((count, 5, 4, columns), np.float32)
    matrices[:, 0] = 2
    matrices[:, 4] = 1
    return matrices


def test_a_fences_posts_stand_still_in_the_world(monkeypatch):
    for name, value in {"_FENCE_SHARE": 1, "_RAILED_SHARE": 0, "_MAX_WALL_ROUGHNESS": 0}.items():
        monkeypatch.setattr(obstacles, name, value)
    for name, value in {"_FENCE_OPACITY": 1e-9, "_POST_SPACING": 2, "_POST_SHARE": 0.2, "_WALL_TOP": 1}.items():
        monkeypatch.setattr(obstacles, name, (value, value))
    matrices = open_plain(2)
    poses = np.array([np.eye(4), pose(from_euler((0, 0, 0.05)), (0.7, 0.2, 0))])
    add_wall(matrices, poses, -1, np.random.default_rng(0))
    points = np.concatenate([transform(T, vertices_of(m)[0]) for m, T in zip(matrices, poses, strict=True)])
    near = points[np.linalg.norm(points, axis=1) < 30]
    posts = near[near[:, 1] > near[:, 1].max() - 0.01]
    assert len(posts) > 30 and abs(np.exp(2j * np.pi * posts[:, 0] / 2).mean()) > 0.9


def test_a_fence_hides_more_at_a_grazing_angle_and_all_of_the_sky(monkeypatch):
    for name, value in {"_FENCE_SHARE": 1, "_RAILED_SHARE": 0, "_MAX_WALL_ROUGHNESS": 0}.items():
        monkeypatch.setattr(obstacles, name, value)
    for name, value in {"_FENCE_OPACITY": 0.3, "_POST_SHARE": 1e-9, "_WALL_TOP": 1, "_WALL_DISTANCE": 4}.items():
        monkeypatch.setattr(obstacles, name, (value, value))
    matrices = open_plain(2)
    matrices[1, 4] = 0
    add_wall(matrices, np.tile(np.eye(4), (2, 1, 1)), 1, np.random.default_rng(0))
    before_a_wall, before_the_sky = 10 ** matrices[:, 0]
    assert before_a_wall[:, 170:190].mean() == pytest.approx(0.3 * 4 + 0.7 * 100, abs=6)
    assert np.allclose(vertices_of(matrices[0])[:, 15:30, 1], 4, atol=0.01)
    assert np.median(before_the_sky[:, 170:190]) == pytest.approx(4, abs=0.05)


def test_a_column_whose_edge_runs_along_a_fence_stays_finite(monkeypatch):
    monkeypatch.setattr(obstacles, "_FENCE_SHARE", 1)
    matrices = open_plain(1, columns=48)
    add_wall(matrices, np.eye(4)[None], 1, np.random.default_rng(0))
    assert np.isfinite(matrices).all()


def test_a_fences_rails_are_level(monkeypatch):
    for name, value in {"_FENCE_SHARE": 1, "_RAILED_SHARE": 1, "_RAIL_OPACITY": 1, "_MAX_WALL_ROUGHNESS": 0}.items():
        monkeypatch.setattr(obstacles, name, value)
    for name, value in {"_FENCE_OPACITY": 1e-9, "_POST_SHARE": 1e-9, "_WALL_TOP": 0.2, "_RAIL_SPACING": 0.5}.items():
        monkeypatch.setattr(obstacles, name, (value, value))
    matrices = open_plain(1)
    matrices[0, HEIGHT] = np.array([[-1], [-2], [-3], [-4]])
    add_wall(matrices, np.eye(4)[None], 1, np.random.default_rng(0))
    heights = vertices_of(matrices[0])[matrices[0, 0] < 1.9][:, 2]
    assert len(heights) > 30 and ((0.2 - heights) % 0.5).max() < 0.041


def test_no_step_of_training_jumps_between_simulated_places(tmp_path):
    (places,) = sequences(None, "simulated/places/3/vlp-16", cache=tmp_path)
    assert np.linalg.norm(places.motion(3, 4)[:3, 3]) > 10
    drawn = Windows(48, 1, augment=True).draw([places] * 40, np.random.default_rng(0))
    lengths = [np.linalg.norm(sample["motion"][:3, 3]) for sample in drawn]
    assert max(lengths) < 5 and np.std(lengths) > 0.2


@pytest.mark.parametrize("labels", ["files", "automatic"])
def test_ground_samples_keep_points_cells_and_labels_together(kitti, labels):
    samples = GroundScans(360, labels, vegetation_weight=0.5, mixed=0.5, fewer_rings=1)
    for sample in samples.draw(sequences(kitti) * 6, np.random.default_rng(0)):
        assert sample["matrix"].shape[2] == 96 and sample["matrix"][HIT].ravel()[sample["cells"]].all()
        heights = 3 * sample["matrix"][HEIGHT].ravel()[sample["cells"]]
        assert heights[sample["labels"] == 1].mean() < heights[sample["labels"] == 0].mean() - 0.2


def test_a_bag_with_no_poses_gets_labels_by_registration(drive, scans, tmp_path):
    layout = [(name, "f4") for name in ("x", "y", "z", "intensity")]
    write_bag(tmp_path / "own.bag", {"/points": [(9 + s.timestamp, records_of(s, layout)) for s in scans[:5]]}, "ros1")
    assert np.allclose(sequences(tmp_path, "own.bag")[0].poses, relative_to_first(drive.poses[:5]), atol=0.02)


def test_a_test_sequence_cannot_be_trained_on(kitti):
    with pytest.raises(RingodomError, match="both"), pytest.warns(RingodomWarning):
        _ = ScanData(None, [4], [], ["04"], root=kitti).training


def test_a_name_that_yaml_read_as_a_number_is_refused_where_it_could_be_a_drive(tmp_path):
    (tmp_path / "2011_09_26/2011_09_26_drive_0013_sync").mkdir(parents=True)
    drive, sequence = OmegaConf.create("[0013, 05]")
    with pytest.raises(RingodomError, match="'11' or '0013'"):
        ScanData(None, [drive], [], [], root=tmp_path)
    with pytest.warns(RingodomWarning, match="'05'"):
        assert ScanData(None, [sequence], [], [], root=tmp_path).names["train"] == ["05"]


def test_the_end_of_the_labelled_scans_is_set_aside(kitti, tmp_path):
    copy = shutil.copytree(kitti / "sequences/04", tmp_path / "04")
    for file in sorted((copy / "labels").iterdir())[5:]:
        file.unlink()
    data = ScanData(GroundScans(360), [str(copy)], [], [])
    stems = [[part.recording.stem(index) for index in part.labelled] for part in (*data.training, *data.validation)]
    assert stems == [["000000", "000001", "000002", "000003"], ["000004"]]


def test_a_part_keeps_its_motions(kitti):
    whole = sequences(kitti, refine_poses=False)[0]
    part = Windows(48, 1).fixed(whole.part(3, 6), 1)
    assert all(np.array_equal(part[key], value) for key, value in Windows(48, 1).fixed(whole, 4).items())
