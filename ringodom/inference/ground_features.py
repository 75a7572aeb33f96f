"""The features that a `GroundUNet` makes of its matrix, as `models/ground.py` defines them."""

import numpy as np

from ringodom.jit.lanes import LANES, load, maximum, store
from ringodom.kernels import allocation_free_kernel, kernel
from ringodom.scan.encoder import CHANNELS, DEPTH, HEIGHT, HEIGHT_SCALE, HIT, INTENSITY, OFFSET

from .convolution import Convolution, Image, clear_border, weighted_sums

FEATURES = 20
_F = np.float32
_DISTANCE = OFFSET  # the features do not use the offsets, so that plane holds the horizontal distance in metres
_FLOOR = len(CHANNELS)  # two more planes
_WIDE_FLOOR = _FLOOR + 1
_METRES = _F(HEIGHT_SCALE)  # in a unit of the height plane
_FLOOR_ROWS = 16  # a cell's floor is the lowest point in this many rows, from its own down
_FLOOR_REACH = 4  # columns on each side, for the wide floor
_EMPTY_LIFT = _F(10 / HEIGHT_SCALE)  # keeps cells without a hit from being the floor
_GROUND = _F(-1.7 / HEIGHT_SCALE)


def planes_of(matrix: np.ndarray, margin: int) -> np.ndarray:
    """The matrix wrapped by `margin` columns, with its floors. One more column on each side holds the other end."""
    channels, rows, columns = matrix.shape
    planes = np.empty((channels + 2, rows, columns + 2 * margin + 2), np.float32)
    left = matrix[..., -margin:]
    right = matrix[..., :margin]
    np.concatenate([right[..., -1:], left, matrix, right, left[..., :1]], axis=-1, out=planes[:channels])
    np.exp(planes[DEPTH] * _F(np.log(10)), out=planes[_DISTANCE])
    _fill_floors(planes)
    return planes


class Stem:
    """The features, and the network's first two layers, which look at one cell each.

    They run row by row, so that the features never leave the processor's fastest cache.
    """

    def __init__(self, first: Convolution, second: Convolution) -> None:
        self._layers = (first.weights, first.biases, second.weights, second.biases)
        self._output = Image(0, 0, 0)

    def __call__(self, planes: np.ndarray, first: int, stop: int) -> Image:
        """For the wrapped image's columns from `first` to `stop`. The next call writes the same image anew."""
        _, hidden_biases, _, biases = self._layers
        size = (planes.shape[1], stop - first)
        if self._output.size != size:
            self._output = Image(len(biases), *size)
            length = size[1] + LANES  # a row is summed on to a whole number of lanes
            self._features = np.zeros((FEATURES, length), np.float32)
            self._hidden = np.zeros((len(hidden_biases), length), np.float32)
        _fill_stem(planes, first + 1, self._features, self._hidden, *self._layers, self._output.planes)
        clear_border(self._output.planes, size[0])
        return self._output


@kernel
def _fill_stem(
    planes: np.ndarray,
    first: int,
    features: np.ndarray,
    hidden: np.ndarray,
    hidden_weights: np.ndarray,
    hidden_biases: np.ndarray,
    weights: np.ndarray,
    biases: np.ndarray,
    output: np.ndarray,
) -> None:
    _, plane_rows, pitch = output.shape
    columns = pitch - 1
    length = features.shape[1]
    offsets = np.empty(max(len(features), len(hidden)), np.int64)
    for channel in range(len(offsets)):
        offsets[channel] = channel * length
    usual_ground = np.full(columns, _GROUND, np.float32)
    flat_hidden = hidden.reshape(-1)
    for row in range(planes.shape[1]):
        _fill_features(planes, row, first, columns, usual_ground, features)
        weighted_sums(features.reshape(-1), offsets, columns, hidden_weights, hidden_biases, _F(0), flat_hidden, length)
        pixels = output.reshape(-1)[(row + 1) * pitch + 1 :]
        weighted_sums(flat_hidden, offsets, columns, weights, biases, _F(0), pixels, plane_rows * pitch)


