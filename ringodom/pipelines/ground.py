"""Ground segmentation over a whole recording."""

from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ringodom.config import Config
from ringodom.errors import InputError, warn
from ringodom.evaluation.ground import GroundScores, protocol
from ringodom.files import write_array, write_json
from ringodom.ground.plane import Plane
from ringodom.ground.segmenter import GroundSegmenter, last_geometry
from ringodom.io.clouds import cloud_fields, write_cloud
from ringodom.io.labels import GROUND_CLASSES, IGNORED_CLASSES, read_ground
from ringodom.io.recording import Recording
from ringodom.scan.locator import LocatedScan
from ringodom.scan.scan import Scan

from .common import FORMAT_VERSION, make_room, scans_of, terminate_like_ctrl_c, timing, write_settings

FILES = ("masks", "ground", "rest", "ground.png", "precision_recall.png", "metrics.json", "settings.json")


class _Shown(NamedTuple):
    """The scan of the picture: the first with labels, or else the first."""

    located: LocatedScan
    plane: Plane
    mask: np.ndarray
    labels: np.ndarray | None


@dataclass
class GroundJob:
    segmenter: GroundSegmenter
    threshold: float = 0.5
    ground_classes: tuple[int, ...] = GROUND_CLASSES
    ignored_classes: tuple[int, ...] = IGNORED_CLASSES
    masks: bool = True
    clouds: str | None = None  # a format to write the ground and the rest in
    every: int = 1
    listeners: Iterable[Callable[[Scan, np.ndarray], None]] = ()
    pooled: GroundScores = field(init=False)  # over every recording that was run

    def __post_init__(self) -> None:
        self.pooled = GroundScores(self.threshold)

    def run(
        self, recording: Recording, out: Path, settings: dict[str, Any] | None = None, config: Config | None = None
    ) -> dict[str, Any]:
        """Write each scan's results as they come, and the scores and pictures at the end, even after Ctrl-C."""
        scores = GroundScores(self.threshold)
        seconds = array("d")
        complete = False
        shown: _Shown | None = None
        make_room(out)
        try:
            with terminate_like_ctrl_c():
                for count, scan in enumerate(scans_of(recording, self.every, "Ground")):
                    start = perf_counter()
                    probabilities = self.segmenter.probabilities(scan)
                    mask = probabilities > self.threshold
                    if not count:
                        make_room(out, *FILES)
                    seconds.append(perf_counter() - start)
                    self._write(out, recording.stem(count * self.every), scan, mask)
                    labels = self._labels(recording, count * self.every, scan)
                    if labels is not None:
                        for tally in (scores, self.pooled):
                            tally.add(probabilities, labels, scan.points)
                    if shown is None or (shown.labels is None and labels is not None):
                        geometry = last_geometry(self.segmenter)
                        if len(scan) and geometry and geometry[0].usable:
                            shown = _Shown(*geometry, mask, labels)
                    for listener in self.listeners:
                        listener(scan, mask)
            complete = True
        finally:
            if seconds:
                metrics = {"format_version": FORMAT_VERSION, "complete": complete, "time": timing(seconds)}
                metrics = self._finish(out, metrics | {"scans": len(seconds)}, scores, shown)
                write_settings(out, recording, self.segmenter.sensor, config, (settings or {}) | {"every": self.every})
        if not seconds:
            raise InputError(f"{recording.path}: holds no scans")
        return metrics

    def protocol(self) -> str:
        return protocol(self.ground_classes, self.ignored_classes, self.threshold)

    def _labels(self, recording: Recording, index: int, scan: Scan) -> np.ndarray | None:
        file = recording.label_file(index)
        if file is None or not len(scan):
            return None
        try:
            return read_ground(file, len(scan), self.ground_classes, self.ignored_classes)
        except InputError as error:
            warn(f"{error}; this scan is not scored")
            return None

    def _write(self, out: Path, stem: str, scan: Scan, mask: np.ndarray) -> None:
        if self.masks:
            write_array(out / "masks" / f"{stem}.npy", mask)
        for folder, points in (("ground", mask), ("rest", scan.valid & ~mask)) if self.clouds else ():
            write_cloud(out / folder / f"{stem}.{self.clouds}", cloud_fields(scan.xyzi[points]))

    def _finish(self, out: Path, metrics: dict[str, Any], scores: GroundScores, shown: _Shown | None) -> dict[str, Any]:
        from ringodom.evaluation.ground_plots import ground_figure, precision_recall_figure
        from ringodom.evaluation.plots import save_figure

        if scores.scans:
            metrics |= {"protocol": self.protocol(), "scores": scores.summary()}
        if shown:
            up = shown.located.T_cloud_sensor[:3, :3] @ shown.plane.up
            metrics |= {"up": (up.round(3) + 0.0).tolist(), "sensor_height_m": round(float(shown.plane.height), 2)}
        write_json(out / "metrics.json", metrics)
        if shown:
            scan = shown.located.scan
            sensor = shown.located.sensor
            figure = ground_figure(scan, sensor, shown.mask, shown.labels, shown.plane.level_frame())
            save_figure(out / "ground.png", figure)
        if scores.scans:
            save_figure(out / "precision_recall.png", precision_recall_figure(scores))
        return metrics
