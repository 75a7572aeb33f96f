"""The path of a whole recording, from its odometry and all its fixes, earlier and later.

Gauss–Newton: each round linearises about the path so far, at two nodes a second, and a Kalman smoother finds the
nodes' errors. The poses between the nodes keep odometry's motion.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ringodom.geometry.se3 import UP, invert, pose, relative_to_first
from ringodom.lazy import Rotation
from ringodom.progress import track

from .drift_hypotheses import AXIS_VARIANCES, MIN_NOISE
from .drift_smoother import DriftSmoother, Link, Measurement
from .fix_jumps import find_jumps
from .gnss import Gnss
from .gnss_fusion import MIN_TRACK, MIN_TRACK_SIGMAS, OdometryStep, doubt_of
from .track_alignment import align_track

_NODE_SECONDS = 0.5
_ROUNDS = 4
_LOOSE_ROUNDS = 2  # the first ones, in which every unconfirmed step may have slipped
_MIN_FIXES = 3
_MIN_FIX_SPAN = 0.1  # of the track's; fixes that span less are of a stuck receiver, or of another one
_STRAIGHT_SHARE = 0.01  # of its length, by which a track must bend to show which way is up
_GATE = 4.0  # sigmas between a fix and the path
_MEDIAN_ERROR = 1.5  # sigmas, of a receiver that states its error truly
_MIN_SLIP = 3.0  # sigmas by which the fixes must move an unconfirmed stretch's end, or odometry stands there
_SLIP_LEVER = 50.0  # metres; a turn counts by how far it moves a point at this distance
_NEW_TRACK_DOUBT = np.diag(np.repeat([100.0, 0.1], 3) ** 2)
# Confirmed odometry is not off by more than this, in metres and radians: for each metre, and for any link.
_MAX_STRAIN = np.array([0.05, 0.002])
_MAX_LINK_NOISE = np.array([0.1, 0.002])
_STRAIN_SECONDS = 3.0  # around such a link, in which the fixes are left out
_MAX_RESTARTS = 3
_CLOSING_DISTANCE = 600.0  # metres over which the path follows a jump that lasts


def smooth_path(gnss: Gnss, steps: Sequence[OdometryStep]) -> np.ndarray:
    """`T_world_sensor` for each step. It is odometry's own if no track is long enough to be tied to the earth.

    Fixes that drift away gradually show no jump, and bend the path until they lie on it. They are found by that strain.
    """
    odometry = np.array([step.T_odometry_sensor for step in steps])
    times = _rising_times(steps)
    fixes = _Fixes(gnss, times)
    starts = _track_starts(steps)
    path = _tracks_in_their_places(odometry, starts, fixes)
    if path is None:
        return odometry
    is_barred = np.zeros(len(fixes.times), bool)
    for _ in range(1 + _MAX_RESTARTS):
        smoother = _PathSmoother(path, steps, times, starts, fixes, is_barred)
        for number in track(range(_ROUNDS), "Smoothing", _ROUNDS):
            if number == _LOOSE_ROUNDS:
                smoother.trust_steps_that_did_not_slip()
            smoother.refine()
        is_straining = smoother.straining_fixes()
        if not is_straining.any():
            return odometry[0] @ relative_to_first(smoother.finished_path())
        is_barred |= is_straining
    return odometry


class _Fixes:
    """Those that lie between two steps. Repeats are left out: they give an old position a new time."""

    def __init__(self, gnss: Gnss, step_times: np.ndarray) -> None:
        inside = (gnss.times >= step_times[0]) & (gnss.times <= step_times[-1]) & gnss.is_new
        self.times = gnss.times[inside]
        self.positions = gnss.local[inside]
        self.sigmas = gnss.sigmas[inside]
        self.after = np.searchsorted(step_times, self.times).clip(1)  # the number of the next step
        self._step_times = step_times
        self._lever_arm = np.append(gnss.lever_arm, 1.0)

    def antennas(self, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The antenna's position and velocity on this path, at each fix."""
        antennas = path[:, :3] @ self._lever_arm
        seconds = np.maximum(np.diff(self._step_times), 1e-3)
        velocities = (np.diff(antennas, axis=0) / seconds[:, None])[self.after - 1]
        return antennas[self.after] - velocities * (self._step_times[self.after] - self.times)[:, None], velocities


def _rising_times(steps: Sequence[OdometryStep]) -> np.ndarray:
    """The scans' clock goes back after one stamp that was far ahead. That step's time is taken from its neighbours."""
    times = np.array([step.time for step in steps])
    sound = np.flatnonzero(np.diff(times, append=np.inf) >= 0)
    return np.interp(np.arange(len(times)), sound, times[sound])


def _track_starts(steps: Sequence[OdometryStep]) -> list[int]:
    """A track's number rises one step late, when the next scan fits to its first."""
    changes = np.flatnonzero(np.diff([step.track for step in steps]))
    return changes[changes > 0].tolist()


