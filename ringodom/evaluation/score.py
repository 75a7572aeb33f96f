"""Scoring one trajectory against another: pairing their poses, checking their frames, and every metric."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ringodom.errors import InputError, OptionError, warn
from ringodom.geometry.se3 import conjugate, steps_of
from ringodom.io.trajectory import Trajectory

from .distance_errors import distance_errors
from .drift import Segments, aligned, distances_along, kitti_drift, short_drift, step_errors

FORMAT_VERSION = 1
ALIGNMENTS = ("se3", "sim3", "none")
MAX_TIME_DIFFERENCE = 0.01


@dataclass(frozen=True)
class Paired:
    """The reference, and the estimate on its frames: NaN where there is none."""

    estimate: np.ndarray
    reference: np.ndarray
    notes: list[str] = field(default_factory=list)

    def known(self) -> tuple[np.ndarray, np.ndarray]:
        """Both, without the frames that the estimate lacks."""
        known = np.isfinite(self.estimate[:, 0, 0])
        return self.estimate[known], self.reference[known]


def pair(estimate: Trajectory, reference: Trajectory, max_time_difference: float = MAX_TIME_DIFFERENCE) -> Paired:
    """By time where both have times, by frame number where either has those, and otherwise in order."""
    if estimate.times is not None and reference.times is not None:
        ours, theirs = _nearest_in_time(estimate.times, reference.times, max_time_difference)
        if len(ours) < 2:
            raise InputError(
                f"{estimate.name}: hardly any of its times is within {max_time_difference} s of one of {reference.name}"
            )
        return Paired(estimate.poses[ours], reference.poses[theirs])
    numbers = [np.arange(len(t.poses)) if t.frames is None else t.frames for t in (estimate, reference)]
    _, ours, theirs = np.intersect1d(numbers[0], numbers[1], return_indices=True)
    if len(ours) < 2:
        raise InputError(f"{estimate.name}: has fewer than two frames in common with {reference.name}")
    poses = np.full((theirs[-1] + 1, 4, 4), np.nan)
    poses[theirs] = estimate.poses[ours]
    counts = f"the estimate has {len(estimate.poses)} poses and the reference {len(reference.poses)}"
    how = "the first" if estimate.frames is None and reference.frames is None else "by frame number,"
    notes = (
        []
        if len(estimate.poses) == len(reference.poses) == len(ours)
        else [f"{counts}; {how} {len(ours)} are compared"]
    )
    return Paired(poses, reference.poses[: len(poses)], notes)


def in_one_frame(paired: Paired, T_camera_sensor: np.ndarray | None) -> Paired:
    """A vehicle moves along its sensor's x and its camera's z. Where the two disagree, convert or warn."""
    ours, theirs = (_way_ahead(poses) for poses in paired.known())
    if ours is None or theirs is None or ours @ theirs > np.cos(np.radians(45)):
        return paired
    if T_camera_sensor is None:
        message = (
            f"the estimate moves along its {'xyz'[np.abs(ours).argmax()]} axis and the reference along its "
            f"{'xyz'[np.abs(theirs).argmax()]}: they seem to be in different frames, so drift and RPE mean nothing; "
            "give --calib, or score poses_kitti.txt"
        )
        warn(message)
        return Paired(paired.estimate, paired.reference, [*paired.notes, message])
    R = T_camera_sensor[:3, :3]
    T, whence = (
        (T_camera_sensor, "sensor's")
        if R @ ours @ theirs > R.T @ ours @ theirs
        else (np.linalg.inv(T_camera_sensor), "camera's")
    )
    note = f"the estimate was in the {whence} frame, and is converted to the reference's"
    return Paired(conjugate(T, paired.estimate), paired.reference, [*paired.notes, note])


def score(paired: Paired, align: str = "se3") -> dict[str, Any]:
    """`align` moves the estimate before the ATE. `sim3` also scales it, for every metric."""
    if align not in ALIGNMENTS:
        raise OptionError(f"unknown alignment {align!r}: choose from {', '.join(ALIGNMENTS)}")
    notes, scale = list(paired.notes), 1.0
    if align != "none":
        moved, alignment = aligned(paired.estimate, paired.reference, scaled=align == "sim3")
        paired, scale = Paired(moved, paired.reference), alignment.scale
        if not alignment.unique:
            notes.append(
                "the trajectory is straight or motionless, so the alignment is not unique; the ATE is the same for all"
            )
    estimate, reference = paired.known()
    lengths = [float(distances_along(poses)[-1]) for poses in (estimate, reference)]
    if lengths[1] > 1 and not 0.67 < lengths[0] / lengths[1] < 1.5:
        notes.append(
            f"the paths are {lengths[0]:.1f} m and {lengths[1]:.1f} m: were scans skipped, or is --align sim3 needed?"
        )
    official, short = kitti_drift(paired.estimate, paired.reference), short_drift(paired.estimate, paired.reference)
    if not len(official.lengths):
        notes.append(f"the path is {lengths[1]:.1f} m long: too short for the KITTI metric, which starts at 100 m")
    shift, turn = step_errors(estimate, reference)
    return {
        "format_version": FORMAT_VERSION,
        "pairs": len(estimate),
        "length_m": lengths[1],
        **drifts(official, short),
        "ate_rmse_m": _rms(np.linalg.norm(estimate[:, :3, 3] - reference[:, :3, 3], axis=1)),
        "rpe_translation_rmse_m": _rms(shift),
        "rpe_rotation_rmse_deg": _rms(np.degrees(turn)),
        "worst_step_m": float(shift.max()),
        **distance_errors(estimate[:, :3, 3], reference[:, :3, 3]),
        "alignment": align,
        "scale": scale,
        "notes": notes,
    }


def drifts(official: Segments, short: Segments) -> dict[str, float | None]:
    return {
        "translation_percent": official.translation_percent,
        "rotation_deg_per_100m": official.rotation_deg_per_100m,
        "short_translation_percent": short.translation_percent,
        "short_rotation_deg_per_100m": short.rotation_deg_per_100m,
    }


def over_sequences(sequences: list[Paired]) -> dict[str, dict[str, float | None]]:
    """KITTI's devkit pools the segments of all sequences; most papers average the sequences' means."""
    parts = [(kitti_drift(p.estimate, p.reference), short_drift(p.estimate, p.reference)) for p in sequences]
    pooled = drifts(*(Segments.pooled(list(kind)) for kind in zip(*parts, strict=True)))
    each = {key: [value for part in parts if (value := drifts(*part)[key]) is not None] for key in pooled}
    return {"pooled": pooled, "mean": {key: float(np.mean(values)) if values else None for key, values in each.items()}}


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _way_ahead(poses: np.ndarray) -> np.ndarray | None:
    """The direction of travel in the moving frame, if there is a steady one."""
    steps = steps_of(poses)[:, :3, 3]
    total, travelled = steps.sum(axis=0), np.linalg.norm(steps, axis=1).sum()
    return total / np.linalg.norm(total) if np.linalg.norm(total) > max(0.5 * travelled, 0.1) else None


def _nearest_in_time(ours: np.ndarray, theirs: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """Each time of the shorter list takes the nearest of the longer."""
    few, many = (ours, theirs) if len(ours) <= len(theirs) else (theirs, ours)
    nearest = np.searchsorted((many[1:] + many[:-1]) / 2, few)
    close = np.flatnonzero(np.abs(many[nearest] - few) <= limit)
    return (close, nearest[close]) if few is ours else (nearest[close], close)
