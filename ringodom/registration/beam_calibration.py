"""Self-calibration: the beam offsets under which the scans of a drive agree best."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from ringodom.progress import track
from ringodom.scan.sensor import BeamOffsets, Sensor

from .beam_adjustment import ELEVATION, NormalEquations, Residuals, Window
from .beam_fit import fit_offsets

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


def calibrate_beams(
    drive: DriveWindows, earlier: BeamCalibration | None = None, quiet: bool = False
) -> BeamCalibration:
    """Gauss-Newton. Which unknowns the data show is decided anew in each iteration, as the patches get thinner.

    It starts from an `earlier` calibration of the same sensor, and adds what that rests on to these windows.
    """
    is_level = bool(drive.tilt < _MIN_TILT)
    changes = earlier.changes if earlier else np.zeros_like(drive.sensor.offsets)
    if not drive.windows:
        return BeamCalibration(changes, changes, changes.astype(bool), is_level)
    iterations = range(_MAX_ITERATIONS)
    for _ in iterations if quiet else track(iterations, "Calibrating", _MAX_ITERATIONS):
        equations = reduce(add, (window.linearise(changes) for window in drive.windows))
        from_zero = NormalEquations(equations.hessian, equations.gradient - equations.hessian @ changes.ravel())
        if earlier and earlier.equations:
            from_zero += earlier.equations
        fit = fit_offsets(from_zero, np.array(drive.sensor.elevations), is_level)
        step = fit.offsets - changes
        for window in drive.windows:
            window.update_poses(step.ravel())
        changes = fit.offsets
        if (np.linalg.norm(step, axis=1) <= _CONVERGED * np.linalg.norm(fit.sigmas, axis=1)).all():
            break
    return BeamCalibration(changes, fit.sigmas, fit.is_estimated, is_level, from_zero)


def fitted_residuals(drive: DriveWindows, changes: np.ndarray) -> Residuals:
    """All windows' residuals, once the poses are fitted to these offsets."""
    residuals = [Residuals(np.zeros(0), np.zeros(0, np.int32))]
    for window in drive.windows:
        window.linearise(changes)
        window.update_poses(np.zeros(changes.size))
        residuals.append(window.residuals(changes))
    return Residuals(*map(np.concatenate, zip(*residuals, strict=True)))
