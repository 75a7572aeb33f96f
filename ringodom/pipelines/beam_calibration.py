"""Calibrating one LiDAR's beams from its own recording."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ringodom.config import Config, OdometryConfig
from ringodom.errors import InputError, OptionError
from ringodom.evaluation.beam_plots import beams_figure
from ringodom.evaluation.plots import save_figure
from ringodom.files import write_json
from ringodom.io.recording import Recording
from ringodom.io.sensor_file import write_sensor
from ringodom.mapping.beam_windows import drive_windows
from ringodom.mapping.keyframes import Keyframes
from ringodom.mapping.odometry_pass import run_odometry_pass
from ringodom.odometry.beam_returns import KEYFRAME_DISTANCE
from ringodom.odometry.odometry import build_estimator
from ringodom.registration.beam_calibration import (
    KINDS,
    BeamCalibration,
    DriveWindows,
    calibrate_drive,
    fitted_residuals,
)
from ringodom.scan.sensor import Sensor

from .common import FORMAT_VERSION, make_room, scans_of

_UNITS = {"elevation": "deg", "range": "m", "azimuth": "deg", "height": "m"}


def run_beam_calibration(recording: Recording, sensor: Sensor | None, out: str | Path) -> dict[str, Any]:
    out = Path(out)
    make_room(out)
    return write_beam_calibration(windows_of(recording, sensor), out, recording.path.name)


def windows_of(recording: Recording, sensor: Sensor | None) -> DriveWindows:
    if recording.live:
        raise OptionError("calibration needs recordings, not a live stream")
    if sensor is not None:
        _require_rings(recording, sensor)  # before the long work
    with TemporaryDirectory(prefix="ringodom-") as folder:
        keyframes = Keyframes(Path(folder), KEYFRAME_DISTANCE)
        estimator = build_estimator(Config(odometry=OdometryConfig(self_calibration=False)), sensor)
        odometry = run_odometry_pass(estimator, scans_of(recording, label="Odometry"), keyframes)
    drive = drive_windows(scans_of(recording, label="Sampling"), odometry, keyframes)
    _require_rings(recording, drive.sensor)
    return drive


def write_beam_calibration(drive: DriveWindows, out: Path, name: str) -> dict[str, Any]:
    """Calibrate, and write the profile, the summary that is returned, and a picture if there are surfaces to show."""
    before, beams = fitted_residuals(drive, np.zeros_like(drive.sensor.offsets))
    calibration = calibrate_drive(drive)
    after, _ = fitted_residuals(drive, calibration.changes)
    on_planes = np.isfinite(before) & np.isfinite(after)
    residuals = {"before": before[on_planes], "after": after[on_planes]}
    sensor = calibration.applied_to(drive.sensor)
    summary = {"format_version": FORMAT_VERSION, "beams": _summary(calibration, sensor, residuals)}

    make_room(out, "sensor.yaml", "calibration.*")
    write_sensor(out / "sensor.yaml", sensor)
    write_json(out / "calibration.json", summary)
    if on_planes.any():
        offsets = (calibration.changes, calibration.sigmas, calibration.is_estimated)
        title = f"{name}: {drive.sensor.name}, {on_planes.sum():,} points on planes"
        save_figure(out / "calibration.png", beams_figure(residuals, beams[on_planes], *offsets, title))
    return summary


def _require_rings(recording: Recording, sensor: Sensor) -> None:
    if not sensor.has_rings:
        raise InputError(
            f"{recording.path}: its points do not lie on one spinning sensor's rings, so it has no beams to calibrate"
        )


def _summary(calibration: BeamCalibration, sensor: Sensor, residuals: dict[str, np.ndarray]) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "count": sensor.beams,
        "points": len(residuals["after"]),
        "median_residual_m": {when: float(np.median(np.abs(each))) for when, each in residuals.items() if len(each)},
        "level_drive": calibration.is_level,
        "kept_correction": calibration.keeps_correction,
        "elevation_correction_deg": float(np.degrees(sensor.elevation_correction)),
    }
    for row, kind in enumerate(KINDS):
        factor = 180 / np.pi if _UNITS[kind] == "deg" else 1
        summary[kind] = {
            "unit": _UNITS[kind],
            "changes": (factor * calibration.changes[row]).round(5).tolist(),
            "sigmas": (factor * calibration.sigmas[row]).round(5).tolist(),
            "left_alone": np.flatnonzero(~calibration.is_estimated[row]).tolist(),
        }
    return summary
