"""Registering any two scans."""

import numpy as np

from ringodom.errors import InputError, OptionError
from ringodom.geometry.voxel_grid import cheapest_per_voxel
from ringodom.lazy import cKDTree
from ringodom.scan.encoder import encode
from ringodom.scan.recognition import check_frame, recognise
from ringodom.scan.scan import Scan, as_scan
from ringodom.scan.sensor import Sensor

from .cls import Cls, LineCloud
from .features import Features
from .icp import Resampling, Stage, coarse_stage, coarse_to_fine
from .matchers import Matcher, PlaneMatcher, PointMatcher
from .robust import Robust
from .sampling import one_per_voxel, smoothest_per_voxel, smoothness_weights
from .segments import lines_of, sample_segments
from .solver import Registration, Solver

METHODS = ("auto", "cls", "point-to-plane", "point-to-point")
DEFAULT_ROBUST = "cauchy:fixed:0.2"
_VOXEL_SIZE = 0.15  # metres
_FINAL_RADIUS = 0.5  # metres
_NEIGHBOURS = 15  # that give a point its normal
_HALF_WEIGHT_ROUGHNESS = 0.02  # metres that they spread about their plane


def register(
    source: Scan | np.ndarray,
    target: Scan | np.ndarray,
    guess: np.ndarray | None = None,
    *,
    method: str = "auto",
    sensor: Sensor | None = None,
    robust: str | None = None,
) -> Registration:
    """Find `T_target_source`, from a guess that is within about 2 m and 15°.

    `auto` is CLS for scans of a spinning sensor, and point-to-plane ICP for any other cloud.
    `robust` is `KERNEL[:SCALE][:K]`, such as `cauchy:fixed:0.1`.
    """
    if method not in METHODS:
        raise OptionError(f"unknown registration method {method!r}: choose from {', '.join(METHODS)}")
    source, target = as_scan(source), as_scan(target)
    guess = np.eye(4) if guess is None else np.array(guess, float)
    if guess.shape != (4, 4) or not np.isfinite(guess).all():
        raise InputError("the guess must be a finite 4 × 4 pose")
    check_frame(source)
    check_frame(target)
    if method in ("auto", "cls"):
        try:
            source_lines = _line_cloud(source, sensor, seed=0)
            target_lines = _line_cloud(target, sensor, seed=1)
        except InputError:  # the scans have no rings
            if method == "cls":
                raise
        else:
            cls = Cls(Robust.parse(robust)) if robust else Cls()
            return cls.register(source_lines, target_lines, guess, cold=True)
    return register_surfels(
        cloud_surfels(source.points[source.valid], _VOXEL_SIZE),
        cloud_surfels(target.points[target.valid], _VOXEL_SIZE),
        guess,
        Robust.parse(robust or DEFAULT_ROBUST),
        PointMatcher if method == "point-to-point" else PlaneMatcher,
    )


def register_surfels(
    source: Features,
    target: Features,
    guess: np.ndarray,
    robust: Robust,
    matcher: type[Matcher] = PlaneMatcher,
    align_coarsely: bool = True,
) -> Registration:
    """ICP on ever finer samples. With `align_coarsely`, a stage with a wide kernel goes first."""
    solver = Solver(robust, max_iterations=50, steps=1)
    stages = [coarse_stage(voxel_size=0.8, radius=3.0, source=one_per_voxel(0.8))] if align_coarsely else []
    for voxel_size, radius in ((0.8, 3.0), (0.3, 1.0)):
        sampler = one_per_voxel(voxel_size)
        stages.append(Stage(solver, matcher, sampler, Resampling(sampler, radius)))
    stages.append(Stage(solver, matcher))
    return coarse_to_fine(stages, source, target.indexed(_FINAL_RADIUS), guess).registration


def cloud_surfels(points: np.ndarray, voxel_size: float) -> Features:
    """Surfels of a cloud in any order, with normals from the covariance of each point's neighbours."""
    points = points[cheapest_per_voxel(points, np.zeros(len(points)), voxel_size)].astype(float)
    if len(points) <= _NEIGHBOURS:
        return Features.empty()
    offsets = points[cKDTree(points).query(points, _NEIGHBOURS)[1]]
    offsets -= offsets.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets / _NEIGHBOURS)
    normals = axes[:, :, 0]
    faces_away = np.einsum("ij,ij->i", normals, points) > 0
    normals[faces_away] *= -1
    roughness = np.sqrt(np.abs(variances[:, 0]))
    surfels = Features.surfels(points, normals, smoothness_weights(roughness, _HALF_WEIGHT_ROUGHNESS))
    return surfels.select(smoothest_per_voxel(points, roughness, voxel_size))


def _line_cloud(scan: Scan, sensor: Sensor | None, seed: int) -> LineCloud:
    image = encode(scan, sensor or recognise([scan]))
    return LineCloud(lines_of(image, sample_segments(image, seed)), image.sensor)
