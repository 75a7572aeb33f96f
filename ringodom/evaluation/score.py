"""Scoring paired poses: checking their frames, and every metric."""

from dataclasses import replace
from typing import Any

import numpy as np

from ringodom.errors import OptionError, warn
from ringodom.geometry.se3 import conjugate

from .distance_errors import distance_errors
from .drift import Segments, aligned, distances_along, kitti_drift, short_drift, step_errors
from .pairing import Paired, pair, way_ahead

__all__ = ["Paired", "drifts", "in_one_frame", "over_sequences", "pair", "score"]

FORMAT_VERSION = 1
ALIGNMENTS = ("se3", "sim3", "none")
_NEED_ORIENTATIONS = (
    "translation_percent",
    "rotation_deg_per_100m",
    "short_translation_percent",
    "short_rotation_deg_per_100m",
    "rpe_translation_rmse_m",
    "rpe_rotation_rmse_deg",
    "worst_step_m",
)


def in_one_frame(paired: Paired, T_camera_sensor: np.ndarray | None) -> Paired:
    """A vehicle moves along its sensor's x and its camera's z. Where the two disagree, convert or warn."""
    estimate_heading, reference_heading = (way_ahead(poses) for poses in paired.known())
    if not paired.oriented or estimate_heading is None or reference_heading is None:
        return paired
    if estimate_heading @ reference_heading > np.cos(np.radians(45)):
        return paired
    if T_camera_sensor is None:
        message = (
            f"the estimate moves along its {'xyz'[np.abs(estimate_heading).argmax()]} axis and the reference along its "
            f"{'xyz'[np.abs(reference_heading).argmax()]}: they seem to be in different frames, so drift and RPE mean "
            "nothing; give --calib, or score poses_kitti.txt"
        )
        warn(message)
        return replace(paired, notes=[*paired.notes, message])
    R = T_camera_sensor[:3, :3]
    in_sensor_frame = R @ estimate_heading @ reference_heading > R.T @ estimate_heading @ reference_heading
    T_reference_estimate = T_camera_sensor if in_sensor_frame else np.linalg.inv(T_camera_sensor)
    frame = "sensor's" if in_sensor_frame else "camera's"
    note = f"the estimate was in the {frame} frame, and is converted to the reference's"
    return replace(paired, estimate=conjugate(T_reference_estimate, paired.estimate), notes=[*paired.notes, note])


def score(paired: Paired, align: str = "se3") -> dict[str, Any]:
    """`align` moves the estimate before the ATE. `sim3` also scales it, for every metric."""
    if align not in ALIGNMENTS:
        raise OptionError(f"unknown alignment {align!r}: choose from {', '.join(ALIGNMENTS)}")
    notes = list(paired.notes)
    scale = 1.0
    if align != "none":
        moved, alignment = aligned(paired.estimate, paired.reference, scaled=align == "sim3")
        paired = replace(paired, estimate=moved)
        scale = alignment.scale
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
    official = kitti_drift(paired.estimate, paired.reference)
    short = short_drift(paired.estimate, paired.reference)
    if paired.oriented and not len(official.lengths):
        notes.append(f"the path is {lengths[1]:.1f} m long: too short for the KITTI metric, which starts at 100 m")
    translation_errors, rotation_errors = step_errors(estimate, reference)
    scores = {
        "format_version": FORMAT_VERSION,
        "pairs": len(estimate),
        "length_m": lengths[1],
        **drifts(official, short),
        "ate_rmse_m": _rms(np.linalg.norm(estimate[:, :3, 3] - reference[:, :3, 3], axis=1)),
        "rpe_translation_rmse_m": _rms(translation_errors),
        "rpe_rotation_rmse_deg": _rms(np.degrees(rotation_errors)),
        "worst_step_m": float(translation_errors.max()),
        **distance_errors(estimate[:, :3, 3], reference[:, :3, 3]),
        "alignment": align,
        "scale": scale,
        "notes": notes,
    }
    return scores if paired.oriented else scores | dict.fromkeys(_NEED_ORIENTATIONS)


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
