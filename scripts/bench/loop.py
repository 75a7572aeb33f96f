"""Drift on the KIT loop. It needs the folder `kit` beside KITTI, which bench/kit.py writes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ringodom import Scan, open_recording
from ringodom.evaluation.tables import table
from ringodom.io.recording import FileRecording
from ringodom.progress import track
from ringodom.scan.polar import to_polar
from ringodom.scan.recognition import recognise
from ringodom.scan.rings import rows_by_elevation
from ringodom.scan.sensor import Sweep

from . import peers
from .data import Data
from .kit import loop_error
from .precision import poses_of
from .tracking import is_tracking, run_quietly

FORWARDS = ("all", "even", "odd", "second")
BACKWARDS = "backwards"


def variant_of(recording: FileRecording, variant: str) -> Iterator[Scan]:
    """All scans, their even or odd rings, every second scan, or all scans from the last to the first."""
    sensor = recognise([recording[0]])
    numbers = range(0, len(recording), 2 if variant == "second" else 1)
    for number in track(numbers[::-1] if variant == BACKWARDS else numbers, variant, len(numbers)):
        scan = recording[number]
        if variant in ("even", "odd"):
            scan = scan.select(rows_by_elevation(to_polar(scan.xyzi, sensor), sensor) % 2 == (variant == "odd"))
        if variant == BACKWARDS and scan.timestamp is not None:
            scan = replace(scan, timestamp=-scan.timestamp)
        yield scan


def _ringodom(recording: FileRecording, variant: str, **options: bool) -> tuple[float, str]:
    steps = run_quietly(variant_of(recording, variant), **options)
    metres, degrees = loop_error(poses_of(steps), variant == BACKWARDS)
    return metres, f"{metres:.2f} / {degrees:.1f} ({is_tracking(steps).mean():.1%})"


def _kiss_icp(recording: FileRecording, variant: str) -> tuple[float, str]:
    """It is told the sweep, so that it can deskew."""
    sensor = replace(recognise([recording[0]]), sweep=Sweep(clockwise=variant != BACKWARDS))
    scans = (replace(scan, sensor=sensor) for scan in variant_of(recording, variant))
    metres, degrees = loop_error(peers.kiss_icp(scans, deskew=True)[0], variant == BACKWARDS)
    return metres, f"{metres:.2f} / {degrees:.1f}"


def loop(data: Data) -> Iterator[str]:
    yield from _table(data, {"`fused`": _ringodom, "KISS-ICP": _kiss_icp})


def loop_parts(data: Data) -> Iterator[str]:
    yield from _table(data, {"`self_calibration=False`": partial(_ringodom, self_calibration=False)})


def _table(data: Data, methods: dict) -> Iterator[str]:
    if not (folder := data.beside("kit")):
        return
    recording = open_recording(folder)
    rows = []
    for name, method in methods.items():
        metres, cells = zip(*(method(recording, variant) for variant in (*FORWARDS, BACKWARDS)), strict=True)
        rows.append([name, *cells[:-1], f"{np.mean(metres[:-1]):.2f}", cells[-1]])
    yield "Loop error, metres / degrees (and the share of steps that are `tracking`)."
    yield table(["", *FORWARDS, "mean (m)", BACKWARDS], rows)
