"""A faster way to run an exported `GroundUNet` on the CPU, with the same result.

Its graph begins with some eighty small operators that make features. Here one kernel does that, and ONNX Runtime runs
only the convolutions. Those fit any width, so each of two cores takes half of the turn, which scales where ONNX
Runtime's own threads do not.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ringodom.workers import start, usable_cores

from .ground_features import features_of, planes_of
from .model import Arrays, Model
from .onnx_file import part_between, read_nodes
from .session import Session

_NETWORK = "ringodom.models.ground.GroundUNet"
_MARGIN = 16  # columns that the network wraps round on each side
_STRIDE = 8  # of its coarsest level; a strip must start and end at a multiple of it
_LEFT_REACH, _RIGHT_REACH = 32, 24  # columns that its convolutions see, rounded up to the stride
_MIN_SHARED_ROWS = 32  # with fewer, waking the other core costs what it saves


def sped_up(model: Model, threads: int | None) -> Model:
    """Any other network is returned as it is."""
    network = model.info.origin.get("network")
    if model.cpu_file is None or not isinstance(network, dict) or network.get("_target_") != _NETWORK:
        return model
    content = model.cpu_file.read_bytes()
    nodes = read_nodes(content)
    first = next((node for node in nodes if node.operator == "Conv"), None)
    if first is None or nodes[-1].operator != "Slice":  # another tool has rewritten the graph
        return model
    ends = (first.inputs[0], nodes[-1].inputs[0])
    strips = min(threads or usable_cores(), 2)
    runner = _Runner(model.cpu_file, part_between(content, nodes, *ends), ends, strips)
    return replace(model, run=runner.run, cpu_file=None)


class _Runner:
    def __init__(self, path: Path, convolutions: bytes, ends: tuple[str, str], strips: int) -> None:
        # A session for each strip, so that its buffers stay in one core's cache.
        self._sessions = [Session(path, 1, "cpu", convolutions) for _ in range(strips)]
        self._input, self._output = ends

    def run(self, arrays: Arrays) -> Arrays:
        planes = planes_of(arrays["matrix"][0], _MARGIN)
        width = arrays["matrix"].shape[3] + 2 * _MARGIN
        if len(self._sessions) == 1 or width < 4 * _LEFT_REACH or planes.shape[1] < _MIN_SHARED_ROWS:
            return {"terms": self._terms(self._sessions[0], planes, 0, width)[..., _MARGIN:-_MARGIN].copy()}
        seam = (width + _STRIDE) // (2 * _STRIDE) * _STRIDE
        left_half = partial(self._terms, self._sessions[1], planes, 0, seam + _RIGHT_REACH)
        other_core = start(left_half, threads=2)
        right = self._terms(self._sessions[0], planes, seam - _LEFT_REACH, width)
        left = left_half() if other_core.cancel() else other_core.result()  # a busy core may not have begun
        return {"terms": np.concatenate([left[..., _MARGIN:seam], right[..., _LEFT_REACH:-_MARGIN]], axis=-1)}

    def _terms(self, session: Session, planes: np.ndarray, first: int, stop: int) -> np.ndarray:
        return session.run({self._input: features_of(planes, first, stop)[None]})[self._output]
