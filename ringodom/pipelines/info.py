"""What a recording holds."""

from contextlib import suppress
from typing import Any

import numpy as np

from ringodom.errors import InputError
from ringodom.io.recording import Recording
from ringodom.scan.scan import Scan
from ringodom.scan.timing import UnusableTimesError, point_times

from .common import FORMAT_VERSION, scans_of, sensor_of


def describe(recording: Recording) -> dict[str, Any]:
    """Reads every scan. A cloud that no spinning sensor made has no sensor, and a note that says why."""
    scans = points = valid = 0
    stamps, fields, notes = [], tuple[str, ...](), []
    for scan in scans_of(recording, label="Reading"):
        scans, points, valid = scans + 1, points + len(scan), valid + int(np.count_nonzero(scan.valid))
        fields = fields or (scan.fields if len(scan) else ())
        stamps += [] if (stamp := _time_of(scan)) is None else [stamp]
    try:
        sensor = sensor_of(recording)
    except InputError as error:
        sensor, notes = None, [str(error)]
    period = float(np.quantile(np.diff(stamps), 0.5, method="higher")) if len(stamps) > 1 else 0.0
    about = {
        "format_version": FORMAT_VERSION,
        "format": recording.format,
        "sensor": sensor and sensor.name,
        "beams": sensor and sensor.beams,
        "scans": scans,
        "points": points,
        "valid_points": valid,
        "fields": list(fields),
        "rate_hz": round(1 / period, 3) if period > 0 else None,
        "duration_s": round(stamps[-1] - stamps[0], 3) if stamps else None,
    }
    return about | recording.details() | {"notes": notes}


def _time_of(scan: Scan) -> float | None:
    with suppress(UnusableTimesError):
        if scan.timestamp is None and scan.times is not None:
            return point_times(scan).middle
    return scan.timestamp
