"""The built-in sensor profiles."""

from dataclasses import replace
from typing import Any

import numpy as np

from .sensor import Sensor, Sweep

# fmt: off
# Fitted to raw KITTI scans as height = beam height + depth · tan(elevation), to 0.005° RMS.
_HDL64_ELEVATIONS = [
    1.94, 1.57, 1.30, 0.87, 0.58, 0.18, -0.09, -0.45, -0.80, -1.20, -1.49, -1.83, -2.21, -2.55, -2.87, -3.24,
    -3.54, -3.94, -4.22, -4.59, -4.91, -5.25, -5.61, -5.96, -6.33, -6.68, -7.00, -7.29, -7.68, -8.06, -8.31, -8.71,
    -9.03, -9.57, -10.06, -10.47, -10.96, -11.60, -12.12, -12.56, -13.04, -13.48, -14.05, -14.60, -15.19, -15.66,
    -16.18, -16.55, -17.19, -17.73, -18.32, -18.80, -19.32, -19.74, -20.22, -20.79, -21.32, -21.94, -22.44, -22.86,
    -23.32, -23.97, -24.51, -25.00,
]
_HDL64_HEIGHTS = np.concatenate([np.linspace(0.209, 0.198, 32), np.linspace(0.126, 0.116, 32)]).round(4)
_VLP32C_ELEVATIONS = [
    15, 10.333, 7, 4.667, 3.333, 2.333, 1.667, 1.333, 1, 0.667, 0.333, 0, -0.333, -0.667, -1, -1.333,
    -1.667, -2, -2.333, -2.667, -3, -3.333, -3.667, -4, -4.667, -5.333, -6.148, -7.254, -8.843, -11.31, -15.639, -25,
]
_VLS128_ELEVATIONS = [
    15, 11.75, 9.7, 8.43, 7.58, 6.98, 6.48, 6.08, 5.73, 5.43, 5.18, 4.98, *np.linspace(4.83, -6.5, 104),
    -6.65, -6.85, -7.15, -7.65, -8.35, -9.24, -10.35, -11.74, -13.56, -16.04, -19.58, -25,
]
# fmt: on


def _profile(name: str, degrees: Any, **fields: Any) -> Sensor:
    return Sensor(name, tuple(np.radians(degrees).tolist()), **fields)


_HDL64 = _profile("hdl-64e", _HDL64_ELEVATIONS, beam_heights=tuple(_HDL64_HEIGHTS.tolist()), min_range=1, firings=2083)
_KITTI = replace(_HDL64, name="kitti", elevation_correction=float(np.radians(0.205)))
_OUSTER_HALF_VIEWS = {"os0": 45.0, "os1": 21.2, "os2": 11.25}

PROFILES = {
    sensor.name: sensor
    for sensor in [
        _KITTI,
        replace(_KITTI, name="kitti-raw", sweep=Sweep(start_azimuth=np.pi, clockwise=True, duration=0.1036)),
        _HDL64,
        _profile("vlp-16", np.linspace(15, -15, 16), max_range=130),
        _profile("hdl-32e", np.linspace(10.67, -30.67, 32), firings=2170),
        _profile("vlp-32c", _VLP32C_ELEVATIONS, max_range=200),
        _profile("vls-128", _VLS128_ELEVATIONS, max_range=300),
        *(
            _profile(f"{family}-{beams}", np.linspace(half, -half, beams), firings=1024, max_range=200)
            for family, half in _OUSTER_HALF_VIEWS.items()
            for beams in (32, 64, 128)
        ),
    ]
}
