"""Writing ground labels for a recording."""

from pathlib import Path
from typing import Any

import numpy as np

from ringodom.errors import InputError, OptionError
from ringodom.evaluation.ground_plots import ground_figure
from ringodom.evaluation.plots import save_figure
from ringodom.ground.automatic import automatic_labels
from ringodom.ground.flood import flood_located
from ringodom.ground.levelling import level_matrix
from ringodom.ground.plane import GroundFinder
from ringodom.io.labels import write_ground
from ringodom.io.recording import Recording
from ringodom.io.text import Table, read_table
from ringodom.scan.encoder import encode
from ringodom.scan.locator import SensorLocator
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

from .common import make_room, scans_of

_SNAP = 0.5  # metres from a seed's position to the point that it means


def annotate_recording(
    recording: Recording, sensor: Sensor | None, out: Path, seed_file: Path | None, **limits: Any
) -> int:
    """Label the scans that have seeds, or with no seed file, every scan automatically. Returns how many."""
    if sensor is None or recording.live:
        raise OptionError("a live stream cannot be annotated; record a capture of it")
    seeds = None if seed_file is None else _read_seeds(seed_file)
    locator = SensorLocator(sensor)
    finder = GroundFinder()
    count = 0
    for index, scan in enumerate(scans_of(recording, label="Labelling")):
        if seeds is not None and index not in seeds.values[:, 0]:
            continue
        located = locator.locate(scan)
        T_level_sensor = finder.find(located).level_frame()
        if seeds is None:
            labels = automatic_labels(
                level_matrix(located.scan, encode(located.scan, located.sensor), T_level_sensor)[0]
            )
        else:
            points = [_point_of(scan, seeds, int(row)) for row in np.flatnonzero(seeds.values[:, 0] == index)]
            labels = flood_located(located, np.array(points), **limits)
        if not count:
            stems = ["*"] if seeds is None else [recording.stem(int(k)) for k in np.unique(seeds.values[:, 0])]
            make_room(out, *(f"{stem}.ann" for stem in stems))
            figure = ground_figure(located.scan, located.sensor, labels == 1, T_level_sensor=T_level_sensor)
            save_figure(out / "labels.png", figure)
        write_ground(out / f"{recording.stem(index)}.ann", labels)
        count += 1
    if seeds is not None and count < len(np.unique(seeds.values[:, 0])):
        raise seeds.error(int(seeds.values[:, 0].argmax()), f"{recording.path} has no such scan")
    if not count:
        raise InputError(f"{recording.path}: holds no scans")
    return count


def _read_seeds(path: Path) -> Table:
    seeds = read_table(path).require_finite()
    if seeds.values.shape[1] not in (2, 4):
        raise seeds.error(0, "a seed is a scan's number and a point's index, or a scan's number and x, y, z")
    counts = seeds.values[:, : 2 if seeds.values.shape[1] == 2 else 1]
    bad = np.flatnonzero(((counts < 0) | (counts != counts.round())).any(axis=1))
    if len(bad):
        raise seeds.error(bad[0], "scans and points are counted in whole numbers from 0")
    if (counts[:, 0] > 1e9).any():
        raise seeds.error(int(counts[:, 0].argmax()), "no recording has such a scan")
    return seeds


def _point_of(scan: Scan, seeds: Table, row: int) -> int:
    seed = seeds.values[row, 1:]
    if len(seed) == 1:
        if seed[0] >= len(scan):
            raise seeds.error(row, f"{scan.name} has only {len(scan)} points")
        return int(seed[0])
    distances = np.where(scan.valid, np.linalg.norm(scan.points - seed, axis=1), np.inf)
    if distances.min(initial=np.inf) > _SNAP:
        raise seeds.error(row, f"no point of {scan.name} is within {_SNAP} m of this seed")
    return int(distances.argmin())