def _tracks_in_their_places(odometry: np.ndarray, starts: list[int], fixes: _Fixes) -> np.ndarray | None:
    """Each track moved rigidly onto its fixes. One that is too short for that goes with its neighbour."""
    if len(odometry) < 2 or len(fixes.times) < _MIN_FIXES:
        return None
    antennas = fixes.antennas(odometry)[0]
    path = None
    up = UP
    for start, end in pairwise([0, *starts, len(odometry)]):
        own = (fixes.after > start) & (fixes.after < end)
        if own.sum() < _MIN_FIXES:
            continue
        sigma = float(np.median(fixes.sigmas[own]))
        span, fix_span = (np.linalg.norm(np.ptp(places[own], axis=0)) for places in (antennas, fixes.positions))
        if span < max(MIN_TRACK, MIN_TRACK_SIGMAS * sigma) or fix_span < _MIN_FIX_SPAN * span:
            continue
        # The sensor may be mounted any way up, so the vertical counts only on a track that is all but straight.
        up_weight = sigma**2 + _STRAIGHT_SHARE**2 * float(antennas[own].var(axis=0).sum())
        T_earth_odometry = align_track(antennas[own], fixes.positions[own], up, up_weight, reweightings=3)
        up = T_earth_odometry[2, :3]
        if path is None:
            path = T_earth_odometry @ odometry
        path[start:] = T_earth_odometry @ odometry[start:]
    return path


