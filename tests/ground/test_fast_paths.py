"""The short cuts give what the whole graph and the whole formula do."""

import numpy as np
import onnxruntime
import pytest

from ringodom import GroundSegmenter
from ringodom.inference.ground_unet import sped_up
from ringodom.inference.model import SHIPPED, load_model
from ringodom.scan.encoder import encode
from ringodom.scan.profiles import PROFILES


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("rings", [slice(None), slice(None, None, 4)])
def test_the_cut_graph_gives_the_files_terms(scans, threads, rings):
    model = load_model("shipped/ground")
    matrix = encode(scans[0], PROFILES["kitti"], model.info.columns).channels[None, :, rings].copy()
    [expected] = onnxruntime.InferenceSession(SHIPPED / "ground.onnx").run(None, {"matrix": matrix})
    fast = sped_up(model, threads)
    assert fast is not model and np.allclose(fast.run({"matrix": matrix})["terms"], expected, atol=1e-3)


def test_another_network_is_run_whole():
    model = load_model("shipped/l05_deconv")
    assert sped_up(model, 2) is model


@pytest.mark.parametrize("threshold", [0.02, 0.5, 0.99])
def test_the_mask_is_the_probabilities_over_the_threshold(scans, threshold):
    mask = GroundSegmenter("kitti", threshold=threshold).segment(scans[0])
    probabilities = GroundSegmenter("kitti").probabilities(scans[0])
    clear = np.abs(probabilities - threshold) > 1e-6
    assert mask.any() and np.array_equal(mask[clear], probabilities[clear] > threshold)
