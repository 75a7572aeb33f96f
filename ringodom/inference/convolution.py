"""The layers of a small convolutional network, as kernels.

An image's channels are flat planes with a border of zeros. A pixel's neighbour then lies a fixed offset away, so a
convolution is a weighted sum of shifted planes, and runs along a whole plane without regard to rows.
"""

import numpy as np

from ringodom.jit.lanes import LANES, broadcast, load, maximum, multiply_add, store
from ringodom.kernels import allocation_free_kernel

BAND = 4  # rows that a Winograd convolution makes together
_GROUP = 4  # output channels that are summed together, so that each input is loaded once for all of them


class Image:
    """One column of zeros serves as the border of both the row before it and the row after it."""

    def __init__(self, channels: int, rows: int, columns: int) -> None:
        pitch = columns + 1
        spare_rows = -rows % BAND + 1 + LANES // pitch  # kernels run on to a whole number of bands and lanes
        self.planes = np.zeros((channels, rows + 2 + spare_rows, pitch), np.float32)
        self.flat = self.planes.reshape(-1)
        self.pixels = self.planes[:, 1 : rows + 1, 1:]
        self.size = (rows, columns)


class Convolution:
    """`weights` are (outputs, inputs, 1, 1) or (outputs, inputs, 3, 3), and the stride is 1 or 2.

    It keeps the image that it returns and writes it anew at the next call, so it serves one thread.
    """

    def __init__(self, weights: np.ndarray, biases: np.ndarray, stride: int = 1, relu: bool = True) -> None:
        self._inputs = weights.shape[1]
        self._reach = weights.shape[2] // 2
        self._stride = stride
        self._floor = np.float32(0 if relu else -np.inf)
        self._input_size = (0, 0)
        self.weights = grouped(weights)
        self.biases = grouped(biases).ravel()

    def __call__(self, image: Image) -> Image:
        if image.size != self._input_size:
            self._prepare(*image.size)
        rows = self._output.size[0]
        if self._stride == 2:
            _split_phases(image.planes, rows, self._phases.planes)
            image = self._phases
        weighted_sums(image.flat, *self._arguments)
        clear_border(self._output.planes, rows)
        return self._output

    def _prepare(self, input_rows: int, input_columns: int) -> None:
        self._input_size = (input_rows, input_columns)
        rows = input_rows // self._stride
        columns = input_columns // self._stride
        self._output = Image(len(self.biases), rows, columns)
        if self._stride == 2:
            self._phases = Image(4 * self._inputs, rows, columns)
        _, plane_rows, pitch = self._output.planes.shape
        offsets = _offsets(self._inputs, self._reach, self._stride, plane_rows, pitch)
        sums = self._output.flat[pitch + 1 :]  # from the first pixel on
        self._arguments = (offsets, rows * pitch, self.weights, self.biases, self._floor, sums, plane_rows * pitch)


def grouped(weights: np.ndarray) -> np.ndarray:
    """From (outputs, ...) to (groups, terms, 4). Outputs that are always zero fill up the last group."""
    filled = np.concatenate([weights, np.zeros((-len(weights) % _GROUP, *weights.shape[1:]))])
    return np.ascontiguousarray(filled.reshape(-1, _GROUP, weights[0].size).transpose(0, 2, 1), np.float32)


def add_doubled(small: Image, image: Image) -> Image:
    """Add each pixel of `small` to the four that it covers in `image`, which is changed and returned."""
    _add_doubled(small.planes, small.size[0], image.planes)
    return image


def _offsets(inputs: int, reach: int, stride: int, plane_rows: int, pitch: int) -> np.ndarray:
    """Where each term of the first pixel's sum lies in the flat input, in the order of the weights."""
    channel, down, right = np.ogrid[:inputs, -reach : reach + 1, -reach : reach + 1]
    plane = (channel * stride + down % stride) * stride + right % stride  # see `_split_phases`
    return ((plane * plane_rows + 1 + down // stride) * pitch + 1 + right // stride).ravel()


@allocation_free_kernel
def weighted_sums(
    source: np.ndarray,
    offsets: np.ndarray,
    count: int,
    weights: np.ndarray,
    biases: np.ndarray,
    floor: np.float32,
    sums: np.ndarray,
    plane_size: int,
) -> None:
    """sums[c · plane_size + i] = max(floor, bias of c + Σₖ weight of c and k · source[offsets[k] + i])

    It runs i up to `count`, rounded up to whole lanes. `weights` are as `grouped` gives them.
    """
    for i in range(0, count, LANES):
        for group in range(len(weights)):
            channel = _GROUP * group
            a = broadcast(biases[channel])
            b = broadcast(biases[channel + 1])
            c = broadcast(biases[channel + 2])
            d = broadcast(biases[channel + 3])
            for k in range(weights.shape[1]):
                values = load(source, offsets[k] + i)
                a = multiply_add(broadcast(weights[group, k, 0]), values, a)
                b = multiply_add(broadcast(weights[group, k, 1]), values, b)
                c = multiply_add(broadcast(weights[group, k, 2]), values, c)
                d = multiply_add(broadcast(weights[group, k, 3]), values, d)
            start = channel * plane_size + i
            store(sums, start, maximum(a, broadcast(floor)))
            store(sums, start + plane_size, maximum(b, broadcast(floor)))
            store(sums, start + 2 * plane_size, maximum(c, broadcast(floor)))
            store(sums, start + 3 * plane_size, maximum(d, broadcast(floor)))


@allocation_free_kernel
def clear_border(planes: np.ndarray, rows: int) -> None:
    for channel in range(len(planes)):
        for row in range(1, rows + 1):
            planes[channel, row, 0] = 0
        for row in range(rows + 1, planes.shape[1]):
            for column in range(planes.shape[2]):
                planes[channel, row, column] = 0


@allocation_free_kernel
def _split_phases(planes: np.ndarray, rows: int, phases: np.ndarray) -> None:
    """Four planes of half the size for each channel: even and odd columns of the even rows, then of the odd rows.

    A convolution with a stride of 2 then reads neighbouring pixels for neighbouring outputs, like any other.
    """
    for channel in range(len(phases) // 4):
        for row in range(2 * rows):
            pixels = planes[channel, row + 1, 1:]
            even = phases[4 * channel + 2 * (row % 2), row // 2 + 1, 1:]
            odd = phases[4 * channel + 2 * (row % 2) + 1, row // 2 + 1, 1:]
            for i in range(len(even)):
                even[i] = pixels[2 * i]
                odd[i] = pixels[2 * i + 1]


@allocation_free_kernel
def _add_doubled(small: np.ndarray, rows: int, planes: np.ndarray) -> None:
    for channel in range(len(planes)):
        for row in range(2 * rows):
            values = small[channel, row // 2 + 1, 1:]
            pixels = planes[channel, row + 1, 1:]
            for i in range(len(values)):
                pixels[2 * i] += values[i]
                pixels[2 * i + 1] += values[i]
