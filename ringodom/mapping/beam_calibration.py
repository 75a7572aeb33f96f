"""Self-calibration: the beam offsets under which the scans of a drive agree best."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from ringodom.progress import track
from ringodom.registration.beam_adjustment import ELEVATION, NormalEquations, Residuals, Window
from ringodom.scan.sensor import BeamOffsets, Sensor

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


def calibrate_beams(drive: DriveWindows) -> BeamCalibration:
    """Gauss-Newton. Which unknowns the data show is decided anew in each iteration, as the patches get thinner."""
    is_level = bool(drive.tilt < _MIN_TILT)
    changes = np.zeros_like(drive.sensor.offsets)
    if not drive.windows:
        return BeamCalibration(changes, changes, changes.astype(bool), is_level)
    for _ in track(range(_MAX_ITERATIONS), "Calibrating", _MAX_ITERATIONS):
        equations = reduce(add, (window.linearise(changes) for window in drive.windows))
        from_zero = NormalEquations(equations.hessian, equations.gradient - equations.hessian @ changes.ravel())
        fit = fit_offsets(from_zero, np.array(drive.sensor.elevations), is_level)
        step = fit.offsets - changes
        for window in drive.windows:
            window.update_poses(step.ravel())
        changes = fit.offsets
        if (np.linalg.norm(step, axis=1) <= _CONVERGED * np.linalg.norm(fit.sigmas, axis=1)).all():
            break
    return BeamCalibration(changes, fit.sigmas, fit.is_estimated, is_level)


def fitted_residuals(drive: DriveWindows, changes: np.ndarray) -> Residuals:
    """All windows' residuals, once the poses are fitted to these offsets."""
    residuals = [Residuals(np.zeros(0), np.zeros(0, np.int32))]
    for window in drive.windows:
        window.linearise(changes)
        window.update_poses(np.zeros(changes.size))
        residuals.append(window.residuals(changes))
    return Residuals(*map(np.concatenate, zip(*residuals, strict=True)))
