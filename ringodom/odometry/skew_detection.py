"""Whether scans are still skewed by motion, found from the data.

Point times do not prove it, since a driver that deskews often keeps them; nor does their absence disprove it. So two
frames some metres apart are deskewed under each hypothesis and registered, and the best fit wins.
"""

from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ringodom import workers
from ringodom.geometry.se3 import exceeds, relative
from ringodom.registration.deskew import SweepPath
from ringodom.registration.features import Features
from ringodom.registration.matchers import PlaneMatcher
from ringodom.registration.robust import Robust
from ringodom.registration.solver import Solver
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sweep

from .lidar_scan import LidarScan, Timing
from .placement import Placement
from .surfels import ScanSurfels
from .tracker import Guess, PlacedFrame, Status

_BASELINE = 10.0  # metres between the two frames, in a street
_BASELINE_ANGLE = 0.3  # radians; or this turn
_MIN_SPEED = 1.0  # m/s in a street, with a rotation counted at 10 m; slower, there is too little skew to see or mind
_TEN_HERTZ_DURATION = 0.1  # seconds that a turn takes; a longer period may be that of every nth scan
_RATE_TOLERANCE = 0.1  # by which a motor that is set to 10 Hz may be off
_MAX_DURATION = 0.25
_SOLVER = Solver(Robust("cauchy", 0.1, "fixed"), max_iterations=3, steps=2, tolerance=0.01)
_FIT_SCALE = 0.05  # metres of residual at which a surfel counts as half fitted
_MAX_SURFELS = 1500
_DECISIVE = 4.0  # standard errors by which a hypothesis must lead
_MAX_COMPARISONS = 8


@dataclass(frozen=True)
class SkewHypothesis:
    timing: Timing
    starts_at_first_point: bool = False  # whether the sweep starts, in each scan, at its first point's azimuth

    @classmethod
    def declared_by(cls, lidar: LidarScan) -> "SkewHypothesis":
        """What the scan's point times or its sensor's profile say."""
        if lidar.own_offsets is not None:
            return cls(Timing(by_point_times=True))
        return cls(Timing(sweep=lidar.setup.sensor.sweep))

    def timing_of(self, lidar: LidarScan, first_azimuth: float | None = None) -> Timing:
        """`first_azimuth` is for a scan whose points may be gone."""
        if self.timing.by_point_times and lidar.own_offsets is None:
            return Timing(sweep=lidar.setup.sensor.sweep)
        if self.timing.sweep and self.starts_at_first_point:
            start = _first_azimuth(lidar) if first_azimuth is None else first_azimuth
            return Timing(sweep=replace(self.timing.sweep, start_azimuth=start))
        return self.timing


class _Sample(NamedTuple):
    placed: PlacedFrame
    twist: np.ndarray
    first_azimuth: float  # the points themselves must not be read later, since a driver may reuse its buffer


