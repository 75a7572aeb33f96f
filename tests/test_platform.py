"""What the robot's computer asks of the package: its cores, its providers, and few imports."""

import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
import time

import numpy as np
import onnxruntime
import pytest

from ringodom import GroundSegmenter, Odometry, Status, workers
from ringodom.errors import OptionError
from ringodom.inference.model import SHIPPED, load_model
from ringodom.inference.onnx_file import read_metadata


@pytest.fixture
def one_core():
    if not hasattr(os, "sched_setaffinity"):
        pytest.skip("this system has no CPU affinity")
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    yield
    os.sched_setaffinity(0, allowed)


def test_on_one_core_no_thread_is_started(one_core, tmp_path):
    assert workers.start(threading.get_ident, None).result() == threading.get_ident()
    own_file = shutil.copy(SHIPPED / "ground.onnx", tmp_path)
    load_model(own_file, threads=1)  # the first session starts threads that all sessions share
    before = set(os.listdir("/proc/self/task"))
    model = load_model(own_file)
    assert model and not set(os.listdir("/proc/self/task")) - before


@pytest.mark.filterwarnings("ignore:Specified provider")
def test_a_provider_that_does_not_start_is_an_error(monkeypatch):
    """A GPU build lists CUDA whether or not the driver is there, and then runs on the CPU."""
    monkeypatch.setattr(
        onnxruntime, "get_available_providers", lambda: ["CUDAExecutionProvider", "CPUExecutionProvider"]
    )
    with pytest.raises(OptionError, match="CUDAExecutionProvider"):
        load_model("shipped/ground", provider="cuda")


def test_metadata_is_read_as_onnx_runtime_reads_it():
    content = (SHIPPED / "ground.onnx").read_bytes()
    expected = onnxruntime.InferenceSession(content).get_modelmeta().custom_metadata_map
    assert "ringodom" in expected and read_metadata(content) == expected


def test_a_status_prints_as_its_name():
    assert [str(Status.TRACKING), f"{Status.TRACKING}", f"{Status.TRACKING:>9}"] == [
        "tracking",
        "tracking",
        " tracking",
    ]
    assert json.dumps(Status.COASTING) == '"coasting"'


def test_raw_kitti_poses_need_no_opencv(real):
    program = "import sys, ringodom; sys.modules['cv2'] = None; ringodom.open_recording(sys.argv[1]).reference()[0]"
    subprocess.run(
        [sys.executable, "-c", program, real / "kitti_raw/2011_09_26/2011_09_26_drive_0064_sync"], check=True
    )


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("begin", [workers.later, lambda job: workers.start(job, threads=2).result])
def test_a_forked_child_gets_the_result_of_a_job_that_was_still_running(begin):
    result = begin(lambda: time.sleep(0.3) or 7)
    child = multiprocessing.get_context("fork").Process(target=lambda: os._exit(result()), daemon=True)
    child.start()
    child.join(10)
    assert child.exitcode == 7


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_gives_its_parents_results_with_threads_of_its_own(scans):
    """As a data loader's worker does. The parent's pool and sessions have threads, which the child lacks."""

    def results():
        odometry = Odometry("kitti", threads=2)
        poses = [odometry.step(scan).T_world_sensor for scan in scans[:2]]
        mask = GroundSegmenter("kitti", threads=2).segment(scans[0])
        return np.array(poses).tolist(), mask.tolist(), id(load_model("shipped/motion", threads=2))

    def check():
        poses, mask, model = results()
        assert (poses, mask) == expected[:2] and model != expected[2]

    expected = results()
    child = multiprocessing.get_context("fork").Process(target=check, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0


def last_output(program, *arguments):
    """Of a second run if need be, since the first may have had to compile kernels."""
    command = [sys.executable, "-c", program, *arguments]
    first = subprocess.run(command, text=True, capture_output=True, check=True)
    return (subprocess.check_output(command, text=True) if "compiling" in first.stderr else first.stdout).strip()


def test_the_first_poses_and_mask_import_nothing_slow(real):
    """Each of these takes about as long to import as the scans take, or longer. The car is under way at the start."""
    program = """
import sys, numpy, ringodom
slow = {"numba", "numpy.ma", "onnxruntime", "scipy"} - set(sys.modules)
odometry = ringodom.Odometry("kitti")
for file in sys.argv[1:]:
    points = numpy.fromfile(file, numpy.float32).reshape(-1, 4)
    step = odometry.step(points)
ringodom.GroundSegmenter("kitti").segment(points)
print(step.status, round(step.T_world_sensor[0, 3], 1), sorted(slow & set(sys.modules)))
"""
    assert last_output(program, *sorted(real.glob("kitti/sequences/04/velodyne/*"))[:2]) == "tracking 1.3 []"


def test_after_warming_up_real_drives_need_no_further_kernel(real):
    """A wheel carries the kernels that warming up uses. Any other would be compiled in the middle of a run."""
    program = """
import itertools, sys, ringodom
from ringodom.jit import store
ringodom.warm_up()
loaded = set(store._wanted)
for folder in sys.argv[1:]:
    odometry, segmenter = ringodom.Odometry(), ringodom.GroundSegmenter()
    for scan in itertools.islice(ringodom.open_recording(folder), 0, 160, 2):
        odometry.step(scan)
        segmenter.segment(scan)
print(sorted(name for name in store._wanted - loaded))
"""
    drives = ("kitti/sequences/04", "kitti_raw/2011_09_26/2011_09_26_drive_0005_sync")
    assert last_output(program, *(real / drive for drive in drives)) == "[]"
