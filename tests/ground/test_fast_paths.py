"""The short cuts give what the whole graph and the whole formula do."""

from dataclasses import replace

import numpy as np
import onnx
import onnxruntime
import pytest
from scipy.signal import correlate

from ringodom import GroundSegmenter
from ringodom.inference.convolution import Convolution, Image
from ringodom.inference.ground_unet import sped_up
from ringodom.inference.model import METADATA_KEY, SHIPPED, load_model
from ringodom.inference.winograd import WinogradConvolution
from ringodom.scan.encoder import encode
from ringodom.scan.profiles import PROFILES


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("rings", [slice(None), slice(None, None, 4)])
def test_the_kernels_give_the_files_terms(scans, threads, rings):
    model = load_model("shipped/ground")
    matrix = encode(scans[0], PROFILES["kitti"], model.info.columns).channels[None, :, rings].copy()
    [expected] = onnxruntime.InferenceSession(SHIPPED / "ground.onnx").run(None, {"matrix": matrix})
    fast = sped_up(model, threads)
    assert fast is not model and np.allclose(fast.run({"matrix": matrix})["terms"], expected, atol=1e-3)


@pytest.mark.parametrize(("size", "stride", "winograd"), [(1, 1, False), (3, 1, False), (3, 2, False), (3, 1, True)])
def test_a_layer_is_a_correlation_whatever_sizes_it_has_seen(size, stride, winograd):
    random = np.random.default_rng(0)
    weights = random.normal(size=(5, 3, size, size))
    biases = random.normal(size=5)
    layer = WinogradConvolution(weights, biases) if winograd else Convolution(weights, biases, stride)
    for rows, columns in [(2, 5), (2, 5), (7, 15), (5, 16), (9, 31), (37, 33), (3, 143), (6, 300), (2, 5)]:
        image = Image(3, stride * rows, stride * columns)
        image.pixels[:] = random.normal(size=image.pixels.shape)
        padded = np.pad(image.pixels.astype(float), [(0, 0), (size // 2,) * 2, (size // 2,) * 2])
        sums = np.concatenate([correlate(padded, kernel, "valid") for kernel in weights])[:, ::stride, ::stride]
        result = layer(image)
        assert np.allclose(result.pixels[:5], np.maximum(sums + biases[:, None, None], 0), atol=1e-4)
        assert np.count_nonzero(result.planes) == np.count_nonzero(result.pixels)  # the next layer needs the border


def test_the_kernels_give_pytorchs_terms_for_other_widths(scans, tmp_path):
    torch = pytest.importorskip("torch")
    from ringodom.models.ground import GroundUNet
    from ringodom.training.export import _trace

    torch.manual_seed(0)
    network = GroundUNet(widths=(3, 6, 9, 10))
    matrix = encode(scans[0], PROFILES["kitti"], 232).channels[None, :, :40].copy()
    network(torch.from_numpy(matrix))  # so that batch normalisation has statistics
    graph = _trace(network.eval(), {"matrix": matrix})
    info = replace(load_model("shipped/ground").info, columns=matrix.shape[3])
    graph.metadata_props.add(key=METADATA_KEY, value=info.to_json())
    onnx.save(graph, tmp_path / "ground.onnx")
    model = load_model(tmp_path / "ground.onnx")
    fast = sped_up(model, 2)
    expected = network(torch.from_numpy(matrix)).detach().numpy()
    assert fast is not model and np.allclose(fast.run({"matrix": matrix})["terms"], expected, atol=1e-4)


def another_activation(nodes):
    next(node for node in nodes if node.op_type == "Relu").op_type = "Tanh"


def another_feature(nodes):
    next(node for node in nodes if node.op_type == "Sqrt").op_type = "Abs"


def a_dilated_convolution(nodes):
    for attribute in [node for node in nodes if node.op_type == "Conv"][-2].attribute:
        if attribute.name in ("dilations", "pads"):
            attribute.ints[:] = [2] * len(attribute.ints)


@pytest.mark.parametrize("edit", [another_activation, another_feature, a_dilated_convolution])
def test_an_edited_network_is_run_whole(edit, tmp_path):
    graph = onnx.load(SHIPPED / "ground.onnx")
    edit(graph.graph.node)
    onnx.save(graph, tmp_path / "ground.onnx")
    model = load_model(tmp_path / "ground.onnx")
    assert sped_up(model, 2) is model


def test_another_network_is_run_whole():
    model = load_model("shipped/l05_deconv")
    assert sped_up(model, 2) is model


@pytest.mark.parametrize("threshold", [0.02, 0.5, 0.99])
def test_the_mask_is_the_probabilities_over_the_threshold(scans, threshold):
    mask = GroundSegmenter("kitti", threshold=threshold).segment(scans[0])
    probabilities = GroundSegmenter("kitti").probabilities(scans[0])
    clear = np.abs(probabilities - threshold) > 1e-6
    assert mask.any() and np.array_equal(mask[clear], probabilities[clear] > threshold)
