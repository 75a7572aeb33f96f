"""ICP from coarse to fine. Every registration in the package is a list of stages that runs here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .continuous_time import SweepMotion
from .features import FeatureIndex, Features
from .matchers import Matcher, PlaneMatcher
from .robust import Robust
from .sampling import Sampler, one_per_voxel
from .solver import Prior, Registration, Solver

MatcherFactory = Callable[[Features, FeatureIndex], Matcher]
_COARSE_SOLVER = Solver(Robust("cauchy", 1.0, "fixed"), max_iterations=30, steps=1, tolerance=0.02)


@dataclass(frozen=True)
class Resampling:
    """A sample of the target with a search radius of its own."""

    sampler: Sampler
    radius: float


@dataclass(frozen=True)
class Stage:
    solver: Solver
    matcher: MatcherFactory = PlaneMatcher
    source: Sampler | None = None  # None is all of the source
    target: Resampling | None = None  # None is the target as it is indexed


@dataclass(frozen=True)
class IcpResult:
    """How the last stage ended."""

    registration: Registration
    sweep: SweepMotion | None


def coarse_stage(
    voxel_size: float, radius: float, matcher: MatcherFactory = PlaneMatcher, source: Sampler | None = None
) -> Stage:
    """Coarse alignment from a guess that is up to two thirds of `radius` off.

    Its kernel is wide. A narrow one is satisfied by the road and the walls, and never slides along them.
    """
    return Stage(_COARSE_SOLVER, matcher, source, Resampling(one_per_voxel(voxel_size), radius))


def coarse_to_fine(
    stages: Sequence[Stage],
    source: Features,
    target: FeatureIndex,
    guess: np.ndarray,
    priors: Sequence[Prior] = (),
    vertical: np.ndarray | None = None,
    sweep: SweepMotion | None = None,
) -> IcpResult:
    """Each stage starts where the one before ended. With `sweep`, the source is skewed, and its motion is fitted."""
    for stage in stages:
        sample = source
        sample_sweep = sweep
        if stage.source:
            chosen = stage.source(source)
            sample = source.select(chosen)
            sample_sweep = sweep.select(chosen) if sweep else None
        if sample_sweep:
            sample = sample_sweep.deskew(sample)
        matcher = stage.matcher(sample, _resampled(target, stage.target))
        solution = stage.solver.solve(matcher, guess, priors, vertical, sample_sweep)
        guess = solution.registration.T_target_source
        if sweep:
            sweep = sweep.updated(solution.sweep_update)
    return IcpResult(solution.registration, sweep)


def _resampled(target: FeatureIndex, resampling: Resampling | None) -> FeatureIndex:
    if resampling is None:
        return target
    features = target.features
    return features.select(resampling.sampler(features)).indexed(resampling.radius)
