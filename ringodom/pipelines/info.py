"""What a recording holds."""

from contextlib import suppress
from typing import Any

import numpy as np

from ringodom.errors import InputError
from ringodom.io.recording import Recording
from ringodom.scan.locator import LocatedScan, SensorLocator
from ringodom.scan.recognition import MIN_POINTS
from ringodom.scan.scan import Scan
from ringodom.scan.timing import UnusableTimesError, point_times

from .common import FORMAT_VERSION, scans_of

_GEOMETRY_SCANS = 5  # usable scans that the sensor's geometry is judged from


def describe(recording: Recording) -> dict[str, Any]:
    """Reads every scan. If no scan shows the sensor's geometry, a note says why."""
    scans = points = valid = 0
    stamps: list[float] = []
    fields: tuple[str, ...] = ()
    notes: list[str] = []
    locator = SensorLocator()
    located: list[LocatedScan] = []
    for scan in scans_of(recording, label="Reading"):
        scans += 1
        points += len(scan)
        valid += int(np.count_nonzero(scan.valid))
        if len(scan) and not fields:
            fields = scan.fields
        stamp = _time_of(scan)
        if stamp is not None:
            stamps.append(stamp)
        if len(located) < _GEOMETRY_SCANS and not notes:
            try:
                result = locator.locate(scan)
            except InputError as error:
                notes.append(str(error))
                continue
            if result.usable:
                located.append(result)
    if not located and not notes:
        notes.append(f"{recording.path}: has no scan with {MIN_POINTS} valid points or more")

    period = float(np.quantile(np.diff(stamps), 0.5, method="higher")) if len(stamps) > 1 else 0.0
    counts = {
        "scans": scans,
        "points": points,
        "valid_points": valid,
        "fields": list(fields),
        "rate_hz": round(1 / period, 3) if period > 0 else None,
        "duration_s": round(stamps[-1] - stamps[0], 3) if stamps else None,
    }
    about = {"format_version": FORMAT_VERSION, "format": recording.format} | _geometry(recording, located) | counts
    return about | recording.details() | {"notes": notes}


def _geometry(recording: Recording, located: list[LocatedScan]) -> dict[str, Any]:
    """`beams` is None where the points lie on no rings. The origin and the axis are in the cloud's frame."""
    sensor = located[-1].sensor if located else recording.sensor
    about = {"sensor": sensor and sensor.name, "beams": sensor.beams if sensor and sensor.has_rings else None}
    if not located or sensor is None:
        return about | dict.fromkeys(("origin_m", "axis", "elevations_deg", "azimuth_span_deg"))
    T_cloud_sensor = located[-1].T_cloud_sensor
    return about | {
        "origin_m": (T_cloud_sensor[:3, 3].round(2) + 0.0).tolist(),
        "axis": (T_cloud_sensor[:3, 2].round(3) + 0.0).tolist(),
        "elevations_deg": np.degrees([sensor.elevations[-1], sensor.elevations[0]]).round(1).tolist(),
        "azimuth_span_deg": max(_azimuth_span(each.scan) for each in located),
    }


def _azimuth_span(scan: Scan) -> int:
    """The full turn less the widest gap, in whole degrees."""
    x, y, _ = scan.points[scan.valid].T
    azimuths = np.sort(np.degrees(np.arctan2(y, x)))
    if not len(azimuths):
        return 0
    return round(360 - float(np.diff(azimuths, append=azimuths[0] + 360).max()))


def _time_of(scan: Scan) -> float | None:
    with suppress(UnusableTimesError):
        if scan.timestamp is None and scan.times is not None:
            return point_times(scan).middle
    return scan.timestamp
