"""Errors against their covariance, and precision on real scans without a reference."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from ringodom import Odometry, Scan, Step, open_recording
from ringodom.evaluation.drift import short_drift, step_errors
from ringodom.evaluation.tables import number, table
from ringodom.geometry.se3 import difference, steps_of
from ringodom.progress import track

from . import peers
from .data import Data, every_nth_ring

CHI_SQUARED_99 = 16.81  # of six degrees of freedom
_SCANS = 300  # of each drive


def poses_of(steps: Sequence[Step]) -> np.ndarray:
    return np.array([step.T_world_sensor for step in steps])


def consistency(poses: np.ndarray, truth: np.ndarray, covariances: np.ndarray) -> str:
    """The steps' median normalised squared error, and the share of them inside the 99 % bound."""
    errors = np.array([difference(found, true) for found, true in zip(steps_of(poses), steps_of(truth), strict=True)])
    squares = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariances[1:]), errors)
    return f"{np.median(squares):.1f} ({np.mean(squares < CHI_SQUARED_99):.0%})"


def halves(data: Data) -> Iterator[str]:
    """A sensor's even and odd rings are two sensors that make exactly the same motion."""
    drives = dict(data.drives) | ({"VLP-32C": open_recording(folder)} if (folder := data.beside("vlp32c")) else {})
    apart: dict[str, list[str]] = {}
    squares: dict[str, list[str]] = {}
    scores: dict[str, list[str]] = {}
    for name, drive in track(drives.items(), "Drives", len(drives)):
        both = _split(list(islice(drive, _SCANS)))
        runs = {"KISS-ICP": [peers.kiss_icp(scans)[0] for scans in both]}
        for method in ("fused", "cnn", "cls"):
            steps = [list(map(Odometry(method=method).step, scans)) for scans in both]
            even, odd = runs[f"`{method}`"] = [poses_of(each) for each in steps]
            summed = np.array([[step.covariance for step in each] for each in steps]).sum(axis=0)
            squares.setdefault(f"`{method}`", []).append(consistency(even, odd, summed))
        reference = data.drives[name].reference() if name in data.drives else None
        for row, (even, odd) in runs.items():
            drift = short_drift(even, odd)
            step = 100 * step_errors(even, odd)[0].mean()
            apart.setdefault(row, []).append(
                f"{drift.translation_percent:.2f} / {drift.rotation_deg_per_100m:.2f} ({step:.1f})"
            )
            if reference is not None and row in ("KISS-ICP", "`fused`"):
                each = (short_drift(poses, reference[:_SCANS]).translation_percent for poses in (even, odd))
                scores.setdefault(row, []).append("; ".join(number(score, 3) for score in each))
    for caption, names, rows in (
        ("Short drift between the halves, % / degrees per 100 m (and the mean difference a step, cm).", drives, apart),
        ("Median NEES (and the share inside the 99 % bound).", drives, squares),
        ("Short drift against the reference, %, of the even and of the odd rings.", data.drives, scores),
    ):
        yield caption
        yield table(["", *names], [[row, *cells] for row, cells in rows.items()])


def _split(scans: list[Scan]) -> tuple[list[Scan], list[Scan]]:
    even = [every_nth_ring(scan, 2) if scan.ring is None else scan.ring % 2 == 0 for scan in scans]
    pairs = list(zip(scans, even, strict=True))
    return [scan.select(mask) for scan, mask in pairs], [scan.select(~mask) for scan, mask in pairs]
