"""A faster way to run an exported `GroundUNet` on the CPU, with the same result.

The network is thin, so ONNX Runtime spends much of its time on the eighty small operators that make features, and on
moving images between layers. Here kernels run it, with the file's weights. The convolutions fit any width, so each of
two cores takes half of the turn.
"""

import math
from dataclasses import replace
from functools import partial
from threading import Lock

import numpy as np

from ringodom.scan.encoder import CHANNELS, HEIGHT, HIT
from ringodom.workers import start, usable_cores

from .convolution import Convolution, add_doubled
from .ground import TERMS
from .ground_features import FEATURES, Stem, planes_of
from .model import SHIPPED, Arrays, Model
from .onnx_file import read_nodes, read_weights
from .winograd import WinogradConvolution

_NETWORK = "ringodom.models.ground.GroundUNet"
_LEVELS = 3  # below the one of full size
_DOWN = ["Conv", "Relu", "Conv", "Relu"]
_UP = ["Conv", "Resize", "Add", "Conv", "Relu"]
_OPERATORS = [*_DOWN * (1 + _LEVELS), *_UP * _LEVELS, "Conv", "Mul", "Slice"]  # those that follow the features
_SIZES = [1, 1, *[3, 3] * _LEVELS, *[1, 3] * _LEVELS, 1]  # of the convolutions among them
_HEAD_GAIN = 2
_MARGIN = 16  # columns that the network wraps round on each side
_STRIDE = 2**_LEVELS  # a strip must start and end at a multiple of it
_LEFT_REACH, _RIGHT_REACH = 32, 24  # columns that its convolutions see, rounded up to the stride
_MIN_SHARED_ROWS = 32  # with fewer, waking the other core costs what it saves
_ROUNDING = 1e-4  # of the largest term: by how much the kernels may differ from ONNX Runtime

Layer = tuple[np.ndarray, np.ndarray]  # a convolution's weights and biases


def sped_up(model: Model, threads: int | None) -> Model:
    """Any other network is returned as it is."""
    network = model.info.origin.get("network")
    if model.cpu_file is None or not isinstance(network, dict) or network.get("_target_") != _NETWORK:
        return model
    if model.info.columns % _STRIDE or model.info.settings.get("row_multiple") != _STRIDE:  # kernels check no bounds
        return model
    layers = _read_layers(model.cpu_file.read_bytes())
    if layers is None:
        return model
    runner = _Runner(layers, strips=min(threads or usable_cores(), 2))
    fast = replace(model, run=runner.run, cpu_file=None)
    is_shipped = model.cpu_file.parent == SHIPPED  # tests compare that one, so it needs no ONNX Runtime session
    return fast if is_shipped or _agree(model, fast) else model


def _agree(model: Model, other: Model) -> bool:
    """On a random matrix. A class that was edited keeps its name, and may keep its operators, but have other features,
    dilations or gains than the kernels have."""
    rows = _STRIDE * max(math.ceil(model.info.sensor.beams / _STRIDE), 2)
    matrix = np.random.default_rng(0).random((len(CHANNELS), rows, model.info.columns), np.float32)
    matrix[HEIGHT] -= 1  # below the sensor
    matrix[HIT] = matrix[HIT].round()
    expected, terms = (each.run({"matrix": matrix[None]})["terms"] for each in (model, other))
    return terms.shape == expected.shape and bool(np.abs(terms - expected).max() <= _ROUNDING * np.abs(expected).max())


def _read_layers(content: bytes) -> list[Layer] | None:
    """In the order in which they run. None if another tool has rewritten the graph."""
    nodes = [node for node in read_nodes(content) if node.operator != "Constant"][-len(_OPERATORS) :]
    if [node.operator for node in nodes] != _OPERATORS:
        return None
    layers = []
    channels = FEATURES
    try:
        stored = read_weights(content)
        for node, size in zip((node for node in nodes if node.operator == "Conv"), _SIZES, strict=True):
            weights, biases = (stored[name] for name in node.inputs[1:])
            layers.append((weights.reshape(len(biases), channels, size, size), biases))
            channels = len(biases)
    except (KeyError, ValueError):
        return None
    widths = [len(biases) for _, biases in layers]
    skips = widths[1 : 2 * _LEVELS : 2]
    narrowed = widths[2 * _LEVELS + 2 : -1 : 2]
    return layers if narrowed == skips[::-1] and widths[-1] == TERMS else None


class _UNet:
    """`GroundUNet.on_strip` of `models/ground.py`."""

    def __init__(self, layers: list[Layer]) -> None:
        rest = iter(layers)
        self._stem = Stem(Convolution(*next(rest)), Convolution(*next(rest)))
        self._down = [(Convolution(*next(rest), stride=2), WinogradConvolution(*next(rest))) for _ in range(_LEVELS)]
        self._up = [(Convolution(*next(rest), relu=False), WinogradConvolution(*next(rest))) for _ in range(_LEVELS)]
        weights, biases = next(rest)
        self._head = Convolution(_HEAD_GAIN * weights, _HEAD_GAIN * biases, relu=False)

    def terms(self, planes: np.ndarray, first: int, stop: int) -> np.ndarray:
        """(TERMS, rows, columns), for the wrapped image's columns from `first` to `stop`; good until the next call."""
        levels = [self._stem(planes, first, stop)]
        for halve, convolve in self._down:
            levels.append(convolve(halve(levels[-1])))
        image = levels.pop()
        for narrow, convolve in self._up:
            image = convolve(add_doubled(narrow(image), levels.pop()))
        return self._head(image).pixels[:TERMS]


class _Runner:
    def __init__(self, layers: list[Layer], strips: int) -> None:
        self._networks = [_UNet(layers) for _ in range(strips)]
        self._lock = Lock()  # the networks keep their images between calls

    def run(self, arrays: Arrays) -> Arrays:
        with self._lock:
            return {"terms": self._terms(arrays["matrix"][0])[None]}

    def _terms(self, matrix: np.ndarray) -> np.ndarray:
        planes = planes_of(matrix, _MARGIN)
        width = matrix.shape[2] + 2 * _MARGIN
        if len(self._networks) == 1 or width < 4 * _LEFT_REACH or planes.shape[1] < _MIN_SHARED_ROWS:
            return self._networks[0].terms(planes, 0, width)[..., _MARGIN:-_MARGIN].copy()
        seam = (width + _STRIDE) // (2 * _STRIDE) * _STRIDE
        left_half = partial(self._networks[1].terms, planes, 0, seam + _RIGHT_REACH)
        other_core = start(left_half, threads=2)
        right = self._networks[0].terms(planes, seam - _LEFT_REACH, width)
        left = left_half() if other_core.cancel() else other_core.result()  # a busy core may not have begun
        return np.concatenate([left[..., _MARGIN:seam], right[..., _LEFT_REACH:-_MARGIN]], axis=-1)