@allocation_free_kernel
def _fill_features(
    planes: np.ndarray, row: int, first: int, columns: int, usual_ground: np.ndarray, features: np.ndarray
) -> None:
    """One row's features, in place of those of the row above.

    Each helper runs as far as its output is long, so that it vectorises.
    """
    last_row = planes.shape[1] - 1
    below = min(row + 1, last_row)
    far_below = min(row + 3, last_row)
    height = planes[HEIGHT, row, first:]
    distance = planes[_DISTANCE, row, first:]
    _copy(planes[DEPTH, row, first:], features[0, :columns])
    _copy(height, features[1, :columns])
    _copy(planes[INTENSITY, row, first:], features[2, :columns])
    _copy(planes[HIT, row, first:], features[3, :columns])
    _elevation(height, distance, features[4, :columns])

    _step(height, usual_ground, _METRES, features[5, :columns])
    _step(height, planes[_FLOOR, row, first:], _F(4) * _METRES, features[6, :columns])
    _step(height, planes[_WIDE_FLOOR, row, first:], _F(2) * _METRES, features[7, :columns])
    _step(height, planes[HEIGHT, far_below, first:], _F(3) * _METRES, features[8, :columns])
    _step(distance, planes[_DISTANCE, far_below, first:], _F(1), features[9, :columns])

    for k in range(3):  # from the ring above to this one
        _copy(features[10 + k], features[13 + k, :columns])
    height_below = planes[HEIGHT, below, first:]
    distance_below = planes[_DISTANCE, below, first:]
    _direction(height, height_below, distance, distance_below, features[10, :columns], features[11, :columns])
    _step(height, height_below, _F(10) * _METRES, features[12, :columns])
    if row == 0:  # it has no ring above
        for k in range(3):
            _copy(features[10 + k], features[13 + k, :columns])

    for k in range(2):  # from this column to the next, and from the one before to this
        heights = planes[HEIGHT, row, first - k :]
        log_depths = planes[DEPTH, row, first - k :]
        _step(heights, heights[1:], _F(20) * _METRES, features[16 + 2 * k, :columns])
        _step(log_depths, log_depths[1:], _F(100), features[17 + 2 * k, :columns])


@kernel
def _fill_floors(planes: np.ndarray) -> None:
    """A floor is a running minimum, which is taken here as the maximum of the depths below the sensor."""
    _, rows, width = planes.shape
    pitch = width + LANES
    drops = np.full((rows + _FLOOR_ROWS) * pitch, -np.inf, np.float32)
    for row in range(rows):
        height = planes[HEIGHT, row, 1:-1]  # the outermost columns are no part of the image
        hit = planes[HIT, row, 1:-1]
        drop = drops[row * pitch + 1 :]
        for i in range(len(height)):
            drop[i] = -height[i] - _EMPTY_LIFT * (_F(1) - hit[i])

    floor = np.full(pitch + 2 * _FLOOR_REACH, -np.inf, np.float32)
    wide = np.empty(pitch, np.float32)
    for row in range(rows):
        _running_maximum(drops[row * pitch :], pitch, _FLOOR_ROWS, width, floor[_FLOOR_REACH:])
        _running_maximum(floor, 1, 2 * _FLOOR_REACH + 1, width, wide)
        _negate(floor[_FLOOR_REACH:], planes[_FLOOR, row])
        _negate(wide, planes[_WIDE_FLOOR, row])


@allocation_free_kernel
def _running_maximum(values: np.ndarray, stride: int, window: int, count: int, out: np.ndarray) -> None:
    for i in range(0, count, LANES):
        largest = load(values, i)
        for k in range(1, window):
            largest = maximum(largest, load(values, i + k * stride))
        store(out, i, largest)


@allocation_free_kernel
def _negate(values: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = -values[i]


@allocation_free_kernel
def _step(a: np.ndarray, b: np.ndarray, gain: np.float32, out: np.ndarray) -> None:
    for i in range(len(out)):
        step = gain * (a[i] - b[i])
        out[i] = step / (_F(1) + abs(step))


@allocation_free_kernel
def _direction(
    height: np.ndarray,
    other_height: np.ndarray,
    distance: np.ndarray,
    other_distance: np.ndarray,
    sine: np.ndarray,
    cosine: np.ndarray,
) -> None:
    for i in range(len(sine)):
        rise = _METRES * (height[i] - other_height[i])
        run = distance[i] - other_distance[i]
        length = np.sqrt(rise * rise + run * run + _F(1e-4))
        sine[i] = rise / length
        cosine[i] = run / length


@allocation_free_kernel
def _elevation(height: np.ndarray, distance: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = _METRES * height[i] / distance[i]


@allocation_free_kernel
def _copy(values: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = values[i]
