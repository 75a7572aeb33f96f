import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from ringodom import GroundSegmenter, open_recording
from ringodom.inference.model import SHIPPED

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture(scope="module")
def ground_program(tmp_path_factory):
    prefix = os.environ.get("RINGODOM_TEST_ONNXRUNTIME")
    if not prefix:
        pytest.skip("RINGODOM_TEST_ONNXRUNTIME does not point at an install of ONNX Runtime's C++ library")
    build = tmp_path_factory.mktemp("build")
    subprocess.run(["cmake", "-S", EXAMPLES / "ground", "-B", build, f"-DCMAKE_PREFIX_PATH={prefix}"], check=True)
    subprocess.run(["cmake", "--build", build], check=True)
    return build / "ground"


@pytest.mark.parametrize("sequence", ["01", "04", "08"])
def test_the_cpp_example_gives_pythons_mask(ground_program, real, tmp_path, sequence):
    """Its arctangent rounds otherwise, so a point on the edge of a cell may fall into the next."""
    recording = open_recording(real / "kitti/sequences" / sequence)
    subprocess.run([ground_program, SHIPPED / "ground.onnx", recording.files[0], tmp_path / "mask"], check=True)
    expected = GroundSegmenter("kitti").segment(recording[0])
    assert 0.2 < expected.mean() < 0.9
    assert np.count_nonzero(np.fromfile(tmp_path / "mask", bool) != expected) <= 3


def test_the_cpp_example_refuses_what_is_no_scan(ground_program, tmp_path):
    np.random.default_rng(0).normal(0, 10, (5000, 4)).astype(np.float32).tofile(tmp_path / "noise.bin")
    command = [ground_program, SHIPPED / "ground.onnx", tmp_path / "noise.bin", tmp_path / "mask"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1 and "noise.bin: is not 64 rings" in result.stderr
