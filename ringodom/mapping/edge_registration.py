"""Registering two keyframes, and the checks that the result must pass to become an edge."""

from typing import NamedTuple

import numpy as np

from ringodom.geometry.se3 import invert, transform
from ringodom.registration.features import Features
from ringodom.registration.local_map import LocalMap
from ringodom.registration.matchers import PlaneMatcher
from ringodom.registration.overlap import overlap
from ringodom.registration.sampling import every, voxel_downsample

from .edges import Edge, drift_covariance
from .keyframes import Keyframes

_VOXEL_SIZE = 0.4  # metres between the target's surfels, in a street
_SOURCE_VOXEL_SIZE = 1.0
# Veľas (2020) asks for an overlap of 0.5 between whole scans. Voxel downsampling keeps a larger share of the far
# points, which are more often occluded from the other keyframe, so surfels are held to half of that.
_MIN_OVERLAP = 0.25
_OVERLAP_ROW_HEIGHT = 0.04  # radians
_MIN_INLIER_RATIO = 0.35
# The thesis's error model: the mean residual may be this share of the median range, plus this many metres.
_ERROR_RANGE_SHARE = 0.01
_ERROR_METRES = 0.05


class Candidate(NamedTuple):
    first: int
    second: int
    T_first_second: np.ndarray  # a guess


def register_candidate(keyframes: Keyframes, kind: str, candidate: Candidate) -> Edge | None:
    scale = keyframes.scale
    target = keyframes.surfels(candidate.first)
    source = keyframes.surfels(candidate.second)
    source = source.select(voxel_downsample(source, _SOURCE_VOXEL_SIZE * scale))
    target_map = LocalMap(_VOXEL_SIZE * scale, radius=max(scale, 0.5), capacity=2 * len(target))
    target_map.add(target, np.eye(4))

    guess = candidate.T_first_second
    if kind == "loop":
        guess = target_map.align_coarsely(source.select(every(3)(source)), guess)
    T_lidar_first = invert(keyframes[candidate.first].T_frame_lidar)  # occlusion is as seen from the LiDAR
    if (
        overlap(source.points, transform(T_lidar_first, target.points), T_lidar_first @ guess, _OVERLAP_ROW_HEIGHT)
        < _MIN_OVERLAP
    ):
        return None
    fit = target_map.register(source, guess)
    if fit.degenerate or fit.inlier_share < _MIN_INLIER_RATIO:
        return None
    if not _within_error_model(source, target_map, fit.T_target_source):
        return None
    covariance = drift_covariance(fit.T_target_source, scale) + fit.covariance
    return Edge(candidate.first, candidate.second, fit.T_target_source, covariance, kind)


def _within_error_model(source: Features, target_map: LocalMap, T_target_source: np.ndarray) -> bool:
    residuals = PlaneMatcher(source, target_map.index).match(T_target_source).residuals(T_target_source)
    median_range = np.median(np.linalg.norm(source.points, axis=1))
    return bool(np.abs(residuals).mean() <= median_range * _ERROR_RANGE_SHARE + _ERROR_METRES)
