"""Exact changes of a matrix, each with the change of frame that goes with it."""

import numpy as np

from ringodom.scan.encoder import DEPTH, HEIGHT, HEIGHT_SCALE, INTENSITY, OFFSET

MIRROR = np.diag([1.0, -1, 1, 1])


def turned(channels: np.ndarray, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrices with every point turned anticlockwise by whole columns, and `T_new_old`."""
    yaw = 2 * np.pi * columns / channels.shape[-1]
    T_new_old = np.eye(4)
    T_new_old[:2, :2] = [[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]]
    return np.roll(channels, columns, axis=-1), T_new_old


def mirrored(channels: np.ndarray) -> np.ndarray:
    """Left and right exchanged. A motion T becomes MIRROR · T · MIRROR."""
    result = channels[..., ::-1].copy()
    result[..., OFFSET, :, :] *= -1
    return result


def scaled(channels: np.ndarray, factor: float, height_factor: float) -> np.ndarray:
    """The scene enlarged about the sensor, in place. A level motion's translation grows by `factor`."""
    channels[..., DEPTH, :, :] += np.float32(np.log10(factor))
    channels[..., HEIGHT, :, :] *= np.float32(height_factor)
    return channels


def miscalibrated(channels: np.ndarray, range_errors: np.ndarray, elevation_error: float) -> np.ndarray:
    """As a unit would measure whose ranges are too long, by metres for each ring, and whose beams read too high."""
    depth = np.exp(channels[..., DEPTH, :, :] * np.float32(np.log(10)))
    height = channels[..., HEIGHT, :, :] * np.float32(HEIGHT_SCALE)
    stretch = 1 + range_errors[:, None].astype(np.float32) / np.maximum(np.sqrt(depth * depth + height * height), 1)
    angle = np.float32(elevation_error)
    channels[..., DEPTH, :, :] = np.log10(np.maximum(stretch * (depth - angle * height), 1e-3))
    channels[..., HEIGHT, :, :] = stretch * (height + angle * depth) / HEIGHT_SCALE
    return channels


def narrowed(channels: np.ndarray, first: int, width: int) -> np.ndarray:
    """With all but `width` columns from `first` on empty, which the encoder writes as zeros."""
    columns = channels.shape[-1]
    channels[..., (np.arange(columns) - first) % columns >= width] = 0
    return channels


def intensity_gain(rng: np.random.Generator) -> float:
    """Other sensors have other scales, or no intensity."""
    return 0.0 if rng.random() < 0.15 else float(np.exp(rng.uniform(-1.2, 0.7))) if rng.random() < 0.5 else 1.0


def dimmed(channels: np.ndarray, gain: float) -> np.ndarray:
    intensity = channels[..., INTENSITY, :, :]
    intensity *= np.float32(gain)
    if gain > 1:
        np.minimum(intensity, 1, out=intensity)
    return channels


def ring_stride(beams: int, rng: np.random.Generator, share: float) -> int:
    """Mostly 1; for `share` of the batches 2 or 4, as long as 16 rings remain."""
    strides = [stride for stride in (2, 4) if beams // stride >= 16]
    return int(rng.choice(strides)) if strides and rng.random() < share else 1
