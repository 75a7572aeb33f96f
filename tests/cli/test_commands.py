import errno
import json
import shutil
import subprocess
import sys

import numpy as np
import onnx
import pytest
from helpers import cli, succeeds

import ringodom
from ringodom import open_recording
from ringodom.inference.model import SHIPPED
from ringodom.io.labels import read_ground
from ringodom.io.trajectory import read_trajectory
from ringodom.odometry.estimator import Estimator


@pytest.fixture
def sequence(kitti):
    return kitti / "sequences/04"


def test_the_public_names_exist():
    assert all(getattr(ringodom, name).__name__ == name for name in ringodom.__all__)


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)


def test_help_loads_no_heavy_library():
    code = (
        "import sys, atexit; atexit.register(lambda: print('numpy' in sys.modules)); sys.argv[1:] = ['map', '--help']\n"
    )
    output = run_python(code + "from ringodom.cli import main; main()").stdout
    assert "--voxel" in output and output.endswith("False\n")


def test_without_the_training_extra_odometry_runs_and_export_names_the_install(sequence, tmp_path):
    start = """import sys
class Missing:
    def find_spec(self, name, *rest):
        if name in ("torch", "hydra", "onnx", "gtsam", "pyproj"):
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Missing())
"""
    start += "from ringodom.cli import main\n"
    assert (
        run_python(f"{start}sys.argv[1:] = ['odometry', '{sequence}', '--out', '{tmp_path}']; main()").returncode == 0
    )
    assert "'.[train]'" in run_python(f"{start}sys.argv[1:] = ['export', 'a.ckpt', '--out', 'a.onnx']; main()").stderr


def test_odometry_results(kitti, sequence, tmp_path):
    succeeds("odometry", sequence, "--out", tmp_path, "--every", 2, "--method", "cnn", "--rotation", "imu")
    poses, truth = np.load(tmp_path / "poses.npy"), open_recording(sequence).reference()[::2]
    assert np.allclose(poses, truth, atol=0.1) and np.allclose(
        read_trajectory(tmp_path / "poses_tum.txt").poses, poses, atol=1e-6
    )
    assert np.allclose(np.loadtxt(tmp_path / "poses_kitti.txt"), np.loadtxt(kitti / "poses/04.txt")[::2], atol=0.1)
    assert json.loads((tmp_path / "settings.json").read_text())["rotation"] == "imu"
    assert "too short" in str(json.loads((tmp_path / "metrics.json").read_text())["notes"])
    assert set(np.load(tmp_path / "steps.npy")["status"]) == {"tracking"} and (tmp_path / "trajectory.png").exists()


def test_earlier_results_are_moved_not_lost(sequence, tmp_path):
    succeeds("odometry", sequence, "--out", tmp_path, "--every", 3)
    first = (tmp_path / "poses.npy").read_bytes()
    assert "previous" in succeeds("odometry", sequence, "--out", tmp_path).err
    assert (tmp_path / "previous/1/poses.npy").read_bytes() == first != (tmp_path / "poses.npy").read_bytes()


@pytest.mark.parametrize("command", ["odometry", "map"])
def test_ctrl_c_keeps_the_poses_so_far(sequence, tmp_path, monkeypatch, command):
    step = Estimator.step

    def interrupted(self, scan):
        if scan.timestamp > 0.35:
            raise KeyboardInterrupt
        return step(self, scan)

    monkeypatch.setattr(Estimator, "step", interrupted)
    assert cli(command, sequence, "--out", tmp_path).status == 130
    assert (
        len(np.load(tmp_path / "poses.npy")) == 4
        and not json.loads((tmp_path / "metrics.json").read_text())["complete"]
    )


def test_a_full_disk_leaves_no_half_file(sequence, tmp_path, monkeypatch):
    def full(path, *arguments, **options):
        path.write_text("0.0 0.0")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savetxt", full)
    assert cli("odometry", sequence, "--out", tmp_path).refused("poses_tum.txt", "No space")
    assert [file.name for file in tmp_path.iterdir()] == ["poses.npy"]


def test_a_truncated_scan_in_a_drive_coasts(sequence, tmp_path):
    scans = shutil.copytree(sequence / "velodyne", tmp_path / "scans")
    (scans / "000004.bin").write_bytes(b"x" * 1001)
    outcome = succeeds("odometry", scans, "--out", tmp_path)
    assert "000004.bin: truncated" in outcome.err and "Not tracking at steps 4\n" in outcome.out
    assert np.load(tmp_path / "steps.npy")["status"][3:6].tolist() == ["tracking", "coasting", "tracking"]


