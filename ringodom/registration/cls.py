"""Registering two clouds of Collar Line Segments (Veľas 2020, section 5.4)."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ringodom.geometry.alignment import align
from ringodom.geometry.se3 import difference, invert, transform
from ringodom.scan.sensor import Sensor

from .features import FeatureIndex, Features
from .icp import Resampling, Stage, coarse_to_fine
from .lines import JointLineMatcher, LineMatcher
from .matchers import Matcher
from .overlap import overlap
from .robust import Robust
from .sampling import every
from .solver import MIN_RESIDUALS, Registration, Solver

_RADIUS = 1.0  # metres within which midpoints correspond
_COLD_STAGE = Stage(
    Solver(Robust("cauchy", 0.5, "fixed"), max_iterations=30, steps=1, tolerance=0.01),
    LineMatcher,
    source=every(3),
    target=Resampling(every(2), radius=3.0),
)
_ROUGH_STAGE = Stage(
    Solver(Robust("cauchy", 0.15, "fixed"), max_iterations=8, steps=2, tolerance=0.03), LineMatcher, source=every(3)
)
_JOINT_USES = 2  # clouds that each line is paired with in a joint fit
_MAX_SVD_ITERATIONS = 500
_MIN_KEPT_SHARE = 0.3


@dataclass(frozen=True)
class LineCloud:
    lines: Features
    sensor: Sensor

    @cached_property
    def index(self) -> FeatureIndex:
        return self.lines.indexed(_RADIUS)


@dataclass(frozen=True)
class Cls:
    robust: Robust = field(default_factory=lambda: Robust("cauchy", 0.03, "fixed"))
    step: str = "gauss-newton"  # or svd
    keep: str = "all"  # which correspondences: all, those in the overlap, or those closer than the mean

    def register(self, source: LineCloud, target: LineCloud, guess: np.ndarray, cold: bool = False) -> Registration:
        """`cold` says that the guess may be metres off."""
        stages = [_COLD_STAGE] if cold else []
        if self.step == "gauss-newton":
            stages.append(_ROUGH_STAGE)
        if stages:
            guess = coarse_to_fine(stages, source.lines, target.index, guess).registration.T_target_source
        # The last stage is made here, because the share that it keeps depends on the pose so far.
        return self._finish(LineMatcher(source.lines, target.index, self._kept_share(source, target, guess)), guess)

    def register_jointly(
        self, source: LineCloud, targets: Sequence[tuple[LineCloud, np.ndarray]], guess: np.ndarray
    ) -> Registration:
        """One fit to several clouds, each with its `T_target_cloud`, from a guess that is within centimetres.

        Each cloud gets another sample of the source's lines.
        """
        stride = -(-len(targets) // _JOINT_USES)
        matchers = []
        for number, (cloud, T_target_cloud) in enumerate(targets):
            sample = source.lines.select(np.arange(number % stride, len(source.lines), stride))
            kept_share = self._kept_share(source, cloud, invert(T_target_cloud) @ guess)
            matchers.append((LineMatcher(sample, cloud.index, kept_share), T_target_cloud))
        return self._finish(JointLineMatcher(matchers), guess)

    def _finish(self, matcher: Matcher, guess: np.ndarray) -> Registration:
        solver = Solver(self.robust, max_iterations=8, steps=2, tolerance=0.003)
        if self.step == "svd":
            return _solve_by_svd(matcher, guess, solver)
        return solver.solve(matcher, guess).registration

    def _kept_share(self, source: LineCloud, target: LineCloud, guess: np.ndarray) -> float | None:
        if self.keep == "all":
            return 1.0
        if self.keep == "mean":
            return None
        beam_gap = float(np.median(-np.diff(target.sensor.elevations)))
        return max(overlap(source.lines.points, target.lines.points, guess, max(beam_gap, 0.01)), _MIN_KEPT_SHARE)


def _solve_by_svd(matcher: Matcher, guess: np.ndarray, solver: Solver) -> Registration:
    """The published step: align the lines' closest points rigidly, and repeat. It needs many more iterations."""
    T = guess
    converged = False
    iterations = 0
    while iterations < _MAX_SVD_ITERATIONS and not converged:
        pairs = matcher.match(T)
        if pairs.size < MIN_RESIDUALS:
            break
        residuals = pairs.residuals(T)
        closest = transform(T, pairs.source) - residuals[:, None] * pairs.normals
        weights = solver.robust.weigh(np.abs(residuals))[0] * pairs.weights
        T_before = T
        T = align(pairs.source, closest, weights + 1e-12).T_target_source
        converged = bool(np.linalg.norm(difference(T_before, T)) < solver.tolerance / 20)
        iterations += 1
    # One Gauss–Newton step gives the covariance and the inlier ratio.
    statistics = replace(solver, max_iterations=1, steps=1).solve(matcher, T).registration
    return replace(statistics, T_target_source=T, converged=converged, iterations=iterations)
