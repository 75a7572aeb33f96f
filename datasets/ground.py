"""Labelled scans for the ground networks."""

from collections import abc
from copy import copy
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ringodom.errors import OptionError
from ringodom.geometry.se3 import from_euler, pose
from ringodom.ground.automatic import automatic_labels
from ringodom.ground.levelling import USUAL_HEIGHT, level_matrix
from ringodom.ground.plane import GroundFinder
from ringodom.inference.ground import point_offsets
from ringodom.io.labels import GROUND_CLASSES, IGNORED_CLASSES, NOT_SCORED, ground_of, read_classes, read_ground
from ringodom.scan.binning import ringless_sensor
from ringodom.scan.encoder import Matrix, encode, encode_polar, live_rows
from ringodom.scan.locator import SensorLocator
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor
from ringodom.simulation.rooms import FURNITURE
from ringodom.simulation.snapshots import random_snapshot
from ringodom.simulation.town import CAR, MOVING_CAR

from . import ground_strips as strips
from .augmentation import intensity_gain
from .cache import cached, digest
from .ground_strips import Strip
from .samples import Sample, Samples
from .sequence import Sequence

_VEGETATION = 70
_ROW_MULTIPLE = 8
_POINTS = 12_000  # of a training sample, that the loss sees
_SCANS_IN_MEMORY = 256  # each takes up to 3 MB
_FLAT_TOP_WEIGHT = 6  # table tops and car roofs are few points, and look most like ground
_SNAPSHOTS = 300  # different simulated scenes


class _Labelled(NamedTuple):
    """The valid points of a scan as the network is given it: level, with the top row first."""

    points: Strip
    sensor: Sensor


