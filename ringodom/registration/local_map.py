"""The recent keyframes' surfels in one bounded index, and registration against them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ringodom.geometry.se3 import difference, size_of

from .continuous_time import SweepMotion
from .deskew import SweepPath
from .features import FeatureIndex, Features
from .icp import IcpResult, Stage, coarse_stage, coarse_to_fine
from .matchers import Matcher, PlaneMatcher
from .robust import Robust
from .sampling import at_most, weightiest
from .solver import Prior, Registration, Solver

_ROUGH = Solver(Robust("cauchy", 0.2, "fixed"), max_iterations=12, steps=2, tolerance=0.04)
_ROUGH_POINTS = 900
_MAX_SWEEP_ROUNDS = 4
# The inflation is set so that the covariance describes the step between two fits; see docs/results/odometry.md.
_FINE = Solver(Robust("cauchy", 0.04, "fixed"), max_iterations=4, steps=4, tolerance=0.02, inflation=2.7)
# From a good prediction one search mostly does: a plane's residual hardly depends on which of its surfels was paired.
_QUICK = replace(_FINE, max_iterations=2, widening=(4, 2), tolerance=0.12)
_QUICK_REACH = 0.2  # metres; a prediction that is off by more is beyond the narrow kernel, and needs the rough stage
# And two surfels in five, which are rough or near, have so little of the weight that they can be left out.
_QUICK_WEIGHT_SHARE = 0.97
_QUICK_MIN_SURFELS = 400  # that face along each axis
# Point-to-point ICP converges slowly, and its distances never fall below the spacing of the samples.
_ROUGH_TO_POINTS = replace(_ROUGH, max_iterations=30)
_FINE_TO_POINTS = replace(_FINE, robust=Robust("cauchy", 0.1, "fixed"), max_iterations=30, tolerance=0.001)
_SUCCESSOR_FULLNESS = 0.75  # the share of the capacity from which the map's next index is built
_COPIES_A_SURFEL = 4  # for each new one; three would just catch up by the time that the map is full


@dataclass(frozen=True, kw_only=True)
class MapFit(Registration):
    path: SweepPath | None  # through the sweep of a skewed source


class LocalMap:
    """Keeps surfels `voxel_size` apart, and finds correspondences within `radius`."""

    def __init__(
        self,
        voxel_size: float,
        radius: float,
        capacity: int,
        matcher: type[Matcher] = PlaneMatcher,
        robust: Robust | None = None,
        threads: int | None = 1,
    ) -> None:
        self._voxel_size = voxel_size
        self._threads = threads
        self.index = FeatureIndex(radius, capacity, threads)
        self._successor: _Successor | None = None
        rough, fine = (_ROUGH_TO_POINTS, _FINE_TO_POINTS) if matcher.robust_by_distance else (_ROUGH, _FINE)
        self._coarse_matcher = PlaneMatcher if matcher.robust_by_distance else matcher
        self._has_quick_stage = not robust and matcher is PlaneMatcher
        self._stages = (
            Stage(rough, matcher, source=at_most(_ROUGH_POINTS)),
            Stage(replace(fine, robust=robust or fine.robust), matcher),
        )

    def register(
        self,
        source: Features,
        guess: np.ndarray,
        priors: Sequence[Prior] = (),
        vertical: np.ndarray | None = None,
        sweep: SweepMotion | None = None,
        is_predicted: bool = False,
    ) -> MapFit:
        """A few surfels under a wide kernel come close, and all of them under a narrow one finish.

        A guess that `is_predicted` from a measured velocity mostly needs only the second.
        """
        if is_predicted and self._has_quick_stage:
            result = coarse_to_fine([_quick_stage(source)], source, self.index, guess, priors, vertical, sweep)
            fit = result.registration
            is_near = size_of(difference(guess, fit.T_target_source)) < _QUICK_REACH
            if fit.converged and is_near and not fit.degenerate and not _turned(result, sweep):
                return _fit_of(result)
        for _ in range(_MAX_SWEEP_ROUNDS):
            result = coarse_to_fine(self._stages, source, self.index, guess, priors, vertical, sweep)
            if not _turned(result, sweep):
                break
            guess = result.registration.T_target_source
            sweep = result.sweep
        return _fit_of(result)

    def align_coarsely(self, source: Features, guess: np.ndarray) -> np.ndarray:
        """A pose that is close enough for `register`, from a guess that is up to about two radii off."""
        stage = coarse_stage(2 * self._voxel_size, 3 * self.index.radius, self._coarse_matcher)
        return coarse_to_fine([stage], source, self.index, guess).registration.T_target_source

    def add(self, surfels: Features, T_map_sensor: np.ndarray) -> None:
        """When the map is full, about its oldest quarter goes.

        Indexing the rest anew at once would hold up a scan, so their new index grows while the last quarter fills.
        """
        fullness = (len(self.index) + len(surfels)) / self.index.capacity
        if self._successor is None and fullness > _SUCCESSOR_FULLNESS:
            dropped = max(len(self.index), len(surfels)) // 3 + 1  # one scan alone can nearly fill a small map
            self._successor = _Successor(self.index, dropped, self._threads)
        if self._successor and fullness > 1:
            self._successor.copy(len(self.index))
            self.index = self._successor.index
            self._successor = None
        size = len(self.index)
        self.index.add(surfels.transformed(T_map_sensor), self._voxel_size)
        if self._successor:
            self._successor.copy(_COPIES_A_SURFEL * (len(self.index) - size))

    def resize(self, voxel_size: float, radius: float) -> None:
        """The surfels that are there stay."""
        self._voxel_size = voxel_size
        surfels = self.index.features
        self.index = FeatureIndex(radius, self.index.capacity, self._threads)
        self.index.add(surfels)
        self._successor = None


class _Successor:
    """An index that gets the features of another, from the one numbered `first` on, a part at a time."""

    def __init__(self, original: FeatureIndex, first: int, threads: int | None) -> None:
        self.index = FeatureIndex(original.radius, original.capacity, threads)
        self._original = original
        self._first = first

    def copy(self, count: int) -> None:
        start = self._first + len(self.index)
        self.index.add(self._original.features.select(np.arange(start, min(start + count, len(self._original)))))


def _quick_stage(source: Features) -> Stage:
    chosen = weightiest(source, _QUICK_WEIGHT_SHARE, _QUICK_MIN_SURFELS)
    # The solver's noise is a mean of weighted squares, which leaving out the light surfels raises. On real
    # drives, this power gives the covariance of the fit with all of them.
    inflation = _QUICK.inflation * (len(chosen) / max(len(source), 1)) ** 0.25
    return Stage(replace(_QUICK, inflation=inflation), source=lambda _: chosen)


def _turned(result: IcpResult, sweep: SweepMotion | None) -> bool:
    """Whether the fit changed the motion within the sweep by so much that its correspondences no longer hold."""
    return bool(sweep and result.sweep and result.sweep.differs_from(sweep))


def _fit_of(result: IcpResult) -> MapFit:
    return MapFit(**vars(result.registration), path=result.sweep.path if result.sweep else None)
