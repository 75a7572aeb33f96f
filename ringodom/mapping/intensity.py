"""Intensity without the marks of beam, range and incidence angle (thesis 7.4.10)."""

import numpy as np

_RANGES, _ANGLES = 24, 10  # bins: a third of an octave from 1 m, and 10° with a last one for unknown angles
PER_BEAM = _RANGES * _ANGLES
_FEW = 50  # points' worth of its beam's statistics that each bin starts with


class IntensityNormaliser:
    """Brings the intensities of each bin to the mean and spread of all: (i − μ_bin) · σ / σ_bin + μ."""

    def __init__(self) -> None:
        self._moments = np.zeros((3, 0))

    def add(self, intensity: np.ndarray, beams: np.ndarray, ranges: np.ndarray, cosines: np.ndarray) -> np.ndarray:
        """Count these points, and return their bins. A cosine of incidence that is NaN is unknown."""
        far = np.clip(3 * np.log2(np.maximum(ranges, 1)), 0, _RANGES - 1).astype(np.int64)
        angle = np.minimum(np.arccos(np.minimum(np.abs(cosines), 1)) * (18 / np.pi), _ANGLES - 1.5)
        bins = beams * PER_BEAM + far * _ANGLES + np.nan_to_num(angle, nan=_ANGLES - 1).astype(np.int64)
        size = max(self._moments.shape[1], (int(beams.max(initial=0)) + 1) * PER_BEAM)
        self._moments = np.pad(self._moments, ((0, 0), (0, size - self._moments.shape[1])))
        self._moments += [np.bincount(bins, weights, size) for weights in (None, intensity, intensity**2)]
        return bins

    def normalise(self, intensity: np.ndarray, bins: np.ndarray) -> np.ndarray:
        beams = self._moments.reshape(3, -1, PER_BEAM).sum(axis=2)
        padded = self._moments + _FEW * np.repeat(beams / np.maximum(beams[0], 1), PER_BEAM, axis=1)
        (mean, spread), (means, spreads) = _statistics(beams.sum(axis=1)), _statistics(padded)
        gains = spread / np.maximum(spreads, spread / 3 + 1e-9)  # a bin of one surface would blow up its noise
        return np.clip((intensity - means[bins]) * gains[bins] + mean, 0, 1).astype(np.float32)


def _statistics(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, square = moments[1:] / np.maximum(moments[0], 1e-9)
    return mean, np.sqrt(np.maximum(square - mean**2, 0))
