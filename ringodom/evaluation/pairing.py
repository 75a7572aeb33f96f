"""Bringing an estimate and its reference to the same instants, and saying what that rests on."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ringodom.errors import InputError, warn
from ringodom.geometry.se3 import angle_of, pose, steps_of
from ringodom.io.clock import sample_period
from ringodom.io.trajectory import Trajectory

from .drift import aligned

MAX_TIME_DIFFERENCE = 0.01
_MAX_GAP = 0.25  # seconds that are always interpolated over
_GAP_PERIODS = 2.5  # sample periods that are interpolated over too, so a slow trajectory may miss one sample
_MIN_COVERAGE = 0.9  # of the estimate's poses; a score on fewer comes with a warning
_NEGLIGIBLE_SHIFT = 0.002  # metres


@dataclass(frozen=True)
class Paired:
    """The reference, and the estimate on its frames: NaN where there is none."""

    estimate: np.ndarray
    reference: np.ndarray
    notes: list[str] = field(default_factory=list)
    oriented: bool = True  # False where one of the two holds positions only

    def known(self) -> tuple[np.ndarray, np.ndarray]:
        """Both, without the frames that the estimate lacks."""
        known = np.isfinite(self.estimate[:, 0, 0])
        return self.estimate[known], self.reference[known]


def pair(estimate: Trajectory, reference: Trajectory, max_time_difference: float = MAX_TIME_DIFFERENCE) -> Paired:
    """By time where both have times, by frame number where either has those, and otherwise in order."""
    if estimate.times is not None and reference.times is not None:
        paired = _by_time(estimate, reference, max_time_difference)
    else:
        paired = _by_frame(estimate, reference)
    count = len(paired.known()[0])
    if count < _MIN_COVERAGE * len(estimate.poses):
        share = count / len(estimate.poses)
        paired = _warned(
            paired, f"the score covers only {count} of the estimate's {len(estimate.poses)} poses ({share:.0%})"
        )
    lacking = _lacking_orientations(paired, estimate, reference)
    if lacking:
        note = f"{lacking} has positions but no orientations, so drift and RPE are not given"
        paired = replace(paired, notes=[*paired.notes, note], oriented=False)
    return paired


def way_ahead(poses: np.ndarray) -> np.ndarray | None:
    """The direction of travel in the moving frame, if there is a steady one."""
    steps = steps_of(poses)[:, :3, 3]
    total = steps.sum(axis=0)
    travelled = np.linalg.norm(steps, axis=1).sum()
    return total / np.linalg.norm(total) if np.linalg.norm(total) > max(0.5 * travelled, 0.1) else None


def _warned(paired: Paired, note: str) -> Paired:
    warn(note)
    return replace(paired, notes=[*paired.notes, note])


def _by_time(estimate: Trajectory, reference: Trajectory, tolerance: float) -> Paired:
    assert estimate.times is not None and reference.times is not None
    reference_period = sample_period(reference.times)
    if reference_period > max(_MAX_GAP, 1.5 * sample_period(estimate.times)):  # a chord would cut its corners
        covered, poses = _poses_at(estimate, reference.times, tolerance)
        note = f"the reference has a pose only every {reference_period:.2f} s, so the estimate is taken at its times"
        paired = Paired(poses, reference.poses[covered], [note])
    else:
        covered, poses = _poses_at(reference, estimate.times, tolerance)
        paired = Paired(estimate.poses[covered], poses)
    if covered.sum() < 2:
        spans = [f"{each[0]:.3f} to {each[-1]:.3f} s" for each in (estimate.times, reference.times)]
        raise InputError(
            f"{estimate.name}: hardly any of its times ({spans[0]}) is between two, or within {tolerance} s of one, "
            f"of {reference.name} ({spans[1]})"
        )
    return paired if paired.notes else _by_nearest_time(estimate, reference, tolerance, paired) or paired


def _poses_at(trajectory: Trajectory, at: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Which of the times the trajectory covers, and its poses there. It reaches into a gap by `tolerance`."""
    times = trajectory.times
    assert times is not None
    nearest = _nearest(times, at)
    after = np.searchsorted(times, at)
    # For each place between, before and after the poses: whether it can be interpolated over.
    bridged = np.diff(times, prepend=-np.inf, append=np.inf) <= max(_MAX_GAP, _GAP_PERIODS * sample_period(times))
    covered = bridged[after] | (np.abs(times[nearest] - at) <= tolerance)
    if not covered.any():
        return covered, np.zeros((0, 4, 4))
    # From the nearest pose, the motion towards its neighbour on that side, or else on the other, or else none.
    side = np.where(after > nearest, 1, -1)
    other_side_bridged = bridged[np.where(side > 0, nearest, nearest + 1)]
    neighbour = nearest + np.where(bridged[after], side, -side * other_side_bridged)
    nearest, neighbour = nearest[covered], neighbour[covered]
    spans = np.where(neighbour == nearest, np.inf, times[neighbour] - times[nearest])
    shares = ((at[covered] - times[nearest]) / spans)[:, None]
    start, end = trajectory.poses[nearest], trajectory.poses[neighbour]
    turns = Rotation.from_matrix(start[:, :3, :3].transpose(0, 2, 1) @ end[:, :3, :3]).as_rotvec()
    rotations = start[:, :3, :3] @ Rotation.from_rotvec(shares * turns).as_matrix()
    return covered, pose(rotations, start[:, :3, 3] + shares * (end[:, :3, 3] - start[:, :3, 3]))


