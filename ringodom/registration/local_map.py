"""The recent keyframes' surfaces, in one bounded index."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ringodom.geometry.se3 import difference

from .deskew import SweepPath
from .icp import Features, NearestMatcher, PlaneMatcher
from .sampling import heaviest
from .skew import Skew
from .solver import Fit, Prior, Solver
from .voxel_index import VoxelIndex
from .weights import Robust

SPACING = 0.4  # metres between the map's points, in a street
_CAPACITY = 120_000  # points; when they are used up, the oldest quarter goes
_WIDE = Solver(Robust("cauchy", 1.0, "fixed"), matchings=30, steps=1, tolerance=0.02)
_ROUGH = Solver(Robust("cauchy", 0.2, "fixed"), matchings=12, steps=2, tolerance=0.04)
# The inflation is set so that the covariance describes the step between two fits; see docs/results/odometry.md.
_FINE = Solver(Robust("cauchy", 0.04, "fixed"), matchings=4, steps=4, tolerance=0.02, inflation=2.7)
_ROUGH_POINTS = 900
_KEYFRAME = (1.0, 0.1)  # metres and radians from the last


@dataclass(frozen=True, kw_only=True)
class MapFit(Fit):
    agreement: np.ndarray  # for each axis of the source, the share of the surfaces facing it that fit the map
    path: SweepPath | None  # of a skewed source


class LocalMap:
    """`scale` shrinks its distances for small scenes: 1 suits streets, and about 0.25 suits rooms."""

    def __init__(
        self,
        scale: float = 1.0,
        robust: Robust | None = None,
        matcher: type[NearestMatcher] = PlaneMatcher,
        capacity: int = _CAPACITY,
        threads: int | None = 1,
    ) -> None:
        self.scale, self._matcher = scale, matcher
        self._rough = replace(_ROUGH, matchings=30) if matcher.by_gap else _ROUGH
        self._fine = replace(_FINE, matchings=30, tolerance=0.001) if matcher.by_gap else _FINE
        if robust or matcher.by_gap:
            self._fine = replace(self._fine, robust=robust or Robust("cauchy", 0.1, "fixed"))
        self.index = VoxelIndex(max(scale, 0.5), capacity, threads)
        self._T_world_keyframe: np.ndarray | None = None

    def register(
        self,
        source: Features,
        guess: np.ndarray,
        priors: Sequence[Prior] = (),
        vertical: np.ndarray | None = None,
        skew: Skew | None = None,
    ) -> MapFit:
        """A few points under a wide kernel come close; all of them under a narrow one finish.

        With `skew`, the source is as the sensor saw it, and its path through the sweep is fitted too.
        """
        few = np.arange(0, len(source.points), len(source.points) // _ROUGH_POINTS + 1)
        sample, its_skew = source.select(few), skew and skew.select(few)
        matcher = self._matcher(its_skew.deskewed(sample) if its_skew else sample, self.index)
        rough = self._rough.solve(matcher, guess, priors, vertical, its_skew)
        skew = skew and replace(skew, bend=skew.bend + rough.bend)
        matcher = self._matcher(skew.deskewed(source) if skew else source, self.index)
        fit = self._fine.solve(matcher, rough.T_target_source, priors, vertical, skew)
        path = skew.path.bent(skew.bend + fit.bend) if skew else None
        return MapFit(**vars(fit), agreement=matcher.agreement(fit.T_target_source), path=path)

    def approach(self, source: Features, guess: np.ndarray) -> np.ndarray:
        """A pose close enough for `register`, from a guess that is up to about two metres off."""
        known = Features(self.index.points, self.index.attributes)
        matcher = PlaneMatcher if self._matcher.by_gap else self._matcher
        return approach(source, known, guess, 2 * SPACING * self.scale, 3 * self.index.radius, matcher)

    def wants(self, T_world_sensor: np.ndarray) -> bool:
        """Whether a scan from here is a new keyframe. A standing sensor adds none, and so cannot drift."""
        if self._T_world_keyframe is None:
            return True
        motion = difference(self._T_world_keyframe, T_world_sensor)
        return bool(np.linalg.norm(motion[:3]) > _KEYFRAME[0] * self.scale or np.linalg.norm(motion[3:]) > _KEYFRAME[1])

    def add(self, features: Features, T_world_sensor: np.ndarray) -> None:
        if self.index.size + len(features.points) // 2 > self.index.capacity:
            self.index.keep(np.arange(self.index.size) > self.index.size // 4)
        self.index.add(*features.transformed(T_world_sensor), SPACING * self.scale)
        self._T_world_keyframe = T_world_sensor

    def rescale(self, scale: float) -> None:
        self.scale, self.index.radius = scale, max(scale, 0.5)
        self.index.keep(np.ones(self.index.size, bool))

    def clear(self) -> None:
        self.index.keep(np.zeros(self.index.size, bool))
        self._T_world_keyframe = None


def approach(
    source: Features,
    target: Features,
    guess: np.ndarray,
    spacing: float,
    radius: float,
    matcher: type[NearestMatcher] = PlaneMatcher,
) -> np.ndarray:
    """A wide kernel on a thinned target. A narrow one is content with road and walls, and never slides along them."""
    sparse = target.select(heaviest(target, spacing)).indexed(radius)
    return _WIDE.solve(matcher(source, sparse), guess).T_target_source