class SkewDetector:
    """It watches a single LiDAR until one hypothesis is clearly the best, and costs nothing from then on.

    A comparison fits one hypothesis a scan, on another core until the next scan, so that no scan is held up.
    """

    def __init__(self, columns: int, threads: int | None) -> None:
        self._columns = columns
        self._threads = threads
        self._earlier: _Sample | None = None
        self._in_use: SkewHypothesis | None = None
        self._fits: dict[SkewHypothesis, list[np.ndarray]] = {}  # for each comparison, how well each surfel fitted
        self._comparisons_left = _MAX_COMPARISONS
        self._due_fits: list[tuple[SkewHypothesis, _Sample, _Sample]] = []  # of the comparison that is under way
        self._running_fit: tuple[SkewHypothesis, Future[np.ndarray]] | None = None

    def update(self, guess: Guess, placement: Placement) -> SkewHypothesis | None:
        """A hypothesis to switch to, if there is one. A switch begins the map anew, so it waits for a tracked frame."""
        if placement.status is not Status.TRACKING or len(placement.placed.frame.lidars) > 1:
            return None
        if self._running_fit:
            hypothesis, fit = self._running_fit
            self._running_fit = None
            self._fits[hypothesis].append(fit.result())
            if not self._due_fits and (better := self._decide()):
                return better
        if not self._due_fits:
            self._watch(guess, placement)
        if self._due_fits:
            hypothesis, earlier, later = self._due_fits.pop()
            fit = workers.start(partial(self._fit, hypothesis, earlier, later), self._threads)
            self._running_fit = (hypothesis, fit)
        return None

    def _watch(self, guess: Guess, placement: Placement) -> None:
        """Begin a comparison if this frame is far enough from the earlier one."""
        placed = placement.placed
        if not self._comparisons_left:
            return
        twist = guess.twist(relative(guess.previous.T_world_sensor, placed.T_world_sensor))
        scale = placed.frame.scale
        if np.linalg.norm(twist[:3]) / scale + 10 * np.linalg.norm(twist[3:]) < _MIN_SPEED:
            return
        earlier = self._earlier
        if earlier and not exceeds(
            earlier.placed.T_world_sensor, placed.T_world_sensor, _BASELINE * scale, _BASELINE_ANGLE
        ):
            return
        self._earlier = _Sample(placed, twist, _first_azimuth(placed.frame.primary))
        if earlier:
            self._begin_comparison(earlier, self._earlier)

    def _begin_comparison(self, earlier: _Sample, later: _Sample) -> None:
        frame = later.placed.frame
        if self._in_use is None:
            self._in_use = SkewHypothesis.declared_by(frame.primary)
            self._fits = {each: [] for each in (self._in_use, *_hypotheses(frame.primary, frame.period))}
        self._comparisons_left -= 1
        self._due_fits = [(hypothesis, earlier, later) for hypothesis in self._fits]

    def _decide(self) -> SkewHypothesis | None:
        pooled = {hypothesis: np.concatenate(fits) for hypothesis, fits in self._fits.items()}
        best = max(pooled, key=lambda hypothesis: pooled[hypothesis].sum())
        self._fits = {each: fits for each, fits in self._fits.items() if _lead(pooled[best], pooled[each]) < _DECISIVE}
        if len(self._fits) == 1:
            self._comparisons_left = 0
        if self._in_use in self._fits:
            return None
        self._in_use = best
        return best

    def _fit(self, hypothesis: SkewHypothesis, earlier: _Sample, later: _Sample) -> np.ndarray:
        """For each of a sample of the later frame's surfels, from 1 if it lies on the earlier frame's to 0."""
        frame = later.placed.frame
        sample = frame.source.select(np.arange(0, len(frame.source.cells), len(frame.source.cells) // _MAX_SURFELS + 1))
        source = self._deskewed(hypothesis, later, sample)
        target = self._deskewed(hypothesis, earlier, earlier.placed.frame.surfels)
        matcher = PlaneMatcher(source, target.indexed(max(frame.scale, 0.5)))
        guess = relative(earlier.placed.T_world_sensor, later.placed.T_world_sensor)
        T_target_source = _SOLVER.solve(matcher, guess).registration.T_target_source
        pairs = matcher.match(T_target_source)
        fitted = np.zeros(len(source))
        fitted[pairs.source_index] = 1 / (1 + (pairs.residuals(T_target_source) / _FIT_SCALE) ** 2)
        return fitted

    def _deskewed(self, hypothesis: SkewHypothesis, sample: _Sample, surfels: ScanSurfels) -> Features:
        lidar = sample.placed.frame.primary
        lidar = lidar.with_setup(timing=hypothesis.timing_of(lidar, sample.first_azimuth))
        offsets = lidar.cell_offsets(lidar.range_image(self._columns), surfels.cells)
        return SweepPath.constant_velocity(offsets, sample.twist).deskew(surfels.features, offsets)


def _hypotheses(lidar: LidarScan, period: float) -> list[SkewHypothesis]:
    """Beside the declared one. Without times or a profile, a spinning sensor's rate and direction are unknown too."""
    not_skewed = SkewHypothesis(Timing())
    if SkewHypothesis.declared_by(lidar) != not_skewed or not lidar.setup.sensor.has_rings:
        return [not_skewed]
    # A scan in firing order shows where its sweep starts. Otherwise that is taken to be behind, as most drivers do.
    azimuths = _leading_azimuths(lidar)
    is_in_firing_order = bool(np.hypot(np.cos(azimuths).mean(), np.sin(azimuths).mean()) > 0.97)
    durations = [period] if period < _MAX_DURATION else []
    if period > 1.5 * _TEN_HERTZ_DURATION:
        turn = period / round(period / _TEN_HERTZ_DURATION)
        durations.append(turn if abs(turn / _TEN_HERTZ_DURATION - 1) < _RATE_TOLERANCE else _TEN_HERTZ_DURATION)
    return [
        SkewHypothesis(Timing(sweep=Sweep(np.pi, clockwise, duration)), is_in_firing_order)
        for duration in durations
        for clockwise in (True, False)
    ]


def _first_azimuth(lidar: LidarScan) -> float:
    return float(_leading_azimuths(lidar, 1)[0])


def _leading_azimuths(lidar: LidarScan, count: int | None = None) -> np.ndarray:
    """Those of the first twentieth of the points, as far as they are valid, or the first `count` of those."""
    head = Scan(lidar.scan.xyzi[: len(lidar.scan) // 20])
    valid = np.flatnonzero(head.valid)[:count]
    x, y, _ = head.select(valid).points.T
    return np.arctan2(y, x) if len(x) else np.array([np.pi, 0.0])


def _lead(fits: np.ndarray, other_fits: np.ndarray) -> float:
    """By how many standard errors the same surfels fit better under one hypothesis than under the other."""
    differences = fits - other_fits
    return float(differences.sum() / np.sqrt(differences @ differences + 1e-9))
