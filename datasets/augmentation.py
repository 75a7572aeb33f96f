"""Exact changes of a matrix, each with the change of frame that goes with it."""

import numpy as np

from ringodom.geometry.se3 import from_euler, pose
from ringodom.scan.encoder import DEPTH, HEIGHT, INTENSITY, OFFSET

MIRROR = np.diag([1.0, -1, 1, 1])


def turned(channels: np.ndarray, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrices with every point turned anticlockwise by whole columns, and `T_new_old`."""
    return np.roll(channels, columns, axis=-1), pose(from_euler((0, 0, 2 * np.pi * columns / channels.shape[-1])))


def mirrored(channels: np.ndarray) -> np.ndarray:
    """Left and right exchanged. A motion T becomes MIRROR · T · MIRROR."""
    result = channels[..., ::-1].copy()
    result[..., OFFSET, :, :] *= -1
    return result


def scaled(channels: np.ndarray, factor: float) -> np.ndarray:
    """The scene enlarged about the sensor, in place. A motion's translation grows by the same factor."""
    channels[..., DEPTH, :, :] += np.float32(np.log10(factor))
    channels[..., HEIGHT, :, :] *= np.float32(factor)
    return channels


def intensity_gain(rng: np.random.Generator) -> float:
    """Other sensors have other scales, or no intensity."""
    return 0.0 if rng.random() < 0.15 else float(np.exp(rng.uniform(-1.2, 0.7))) if rng.random() < 0.5 else 1.0


def dimmed(channels: np.ndarray, gain: float) -> np.ndarray:
    channels[..., INTENSITY, :, :] = np.minimum(channels[..., INTENSITY, :, :] * gain, 1)
    return channels


def ring_stride(beams: int, rng: np.random.Generator, share: float) -> int:
    """Mostly 1; for `share` of the batches 2 or 4, as long as 16 rings remain."""
    strides = [stride for stride in (2, 4) if beams // stride >= 16]
    return int(rng.choice(strides)) if strides and rng.random() < share else 1
