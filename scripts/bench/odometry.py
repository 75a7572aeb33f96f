"""Odometry on the real drives."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ringodom import Odometry, open_recording
from ringodom.evaluation.drift import distances_along, short_drift, step_errors
from ringodom.evaluation.tables import number, table
from ringodom.geometry.se3 import conjugate, from_euler, pose
from ringodom.io.recording import FileRecording
from ringodom.progress import track

from . import peers
from .data import Data, every_nth_ring
from .precision import poses_of

Method = Callable[[FileRecording], peers.Run | None]


def _ringodom(recording: FileRecording, **options: Any) -> peers.Run | None:
    if options.get("rotation") == "reference":
        options["reference"] = recording.reference()
    if options.get("rotation") == "imu" and options.setdefault("imu", recording.imu()) is None:
        return None
    peers.ringodom(islice(recording, 3), **options)  # loads the compiled kernels
    return peers.ringodom(recording, **options)


def _drift(poses: np.ndarray, reference: np.ndarray) -> tuple[float, float]:
    segments = short_drift(poses, reference)
    return segments.translation_percent or 0.0, segments.rotation_deg_per_100m or 0.0


def _cell(drift: tuple[float, float] | None) -> str:
    return "–" if drift is None else f"{drift[0]:.3f} / {drift[1]:.2f}"


def methods(data: Data) -> Iterator[str]:
    rows: dict[str, Method] = {"KISS-ICP": peers.kiss_icp, "small_gicp": peers.small_gicp, "`fused`": _ringodom}
    rows |= {
        f"`cnn`, {source}": partial(_ringodom, method="cnn", rotation=source)
        for source in ("model", "reference", "imu", "classifier", "cls")
    }
    rows |= {f"`{method}`": partial(_ringodom, method=method) for method in ("cls", "cls-m", "icp")}
    rows["`icp`, point to point"] = partial(_ringodom, method="icp", residual="point")
    rows |= {
        f"`icp`, {points} points": partial(_ringodom, method="icp", points=points) for points in ("skip", "curvature")
    }
    if model := data.model("motion_untrained"):
        rows["`cnn`, before training"] = partial(_ringodom, method="cnn", model=model)
    references: dict[str, Any] = {name: drive.reference() for name, drive in data.drives.items()}
    runs = {
        row: {name: method(drive) for name, drive in data.drives.items()}
        for row, method in track(rows.items(), "Methods", len(rows))
    }
    drifts = {
        row: [run and _drift(run[0], references[name]) for name, run in each.items()] for row, each in runs.items()
    }
    yield "Short drift, % / degrees per 100 m."
    yield table(["", *data.drives], [[row, *map(_cell, each)] for row, each in drifts.items()])
    medians = {row: [run and 1e3 * float(np.median(run[1])) for run in each.values()] for row, each in runs.items()}
    lines = []
    for row, each in runs.items():
        slow = 1e3 * np.quantile(np.concatenate([run[1] for run in each.values() if run] or [np.array([np.nan])]), 0.99)
        gains = [
            peer_ms / own_ms
            for own_ms, peer_ms in zip(medians[row], medians["KISS-ICP"], strict=True)
            if own_ms and peer_ms
        ]
        lines.append(
            [
                row,
                *(number(ms, 1) for ms in medians[row]),
                number(slow, 0),
                f"{min(gains):.1f} to {max(gains):.1f}" if gains else "–",
            ]
        )
    yield "Median milliseconds a scan, points to pose."
    yield table(["", *data.drives, "99th percentile", "times KISS-ICP's speed"], lines)
    yield "Short drift, %, after the one fixed rotation of the frame that suits each method best (and that angle)."
    shown = ("KISS-ICP", "`fused`", "`cnn`, model", "`cls`", "`cls-m`")
    yield table(
        ["", *data.drives],
        [[row, *(remounted(run[0], references[n]) for n, run in runs[row].items() if run)] for row in shown],
    )


def remounted(poses: np.ndarray, reference: np.ndarray) -> str:
    """What is left if the reference's calibration is taken to be off by a small pitch and yaw."""
    best = minimize(
        lambda degrees: _drift(conjugate(pose(from_euler(np.radians([0, *degrees]))), poses), reference)[0],
        [0.1, 0.1],
        method="Powell",
        options={"xtol": 0.01},
    )
    return f"{best.fun:.3f} ({np.linalg.norm(best.x):.2f}°)"


def robustness(data: Data) -> Iterator[str]:
    rows = []
    runners = (peers.kiss_icp, partial(peers.ringodom, method="icp"), peers.ringodom)
    for name, drive in data.drives.items():
        reference = drive.reference()
        assert reference is not None
        starts = [(list(range(first, min(len(drive), 300), 3))) for first in (0, 20)]
        worst = [
            max(step_errors(run(drive[k] for k in frames)[0], reference[frames])[0].max() for frames in starts)
            for run in runners
        ]
        rows.append([f"{name}, every third scan from scans 0 and 20: worst step (m)", *(number(w, 3) for w in worst)])
    rows.append(
        [
            "every fourth scan, cold from each tenth: starts with a step over 0.3 m wrong",
            *(_lost(data, run) for run in runners),
        ]
    )
    for name, drive in data.among("0018", "0060").items():
        rows.append(
            [f"{name}, standing: path (m)", *(number(distances_along(run(drive)[0])[-1], 4) for run in runners)]
        )
    sparse = {
        f"{name}, every fourth ring": [s.select(every_nth_ring(s, 4)) for s in islice(r, 300)]
        for name, r in data.among("04").items()
    }
    if folder := data.beside("vlp32c"):
        sparse["VLP-32C"] = list(open_recording(folder))
    rows += [
        [f"{name}: path (m)", *(number(distances_along(run(scans)[0])[-1], 2) for run in runners)]
        for name, scans in sparse.items()
    ]
    yield table(["", "KISS-ICP", "`icp`", "`fused`"], rows)


def _lost(data: Data, run: Callable[..., peers.Run]) -> str:
    worst = []
    for drive in data.drives.values():
        reference = drive.reference()
        assert reference is not None
        for first in range(0, min(len(drive), 300) - 20, 10):
            frames = list(range(first, first + 21, 4))
            worst.append(step_errors(run(drive[k] for k in frames)[0], reference[frames])[0].max())
    return f"{sum(error > 0.3 for error in worst)} of {len(worst)}"


def parts(data: Data) -> Iterator[str]:
    """`fused` with one part changed at a time."""
    changes: dict[str, dict[str, Any]] = {
        "as shipped": {},
        "the raw drives as `kitti-raw`": {"sensor": "kitti-raw"},
        "`weighting` without `range`": {"weighting": ["roughness", "slope"]},
        "`weighting` without `slope`": {"weighting": ["roughness", "range"]},
        "`weighting` without `roughness`": {"weighting": ["range", "slope"]},
        "`upright_voxel_size_m: 1.4`": {"upright_voxel_size_m": 1.4},
    }
    yield "Short drift, % / degrees per 100 m (and the inlier ratio)."
    rows = [[row, *(_changed(drive, options) for drive in data.drives.values())] for row, options in changes.items()]
    yield table(["", *data.drives], rows)


def _changed(drive: FileRecording, options: dict[str, Any]) -> str:
    if "sensor" in options and drive.format != "kitti-raw":
        return "–"
    odometry = Odometry(**options)
    reference = drive.reference()
    assert reference is not None
    steps = [odometry.step(scan) for scan in drive]
    drift = _drift(poses_of(steps), reference)
    return f"{_cell(drift)} ({np.mean([step.confidence for step in steps[1:]]):.1%})"