class GroundScans(Samples):
    """Training sees a strip of azimuth from each scan, which gives more scenes a batch for the same work.

    `labels` is `files` (SemanticKITTI's or the thesis's) or `automatic`. Validation always uses files.
    Vegetation is not scored, yet a hedge is not ground: `vegetation_weight` is that of tall vegetation.
    `ground_weight` offsets the caution with which a network meets terrain that it has not seen.
    In a share `mixed` of the samples, what stands in another scan is put into the scene.
    A share `ringless` of the batches loses its rings, as merged and downsampled clouds do.
    A share `snapshots` of the samples is simulated: any sensor on any mount, on rough hills or indoors.
    """

    def __init__(
        self,
        columns: int,
        labels: str = "files",
        ground_classes: abc.Sequence[int] = GROUND_CLASSES,
        ignored_classes: abc.Sequence[int] = IGNORED_CLASSES,
        vegetation_weight: float = 0.0,
        ground_weight: float = 1.0,
        mixed: float = 0.0,
        strip: int = 96,
        augment: bool = True,
        fewer_rings: float = 0.4,
        ringless: float = 0.0,
        snapshots: float = 0.0,
    ) -> None:
        if labels not in ("files", "automatic"):
            raise OptionError(f"data.samples.labels must be files or automatic, not {labels!r}")
        self.columns = columns
        self.strip = min(strip, columns)
        self.automatic = labels == "automatic"
        self.classes = (tuple(ground_classes), tuple(ignored_classes))
        self.vegetation_weight = vegetation_weight
        self.ground_weight = ground_weight
        self.mixed = mixed
        self.augment = augment
        self.fewer_rings = fewer_rings
        self.ringless = ringless
        self.snapshots = snapshots
        self._width = (self.strip - 0.01) / columns  # of a strip, as a share of the turn
        self._locators: dict[Path, SensorLocator] = {}

    def preload(self, sequences: list[Sequence]) -> None:
        frames = [(sequence, frame) for sequence in sequences for frame in self._frames(sequence)]
        for sequence, frame in frames if len(frames) <= _SCANS_IN_MEMORY else ():
            _load(self, sequence, frame)
        for seed in range(_SNAPSHOTS if self.snapshots and self.augment else 0):
            _snapshot(seed, self.columns)

    def size(self, sequence: Sequence) -> int:
        return len(self._frames(sequence))

    def draw(self, sequences: list[Sequence], rng: np.random.Generator) -> list[Sample]:
        scans = [_load(self, sequence, int(rng.choice(self._frames(sequence)))) for sequence in sequences]
        if not self.augment:
            whole = [(strips.cut(scan.points, self._width, False, rng), scan.sensor) for scan in scans]
            return _equally_tall([self._sample(strip, sensor, rng) for strip, sensor in whole])

        simulated = [
            _snapshot(int(rng.integers(_SNAPSHOTS)), self.columns) for _ in scans if rng.random() < self.snapshots
        ]
        parts = self._augmented(scans[len(simulated) :], rng)
        parts += [(self._cut(scan, rng), scan.sensor) for scan in simulated]
        samples = []
        for strip, sensor in parts:
            dimmed = strip._replace(intensity=strip.intensity * np.float32(intensity_gain(rng)))
            samples.append(self._sample(dimmed, sensor, rng))
        return _equally_tall(samples)

    def fixed(self, sequence: Sequence, index: int) -> Sample:
        points, sensor = _load(self, sequence, self._frames(sequence)[index])
        matrix = encode_polar(points.polar, points.intensity, points.rows, sensor, self.columns)
        return _network_inputs(matrix, self.columns) | {"labels": points.labels}

    def _frames(self, sequence: Sequence) -> list[int]:
        return list(range(len(sequence))) if self.automatic and sequence.training else sequence.labelled

    def read(self, sequence: Sequence, frame: int) -> _Labelled:
        """A scan as `GroundSegmenter` would give it to the network, with its labels."""
        locator = self._locators.get(sequence.recording.path)
        if locator is None:  # the geometry must not depend on which scan is drawn first
            locator = self._locators[sequence.recording.path] = SensorLocator(sequence.sensor)
            locator.locate(sequence.recording[0])
        located = copy(locator).locate(sequence.recording[frame])
        scan = located.scan
        T_level_sensor = GroundFinder().find(located).level_frame()
        matrix, upside_down = level_matrix(scan, encode(scan, located.sensor, self.columns), T_level_sensor)

        file = sequence.recording.label_file(frame)
        if file is None or (self.automatic and sequence.training):
            labels = automatic_labels(matrix)
            return _labelled(scan, matrix, upside_down, labels, labels != NOT_SCORED)
        labels = read_ground(file, len(scan), *self.classes)
        weights = (labels != NOT_SCORED).astype(np.float32)
        if self.vegetation_weight and file.suffix == ".label" and _VEGETATION in self.classes[1]:
            stamp = digest("vegetation above 0.5 m", self.classes, files=[file, sequence.recording.files[frame]])
            level = scan if T_level_sensor is None else scan.transformed(T_level_sensor)
            tall = cached(sequence.cache / "labels" / f"{stamp}.npy", lambda: _tall_vegetation(level, file, labels))
            weights[tall] = self.vegetation_weight
        return _labelled(scan, matrix, upside_down, labels, weights)

    def _cut(self, scan: _Labelled, rng: np.random.Generator) -> Strip:
        return strips.cut(scan.points, self._width, rng.random() < 0.5, rng)

    def _augmented(self, scans: list[_Labelled], rng: np.random.Generator) -> list[tuple[Strip, Sensor]]:
        """The batch shares its rings and its kind of thinning, so that its samples are about equally tall."""
        if not scans:
            return []
        cuts = [self._cut(scan, rng) for scan in scans]
        sensors = [scan.sensor for scan in scans]
        beams = sensors[0].beams
        if all(sensor.has_rings and sensor.beams == beams for sensor in sensors):
            rings = strips.some_rings(beams, rng, self.fewer_rings)
            sensors = [sensor.subset(rings) for sensor in sensors]
            cuts = [strips.with_rings(strip, rings, beams) for strip in cuts]
            cuts = [
                strips.mixed(strip, other, self.columns) if rng.random() < self.mixed else strip
                for strip, other in zip(cuts, cuts[1:] + cuts[:1], strict=True)
            ]
        loses_rings = rng.random() < self.ringless
        voxel = rng.uniform(0.08, 0.5) if rng.random() < 0.5 else 0
        parts = []
        for strip, sensor in zip(cuts, sensors, strict=True):
            changed = strips.thinned(strip, rng)
            if rng.random() < 0.3:
                changed = strips.overgrown(changed, rng)
            rebinned = None
            if loses_rings:
                changed, rebinned = strips.without_rings(changed, voxel, self._width, rng)
            parts.append((strips.reshaped(changed, rng), rebinned or sensor))
        return parts

    def _sample(self, points: Strip, sensor: Sensor, rng: np.random.Generator) -> Sample:
        matrix = encode_polar(points.polar, points.intensity, points.rows, sensor, self.columns)
        chosen = (np.arange(_POINTS) * len(points.labels) + rng.integers(max(len(points.labels), 1))) // _POINTS
        if len(points.labels):
            seen = points.take(chosen)
            cells = matrix.cells.take(chosen)
        else:  # points of no weight stand in
            seen = Strip(*(np.zeros(_POINTS, values.dtype) for values in points))
            cells = np.zeros(_POINTS, matrix.cells.dtype)
        sample = _network_inputs(replace(matrix, cells=cells, polar=seen.polar), self.strip)
        sample["labels"] = seen.labels.astype(np.float32)
        sample["weights"] = seen.weights * (1 + (seen.labels == 1) * np.float32(self.ground_weight - 1))
        return sample


