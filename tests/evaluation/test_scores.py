import json

import numpy as np
import pytest
from helpers import cli, succeeds

from ringodom.evaluation.distance_errors import distance_errors
from ringodom.evaluation.drift import kitti_drift, short_drift
from ringodom.evaluation.ground import GroundScores
from ringodom.evaluation.score import Paired, over_sequences, score
from ringodom.geometry.se3 import chain, conjugate, from_vector, pose
from ringodom.io.kitti import read_camera
from ringodom.io.trajectory import write_kitti, write_tum


def straight(count, step=1.0):
    return pose(translation=np.outer(np.arange(count), [step, 0, 0]))


def test_segments_end_at_the_first_frame_beyond_their_length():
    segments = kitti_drift(straight(121, 1.01), straight(121))
    assert segments.lengths.tolist() == [100, 100] and segments.translation_percent == pytest.approx(1.01)
    assert len(short_drift(straight(13), straight(13)).lengths) == 2


def test_pooling_weighs_segments_and_the_mean_weighs_sequences():
    both = over_sequences([Paired(straight(102, 1.01), straight(102)), Paired(straight(122, 1.05), straight(122))])
    assert both["mean"]["translation_percent"] == pytest.approx(3.03)
    assert both["pooled"]["translation_percent"] == pytest.approx(4.04)


@pytest.mark.parametrize("step", [0.0, 1.0])
def test_straight_or_motionless_gives_a_result_and_notes(step):
    scores = score(Paired(straight(20, step), straight(20, step)))
    assert scores["ate_rmse_m"] == pytest.approx(0) and scores["translation_percent"] is None
    assert "not unique" in scores["notes"][0] and "too short" in scores["notes"][1]


def test_distance_errors_of_a_path_that_is_two_percent_short():
    errors = distance_errors(straight(100, 0.98)[:, :3, 3], straight(100)[:, :3, 3])
    assert [errors[f"{name}_percent"]["median"] for name in ("rpde", "rtde", "rede")] == pytest.approx([2, -2, -2])


def test_written_files_open_in_evo_and_give_its_errors(tmp_path):
    from evo.core import metrics
    from evo.tools import file_interface

    rng = np.random.default_rng(0)
    estimate, reference = (
        chain(np.array([from_vector(rng.normal([1, 0, 0, 0, 0, 0.05], 0.02)) for _ in range(50)])) for _ in "ab"
    )
    write_kitti(tmp_path / "e.txt", estimate)
    write_tum(tmp_path / "r.txt", np.arange(51.0), reference)
    pair = (
        file_interface.read_tum_trajectory_file(tmp_path / "r.txt"),
        file_interface.read_kitti_poses_file(tmp_path / "e.txt"),
    )
    pair[1].align(pair[0])
    ours = json.loads(
        succeeds("score", tmp_path / "e.txt", tmp_path / "r.txt", "--json", "--plot", tmp_path / "e.png").out
    )
    for metric, key in ((metrics.APE(), "ate_rmse_m"), (metrics.RPE(), "rpe_translation_rmse_m")):
        metric.process_data(pair)
        assert ours[key] == pytest.approx(metric.get_statistic(metrics.StatisticsType.rmse), rel=1e-5)
    assert (tmp_path / "e.png").exists()


@pytest.mark.parametrize("swapped", [False, True])
def test_different_frames_are_converted_or_warned_of(tmp_path, kitti, swapped):
    calib = kitti / "sequences/04/calib.txt"
    poses = chain(np.tile(from_vector(np.array([1, 0, 0, 0, 0, 0.01])), (150, 1, 1)))
    files = [tmp_path / "sensor.txt", tmp_path / "camera.txt"]
    write_kitti(files[0], poses)
    write_kitti(files[1], conjugate(read_camera(calib), poses))
    files = files[::-1] if swapped else files
    assert "different frames" in succeeds("score", *files).err
    assert json.loads(succeeds("score", *files, "--calib", calib, "--json").out)["translation_percent"] < 1e-4


def test_times_that_never_meet(tmp_path):
    for name, start in (("a.tum", 0), ("b.tum", 50)):
        write_tum(tmp_path / name, start + np.arange(5.0), straight(5))
    assert cli("score", tmp_path / "a.tum", tmp_path / "b.tum").refused("a.tum", "within 0.01 s")


@pytest.mark.parametrize(
    ("files", "flags", "expected"),
    [
        (("trajectories/orb_00.txt", "kitti/poses/00.txt"), (), (0.700, 0.253)),
        (("trajectories/vo_09.txt", "kitti/poses/09.txt"), (), (2.607, 0.288)),
        (("trajectories/indexed_09.txt", "kitti/poses/09.txt"), ("--align", "sim3"), (2.884, 0.249)),
    ],
)
def test_published_kitti_scores(real, files, flags, expected):
    scores = json.loads(succeeds("score", *(real / file for file in files), *flags, "--json").out)
    assert (scores["translation_percent"], scores["rotation_deg_per_100m"]) == pytest.approx(expected, abs=5e-4)


def test_published_tum_score(real):
    files = (real / f"trajectories/fr1_xyz_{name}.tum" for name in ("estimate", "reference"))
    scores = json.loads(succeeds("score", *files, "--json").out)
    assert scores["pairs"] == 785 and scores["ate_rmse_m"] == pytest.approx(0.013470, abs=5e-7)


def test_ground_scores_agree_with_torchmetrics():
    import torch
    from torchmetrics.functional import classification as peer

    rng = np.random.default_rng(0)
    labels, points = rng.integers(-1, 2, 20_000), rng.uniform(-70, 70, (20_000, 3))
    probabilities = 1 / (1 + np.exp(-rng.normal(2 * labels - 1, 1.5)))
    scores = GroundScores()
    for half in (slice(0, 9000), slice(9000, None)):
        scores.add(probabilities[half], labels[half], points[half])
    near = (np.hypot(*points.T[:2]) <= 60) & (labels >= 0)
    ours, pair = scores.summary()["within_60m"], (torch.tensor(probabilities[near]), torch.tensor(labels[near]))
    precision, recall, _ = peer.binary_precision_recall_curve(*pair)
    expected = {
        "f1": peer.binary_f1_score(*pair),
        "iou": peer.binary_jaccard_index(*pair),
        "recall": peer.binary_recall(*pair),
    }
    expected |= {
        "average_precision": peer.binary_average_precision(*pair),
        "best_f": (2 / (1 / precision + 1 / recall)).max(),
    }
    assert {key: ours[key] for key in expected} == pytest.approx(
        {key: float(v) for key, v in expected.items()}, abs=1e-3
    )
