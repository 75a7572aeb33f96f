"""Intensity without the marks of beam, range and incidence angle (Veľas 2020, section 7.4.10)."""

import numpy as np

_RANGE_BINS = 24  # of a third of an octave each, from 1 m
_ANGLE_BINS = 10  # of 10° each, and a last one for unknown angles
BINS_PER_BEAM = _RANGE_BINS * _ANGLE_BINS
_PRIOR_POINTS = 50  # each bin starts with this many points' worth of its beam's statistics
_MAX_GAIN = 3  # a bin that holds one surface has only noise for a spread, which must not be blown up


class IntensityNormaliser:
    """Brings the intensities of each bin to the mean and spread of all: (i − μ_bin) · σ / σ_bin + μ."""

    def __init__(self) -> None:
        self._moments = np.zeros((3, 0))  # for each bin, the sums of the intensities' powers 0, 1 and 2

    def add(self, intensity: np.ndarray, beams: np.ndarray, ranges: np.ndarray, cosines: np.ndarray) -> np.ndarray:
        """Count these points, and return their bins. A cosine of incidence that is NaN is unknown."""
        range_bins = np.clip(3 * np.log2(np.maximum(ranges, 1)), 0, _RANGE_BINS - 1).astype(np.int64)
        tens_of_degrees = np.arccos(np.minimum(np.abs(cosines), 1)) * (18 / np.pi)
        angle_bins = np.nan_to_num(np.minimum(tens_of_degrees, _ANGLE_BINS - 2), nan=_ANGLE_BINS - 1).astype(np.int64)
        bins = beams * BINS_PER_BEAM + range_bins * _ANGLE_BINS + angle_bins
        size = max(self._moments.shape[1], (int(beams.max(initial=0)) + 1) * BINS_PER_BEAM)
        self._moments = np.pad(self._moments, ((0, 0), (0, size - self._moments.shape[1])))
        self._moments += [np.bincount(bins, weights, size) for weights in (None, intensity, intensity**2)]
        return bins

    def normalise(self, intensity: np.ndarray, bins: np.ndarray) -> np.ndarray:
        beam_moments = self._moments.reshape(3, -1, BINS_PER_BEAM).sum(axis=2)
        prior = _PRIOR_POINTS * np.repeat(beam_moments / np.maximum(beam_moments[0], 1), BINS_PER_BEAM, axis=1)
        mean, spread = _mean_and_spread(beam_moments.sum(axis=1))
        bin_means, bin_spreads = _mean_and_spread(self._moments + prior)
        gains = spread / np.maximum(bin_spreads, spread / _MAX_GAIN + 1e-9)
        return np.clip((intensity - bin_means[bins]) * gains[bins] + mean, 0, 1).astype(np.float32)


def _mean_and_spread(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, mean_square = moments[1:] / np.maximum(moments[0], 1e-9)
    return mean, np.sqrt(np.maximum(mean_square - mean**2, 0))
