"""Fusing GNSS fixes into a path from odometry: which fixes to believe, when to tie anew, and how to stay smooth."""

from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from ringodom.geometry.se3 import UP, angle_of, difference, from_vector, invert, renormalised, transform

from .drift_filter import DriftFilter, Fix
from .drift_hypotheses import MAX_JUMP_SECONDS, MIN_NOISE
from .gnss import Gnss
from .steering import smooth_correction
from .track_alignment import align_track

MIN_TRACK = 3.0  # metres that give a first heading; it also takes this many sigmas:
MIN_TRACK_SIGMAS = 10.0
_MIN_TRACK_MISFITS = 7.0  # and this many times the worst fix's distance from it, in case of a jump
_MAX_TRACK_FIXES = 300
_MAX_SLIP_JUMP_SECONDS = 0.25  # after which a jump that unconfirmed steps can explain is right
_NEW_TRACK_SECONDS = 30.0  # for which a new track explains any jump
_RELOCATION_SECONDS = 30.0  # for which a pose that was found anew is not smoothed, while its attitude settles
_MAX_ATTITUDE_ERROR = 0.3  # radians that the filter can mend by itself
_DOUBT_SECONDS = 0.5  # in which fixes that agree allay it
_MIN_DOUBT_SHARE = 0.02  # of the largest variance; less is only a step's allowance for cross-coupling
_MIN_DOUBT_ANGLE = 0.02  # radians; the same

_NOISE_FIXES = 50
_MEDIAN_SECOND_DIFFERENCE = 5.1  # of white noise of 1, 1 and 2 on the three axes


@dataclass(frozen=True)
class OdometryStep:
    time: float
    T_odometry_sensor: np.ndarray
    covariance: np.ndarray | None = None  # of the motion since the last step, if the scans did not confirm it
    track: int = 0


