"""The error of a spinning sensor's azimuths that repeats with each turn, and its estimate from windows of scans.

An encoder disc that is off centre or oval errs by the first or the second harmonic of the turn. Azimuths that span a
little more or less than the true turn err in step with time, as if the sensor were turning. A twentieth of a degree of
either bends a kilometre of path by about a degree.
"""

from dataclasses import dataclass, replace

import numpy as np

from .beam_adjustment import AZIMUTH, NormalEquations, Window
from .features import Features

_SECTORS = 48
_ORDERS = np.array([1, 2], np.float32)
_PRIOR_SIGMA = np.radians(0.1)  # of each harmonic
_VARIANCE_INFLATION = 10.0  # neighbouring points share the errors of their surface
_ITERATIONS = 2
_HALF_SWEEP = 0.05  # seconds


@dataclass(frozen=True)
class AzimuthError:
    harmonics: np.ndarray  # radians to add, times the cosines and then the sines of once and twice the azimuth
    turn_rate: float  # rad/s about the spin axis, by which each sweep seems to turn beyond the sensor's true motion
    equations: NormalEquations  # of all the windows so far, for a step from harmonics of zero
    turn_rates: tuple[float, ...]  # of all their scans

    def harmonics_at(self, azimuths: np.ndarray) -> np.ndarray:
        """Radians to add to these azimuths."""
        return self.harmonics.astype(np.float32) @ _harmonics_at(azimuths)

    @property
    def size(self) -> float:
        """Radians: the largest harmonic, or the false turn in half a sweep."""
        return max(float(np.abs(self.harmonics).max()), abs(self.turn_rate) * _HALF_SWEEP)

    def removed_from(self, surfels: Features) -> Features:
        """The harmonics only, for surfels in the sensor's frame. The angles are far too small to matter to a normal."""
        x, y, z = surfels.points.T
        angles = self.harmonics_at(np.arctan2(y, x, dtype=np.float32))
        return replace(surfels, points=np.column_stack([x - angles * y, y + angles * x, z]))


def fit_azimuth_error(
    window: Window, beam_offsets: np.ndarray, spin_axes: np.ndarray, earlier: AzimuthError | None
) -> AzimuthError:
    """For a window whose beams have these offsets. `spin_axes` are its scans'.

    Sectors of the turn take the place of the beams, so the same adjustment gives an azimuth offset for each.
    """
    sectors = (window.returns.azimuths * (_SECTORS / (2 * np.pi))).astype(np.int32) % _SECTORS
    window = window.regrouped(beam_offsets, sectors)
    by_sector = np.zeros((len(beam_offsets), _SECTORS, 2 * len(_ORDERS)))
    by_sector[AZIMUTH] = _harmonics_at((np.arange(_SECTORS) + 0.5) * (2 * np.pi / _SECTORS)).T
    basis = by_sector.reshape(-1, by_sector.shape[2])

    harmonics = earlier.harmonics if earlier else np.zeros(basis.shape[1])
    prior = np.eye(len(harmonics)) * _VARIANCE_INFLATION / _PRIOR_SIGMA**2
    for _ in range(_ITERATIONS):
        own = window.linearise(by_sector @ harmonics).in_basis(basis)
        equations = NormalEquations(own.hessian, own.gradient - own.hessian @ harmonics)
        if earlier:
            equations += earlier.equations
        step = -np.linalg.solve(equations.hessian + prior, equations.gradient) - harmonics
        window.update_poses(basis @ step)
        harmonics = harmonics + step
    own_rates = (window.turn_rate_corrections * spin_axes).sum(axis=1)
    turn_rates = (*(earlier.turn_rates if earlier else ()), *own_rates.tolist())
    return AzimuthError(harmonics, float(np.median(turn_rates)), equations, turn_rates)


def _harmonics_at(azimuths: np.ndarray) -> np.ndarray:
    phases = _ORDERS[:, None] * azimuths
    return np.concatenate([np.cos(phases), np.sin(phases)])
