"""A range image's points with the motion during the sweep taken out, and the image that they make."""

import numpy as np

from ringodom.kernels import kernel, unsigned
from ringodom.registration.deskew import SweepPath
from ringodom.scan.encoder import Matrix, encode_polar
from ringodom.scan.polar import polar_and_intensity

from .lidar_scan import LidarScan

_INSTANTS = 512  # of a sweep, at which the path's poses are tabulated; at 30 m/s they are 6 mm apart


def deskewed_points(lidar: LidarScan, image: Matrix, path: SweepPath) -> np.ndarray:
    """(N, 4) points of the image, each moved by the path's pose at its cell's time. Invalid ones become NaN.

    The sensor's azimuth error is taken out too, if self-calibration has found one.
    """
    cell_offsets = lidar.cell_offsets(image, np.arange(image.hit.size))
    instants = np.linspace(path.knots[0], path.knots[-1], _INSTANTS)
    entries = [np.interp(instants, path.knots, entry) for entry in path.poses[:, :3].reshape(-1, 12).T]
    poses = np.column_stack(entries).astype(np.float32).reshape(-1, 3, 4)
    places = (cell_offsets - np.float32(instants[0])) / np.float32(instants[1] - instants[0])
    instant_of_cell = np.rint(places).clip(0, _INSTANTS - 1).astype(np.uint16)
    azimuth = image.polar.turn * np.float32(2 * np.pi)
    if error := lidar.setup.azimuth_error:
        cell_azimuths = (np.arange(image.columns) + 0.5) * (2 * np.pi / image.columns)
        corrections = error.harmonics_at(cell_azimuths) + error.turn_rate * cell_offsets.reshape(image.hit.shape)
        azimuth += corrections.astype(np.float32).take(image.cells)
    x = image.polar.depth * np.cos(azimuth)
    y = image.polar.depth * np.sin(azimuth)
    xyzi = np.empty((len(x), 4), np.float32)
    xyzi[:, 3] = lidar.scan.intensity
    _move(x, y, image.polar.height, image.cells, instant_of_cell, poses, xyzi)
    return xyzi


def on_own_rings(xyzi: np.ndarray, image: Matrix) -> Matrix:
    """The image's points after a small move. They keep their rows: binning them by elevation would leave holes."""
    polar, intensity = polar_and_intensity(xyzi, image.sensor)
    rows = np.where(polar.depth > 0, image.cells // image.columns, -1)
    return encode_polar(polar, intensity, rows, image.sensor, image.columns)


@kernel
def _move(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    cells: np.ndarray,
    instant_of_cell: np.ndarray,
    poses: np.ndarray,
    xyzi: np.ndarray,
) -> None:
    for i in range(len(cells)):
        k = instant_of_cell[unsigned(max(cells[i], 0))]
        height = z[i] if cells[i] >= 0 else np.float32(np.nan)
        for axis in range(3):
            level = poses[k, axis, 0] * x[i] + poses[k, axis, 1] * y[i]
            xyzi[i, axis] = level + poses[k, axis, 2] * height + poses[k, axis, 3]