def _nodes_of(times: np.ndarray, is_doubted: np.ndarray, starts: list[int]) -> np.ndarray:
    """Their steps' numbers. Both ends of a doubted stretch are nodes, so that a slip is mended where it happened."""
    is_node = np.diff(times // _NODE_SECONDS, append=np.inf) != 0
    is_node[:-1] |= is_doubted[:-1] != is_doubted[1:]
    is_node[[0, *starts, *(start - 1 for start in starts)]] = True
    return np.flatnonzero(is_node)


def _doubts_of_links(steps: Sequence[OdometryStep], path: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Unconfirmed steps in a row share one wrong velocity, so the covariance of n of them is n² times that of one."""
    doubts = np.zeros((len(nodes) - 1, 6, 6))
    in_a_row = 0
    for number, step in enumerate(steps[1:], 1):
        if step.covariance is None:
            in_a_row = 0
            continue
        in_a_row += 1
        link = np.searchsorted(nodes, number) - 1
        doubts[link] += (2 * in_a_row - 1) * doubt_of(step.covariance, path[number, :3, :3])
    return doubts


class _PathSmoother:
    """`path` is odometry's, roughly in its place on the earth. `starts` are the steps that begin a new track."""

    def __init__(
        self,
        path: np.ndarray,
        steps: Sequence[OdometryStep],
        times: np.ndarray,
        starts: list[int],
        fixes: _Fixes,
        is_barred: np.ndarray,
    ) -> None:
        self._odometry = path  # in east, north and up
        self._path = path
        self._fixes = fixes
        self._times = times
        is_doubted = np.array([step.covariance is not None for step in steps])
        is_doubted[starts] = True
        distances = np.linalg.norm(np.diff(path[:, :3, 3], axis=0, prepend=path[:1, :3, 3]), axis=1)
        distances[starts] = 0
        self._travelled = distances.cumsum()

        self._nodes = _nodes_of(self._times, is_doubted, starts)
        self._is_doubted = is_doubted[self._nodes[1:]]  # for each link
        self._is_new_track = np.isin(self._nodes[1:], starts)
        self._doubts = _doubts_of_links(steps, path, self._nodes)
        self._doubts[self._is_new_track] = _NEW_TRACK_DOUBT

        doubted_so_far = is_doubted.cumsum()
        is_doubted_between = doubted_so_far[fixes.after[1:]] > doubted_so_far[fixes.after[:-1] - 1]
        self._jumps = find_jumps(
            fixes.times, fixes.positions - fixes.antennas(path)[0], fixes.sigmas, is_doubted_between
        )
        self._positions = fixes.positions - self._jumps.lasting.cumsum(axis=0)
        self._is_eligible = ~self._jumps.is_off & ~is_barred
        self._is_used = self._is_eligible

    def refine(self) -> None:
        """One round. Fixes that then lie far from the path are left out of the next."""
        errors = DriftSmoother(float(np.median(self._fixes.sigmas))).errors(self._links(), self._measurements())
        at_nodes = self._path[self._nodes]
        turns = Rotation.from_rotvec(errors[:, 3:]).as_matrix()
        self._path = self._through(pose(turns @ at_nodes[:, :3, :3], at_nodes[:, :3, 3] + errors[:, :3]))

        residuals = self._positions - self._fixes.antennas(self._path)[0]
        misses = np.sqrt((residuals**2 / AXIS_VARIANCES).sum(axis=1)) / self._fixes.sigmas
        gate = _GATE * max(1.0, float(np.median(misses)) / _MEDIAN_ERROR)  # receivers understate their errors
        self._is_used = self._is_eligible & (misses < gate)

    def trust_steps_that_did_not_slip(self) -> None:
        """Most unconfirmed steps are right all the same, and left loose they would follow the receiver's noise."""
        misfits = self._misfits(self._path[self._nodes])
        sigmas = np.interp(self._times[self._nodes], self._fixes.times, self._fixes.sigmas)
        for first, end in np.flatnonzero(np.diff(self._is_doubted, prepend=False, append=False)).reshape(-1, 2):
            slips = misfits[first:end].cumsum(axis=0) * np.repeat([1, _SLIP_LEVER], 3)
            has_slipped = np.linalg.norm(slips, axis=1).max() > _MIN_SLIP * min(sigmas[first], sigmas[end])
            if not has_slipped and not self._is_new_track[first:end].any():
                self._doubts[first:end] = 0

    def straining_fixes(self) -> np.ndarray:
        """For each fix, that it lies near a link whose confirmed odometry the path has bent too far."""
        misfits = np.linalg.norm(self._misfits(self._path[self._nodes]).reshape(-1, 2, 3), axis=2)
        limits = np.outer(np.diff(self._travelled[self._nodes]), _MAX_STRAIN) + _MAX_LINK_NOISE
        links = np.flatnonzero((misfits > limits).any(axis=1) & ~self._doubts.any(axis=(1, 2)))
        firsts = np.searchsorted(self._fixes.times, self._times[self._nodes[links]] - _STRAIN_SECONDS)
        lasts = np.searchsorted(self._fixes.times, self._times[self._nodes[links + 1]] + _STRAIN_SECONDS)
        is_straining = np.zeros(len(self._fixes.times), bool)
        for first, last in zip(firsts, lasts, strict=True):
            is_straining[max(first - 1, 0) : last + 1] = True
        return is_straining

    def finished_path(self) -> np.ndarray:
        """A jump that lasts was taken out of the fixes. The path now follows it, too gently to spoil its shape."""
        path = self._path.copy()
        for fix in np.flatnonzero(self._jumps.lasting.any(axis=1)):
            past_jump = self._travelled - self._travelled[self._fixes.after[fix]]
            path[:, :3, 3] += np.outer(np.clip(past_jump / _CLOSING_DISTANCE + 0.5, 0, 1), self._jumps.lasting[fix])
        return path

    def _motions(self) -> np.ndarray:
        """Odometry's, from each node to the next."""
        return invert(self._odometry[self._nodes[:-1]]) @ self._odometry[self._nodes[1:]]

    def _misfits(self, at_nodes: np.ndarray) -> np.ndarray:
        """For each link, from its last node to where odometry puts that, along the earth's axes."""
        by_odometry = at_nodes[:-1] @ self._motions()
        turns = Rotation.from_matrix(by_odometry[:, :3, :3] @ at_nodes[1:, :3, :3].swapaxes(1, 2)).as_rotvec()
        return np.hstack([by_odometry[:, :3, 3] - at_nodes[1:, :3, 3], turns])

    def _links(self) -> list[Link]:
        seconds = np.diff(self._times[self._nodes])
        distances = np.diff(self._travelled[self._nodes])
        rotations = self._path[self._nodes[:-1], :3, :3]
        translations = self._motions()[:, :3, 3]
        misfits = self._misfits(self._path[self._nodes])
        return list(map(Link, seconds, distances, rotations, translations, misfits, self._doubts))

    def _measurements(self) -> list[Measurement | None]:
        """Each fix goes to the nearest node."""
        fixes = self._fixes
        antennas, velocities = fixes.antennas(self._path)
        residuals = self._positions - antennas
        node_times = self._times[self._nodes]
        bounds = np.searchsorted(fixes.times, [-np.inf, *(node_times[:-1] + node_times[1:]) / 2, np.inf])
        measurements: list[Measurement | None] = []
        for T, (first, end) in zip(self._path[self._nodes], pairwise(bounds), strict=True):
            own = first + np.flatnonzero(self._is_used[first:end])
            if not len(own):
                measurements.append(None)
                continue
            weights = fixes.sigmas[own] ** -2 / (fixes.sigmas[own] ** -2).sum()
            sigma = float(weights @ fixes.sigmas[own])
            noise = sigma * max(self._jumps.noise * float(np.linalg.norm(weights)), MIN_NOISE)
            arm = weights @ antennas[own] - T[:3, 3]
            measurements.append(
                Measurement(weights @ residuals[own], sigma, noise, arm, weights @ velocities[own], T[:3, :3])
            )
        return measurements

    def _through(self, at_nodes: np.ndarray) -> np.ndarray:
        """The path through these nodes. A link's misfit is spread over its way, or if doubted over its time."""
        links = np.searchsorted(self._nodes, np.arange(len(self._times))).clip(1) - 1
        first = self._nodes[links]
        last = self._nodes[links + 1]
        by_way = (self._travelled - self._travelled[first]) / (self._travelled[last] - self._travelled[first] + 1e-12)
        by_time = (np.arange(len(links)) - first) / (last - first)
        shares: np.ndarray = np.where(self._doubts[links].any(axis=(1, 2)), by_time, by_way)
        corrections = -shares[:, None] * self._misfits(at_nodes)[links]
        by_odometry = at_nodes[links] @ invert(self._odometry[first]) @ self._odometry
        turns = Rotation.from_rotvec(corrections[:, 3:]).as_matrix()
        return pose(turns @ by_odometry[:, :3, :3], by_odometry[:, :3, 3] + corrections[:, :3])