def test_wrong_damaged_and_newer_models(sequence, tmp_path):
    (tmp_path / "cut.onnx").write_bytes((SHIPPED / "motion.onnx").read_bytes()[:5000])
    model = onnx.load(SHIPPED / "motion.onnx")
    model.metadata_props[0].value = model.metadata_props[0].value.replace('"format_version": 1', '"format_version": 2')
    onnx.save(model, tmp_path / "newer.onnx")
    del model.metadata_props[:]
    onnx.save(model, tmp_path / "foreign.onnx")
    causes = {
        SHIPPED / "ground.onnx": "a ground model",
        tmp_path / "cut.onnx": "damaged",
        tmp_path / "newer.onnx": "newer ringodom",
    }
    for file, cause in (
        causes | {tmp_path / "foreign.onnx": "not written by", tmp_path / "no.onnx": "No such"}
    ).items():
        assert cli("odometry", sequence, "--out", tmp_path / "out", "--model", file).refused(file, cause)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("odometry", "nowhere", "--out", "out"), "nowhere: no such"),
        (("odometry", ".", "--out", "out"), "no scans"),
        (("odometry", "--speed", 3), "--speed"),
        (("ground", "."), "--out"),
        (("simulate", "out", "--speed", 99), "speed"),
    ],
)
def test_mistakes_get_one_line(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    assert cli(*arguments).refused(cause)


@pytest.mark.parametrize("command", ["map", "calibrate"])
def test_an_imu_flag_without_an_imu_is_named(kitti, tmp_path, command):
    outcome = cli(command, kitti / "sequences/00", "--out", tmp_path, "--imu-offset", 0.1)
    assert "--imu-offset is ignored without --imu" in outcome.err


def test_ground_results(sequence, tmp_path):
    output = succeeds("ground", sequence, "--out", tmp_path, "--clouds", "pcd", "--every", 4).out
    mask, scan = np.load(tmp_path / "masks/000004.npy"), open_recording(sequence)[4]
    assert np.array_equal(open_recording(tmp_path / "ground")[1].xyzi, scan.xyzi[mask])
    assert np.array_equal(open_recording(tmp_path / "rest")[1].xyzi, scan.xyzi[~mask])
    assert json.loads((tmp_path / "metrics.json").read_text())["scores"]["all_ranges"]["f1"] > 0.98
    assert "classes 0, 1, 70 are not scored" in output and (tmp_path / "ground.png").exists()


def test_flooded_labels_are_found_and_read(sequence, tmp_path):
    scans = shutil.copytree(sequence / "velodyne", tmp_path / "scans")
    scan = open_recording(scans)[2]
    truth = read_ground(sequence / "labels/000002.label", len(scan))
    seed = np.flatnonzero((truth == 1) & (np.abs(scan.points[:, 1]) < 0.1))[-1]
    (tmp_path / "seeds.txt").write_text("scan x y z\n2 {} {} {}\n".format(*scan.points[seed]))
    succeeds("annotate", scans, "--seeds", tmp_path / "seeds.txt", "--out", scans / "labels")
    labels = read_ground(open_recording(scans).label_file(2), len(scan))
    assert labels.sum() > 30 and (truth[labels == 1] == 1).mean() > 0.98


@pytest.mark.parametrize("command", ["odometry", "ground"])
def test_the_view_is_saved_where_there_is_no_screen(sequence, tmp_path, command):
    pytest.importorskip("rerun")
    if sys.platform != "linux":
        pytest.skip("a window would open")
    succeeds(command, sequence, "--out", tmp_path, "--view", "--every", 3)
    assert (tmp_path / "view.rrd").stat().st_size > 100_000


@pytest.mark.parametrize(
    "path",
    ["formats/pcap/sample_velodyne_vlp16_gps.pcap", "formats/pcap/sample_velodyne_hdl32.pcap", "formats/mcap/test.mcap",
     "formats/ros2_packets/1673400471837873222", "formats/pcd_compressed", "vlp32c"],
)  # fmt: skip
def test_real_recordings_run_with_no_flags(real, tmp_path, path):
    succeeds("odometry", real / path, "--out", tmp_path / "odometry")
    succeeds("ground", real / path, "--out", tmp_path / "ground")
    metrics = json.loads((tmp_path / "odometry/metrics.json").read_text())
    assert metrics["status"]["coasting"] == 0 and len(list((tmp_path / "ground/masks").iterdir())) == metrics["scans"]
    assert "compressed" not in path or metrics["path_m"] < 0.01
