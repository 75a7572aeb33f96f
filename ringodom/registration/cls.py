"""Registering two clouds of Collar Line Segments."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ringodom.errors import OptionError
from ringodom.scan.sensor import Sensor

from .icp import Features
from .lines import LineMatcher, solve_by_svd
from .overlap import overlap
from .solver import Registration, Solver
from .voxel_index import VoxelIndex
from .weights import Robust

_WIDE = Solver(Robust("cauchy", 0.5, "fixed"), matchings=30, steps=1, tolerance=0.01)
_NEAR = Solver(Robust("cauchy", 0.15, "fixed"), matchings=8, steps=2, tolerance=0.03)


@dataclass(frozen=True)
class LineCloud:
    lines: Features
    sensor: Sensor

    @cached_property
    def index(self) -> VoxelIndex:
        return self.lines.indexed(1.0)


@dataclass(frozen=True)
class Cls:
    robust: Robust = field(default_factory=lambda: Robust("cauchy", 0.03, "fixed"))
    step: str = "gauss-newton"  # or svd
    keep: str = "all"  # which matches: all, those in the overlap, or those closer than the mean

    def __post_init__(self) -> None:
        if self.step not in ("gauss-newton", "svd") or self.keep not in ("all", "overlap", "mean"):
            raise OptionError(
                "CLS steps by gauss-newton or svd, and keeps all matches, the overlap, or those under the mean"
            )

    def register(self, source: LineCloud, target: LineCloud, guess: np.ndarray, cold: bool = False) -> Registration:
        """`cold` says that the guess may be metres off."""
        few = source.lines.select(np.arange(0, len(source.lines.points), 3))
        if cold:
            sparse = target.lines.select(np.arange(0, len(target.lines.points), 2)).indexed(3.0)
            guess = _WIDE.solve(LineMatcher(few, sparse), guess).T_target_source
        solver = Solver(self.robust, matchings=8, steps=2, tolerance=0.003)
        if self.step == "gauss-newton":
            guess = _NEAR.solve(LineMatcher(few, target.index), guess).T_target_source
        matcher = LineMatcher(source.lines, target.index, self._share(source, target, guess))
        return solver.solve(matcher, guess) if self.step == "gauss-newton" else solve_by_svd(matcher, guess, solver)

    def _share(self, source: LineCloud, target: LineCloud, guess: np.ndarray) -> float | None:
        if self.keep != "overlap":
            return 1.0 if self.keep == "all" else None
        gap = float(np.median(-np.diff(target.sensor.elevations)))
        return max(overlap(source.lines.points, target.lines.points, guess, max(gap, 0.01)), 0.3)
