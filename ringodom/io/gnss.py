"""GNSS logs from tables, and the rules of `NavSatFix` that they share with bags."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ringodom.errors import InputError
from ringodom.navigation.gnss import Gnss

from .columns import in_time_order, seconds_in, time_column
from .text import Table, read_table

_UNSTATED_SIGMA = 1.0  # metres
_MIN_SIGMA = 0.005
_STATUS_UNKNOWN = -2
_UNCERTAINTY = "sigma|std|accuracy"
# `ros2 topic echo --csv` writes a message's fields in order, with no header.
_ROS2_COLUMNS = ["header.stamp.sec", "header.stamp.nanosec", "status.status", "status.service"]
_ROS2_COLUMNS += ["latitude", "longitude", "altitude", *(f"position_covariance{k}" for k in range(9))]
_ROS2_COLUMNS += ["position_covariance_type"]


def read_gnss(path: str | Path) -> Gnss:
    """Columns of time, latitude, longitude, altitude and optionally sigma: in that order, or named in a header.

    Rows without a fix, which are blank, NaN, zeros or have a negative status, are left out.
    """
    table = read_table(path)
    width = table.values.shape[1]
    if not table.names and width in (4, 5):
        table = replace(table, names=["time", "latitude", "longitude", "altitude", "sigma"][:width])
    if not table.names and width == len(_ROS2_COLUMNS):
        table = replace(table, names=_ROS2_COLUMNS)
    clock = time_column(table)
    names = ("lat(?!ency)", "lon|lng", "alt|height|elev")
    columns = table.find(*(rf"^(?!.*({_UNCERTAINTY}))(.*([^a-z]|gps|gnss))?({name})" for name in names))
    if clock is None or columns is None:
        raise InputError(f"{path}: needs the columns timestamp, latitude, longitude, altitude, and optionally sigma")
    table, times = in_time_order(table, seconds_in(table, clock))
    geodetic = table.values[:, columns]
    if status := table.find(r"(^|status[._/])status$"):
        geodetic[has_no_fix(table.values[:, status[0]])] = np.nan
    if quality := table.find(r"^(fix|gps)?[_ ]?quality$"):  # as in NMEA's GGA
        geodetic[table.values[:, quality[0]] == 0] = np.nan
    if len(bad := np.flatnonzero((np.abs(geodetic[:, :2]) > (90, 360)).any(axis=1))):
        raise table.error(bad[0], "the latitude and longitude are not decimal degrees")
    return gnss_from_fixes(times, geodetic, _sigmas_in(table), str(path))


def gnss_from_fixes(times: np.ndarray, geodetic: np.ndarray, sigmas: np.ndarray, name: str) -> Gnss:
    """NaN marks a row with no fix, or a sigma that is not stated."""
    placed = np.isfinite(geodetic[:, :2]).all(axis=1) & geodetic[:, :2].any(axis=1)
    fixed = placed & np.isfinite(geodetic[:, 2]) & ~np.isinf(sigmas)
    if fixed.sum() < 2:
        lack = "fixes with an altitude" if placed.sum() >= 2 else "fixes"
        raise InputError(f"{name}: has fewer than two {lack} among its {len(times)} entries")
    sigmas = np.maximum(np.nan_to_num(sigmas[fixed], nan=_UNSTATED_SIGMA), _MIN_SIGMA)
    return Gnss(times[fixed], geodetic[fixed], sigmas, name=name)


def has_no_fix(statuses: np.ndarray) -> np.ndarray:
    """Since ROS 2 Jazzy, a driver that never sets the status leaves it at "unknown" in every message."""
    return (statuses < 0) & (statuses != _STATUS_UNKNOWN).any()


def sigmas_of(variances: np.ndarray) -> np.ndarray:
    """One standard deviation for each row of east, north and up variances. Zeros mean that it is unknown."""
    mean = variances.mean(axis=1)
    return np.sqrt(np.where(mean > 0, mean, np.nan))


def _sigmas_in(table: Table) -> np.ndarray:
    if diagonal := table.find(*(rf"position_covariance\W?_?{k}\W?$" for k in (0, 4, 8))):
        variances = table.values[:, diagonal]
        if kind := table.find("position_covariance_type"):
            variances[table.values[:, kind[0]] == 0] = 0
        return sigmas_of(variances)
    stated = table.find(_UNCERTAINTY)
    return table.values[:, stated[0]] if stated else np.full(len(table.values), np.nan)
