"""Registering any two scans."""

from dataclasses import fields

import numpy as np
from scipy.spatial import cKDTree

from ringodom.errors import InputError, OptionError
from ringodom.scan.encoder import encode
from ringodom.scan.recognition import check_frame, recognise
from ringodom.scan.scan import Scan, as_scan
from ringodom.scan.sensor import Sensor

from .cls import Cls, LineCloud
from .icp import Features, PlaneMatcher, PointMatcher
from .lines import lines_of, sample_segments
from .local_map import approach
from .sampling import best_in_voxels, heaviest, surface_features
from .solver import Registration, Solver
from .weights import Robust

METHODS = ("auto", "cls", "point-to-plane", "point-to-point")
DEFAULT_ROBUST = "cauchy:fixed:0.2"
_NEIGHBOURS = 15
_SMOOTH = 0.02  # metres that they spread about their plane when a point's weight has halved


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
    scans = as_scan(source), as_scan(target)
    guess = np.eye(4) if guess is None else np.array(guess, float)
    if guess.shape != (4, 4) or not np.isfinite(guess).all():
        raise InputError("the guess must be a finite 4 × 4 pose")
    for scan in scans:
        check_frame(scan)
    if method in ("auto", "cls"):
        try:
            sensors = [sensor or recognise([scan]) for scan in scans]
        except InputError:
            if method == "cls":
                raise
        else:
            matrices = [encode(scan, beams) for scan, beams in zip(scans, sensors, strict=True)]
            ours, theirs = (LineCloud(lines_of(m, sample_segments(m, k)), m.sensor) for k, m in enumerate(matrices))
            cls = Cls(Robust.parse(robust)) if robust else Cls()
            return _public(cls.register(ours, theirs, guess, cold=True))
    moving, fixed = (cloud_features(scan.points[scan.valid], 0.15) for scan in scans)
    guess = come_close(moving, fixed, guess)
    kernel = Robust.parse(robust or DEFAULT_ROBUST)
    return _public(register_features(moving, fixed, guess, kernel, method == "point-to-point"))


def _public(fit: Registration) -> Registration:
    """Without the solver's own fields."""
    return Registration(*(getattr(fit, field.name) for field in fields(Registration)))


def come_close(source: Features, target: Features, guess: np.ndarray) -> np.ndarray:
    return approach(source.select(heaviest(source, 0.8)), target, guess, spacing=0.8, radius=3.0)


def register_features(
    source: Features, target: Features, guess: np.ndarray, robust: Robust, to_points: bool = False
) -> Registration:
    """ICP from coarse to fine."""
    matcher = PointMatcher if to_points else PlaneMatcher
    for radius, spacing in ((3.0, 0.8), (1.0, 0.3)):
        few, sparse = (f.select(heaviest(f, spacing)) for f in (source, target))
        fit = Solver(robust, matchings=50, steps=1).solve(matcher(few, sparse.indexed(radius)), guess)
        guess = fit.T_target_source
    return Solver(robust, matchings=50, steps=1).solve(matcher(source, target.indexed(0.5)), guess)


def cloud_features(points: np.ndarray, spacing: float) -> Features:
    """Normals for a cloud with no rings, from the covariance of each point's neighbours."""
    points = points[best_in_voxels(points, np.zeros(len(points)), spacing, 1.0)].astype(float)
    if len(points) <= _NEIGHBOURS:
        return Features(np.zeros((0, 3)), np.zeros((0, 4), np.float32))
    around = points[cKDTree(points).query(points, _NEIGHBOURS)[1]]
    around -= around.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(around.transpose(0, 2, 1) @ around / _NEIGHBOURS)
    normals = axes[:, :, 0] * np.where((axes[:, :, 0] * points).sum(axis=1, keepdims=True) > 0, -1, 1)
    return surface_features(points, normals, np.sqrt(np.abs(variances[:, 0])), spacing, _SMOOTH)[0]
