import shutil

import numpy as np
import pytest

from ringodom import RingodomError, RingodomWarning, open_recording
from ringodom.geometry.se3 import invert, steps_of, to_euler


@pytest.fixture
def sequence(kitti, tmp_path):
    shutil.copytree(kitti / "poses", tmp_path / "odometry/poses")
    return shutil.copytree(kitti / "sequences/01", tmp_path / "odometry/sequences/01")


def test_a_partial_download_keeps_its_frames_poses_and_times(sequence):
    whole = open_recording(sequence).reference()
    for name in ("velodyne/000000.bin", "velodyne/000001.bin", "times.txt"):
        (sequence / name).unlink()
    part = open_recording(sequence)
    assert np.allclose(part.reference(), invert(whole[2]) @ whole[2:], atol=1e-6)
    assert part[0].timestamp == pytest.approx(0.2)


def test_a_calibration_without_tr_names_the_download_and_the_scans_still_open(sequence):
    (sequence / "calib.txt").write_text("P0: " + "1 " * 12)
    recording = open_recording(sequence)
    with pytest.raises(RingodomError, match=r"data_odometry_calib\.zip"):
        recording.reference()
    with pytest.warns(RingodomWarning, match="sensor's frame"):
        assert len(recording[0]) > 1000 and recording.camera() is None


def test_semantickitti_poses_are_not_ground_truth(sequence):
    (sequence.parent.parent / "poses/01.txt").rename(sequence / "poses.txt")
    with pytest.warns(RingodomWarning, match="SLAM"):
        assert open_recording(sequence).reference() is None


def test_oxts_reaches_an_odometry_sequence_through_the_drive_table(sequence, tmp_path):
    sequence = sequence.rename(sequence.with_name("08"))  # starts at frame 1100 of its drive
    (sequence / "imu.csv").unlink()
    data = tmp_path / "kitti_raw/2011_09_30/2011_09_30_drive_0028_sync/oxts/data"
    data.mkdir(parents=True)
    (data.parents[2] / "calib_imu_to_velo.txt").write_text(
        "calib_time: 25-May-2012 16:47:16\nR: 1 0 0 0 1 0 0 0 1\nT: 1 2 3\n"
    )
    for frame in range(1100, 1130):
        (data / f"{frame:010d}.txt").write_text(f"49 8.4 100 0 0 {(frame - 1100) ** 2 / 1000} " + "0 " * 24)
    assert to_euler(open_recording(sequence).imu().rotation_between(0.1, 0.3)) == pytest.approx([0, 0, 0.008])


def test_real_poses_agree_with_pykitti(real):
    import pykitti

    by_pykitti = pykitti.odometry(str(real / "kitti"), "04")
    Tr = by_pykitti.calib.T_cam0_velo
    assert np.allclose(
        open_recording(real / "kitti/sequences/04").reference(),
        np.linalg.inv(Tr) @ by_pykitti.poses[:51] @ Tr,
        atol=1e-5,
    )


def test_a_raw_drive_that_starts_late_and_has_no_timestamps(real):
    drive = open_recording(real / "kitti_raw/2011_09_26/2011_09_26_drive_0064_sync")
    steps = steps_of(drive.reference())[:, :3, 3]
    assert len(drive) == 5 and (steps[:, 0] > 5 * np.abs(steps[:, 1:]).max()).all()
    assert drive[1].timestamp - drive[0].timestamp == pytest.approx(0.1)


def test_oxts_poses_are_taken_at_the_scans_times(tmp_path):
    drive = tmp_path / "day/day_drive_0001_sync"
    for folder in ("oxts", "velodyne_points"):
        (drive / folder / "data").mkdir(parents=True)
    (drive.parent / "calib_imu_to_velo.txt").write_text("R: 1 0 0 0 1 0 0 0 1\nT: 0 0 0\n")
    times = {"velodyne_points": 1 + np.arange(5) / 10}
    times["oxts"] = times["velodyne_points"] + [0.011, 0.025, 0.012, 0.02, 0.015]
    for folder, seconds in times.items():
        (drive / folder / "timestamps.txt").write_text("".join(f"2011-09-26 13:02:{s:012.9f}\n" for s in seconds))
    for frame, time in enumerate(times["oxts"]):  # rising at 10 m/s
        (drive / f"oxts/data/{frame:010d}.txt").write_text(f"49 8.4 {10 * time} " + "0 " * 27)
        (drive / f"velodyne_points/data/{frame:010d}.bin").write_bytes(bytes(16))
    recording = open_recording(drive)
    assert recording.reference()[:, 2, 3] == pytest.approx(np.arange(5), abs=1e-4)
    assert recording.gnss().times - recording.times == pytest.approx(times["oxts"] - times["velodyne_points"], abs=1e-6)
