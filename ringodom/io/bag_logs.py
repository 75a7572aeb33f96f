"""A bag's `Imu` and `NavSatFix` topics, each in its own frame."""

from array import array
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ringodom.navigation.gnss import Gnss
from ringodom.navigation.imu import Imu

from .bag_reader import BagReader
from .clock import usable_rows
from .gnss import gnss_from_fixes, has_no_fix, sigmas_of
from .imu import imu_from_samples
from .messages import frame_of, seconds_of

IMU_SAMPLE = np.dtype([("quaternion", "f8", 4), ("rate", "f8", 3), ("force", "f8", 3)])
_FIX = np.dtype([("geodetic", "f8", 3), ("variances", "f8", 3), ("status", "f8")])


class _Log(NamedTuple):
    times: np.ndarray
    samples: np.ndarray
    frame: str
    name: str


def read_imu_topic(reader: BagReader, topic: str, report: Callable[[str], None]) -> tuple[Imu, str]:
    """The log, and its frame."""
    log = _read_log(reader, topic, imu_sample, IMU_SAMPLE, report)
    quaternions, rates, forces = (log.samples[part] for part in ("quaternion", "rate", "force"))
    return imu_from_samples(log.times, quaternions, rates, forces, log.frame, log.name), log.frame


def read_gnss_topic(reader: BagReader, topic: str, report: Callable[[str], None]) -> tuple[Gnss, str]:
    """The fixes, and the antenna's frame."""
    log = _read_log(reader, topic, _fix, _FIX, report)
    log.samples["geodetic"][has_no_fix(log.samples["status"])] = np.nan
    return gnss_from_fixes(log.times, log.samples["geodetic"], sigmas_of(log.samples["variances"]), log.name), log.frame


def _read_log(
    reader: BagReader,
    topic: str,
    values_of: Callable[[Any], list[float]],
    sample: np.dtype,
    report: Callable[[str], None],
) -> _Log:
    name = f"{reader.path} {topic}"
    stamps = array("d")
    arrivals = array("d")
    values = array("d")
    frame = ""
    for logged, message in reader.messages(topic):
        frame = frame or frame_of(message)
        if frame_of(message) not in (frame, ""):
            report(f"{name}: has messages in the frames {frame} and {frame_of(message)}; reading only those in {frame}")
            continue
        stamps.append(seconds_of(message.header.stamp))
        arrivals.append(logged)
        values.extend(values_of(message))
    times = np.array(stamps if any(stamps) else arrivals)
    rows = usable_rows(times, name)
    return _Log(times[rows], np.array(values).view(sample)[rows], frame, name)


def imu_sample(message: Any) -> list[float]:
    """A covariance that begins with -1 says that the driver has no such value."""
    values: list[float] = []
    for part, axes in (("orientation", "xyzw"), ("angular_velocity", "xyz"), ("linear_acceleration", "xyz")):
        given = getattr(message, f"{part}_covariance")[0] != -1
        vector = [getattr(getattr(message, part), axis) for axis in axes]
        # Drivers also write -1 for a covariance that they do not know, beside rates that are real.
        measured = given or (part != "orientation" and (any(vector) or message.orientation_covariance[0] == -1))
        values += vector if measured else [np.nan] * len(axes)
    return values


def _fix(message: Any) -> list[float]:
    geodetic = [message.latitude, message.longitude, message.altitude]
    variances = list(message.position_covariance[::4]) if message.position_covariance_type else [0.0] * 3
    return [*geodetic, *variances, message.status.status]