class GnssFusion:
    """Odometry goes on in its own frame, untouched. The fused path takes its steps, and is drawn towards the filter."""

    def __init__(self, gnss: Gnss, first: OdometryStep) -> None:
        self._gnss = gnss
        self._previous = first
        self._T_world_sensor = first.T_odometry_sensor
        self._filter: DriftFilter | None = None
        self._sigma = float(gnss.sigmas[0])
        self._noise = _FixNoise()
        self._doubt = _Doubt()
        self._stretch = _Stretch()  # the fixes before the first tie, or since they began to disagree
        self._tied_at = np.inf
        self._new_track_at = -np.inf
        self._jumped_at = np.inf
        self._relocated_at = -np.inf
        self._following = False  # odometry has slipped, so the fixes lead until the scans confirm a step again

    @property
    def T_odometry_earth(self) -> np.ndarray | None:
        """The tie as it holds near the last pose; None until there is one."""
        if self._filter is None:
            return None
        return self._previous.T_odometry_sensor @ invert(self._filter.T_world_sensor) @ self._filter.T_world_earth

    @property
    def in_jump(self) -> bool:
        return self._filter is not None and self._filter.in_jump

    def step(self, step: OdometryStep) -> np.ndarray:
        """The fused `T_world_sensor`. It uses no fix that is later than the step."""
        measured = motion = invert(self._previous.T_odometry_sensor) @ step.T_odometry_sensor
        seconds = max(step.time - self._previous.time, 1e-3)
        fix = self._latest_fix(step, motion, seconds)
        if step.track != self._previous.track:
            self._new_track_at = step.time
            self._stretch = _Stretch()
        self._previous = step
        self._following = self._following and step.covariance is not None
        if self._filter:
            motion = self._filter.move(motion, seconds)
            added = self._doubt.add(step.covariance, self._T_world_sensor[:3, :3])
            if self._following:
                self._filter.widen(added)
        self._T_world_sensor = renormalised(self._T_world_sensor @ motion)
        if fix and self._filter:
            self._update(self._filter, fix, step)
        elif fix:
            self._tie_when_possible(fix, step)
        if self._filter:
            self._draw_towards(self._filter, measured, motion)
        return self._T_world_sensor.copy()

    def _latest_fix(self, step: OdometryStep, motion: np.ndarray, seconds: float) -> Fix | None:
        """Of those since the last step. More would add little, since they share most of their error."""
        gnss = self._gnss
        first, end = np.searchsorted(gnss.times, np.array([self._previous.time, step.time]) + 1e-6)
        if first >= end or gnss.is_stale[end - 1]:
            return None
        position = gnss.local[end - 1]
        self._sigma = float(gnss.sigmas[end - 1])
        lever_arm = np.array(gnss.lever_arm, float)
        velocity = (lever_arm - transform(invert(motion), lever_arm)) / seconds
        antenna = lever_arm - velocity * (step.time - gnss.times[end - 1])
        T_odometry_earth = self.T_odometry_earth
        if T_odometry_earth is not None and step.covariance is None:
            self._noise.add(position, transform(step.T_odometry_sensor, antenna), T_odometry_earth, self._sigma)
        return Fix(position, self._sigma, self._noise.in_sigmas * self._sigma, antenna, velocity)

    def _tie_when_possible(self, fix: Fix, step: OdometryStep) -> None:
        self._stretch.add(step, fix)
        T_earth_odometry = self._stretch.aligned(UP)
        if T_earth_odometry is None:
            return
        R_world_odometry = self._T_world_sensor[:3, :3] @ step.T_odometry_sensor[:3, :3].T
        R_world_earth = R_world_odometry @ T_earth_odometry[:3, :3].T
        self._filter = DriftFilter(self._T_world_sensor, R_world_earth, R_world_odometry @ self._stretch.extent, fix)
        self._filter.update(fix, weigh=False)
        self._stretch = _Stretch()
        self._tied_at = step.time

    def _update(self, drift_filter: DriftFilter, fix: Fix, step: OdometryStep) -> None:
        confirmed = step.covariance is None
        drift_filter.expect(fix.sigma)
        drift_filter.update(fix, weigh=confirmed)
        self._jumped_at = min(self._jumped_at, step.time) if drift_filter.in_jump else np.inf
        after_new_track = step.time - self._new_track_at < _NEW_TRACK_SECONDS
        if drift_filter.in_jump or after_new_track:
            self._stretch.add(step, fix)
        else:
            self._stretch = _Stretch()
        if drift_filter.in_jump:
            self._give_in_when_due(drift_filter, step, after_new_track)
        elif confirmed:
            self._doubt.allay(step.time)

    def _give_in_when_due(self, drift_filter: DriftFilter, step: OdometryStep, after_new_track: bool) -> None:
        """Fixes that stay off are right in the end, and sooner if there is a reason to doubt odometry."""
        is_slip = after_new_track or drift_filter.is_jump_within(self._doubt.covariance[:3, :3])
        if step.time - self._jumped_at < (_MAX_SLIP_JUMP_SECONDS if is_slip else MAX_JUMP_SECONDS):
            return
        if not is_slip and self._jumped_at - self._tied_at < MAX_JUMP_SECONDS:
            self._filter = None  # the tie was contradicted for longer than it held, so it rested on bad fixes
            return
        self._following = is_slip
        T_odometry_earth = self.T_odometry_earth
        assert T_odometry_earth is not None
        T_earth_odometry = self._stretch.aligned(T_odometry_earth[:3, 2])
        if T_earth_odometry is not None and (
            after_new_track or angle_of(T_earth_odometry @ T_odometry_earth) > _MAX_ATTITUDE_ERROR
        ):
            drift_filter.relocate(T_earth_odometry @ step.T_odometry_sensor)
            self._relocated_at = step.time
            self._new_track_at = -np.inf
            return
        drift_filter.adopt_jump()
        if is_slip:
            drift_filter.widen(self._doubt.covariance)

    def _draw_towards(self, drift_filter: DriftFilter, measured: np.ndarray, motion: np.ndarray) -> None:
        """`motion` is the `measured` one without its steady errors."""
        if self._following or self._previous.time - self._relocated_at < _RELOCATION_SECONDS:
            self._T_world_sensor = drift_filter.T_world_sensor
            return
        gap = difference(self._T_world_sensor, drift_filter.T_world_sensor)
        step = motion[:3, 3]
        saved = float(np.linalg.norm(step - measured[:3, 3]))
        correction = smooth_correction(gap, step, drift_filter.drift, self._sigma, saved)
        self._T_world_sensor = self._T_world_sensor @ from_vector(correction)
        if not drift_filter.in_jump:
            drift_filter.settle(self._T_world_sensor, float(np.linalg.norm(step)))


