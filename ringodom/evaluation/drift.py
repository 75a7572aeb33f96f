"""Trajectory errors: the KITTI metric, ATE and RPE. Poses are (N, 4, 4); a missing estimate is all NaN."""

from dataclasses import dataclass

import numpy as np

from ringodom.geometry.alignment import Alignment, align
from ringodom.geometry.se3 import angle_of

KITTI_LENGTHS = (100, 200, 300, 400, 500, 600, 700, 800)
SHORT_LENGTHS = (10, 20, 30, 40, 50)


@dataclass(frozen=True)
class Segments:
    """For each scored stretch of the path, its nominal length and its errors for each metre of it."""

    lengths: np.ndarray
    translation: np.ndarray
    rotation: np.ndarray

    @property
    def translation_percent(self) -> float | None:
        return float(100 * self.translation.mean()) if len(self.lengths) else None

    @property
    def rotation_deg_per_100m(self) -> float | None:
        return float(100 * np.degrees(self.rotation.mean())) if len(self.lengths) else None

    @classmethod
    def pooled(cls, parts: list["Segments"]) -> "Segments":
        return cls(*(np.concatenate([getattr(p, name) for p in parts]) for name in cls.__dataclass_fields__))


def distances_along(poses: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1).cumsum()])


def kitti_drift(estimate: np.ndarray, reference: np.ndarray) -> Segments:
    """The official metric: 100 to 800 m, from every tenth frame."""
    return _segments(estimate, reference, KITTI_LENGTHS, 10)


def short_drift(estimate: np.ndarray, reference: np.ndarray) -> Segments:
    """The same on 10 to 50 m from every frame, for recordings too short for the official lengths."""
    return _segments(estimate, reference, SHORT_LENGTHS, 1)


def motion_errors(estimate: np.ndarray, reference: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The error poses of the motions from frames `first` to frames `last`."""
    return _inverse(_inverse(estimate[first]) @ estimate[last]) @ _inverse(reference[first]) @ reference[last]


def step_errors(estimate: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The translation and rotation error of each step, whose root mean squares are the RPE."""
    frames = np.arange(len(estimate))
    errors = motion_errors(estimate, reference, frames[:-1], frames[1:])
    return np.linalg.norm(errors[:, :3, 3], axis=1), angle_of(errors)


def aligned(estimate: np.ndarray, reference: np.ndarray, scaled: bool = False) -> tuple[np.ndarray, Alignment]:
    """The estimate moved, and perhaps scaled, onto the reference's positions."""
    known = np.isfinite(estimate[:, 0, 0])
    alignment = align(estimate[known, :3, 3], reference[known, :3, 3], scaled=scaled)
    resized = estimate.copy()
    resized[:, :3, 3] *= alignment.scale
    return alignment.T_target_source @ resized, alignment


def _inverse(poses: np.ndarray) -> np.ndarray:
    """The general inverse, as in KITTI's devkit: rotations rounded for a text file are not quite orthonormal."""
    return np.linalg.inv(poses)


def _segments(estimate: np.ndarray, reference: np.ndarray, lengths: tuple[int, ...], stride: int) -> Segments:
    travelled = distances_along(reference)
    first, length = (grid.ravel() for grid in np.meshgrid(np.arange(0, len(reference), stride), lengths))
    last = np.searchsorted(travelled, travelled[first] + length, side="right")
    known = np.append(np.isfinite(estimate[:, 0, 0]), False)  # the last entry is for segments that run off the end
    scored = known[first] & known[last]
    length = length[scored]
    errors = motion_errors(estimate, reference, first[scored], last[scored])
    return Segments(length, np.linalg.norm(errors[:, :3, 3], axis=1) / length, angle_of(errors) / length)
