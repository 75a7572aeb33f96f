import json

import numpy as np
import pytest
from helpers import cli, succeeds

from ringodom.evaluation.distance_errors import distance_errors
from ringodom.evaluation.drift import kitti_drift, short_drift
from ringodom.evaluation.ground import GroundScores
from ringodom.evaluation.score import Paired, over_sequences, score
from ringodom.geometry.se3 import chain, conjugate, from_euler, from_vector, pose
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
    found = json.loads(
        succeeds("score", tmp_path / "e.txt", tmp_path / "r.txt", "--json", "--plot", tmp_path / "e.png").out
    )
    for metric, key in ((metrics.APE(), "ate_rmse_m"), (metrics.RPE(), "rpe_translation_rmse_m")):
        metric.process_data(pair)
        assert found[key] == pytest.approx(metric.get_statistic(metrics.StatisticsType.rmse), rel=1e-5)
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
    found, pair = scores.summary()["within_60m"], (torch.tensor(probabilities[near]), torch.tensor(labels[near]))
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
    assert {key: found[key] for key in expected} == pytest.approx(
        {key: float(v) for key, v in expected.items()}, abs=1e-3
    )


def circle(times):
    """12 m/s on a radius of 40 m."""
    angles = 0.3 * times
    return pose(
        from_euler(np.outer(angles, [0, 0, 1])), 40 * np.column_stack([np.sin(angles), -np.cos(angles), 0 * angles])
    )


def scored(folder, estimate_times, reference_times):
    for name, times in (("e.txt", estimate_times), ("r.txt", reference_times)):
        write_tum(folder / name, 1000 + times, circle(times))
    outcome = succeeds("score", folder / "e.txt", folder / "r.txt", "--json")
    return json.loads(outcome.out), outcome.err


@pytest.mark.parametrize(("period", "pairs", "limit"), [(0.01, 99, 1e-4), (0.1, 99, 0.005), (1.0, 10, 0.005)])
def test_a_reference_on_another_beat_is_interpolated(tmp_path, period, pairs, limit):
    scores, warned = scored(tmp_path, np.arange(1, 100) / 10, np.arange(0.4 * period, 10, period))
    assert scores["pairs"] == pairs and scores["ate_rmse_m"] < limit and scores["rpe_translation_rmse_m"] < limit
    assert ("only 10 of" in warned) == (period == 1)


def test_a_gap_in_the_reference_is_not_bridged_and_a_small_part_says_so(tmp_path):
    scores, warned = scored(tmp_path, np.arange(100) / 10, np.r_[0:1:0.02, 8:9:0.02] + 0.015)
    assert scores["pairs"] == 20 and scores["ate_rmse_m"] < 1e-3
    assert "20 of the estimate's 100" in warned and "20%" in " ".join(scores["notes"])


@pytest.mark.parametrize("ending", [" 0 0 0 1", " 0 0 0 0", " nan nan nan nan", ""])
def test_a_reference_of_positions_gets_only_their_metrics(tmp_path, ending):
    times = np.arange(150) / 10
    write_tum(tmp_path / "e.txt", times, circle(times))
    rows = (f"{time} {x} {y} {z}{ending}\n" for time, (x, y, z) in zip(times, circle(times)[:, :3, 3], strict=True))
    (tmp_path / "r.txt").write_text("".join(rows))
    plot = ("--plot", tmp_path / "e.png") if not ending else ()
    scores = json.loads(succeeds("score", tmp_path / "e.txt", tmp_path / "r.txt", "--json", *plot).out)
    assert scores["ate_rmse_m"] < 1e-6 and scores["rtde_percent"]["median"] == pytest.approx(0, abs=1e-4)
    assert scores["translation_percent"] is scores["rpe_translation_rmse_m"] is None
    assert "r.txt has positions but no orientations" in scores["notes"][0]


def test_a_straight_path_with_a_true_constant_orientation_keeps_its_drift(tmp_path):
    write_kitti(tmp_path / "e.txt", straight(121, 1.01))
    write_kitti(tmp_path / "r.txt", straight(121))
    scores = json.loads(succeeds("score", tmp_path / "e.txt", tmp_path / "r.txt", "--json").out)
    assert scores["translation_percent"] == pytest.approx(1.01)


def test_frame_numbers_pair_the_poses_and_their_lack_is_warned_of(tmp_path):
    poses = circle(np.arange(90) ** 2 / 500)
    write_kitti(tmp_path / "r.txt", poses, np.arange(90))
    write_kitti(tmp_path / "numbered.txt", poses[60:80], np.arange(60, 80))
    write_kitti(tmp_path / "bare.txt", poses[60:80])
    assert (
        json.loads(succeeds("score", tmp_path / "numbered.txt", tmp_path / "r.txt", "--json").out)["ate_rmse_m"] < 1e-6
    )
    assert "no frame numbers" in succeeds("score", tmp_path / "bare.txt", tmp_path / "r.txt").err
