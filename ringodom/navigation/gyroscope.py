"""Integrating turn rates, and estimating their bias."""

import numpy as np

from ringodom.lazy import Rotation, uniform_filter1d

_MAX_BIAS = 0.15  # rad/s
_STILL_SECONDS = 1.0
_WINDOW_SECONDS = 2.0  # that a specific force is averaged over
_WINDOWS_PER_STRETCH = 30  # that are fitted together
_BIAS_SIGMA = 0.003  # rad/s by which the bias in motion may differ from the first estimate


def integrate(times: np.ndarray, rates: np.ndarray, forces: np.ndarray | None = None) -> np.ndarray:
    """(N, 3, 3) rotations from the first sample. The bias comes from where the sensor stands, and then from gravity."""
    rates = rates - _standing_bias(times, rates)
    rotations = _chain(times, rates)
    return rotations if forces is None else _chain(times, rates - _bias_by_gravity(times, rotations, forces))


def _chain(times: np.ndarray, rates: np.ndarray) -> np.ndarray:
    steps = Rotation.from_rotvec((rates[1:] + rates[:-1]) / 2 * np.diff(times)[:, None]).as_matrix()
    rotations = np.tile(np.eye(3), (len(times), 1, 1))
    for index, step in enumerate(steps):
        rotations[index + 1] = rotations[index] @ step
    return rotations


def _bias_by_gravity(times: np.ndarray, rotations: np.ndarray, forces: np.ndarray) -> np.ndarray:
    """A bias makes the mean specific force turn steadily in the integrated frame, where gravity should stand still.

    The vehicle's own accelerations are the noise of this fit. Where they are large, as in a car, it changes little.
    """
    size = int(_WINDOW_SECONDS / max(float(np.median(np.diff(times))), 1e-4))
    count = len(times) // size if size else 0
    gravity = np.median(np.linalg.norm(forces, axis=1))
    if count < 5 or not gravity > 0:
        return np.zeros(3)
    swept = np.cumsum(rotations * np.gradient(times)[:, None, None], axis=0)  # the tilt that a unit bias has caused
    ups, swept = (
        values[: count * size].reshape(count, size, *values.shape[1:]).mean(axis=1)
        for values in (np.einsum("nij,nj->ni", rotations, forces) / gravity, swept)
    )
    rows = []
    for stretch in np.array_split(np.arange(count), -(-count // _WINDOWS_PER_STRETCH)):
        up = ups[stretch].mean(axis=0)
        slopes = np.cross(swept[stretch] - swept[stretch].mean(axis=0), up, axisa=1, axisc=1)
        rows.append(np.concatenate([slopes, (ups[stretch] - up)[..., None]], axis=2).reshape(-1, 4))
    J, drift = np.split(np.concatenate(rows), [3], axis=1)
    noise = 3 * np.std(drift - J @ np.linalg.lstsq(J, drift, rcond=1e-3)[0]) + 1e-3  # accelerations outlast a window
    return np.linalg.solve(J.T @ J + np.eye(3) * (noise / _BIAS_SIGMA) ** 2, J.T @ drift)[:, 0]


def _standing_bias(times: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The mean rate over the stillest seconds, or zero if the sensor never stands."""
    window = int(_STILL_SECONDS / max(float(np.median(np.diff(times))), 1e-4))
    if not 5 <= window <= len(times):
        return np.zeros(3)
    smooth = uniform_filter1d(rates, max(window // 5, 1), axis=0)  # without the vibration of motors
    mean = uniform_filter1d(smooth, window, axis=0)
    spread = np.sqrt(np.maximum(uniform_filter1d(smooth**2, window, axis=0) - mean**2, 0).sum(axis=1))
    still = (spread < 0.003) & (np.linalg.norm(mean, axis=1) < _MAX_BIAS)
    still[: window // 2] = still[len(still) - window // 2 :] = False
    return np.average(mean[still], axis=0, weights=(spread[still] + 1e-4) ** -2) if still.any() else np.zeros(3)
