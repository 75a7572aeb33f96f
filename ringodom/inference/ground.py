"""Running a ground network on a matrix."""

import numpy as np

from ringodom.kernels import kernel
from ringodom.scan.encoder import DEPTH, HEIGHT, HEIGHT_SCALE, OFFSET, Matrix, live_rows

from .model import Model

TERMS = 5  # a cell's logit, and its slopes along the four offsets of `point_offsets`


def ground_logits(model: Model, matrix: Matrix, upside_down: bool = False) -> np.ndarray:
    """Each point's log-odds of being ground; −∞ for an invalid point.

    The network gives each cell a linear function of a point's offset from the cell's mean, so the points of a cell
    that straddles a kerb or a wheel are decided one by one, at the cost of a few multiplications.
    """
    rows = live_rows(matrix.channels, model.info.settings["row_multiple"], upside_down)
    terms = model.run({"matrix": matrix.channels.take(rows, axis=1)[None]})["terms"][0]
    present, first = np.unique(rows, return_index=True)
    table = np.zeros((matrix.sensor.beams, matrix.columns, TERMS), np.float32)
    table[present, :, : len(terms)] = terms.transpose(1, 2, 0)[first]
    return _evaluate(table.reshape(-1, TERMS), matrix.cells, point_offsets(matrix))


def point_offsets(matrix: Matrix) -> np.ndarray:
    """(N, 4): how far each point lies above, behind and to the left of its cell's mean, and its size off in depth."""
    channels = matrix.channels.reshape(len(matrix.channels), -1)
    means = np.stack([10 ** channels[DEPTH], channels[HEIGHT] * HEIGHT_SCALE, channels[OFFSET]], axis=1)
    return _offsets(*matrix.polar, matrix.cells, means, matrix.columns)


@kernel
def _offsets(
    turn: np.ndarray, depth: np.ndarray, height: np.ndarray, cells: np.ndarray, means: np.ndarray, columns: int
) -> np.ndarray:
    offsets, one = np.zeros((len(cells), TERMS - 1), np.float32), np.float32(1)
    for i in range(len(cells)):
        if cells[i] >= 0:
            cell, place = np.uint32(cells[i]), turn[i] * np.float32(columns)
            above, behind = (height[i] - means[cell, 1]) * np.float32(20), (depth[i] - means[cell, 0]) * np.float32(5)
            above, behind = above / (one + abs(above)), behind / (one + abs(behind))  # bounded, for wild points
            left = np.float32(2) * (place - np.floor(place) - np.float32(0.5) - means[cell, 2])
            offsets[i, 0], offsets[i, 1], offsets[i, 2], offsets[i, 3] = above, behind, left, abs(behind)
    return offsets


@kernel
def _evaluate(table: np.ndarray, cells: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    logits = np.full(len(cells), -np.inf, np.float32)
    for i in range(len(cells)):
        if cells[i] >= 0:
            cell = np.uint32(cells[i])
            logit = table[cell, 0]
            for term in range(TERMS - 1):
                logit += table[cell, term + 1] * offsets[i, term]
            logits[i] = logit
    return logits