class _FixNoise:
    """How much of a receiver's error is new with each fix. Second differences against odometry leave only that."""

    def __init__(self) -> None:
        self._last: deque[np.ndarray] = deque(maxlen=3)  # pairs of a fix and the antenna by odometry
        self._sizes = deque([1.0] * 5, maxlen=_NOISE_FIXES)

    @property
    def in_sigmas(self) -> float:
        return max(median(self._sizes), MIN_NOISE)

    def add(self, position: np.ndarray, antenna: np.ndarray, T_odometry_earth: np.ndarray, sigma: float) -> None:
        self._last.append(np.array([position, antenna]))
        if len(self._last) == 3:
            by_fixes, by_odometry = self._last[0] - 2 * self._last[1] + self._last[2]
            size = np.linalg.norm(T_odometry_earth[:3, :3] @ by_fixes - by_odometry)
            self._sizes.append(float(size) / (_MEDIAN_SECOND_DIFFERENCE * sigma))


def doubt_of(covariance: np.ndarray, R_world_sensor: np.ndarray) -> np.ndarray:
    """The part of an unconfirmed step's covariance that the scans left open, along the world's axes."""
    doubt = np.zeros((6, 6))
    variances, axes = np.linalg.eigh(covariance[:3, :3])
    axes = R_world_sensor @ axes
    doubt[:3, :3] = (axes * variances * (variances > _MIN_DOUBT_SHARE * variances.max())) @ axes.T
    if np.trace(covariance[3:, 3:]) > 3 * _MIN_DOUBT_ANGLE**2:
        doubt[3:, 3:] = R_world_sensor @ covariance[3:, 3:] @ R_world_sensor.T
    return doubt


class _Doubt:
    """How far unconfirmed steps may have taken odometry, along the world's axes.

    Most such steps are right all the same. So the filter is told only when the fixes say that they were not.
    """

    def __init__(self) -> None:
        self.covariance = np.zeros((6, 6))
        self._steps_in_a_row = 0
        self._allayed_at = -np.inf

    def add(self, covariance: np.ndarray | None, R_world_sensor: np.ndarray) -> np.ndarray:
        """Returns this step's own part."""
        if covariance is None:
            self._steps_in_a_row = 0
            return np.zeros((6, 6))
        added = doubt_of(covariance, R_world_sensor)
        self._steps_in_a_row += 1
        self.covariance += (2 * self._steps_in_a_row - 1) * added  # they share one wrong velocity, so n steps make n²
        return added

    def allay(self, time: float) -> None:
        self.covariance *= np.exp(-min(max(time - self._allayed_at, 0) / _DOUBT_SECONDS, 1))
        self._allayed_at = time


class _Stretch:
    """Fixes in a row, with the antenna by odometry."""

    def __init__(self) -> None:
        self._antennas: deque[np.ndarray] = deque(maxlen=_MAX_TRACK_FIXES)
        self._positions: deque[np.ndarray] = deque(maxlen=_MAX_TRACK_FIXES)
        self._length = np.inf  # that it takes

    @property
    def extent(self) -> np.ndarray:
        return self._antennas[-1] - self._antennas[0]

    def add(self, step: OdometryStep, fix: Fix) -> None:
        self._length = max(MIN_TRACK, MIN_TRACK_SIGMAS * fix.sigma)
        antenna = transform(step.T_odometry_sensor, fix.antenna)
        is_apart = not self._antennas or np.linalg.norm(antenna - self._antennas[-1]) > self._length / 50
        if is_apart:  # standing still adds nothing
            self._antennas.append(antenna)
            self._positions.append(fix.position)

    def aligned(self, up: np.ndarray) -> np.ndarray | None:
        """`T_earth_odometry`, if the track is long enough to give a heading. `up` settles what it leaves open."""
        if len(self._antennas) < 3 or (length := np.linalg.norm(self.extent)) < self._length:
            return None
        antennas, positions = np.array(self._antennas), np.array(self._positions)
        T_earth_odometry = align_track(antennas, positions, up, antennas.var(axis=0).sum() / 10, reweightings=3)
        worst = np.linalg.norm(transform(T_earth_odometry, antennas) - positions, axis=1).max()
        return T_earth_odometry if length > _MIN_TRACK_MISFITS * worst else None
