"""Self-calibration: the beam offsets under which the scans of a drive agree best."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from ringodom.progress import track
from ringodom.scan.sensor import BeamOffsets, Sensor

from .beam_adjustment import ELEVATION, NormalEquations, Residuals, Window
from .beam_fit import fit_all_offsets, fit_offsets

KINDS = ("elevation", "range", "azimuth", "height")
_MIN_TILT = np.radians(5)  # of the spin axis within a window; with less, the scene's vertical scale is open
_MAX_ITERATIONS = 8
_CONVERGED = 0.2  # the RMS step of each kind of offset, over its RMS sigma


@dataclass(frozen=True)
class DriveWindows:
    """Windows of one recording, measured with this sensor's corrections."""

    sensor: Sensor
    windows: list[Window]
    tilt: float  # radians: how far the spin axis leans about, in the window where it does so most


@dataclass(frozen=True)
class BeamCalibration:
    """Arrays are (4, beams), with rows as `KINDS`."""

    changes: np.ndarray  # on top of the corrections that the sensor had
    sigmas: np.ndarray
    is_estimated: np.ndarray  # false where a beam's own offset was left alone
    is_level: bool  # the spin axis hardly tilted, so the spread of the fan of beams was left alone
    equations: NormalEquations | None = None  # of all that it rests on, for a step from offsets of zero
    keeps_correction: bool = False  # the sensor had an elevation correction, which was left alone

    def applied_to(self, sensor: Sensor) -> Sensor:
        """The median elevation offset becomes the sensor's one correction, which also serves clouds without rings."""
        if not self.changes.any():
            return sensor
        offsets = sensor.offsets + self.changes
        shared = float(np.median(offsets[ELEVATION]))
        offsets[ELEVATION] -= shared
        return replace(
            sensor,
            name=sensor.name.removesuffix("-calibrated") + "-calibrated",
            elevation_correction=sensor.elevation_correction + shared,
            beam_offsets=BeamOffsets.from_array(offsets),
        )


def calibrate_drive(drive: DriveWindows) -> BeamCalibration:
    """From all windows of a recording at once, by Gauss-Newton.

    A sensor that has an elevation correction already may have it from long drives, which show the path's bending far
    better than windows do. So that correction stays, and the other changes must leave the bending as it is.
    """
    is_level = bool(drive.tilt < _MIN_TILT)
    keeps_correction = bool(drive.sensor.elevation_correction)
    offsets = np.zeros_like(drive.sensor.offsets)
    if not drive.windows:
        return BeamCalibration(offsets, offsets, offsets.astype(bool), is_level)
    for _ in track(range(_MAX_ITERATIONS), "Calibrating", _MAX_ITERATIONS):
        equations = _linearised(drive, offsets)
        likeliest, fit = fit_all_offsets(equations, np.array(drive.sensor.elevations), is_level, keeps_correction)
        has_converged = _take_step(drive, likeliest - offsets, fit.sigmas)
        offsets = likeliest
        if has_converged:
            break
    return BeamCalibration(fit.offsets, fit.sigmas, fit.is_estimated, is_level, equations, keeps_correction)


def update_calibration(drive: DriveWindows, earlier: BeamCalibration | None) -> BeamCalibration:
    """The quicker fit for odometry, which gets one window at a time.

    It starts from an `earlier` calibration of the same sensor, and adds what that rests on to these windows. Which
    unknowns the data show is decided anew in each iteration, as the patches get thinner.
    """
    is_level = bool(drive.tilt < _MIN_TILT)
    changes = earlier.changes if earlier else np.zeros_like(drive.sensor.offsets)
    for _ in range(_MAX_ITERATIONS):
        equations = _linearised(drive, changes)
        if earlier and earlier.equations:
            equations += earlier.equations
        fit = fit_offsets(equations, np.array(drive.sensor.elevations), is_level)
        has_converged = _take_step(drive, fit.offsets - changes, fit.sigmas)
        changes = fit.offsets
        if has_converged:
            break
    return BeamCalibration(changes, fit.sigmas, fit.is_estimated, is_level, equations)


def _linearised(drive: DriveWindows, offsets: np.ndarray) -> NormalEquations:
    """All windows' equations at these offsets, for a step from offsets of zero."""
    equations = reduce(add, (window.linearise(offsets) for window in drive.windows))
    return NormalEquations(equations.hessian, equations.gradient - equations.hessian @ offsets.ravel())


def _take_step(drive: DriveWindows, step: np.ndarray, sigmas: np.ndarray) -> bool:
    """Move the poses with this step of the offsets. Returns whether it is small enough to be the last."""
    for window in drive.windows:
        window.update_poses(step.ravel())
    return bool((np.linalg.norm(step, axis=1) <= _CONVERGED * np.linalg.norm(sigmas, axis=1)).all())


def fitted_residuals(drive: DriveWindows, changes: np.ndarray) -> Residuals:
    """All windows' residuals, once the poses are fitted to these offsets."""
    residuals = [Residuals(np.zeros(0), np.zeros(0, np.int32))]
    for window in drive.windows:
        window.linearise(changes)
        window.update_poses(np.zeros(changes.size))
        residuals.append(window.residuals(changes))
    return Residuals(*map(np.concatenate, zip(*residuals, strict=True)))
