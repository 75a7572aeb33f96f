"""The range image that a ground network sees: level, and with the ground at its usual depth below the sensor."""

from dataclasses import replace

import numpy as np

from ringodom.geometry.se3 import pose
from ringodom.scan.binning import ringless_sensor
from ringodom.scan.encoder import Matrix, encode_polar
from ringodom.scan.polar import to_polar
from ringodom.scan.render import corrected_points
from ringodom.scan.rings import rows_by_elevation
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

USUAL_HEIGHT = 1.73  # metres above the ground, of the sensor that most training scans come from
LOWEST_VIEWPOINT = 0.15  # metres above the ground; from lower, all the ground would fall into one row
_STEEP = np.radians(20)  # from this tilt on, the sensor's own columns no longer run up and down
_ROW_SAMPLE = 3000


def level_matrix(scan: Scan, matrix: Matrix, T_level_sensor: np.ndarray | None) -> tuple[Matrix, bool]:
    """The scan's matrix in the level frame, and whether its rows run from the bottom up.

    The level frame's z is up, and its origin is USUAL_HEIGHT above the ground. None stands for the identity.
    """
    if T_level_sensor is None:
        return matrix, False
    sensor = matrix.sensor
    on_the_ground = T_level_sensor[2, 3] + USUAL_HEIGHT < LOWEST_VIEWPOINT
    if on_the_ground or abs(T_level_sensor[2, 2]) < np.cos(_STEEP):
        shift = 0.0 if on_the_ground else T_level_sensor[2, 3]
        T_view_sensor = pose(translation=(0, 0, -shift)) @ T_level_sensor
        return _rebinned(corrected_points(scan, sensor, T_view_sensor), shift, matrix.columns) or matrix, False

    # The cells stay the sensor's own; the depths and heights in them become those of the level frame.
    level = to_polar(corrected_points(scan, sensor, T_level_sensor), _unlimited(sensor))
    rows = np.where(level.depth > 0, matrix.cells // matrix.columns, -1)
    level = level._replace(turn=matrix.polar.turn)
    return encode_polar(level, scan.intensity, rows, sensor, matrix.columns), bool(T_level_sensor[2, 2] < 0)


def _rebinned(xyzi: np.ndarray, shift: float, columns: int) -> Matrix | None:
    """Level points in rows of elevation about their origin, and then raised by `shift`. None if none is valid."""
    valid = np.flatnonzero(np.isfinite(xyzi[:, 0]))
    if not len(valid):
        return None
    sample = xyzi[np.random.default_rng(0).choice(valid, _ROW_SAMPLE), :3]
    sensor = _unlimited(ringless_sensor(sample, len(valid)))
    polar = to_polar(xyzi, sensor)
    rows = rows_by_elevation(polar, sensor)
    return encode_polar(polar._replace(height=polar.height + np.float32(shift)), xyzi[:, 3], rows, sensor, columns)


def _unlimited(sensor: Sensor) -> Sensor:
    """The sensor's limits of range hold in its own frame only."""
    return replace(sensor, min_range=0, max_range=1e4)
