"""A 3 × 3 convolution in half the multiplications: Winograd's minimal filtering F(4, 3), down the columns.

Four rows of output depend on six rows of input. Six mixtures of those rows are each convolved along the row, with a
mixture of the filter's three rows, and the six results are mixed into the four rows. That is 6 · 3 products for four
pixels, in place of 4 · 9. The mixtures interpolate polynomials at 0, ±1, ±2 and ∞.
"""

from typing import Any

import numpy as np

from ringodom.jit.lanes import LANES, broadcast, load, maximum, multiply_add, store
from ringodom.kernels import allocation_free_kernel, inline

from .convolution import BAND, Image, clear_border, grouped, weighted_sums

_F = np.float32
_MIXTURES = BAND + 2
_FILTER_MIXTURES = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_BATCH_COLUMNS = 288  # narrow bands are laid end to end up to this length, so that few lanes idle


class WinogradConvolution:
    """As a `Convolution` of 3 × 3 with a stride of 1 and a ReLU."""

    def __init__(self, weights: np.ndarray, biases: np.ndarray) -> None:
        self._inputs = weights.shape[1]
        self._weights = np.stack([grouped(mixture @ weights) for mixture in _FILTER_MIXTURES])
        flat_biases = grouped(biases).ravel()
        self._biases = np.zeros((_MIXTURES, len(flat_biases)), np.float32)
        self._biases[1] = flat_biases  # that result goes into each of the four rows once
        self._output = Image(0, 0, 0)

    def __call__(self, image: Image) -> Image:
        if self._output.size != image.size:
            self._prepare(*image.size)
        output = self._output
        _, plane_rows, pitch = output.planes.shape
        rows = image.size[0]
        _convolve(image.flat, output.flat, rows, plane_rows, pitch, self._weights, self._biases, *self._scratch)
        clear_border(output.planes, rows)
        return output

    def _prepare(self, rows: int, columns: int) -> None:
        outputs = self._biases.shape[1]
        self._output = Image(outputs, rows, columns)
        bands = max(_BATCH_COLUMNS // (columns + 1), 1)
        length = (bands * (columns + 1) // LANES + 3) * LANES  # with room for the lanes that run on past the end
        offsets = (length * np.arange(self._inputs)[:, None] + np.arange(3)).ravel()
        mixed = np.zeros((_MIXTURES, self._inputs * length), np.float32)
        results = np.zeros((_MIXTURES, outputs * length), np.float32)
        self._scratch: tuple[Any, ...] = (bands, length, offsets, mixed, results)


@allocation_free_kernel
def _convolve(
    source: np.ndarray,
    output: np.ndarray,
    rows: int,
    plane_rows: int,
    pitch: int,
    weights: np.ndarray,
    biases: np.ndarray,
    batch_bands: int,
    length: int,
    offsets: np.ndarray,
    mixed: np.ndarray,
    results: np.ndarray,
) -> None:
    """`mixed` and `results` hold, for each mixture, a stretch of `length` for each channel."""
    for first_row in range(0, rows, BAND * batch_bands):
        bands = min(batch_bands, (rows - first_row + BAND - 1) // BAND)
        for channel in range(mixed.shape[1] // length):
            for band in range(bands):
                row_above = channel * plane_rows + first_row + BAND * band
                _mix_inputs(source[row_above * pitch :], pitch, mixed, channel * length + band * pitch)
        for k in range(_MIXTURES):
            weighted_sums(mixed[k], offsets, bands * pitch, weights[k], biases[k], _F(-np.inf), results[k], length)
        for channel in range(results.shape[1] // length):
            for band in range(bands):
                row = channel * plane_rows + first_row + BAND * band + 1
                _mix_results(results, channel * length + band * pitch, pitch, output[row * pitch + 1 :])


@allocation_free_kernel
def _mix_inputs(source: np.ndarray, pitch: int, mixed: np.ndarray, start: int) -> None:
    """From the first six rows of `source`, with the border on both sides."""
    for i in range(0, pitch + 1, LANES):
        row_0 = load(source, i)
        row_1 = load(source, i + pitch)
        row_2 = load(source, i + 2 * pitch)
        row_3 = load(source, i + 3 * pitch)
        row_4 = load(source, i + 4 * pitch)
        row_5 = load(source, i + 5 * pitch)
        store(mixed[0], start + i, _plus(_plus(row_4, -5, row_2), 4, row_0))
        even = _plus(row_4, -4, row_2)
        odd = _plus(row_3, -4, row_1)
        store(mixed[1], start + i, _plus(even, 1, odd))
        store(mixed[2], start + i, _plus(even, -1, odd))
        even = _plus(row_4, -1, row_2)
        odd = _plus(row_3, -1, row_1)
        store(mixed[3], start + i, _plus(even, 2, odd))
        store(mixed[4], start + i, _plus(even, -2, odd))
        store(mixed[5], start + i, _plus(_plus(row_5, -5, row_3), 4, row_1))


@allocation_free_kernel
def _mix_results(results: np.ndarray, start: int, pitch: int, output: np.ndarray) -> None:
    """Into the first four rows of `output`. From right to left, since the last lanes run on into the next row."""
    zero = broadcast(_F(0))
    for i in range((pitch - 1) // LANES * LANES, -1, -LANES):
        at_one = load(results[1], start + i)
        at_minus_one = load(results[2], start + i)
        at_two = load(results[3], start + i)
        at_minus_two = load(results[4], start + i)
        even_one = _plus(at_one, 1, at_minus_one)
        odd_one = _plus(at_one, -1, at_minus_one)
        even_two = _plus(at_two, 1, at_minus_two)
        odd_two = _plus(at_two, -1, at_minus_two)
        at_zero = load(results[0], start + i)
        at_infinity = load(results[5], start + i)
        store(output, i, maximum(_plus(_plus(even_one, 1, even_two), 1, at_zero), zero))
        store(output, i + pitch, maximum(_plus(odd_one, 2, odd_two), zero))
        store(output, i + 2 * pitch, maximum(_plus(even_one, 4, even_two), zero))
        store(output, i + 3 * pitch, maximum(_plus(_plus(odd_one, 8, odd_two), 1, at_infinity), zero))


@inline
def _plus(a: Any, factor: int, b: Any) -> Any:
    """a + factor · b"""
    return multiply_add(broadcast(_F(factor)), b, a)