@lru_cache(maxsize=_SCANS_IN_MEMORY)
def _load(samples: GroundScans, sequence: Sequence, frame: int) -> _Labelled:
    return samples.read(sequence, frame)


@lru_cache(maxsize=_SNAPSHOTS)
def _snapshot(seed: int, columns: int) -> _Labelled:
    """Levelled by its true mount, with about the error of one that is estimated."""
    scan, classes, sensor, T_ground_sensor = random_snapshot(seed)
    if not sensor.has_rings and len(scan):
        sensor = ringless_sensor(scan.points[::5], len(scan))
    rng = np.random.default_rng(seed)
    error = pose(from_euler(rng.normal(0, 0.015, 3)), (0, 0, rng.normal(0, 0.05) - USUAL_HEIGHT))
    matrix, upside_down = level_matrix(scan, encode(scan, sensor, columns), error @ T_ground_sensor)
    labels = ground_of(classes, ignored=())
    weights = np.ones(len(classes))
    weights[classes == _VEGETATION] = 0.25
    weights[np.isin(classes, (FURNITURE, CAR, MOVING_CAR))] = _FLAT_TOP_WEIGHT
    return _labelled(scan, matrix, upside_down, labels, weights)


def _labelled(scan: Scan, matrix: Matrix, upside_down: bool, labels: np.ndarray, weights: np.ndarray) -> _Labelled:
    rows = matrix.cells // matrix.columns
    if upside_down:
        rows = matrix.sensor.beams - 1 - rows
    points = Strip(*matrix.polar, scan.intensity, rows, labels, weights.astype(np.float32))
    points = points.select(matrix.cells >= 0)
    return _Labelled(points.take(np.argsort(points.turn, kind="stable")), matrix.sensor)


def _network_inputs(matrix: Matrix, width: int) -> Sample:
    """The rows that hold points, cut to `width` columns, and each point's cell in that image and offsets from it."""
    rows = live_rows(matrix.channels, _ROW_MULTIPLE)
    cells, offsets = point_offsets(matrix)
    beams = np.arange(matrix.sensor.beams)
    shift_of_row = np.searchsorted(rows, beams) * width - beams * matrix.columns
    cells = cells + shift_of_row.take(cells // matrix.columns)
    return {"matrix": matrix.channels[:, rows, :width], "cells": cells, "offsets": offsets}


def _equally_tall(samples: list[Sample]) -> list[Sample]:
    """Repeat the last row of the shorter matrices, as inference does to reach a multiple of rows."""
    tallest = max(sample["matrix"].shape[1] for sample in samples)
    for sample in samples:
        if sample["matrix"].shape[1] < tallest:
            sample["matrix"] = sample["matrix"].take(np.arange(tallest), axis=1, mode="clip")
    return samples


def _tall_vegetation(scan: Scan, file: Path, labels: np.ndarray) -> np.ndarray:
    """The indices of vegetation that stands clear of the nearest ground. Lower, it may as well be called terrain."""
    plants = np.flatnonzero((read_classes(file, len(scan)) == _VEGETATION) & scan.valid)
    ground = scan.points[(labels == 1) & scan.valid][::3]
    if not len(ground):
        return plants
    apart, nearest = cKDTree(ground[:, :2]).query(scan.points[plants, :2])
    return plants[scan.points[plants, 2] - ground[nearest, 2] > 0.5 + 0.1 * apart]
