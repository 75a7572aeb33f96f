"""Drift on the KIT loop. It needs the folder `kit` beside KITTI, which bench/kit.py writes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from ringodom import Scan, open_recording
from ringodom.config import Config
from ringodom.evaluation.drift import distances_along
from ringodom.evaluation.plots import save_figure
from ringodom.evaluation.tables import table
from ringodom.geometry.se3 import invert, to_euler
from ringodom.io.recording import FileRecording
from ringodom.mapping.slam import solve
from ringodom.odometry.odometry import build_estimator
from ringodom.pipelines.trajectory import Trace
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
_CURVES = ("height (m)", "pitch (°)", "scale (%)")
_SCALE_DISTANCE = 50.0  # metres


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


def drift_along(data: Data) -> Iterator[str]:
    """Odometry against the path that `ringodom map` makes of it by closing the loop."""
    if not (folder := data.beside("kit")):
        return
    recording = open_recording(folder)
    assert isinstance(recording, FileRecording)
    config = Config()
    trace = Trace()
    closed = solve(build_estimator(config), variant_of(recording, "all"), config, on_step=trace.add).poses
    uncalibrated = poses_of(run_quietly(variant_of(recording, "all"), self_calibration=False))
    paths = {"`fused`": trace.poses, "`self_calibration=False`": uncalibrated}
    errors = {name: _errors_along(poses, closed) for name, poses in paths.items()}
    save_figure(data.out / "kit-drift.png", _errors_figure(errors, distances_along(closed)))
    metres, degrees = loop_error(closed)
    yield f"The loop-closed path ends {metres:.2f} m and {degrees:.2f}° off. See {data.out / 'kit-drift.png'}"
    rows = [[name, *(f"{np.nanmax(np.abs(each)):.2f}" for each in curves)] for name, curves in errors.items()]
    yield table(["largest difference", *_CURVES], rows)


def _errors_along(poses: np.ndarray, closed: np.ndarray) -> list[np.ndarray]:
    """For each scan, as `_CURVES`. The scale is that of the chord to the scan `_SCALE_DISTANCE` farther on."""
    travelled = distances_along(closed)
    ahead = np.searchsorted(travelled, travelled + _SCALE_DISTANCE)
    last = ahead.clip(max=len(closed) - 1)
    chords = [np.linalg.norm(path[last, :3, 3] - path[:, :3, 3], axis=1) for path in (poses, closed)]
    scale = chords[0] / np.where(ahead == last, chords[1], np.nan)
    pitch = to_euler(invert(closed) @ poses)[:, 1]
    return [poses[:, 2, 3] - closed[:, 2, 3], np.degrees(pitch), 100 * (scale - 1)]


def _errors_figure(errors: dict[str, list[np.ndarray]], travelled: np.ndarray) -> Figure:
    figure = Figure(figsize=(7, 5.5), layout="constrained")
    panels = figure.subplots(len(_CURVES), sharex=True)
    for index, (axes, label) in enumerate(zip(panels, _CURVES, strict=True)):
        axes.axhline(0, color="0.7", linewidth=1)
        for name, curves in errors.items():
            axes.plot(travelled, curves[index], linewidth=1, label=name.strip("`"))
        axes.set(ylabel=label)
    panels[0].set(title="The KIT loop: odometry less the loop-closed path")
    panels[0].legend()
    panels[-1].set(xlabel="distance travelled (m)")
    figure.supxlabel("Data: Moosmann and Stiller, Velodyne SLAM (2011)", fontsize="small", x=1, ha="right")
    return figure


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
