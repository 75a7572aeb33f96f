"""Running a ground network on a matrix."""

import numpy as np

from ringodom.kernels import allocation_free_kernel, inline, kernel
from ringodom.scan.encoder import DEPTH, HEIGHT, OFFSET, Matrix, live_rows

from .model import Model

_F = np.float32
_ROW_REACH = 4  # cells on each side in which a hidden point looks for its surface
_COLUMN_REACH = 4
_HEIGHT_WEIGHT = _F(6)  # ground differs from the rest by height, so that counts for more than distance across
TERMS = 5  # a cell's logit, and its slopes along the four offsets of `point_offsets`


def ground_logits(
    model: Model, matrix: Matrix, upside_down: bool = False, threshold: float | None = None
) -> np.ndarray:
    """Each point's log-odds of being ground; −∞ for an invalid point.

    The network gives each cell a linear function of a point's offset from the cell's mean, so the points of a cell
    that straddles a kerb or a wheel are decided one by one, at the cost of a few multiplications.

    With a `threshold`, only a logit's side of it is right: a cell whose slopes cannot carry any point across it gives
    its own logit to all of them. That spares the multiplications for nine points in ten.
    """
    rows = live_rows(matrix.channels, model.info.settings["row_multiple"], upside_down)
    same = np.array_equal(rows, np.arange(matrix.sensor.beams))
    terms = model.run({"matrix": (matrix.channels if same else matrix.channels.take(rows, axis=1))[None]})["terms"][0]
    table = terms.reshape(TERMS, -1) if same and len(terms) == TERMS else _by_cell(terms, rows, matrix.sensor.beams)
    means = _means(matrix)
    cells = _answering_cells(matrix, means)
    settled = _settled_logits(table, _F(np.nan if threshold is None else threshold))
    logits = np.empty(len(cells), np.float32)
    _evaluate(table, settled, *matrix.polar, cells, means, matrix.columns, logits)
    return logits


def point_offsets(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """The cell that answers for each point, and (N, 4) offsets: how far the point lies above, behind and to the left
    of that cell's mean, and how far off it is in depth either way."""
    means = _means(matrix)
    cells = _answering_cells(matrix, means)
    return cells, _offsets(*matrix.polar, cells, means, matrix.columns)


def _answering_cells(matrix: Matrix, means: np.ndarray) -> np.ndarray:
    """A point's own cell; but for one that is hidden in its own, the cell nearby whose surface is nearest to it."""
    if matrix.sensor.has_rings:
        return matrix.cells
    return _nearest_cells(*matrix.polar, matrix.cells, means, matrix.hit)


@kernel
def _nearest_cells(
    turn: np.ndarray, depth: np.ndarray, height: np.ndarray, cells: np.ndarray, means: np.ndarray, hit: np.ndarray
) -> np.ndarray:
    rows, columns = hit.shape
    result = cells.copy()
    for i, cell in enumerate(cells):
        if cell < 0 or abs(depth[i] - means[DEPTH, cell]) < _F(0.1) + _F(0.015) * depth[i]:
            continue
        row = cell // columns
        column = cell % columns
        column_width = depth[i] * _F(2 * np.pi / columns)
        least = _F(np.inf)
        for other_row in range(max(row - _ROW_REACH, 0), min(row + _ROW_REACH + 1, rows)):
            for step in range(-_COLUMN_REACH, _COLUMN_REACH + 1):
                other_column = column + step
                other_column += columns if other_column < 0 else -columns if other_column >= columns else 0
                if hit[other_row, other_column]:
                    other = other_row * columns + other_column
                    rise = _HEIGHT_WEIGHT * (height[i] - means[HEIGHT, other])
                    square = (depth[i] - means[DEPTH, other]) ** 2 + rise * rise + (_F(step) * column_width) ** 2
                    if square < least:
                        least = square
                        result[i] = other
    return result


def _means(matrix: Matrix) -> np.ndarray:
    """(channels, cells)"""
    return matrix.means.reshape(len(matrix.means), -1)


def _by_cell(terms: np.ndarray, rows: np.ndarray, beams: int) -> np.ndarray:
    """The terms in the matrix's own rows, without the repeats of the last one."""
    count = int(np.argmax(rows == rows[-1])) + 1
    table = np.zeros((TERMS, beams, terms.shape[2]), np.float32)
    table[: len(terms), rows[:count]] = terms[:, :count]
    return table.reshape(TERMS, -1)


@inline
def _offset(place: np.float32, depth: np.float32, height: np.float32, means: np.ndarray, cell: np.uint32) -> tuple:
    above = (height - means[HEIGHT, cell]) * _F(20)
    behind = (depth - means[DEPTH, cell]) * _F(5)
    above = above / (_F(1) + abs(above))  # bounded, for wild points
    behind = behind / (_F(1) + abs(behind))
    return above, behind, _F(2) * (place - np.floor(place) - _F(0.5) - means[OFFSET, cell]), abs(behind)


@kernel
def _offsets(
    turn: np.ndarray, depth: np.ndarray, height: np.ndarray, cells: np.ndarray, means: np.ndarray, columns: int
) -> np.ndarray:
    offsets = np.zeros((len(cells), TERMS - 1), np.float32)
    for i in range(len(cells)):
        if cells[i] >= 0:
            a, b, c, d = _offset(turn[i] * _F(columns), depth[i], height[i], means, np.uint32(cells[i]))
            offsets[i, 0], offsets[i, 1], offsets[i, 2], offsets[i, 3] = a, b, c, d
    return offsets


@kernel
def _settled_logits(table: np.ndarray, threshold: np.float32) -> np.ndarray:
    """Each cell's logit, or NaN if an offset could carry a point across the threshold. Then −∞, for the cell −1."""
    settled = np.empty(table.shape[1] + 1, np.float32)
    for cell in range(table.shape[1]):
        reach = abs(table[1, cell]) + abs(table[2, cell]) + _F(2) * abs(table[3, cell]) + abs(table[4, cell])
        settled[cell] = table[0, cell] if abs(table[0, cell] - threshold) > reach else _F(np.nan)
    settled[-1] = -np.inf
    return settled


@allocation_free_kernel
def _evaluate(
    table: np.ndarray,
    settled: np.ndarray,
    turn: np.ndarray,
    depth: np.ndarray,
    height: np.ndarray,
    cells: np.ndarray,
    means: np.ndarray,
    columns: int,
    logits: np.ndarray,
) -> None:
    for i in range(len(cells)):
        logit = settled[cells[i]]
        if np.isnan(logit):
            cell = np.uint32(cells[i])
            a, b, c, d = _offset(turn[i] * _F(columns), depth[i], height[i], means, cell)
            logit = table[0, cell] + a * table[1, cell] + b * table[2, cell] + c * table[3, cell] + d * table[4, cell]
        logits[i] = logit
