"""Reading GNSS logs from tables."""

from pathlib import Path

import numpy as np

from ringodom.errors import InputError
from ringodom.navigation.gnss import Gnss

from .text import read_table
from .trajectory import TIME_COLUMN, seconds_in

_UNSTATED_SIGMA = 1.0  # metres


def read_gnss(path: Path) -> Gnss:
    """Columns of time, latitude, longitude, altitude and optionally sigma: in that order, or named in a header.

    Rows without a fix, which receivers write as NaN or as zeros, are left out.
    """
    table = read_table(path)
    width = table.values.shape[1]
    columns, sigma = table.find(TIME_COLUMN, "lat", "lon|lng", "alt|height|elev"), table.find("sigma|std|accuracy")
    if columns is None:
        if table.names or width not in (4, 5):
            raise InputError(
                f"{path}: needs the columns timestamp, latitude, longitude, altitude, and optionally sigma"
            )
        columns, sigma = [0, 1, 2, 3], [4] if width == 5 else None
    geodetic = table.values[:, columns[1:]]
    sigmas = table.values[:, sigma[0]] if sigma else np.full(len(geodetic), _UNSTATED_SIGMA)
    if len(bad := np.flatnonzero((np.abs(geodetic[:, :2]) > (90, 360)).any(axis=1))):
        raise table.error(bad[0], "the latitude and longitude are not decimal degrees")
    times = seconds_in(table, columns[0])
    fixed = np.isfinite(geodetic.sum(axis=1) + sigmas + times) & geodetic[:, :2].any(axis=1)
    if fixed.sum() < 2:
        raise InputError(f"{path}: has fewer than two fixes")
    return Gnss(times[fixed], geodetic[fixed], np.maximum(sigmas[fixed], 0.005), name=str(path))
