"""The features that a `GroundUNet` makes of its matrix, as `models/ground.py` defines them."""

import numpy as np

from ringodom.kernels import allocation_free_kernel
from ringodom.scan.encoder import DEPTH, HEIGHT, HEIGHT_SCALE, HIT, INTENSITY, OFFSET

_F = np.float32
_FEATURES = 20
_DISTANCE = OFFSET  # the features do not use the offsets, so that plane holds the horizontal distance in metres
_METRES = _F(HEIGHT_SCALE)  # in a unit of the height plane
_FLOOR_ROWS = 16  # a cell's floor is the lowest point in this many rows, from its own down
_FLOOR_REACH = 4  # columns on each side, for the wide floor
_EMPTY_LIFT = _F(10 / HEIGHT_SCALE)  # keeps cells without a hit from being the floor
_GROUND = _F(-1.7 / HEIGHT_SCALE)


def planes_of(matrix: np.ndarray, margin: int) -> np.ndarray:
    """The matrix wrapped by `margin` columns. One more on each side holds the wrapped image's other end."""
    left = matrix[..., -margin:]
    right = matrix[..., :margin]
    planes = np.concatenate([right[..., -1:], left, matrix, right, left[..., :1]], axis=-1)
    np.exp(planes[DEPTH] * _F(np.log(10)), out=planes[_DISTANCE])
    return planes


def features_of(planes: np.ndarray, first: int, stop: int) -> np.ndarray:
    """(20, rows, columns), for the wrapped image's columns from `first` to `stop`."""
    features = np.empty((_FEATURES, planes.shape[1], stop - first), np.float32)
    _fill_features(planes, first + 1, np.empty((3, planes.shape[2] + 2 * _FLOOR_REACH), np.float32), features)
    return features


@allocation_free_kernel
def _fill_features(planes: np.ndarray, first: int, scratch: np.ndarray, features: np.ndarray) -> None:
    """Each helper runs along one row, and as far as its output is long, so that it vectorises."""
    last_row = planes.shape[1] - 1
    for row in range(last_row + 1):
        below = min(row + 1, last_row)
        far_below = min(row + 3, last_row)
        height = planes[HEIGHT, row, first:]
        distance = planes[_DISTANCE, row, first:]
        log_depth = planes[DEPTH, row, first:]
        _copy(log_depth, features[0, row])
        _copy(height, features[1, row])
        _copy(planes[INTENSITY, row, first:], features[2, row])
        _copy(planes[HIT, row, first:], features[3, row])
        _elevation(height, distance, features[4, row])

        _fill(_GROUND, scratch[0])
        _floors(planes, row, first, scratch[1], scratch[2, : features.shape[2]])
        _step(height, scratch[0], _METRES, features[5, row])
        _step(height, scratch[1, first + _FLOOR_REACH :], _F(4) * _METRES, features[6, row])
        _step(height, scratch[2], _F(2) * _METRES, features[7, row])
        _step(height, planes[HEIGHT, far_below, first:], _F(3) * _METRES, features[8, row])
        _step(distance, planes[_DISTANCE, far_below, first:], _F(1), features[9, row])

        height_below = planes[HEIGHT, below, first:]
        _direction(
            height, height_below, distance, planes[_DISTANCE, below, first:], features[10, row], features[11, row]
        )
        _step(height, height_below, _F(10) * _METRES, features[12, row])
        for k in range(3):
            _copy(features[10 + k, max(row - 1, 0)], features[13 + k, row])

        for k in range(2):  # from this column to the next, and from the one before to this
            heights = planes[HEIGHT, row, first - k :]
            log_depths = planes[DEPTH, row, first - k :]
            _step(heights, heights[1:], _F(20) * _METRES, features[16 + 2 * k, row])
            _step(log_depths, log_depths[1:], _F(100), features[17 + 2 * k, row])


@allocation_free_kernel
def _floors(planes: np.ndarray, row: int, first: int, floor: np.ndarray, wide: np.ndarray) -> None:
    """`floor` gets the planes' whole width, shifted by _FLOOR_REACH, and `wide` the columns from `first` on."""
    _fill(_F(np.inf), floor)
    width = planes.shape[2] - 2
    inner = floor[_FLOOR_REACH + 1 :]
    for other in range(row, min(row + _FLOOR_ROWS, planes.shape[1])):
        height = planes[HEIGHT, other, 1:]
        hit = planes[HIT, other, 1:]
        for i in range(width):
            lifted = height[i] + _EMPTY_LIFT * (_F(1) - hit[i])
            inner[i] = lifted if lifted < inner[i] else inner[i]
    _fill(_F(np.inf), wide)
    for shift in range(2 * _FLOOR_REACH + 1):
        shifted = floor[first + shift :]
        for i in range(len(wide)):
            wide[i] = shifted[i] if shifted[i] < wide[i] else wide[i]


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


@allocation_free_kernel
def _fill(value: np.float32, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = value