def _by_nearest_time(estimate: Trajectory, reference: Trajectory, tolerance: float, exact: Paired) -> Paired | None:
    """The association of the TUM benchmark, which published figures use, where it scores as interpolation does."""
    assert estimate.times is not None and reference.times is not None
    nearest = _nearest(reference.times, estimate.times)
    close = np.abs(reference.times[nearest] - estimate.times) <= tolerance
    if close.sum() < 0.99 * len(exact.estimate):
        return None
    taken = reference.poses[nearest[close]]
    shift = _rms_distance(taken, _poses_at(reference, estimate.times[close], tolerance)[1])
    error = _rms_distance(aligned(exact.estimate, exact.reference)[0], exact.reference)
    return Paired(estimate.poses[close], taken) if shift < min(_NEGLIGIBLE_SHIFT, error / 10) else None


def _by_frame(estimate: Trajectory, reference: Trajectory) -> Paired:
    numbers = [np.arange(len(each.poses)) if each.frames is None else each.frames for each in (estimate, reference)]
    numbered = [each.frames is not None for each in (estimate, reference)]
    if len(estimate.poses) == len(reference.poses) > 1 and not all(numbered):
        return Paired(estimate.poses, reference.poses)
    _, estimate_rows, reference_rows = np.intersect1d(numbers[0], numbers[1], return_indices=True)
    hint = "" if numbered[0] else "; the estimate has no frame numbers, so score poses_frames.txt if its run wrote one"
    if len(estimate_rows) < 2:
        raise InputError(f"{estimate.name}: has fewer than two frames in common with {reference.name}{hint}")
    first = reference_rows[0] - reference_rows[0] % 10  # the KITTI metric starts its segments at every tenth frame
    poses = np.full((reference_rows[-1] + 1, 4, 4), np.nan)
    poses[reference_rows] = estimate.poses[estimate_rows]
    paired = Paired(poses[first:], reference.poses[first : len(poses)])
    if len(estimate.poses) == len(reference.poses) == len(estimate_rows):
        return paired
    counts = f"the estimate has {len(estimate.poses)} poses and the reference {len(reference.poses)}"
    if numbered[0]:
        return replace(paired, notes=[f"{counts}; by frame number, {len(estimate_rows)} are compared"])
    return _warned(paired, f"{counts}; the first {len(estimate_rows)} are compared, as if it began at frame 0{hint}")


def _lacking_orientations(paired: Paired, estimate: Trajectory, reference: Trajectory) -> str | None:
    """The name of a trajectory whose rotations are absent, or are one constant that stands in for them."""
    for trajectory in (reference, estimate):
        if not trajectory.oriented:
            return trajectory.name
    estimate_poses, reference_poses = paired.known()
    both = (reference_poses, estimate_poses)
    turns = [float(angle_of(poses[0, :3, :3].T @ poses[:, :3, :3]).max()) for poses in both]
    if min(turns) > 1e-3:
        return None
    headings = [way_ahead(poses) for poses in both]
    # A constant orientation can be true, on a rail or in a simulation. The other trajectory then agrees with it.
    same_heading = headings[0] is None or headings[1] is None or headings[0] @ headings[1] > np.cos(np.radians(2))
    if max(turns) < np.radians(2) and same_heading:
        return None
    return reference.name if turns[0] <= turns[1] else estimate.name


def _nearest(times: np.ndarray, at: np.ndarray) -> np.ndarray:
    return np.searchsorted((times[1:] + times[:-1]) / 2, at)


def _rms_distance(poses: np.ndarray, others: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.sum((poses[:, :3, 3] - others[:, :3, 3]) ** 2, axis=1))))
